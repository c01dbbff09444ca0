"""The metadata of a SigMF recording, as a pair of files or as an archive.

The sigmf package hands out single precision only, which would round 32-bit integers and doubles.
"""

import hashlib
import json
import re
import tarfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO

import numpy as np

from ampm_bluesky.contract.documents import Json
from ampm_bluesky.errors import InputError
from ampm_bluesky.formats.recordings.samples import Samples, Stretch, truncated

META, DATA, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
_MAX_META_BYTES = 2**25
_DATATYPE = re.compile(r"([rc])(?:([iu]8)(?:_[lb]e)?|(f32|f64|[iu]16|[iu]32)_([lb])e)")

Fields = Mapping[str, Json]


def sigmf_samples(path: Path) -> Samples:
    try:
        if path.suffix.lower() == ARCHIVE:
            return _from_archive(path)
        meta = path.with_suffix(META) if path.suffix.lower() == DATA else path
        with meta.open("rb") as file:
            document = _load(file, meta)
        # The specification keeps a dataset of another name in the folder of its metadata.
        fields = _object(document["global"])
        name = _text(fields, "core:dataset") if fields.get("core:dataset") else meta.stem + DATA
        data = meta.with_name(name)
        return _samples(document, data, 0, data.stat().st_size)
    except InputError:
        raise
    except (ValueError, KeyError, OverflowError, RecursionError) as error:
        problem = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(
            f"The SigMF metadata of {path} cannot be used: {problem}.",
            "Check it with sigmf_validate.",
        ) from None


def _from_archive(path: Path) -> Samples:
    try:
        with tarfile.open(path, "r:") as archive:
            members = {m.name: m for m in archive if m.isfile() and not m.issparse()}
            names = [n for n in members if n.endswith(META) and not Path(n).name.startswith("._")]
            if len(names) != 1:
                raise InputError(
                    f"{path} holds {len(names)} recordings.",
                    f"Unpack it with tar, and give one {META} file.",
                )
            file = archive.extractfile(members[names[0]])
            assert file  # it is a regular file
            data = members[names[0].removesuffix(META) + DATA]
            return _samples(_load(file, path), path, data.offset_data, data.size)
    except tarfile.TarError:
        raise InputError(
            f"{path} is truncated, compressed or not a SigMF archive.",
            f"Copy it again, or unpack it with tar and give the {META} file.",
        ) from None


def _load(file: IO[bytes], path: Path) -> Fields:
    text = file.read(_MAX_META_BYTES + 1)
    if len(text) > _MAX_META_BYTES:
        raise InputError(f"The metadata of {path} exceed 32 MB.", "Remove the annotations.")
    try:
        return _object(json.loads(text))
    except UnicodeDecodeError:  # the fields that matter are ASCII in any code page
        return _object(json.loads(text.decode("latin-1")))


def _samples(document: Fields, data: Path, start: int, size: int) -> Samples:
    fields, listed = _object(document["global"]), document.get("captures") or [{}]
    if not isinstance(listed, list):
        raise ValueError("the captures are not a list")
    captures = [_object(capture) for capture in listed]
    match = _DATATYPE.fullmatch(_text(fields, "core:datatype"))
    if not match:
        raise ValueError(f"the datatype {fields['core:datatype']!r} is not known")
    name, is_complex = match[2] or match[3], match[1] == "c"
    dtype = np.dtype(f"{'>' if match[4] == 'b' else '<'}{name[0]}{int(name[1:]) // 8}")
    channels = _count(fields, "core:num_channels", 1)
    frame = max(channels, 1) * dtype.itemsize * (2 if is_complex else 1)

    carriers = {_number(c, "core:frequency") for c in captures if "core:frequency" in c}
    if len(carriers) > 1:
        raise InputError(
            f"{data} was captured at {len(carriers)} different frequencies.",
            "Save each frequency as a recording of its own.",
        )
    carrier = carriers.pop() if carriers else 0.0
    stretches = _stretches(fields, captures, frame, size)
    if stretches is None:
        raise truncated(data)
    if (
        "core:sha512" in fields
        and _sha512(data, start, size) != _text(fields, "core:sha512").lower()
    ):
        raise InputError(
            f"{data} does not match its checksum: it is truncated or was changed.",
            "Copy it again. If you changed it on purpose, remove core:sha512 from the metadata.",
        )
    has_rate = fields.get("core:sample_rate") is not None
    return Samples(
        data,
        tuple(
            Stretch(start + stretch.offset, stretch.frames)
            for stretch in stretches
            if stretch.frames
        ),
        dtype,
        channels,
        is_complex,
        sample_rate=_number(fields, "core:sample_rate") if has_rate else None,
        carrier=carrier if 0 < carrier < np.inf else None,
        bits=0 if dtype.kind == "f" else 8 * dtype.itemsize,
    )


def _stretches(
    fields: Fields, captures: Sequence[Fields], frame: int, size: int
) -> list[Stretch] | None:
    """Each capture begins one, unless its global index proves that no sample was lost."""
    headers = [_count(capture, "core:header_bytes") for capture in captures]
    total, rest = divmod(size - sum(headers) - _count(fields, "core:trailing_bytes"), frame)
    starts = [_count(capture, "core:sample_start") for capture in captures]
    if starts != sorted(starts):
        raise ValueError("the captures are out of order")
    if starts[0] >= (first := _count(fields, "core:offset")):
        starts = [start - first for start in starts]
    if rest or starts[-1] > total:
        return None
    stretches: list[Stretch] = []
    skipped, expected = 0, None
    for capture, header, start, stop in zip(
        captures, headers, starts, [*starts[1:], total], strict=True
    ):
        skipped += header
        indexed = capture.get("core:global_index") is not None
        index = _count(capture, "core:global_index") if indexed else None
        if index is not None and index == expected and not header:
            stretches[-1] = Stretch(stretches[-1].offset, stretches[-1].frames + stop - start)
        else:
            stretches.append(Stretch(skipped + start * frame, stop - start))
        expected = None if index is None else index + stop - start
    return stretches


def _object(value: Json) -> Fields:
    if not isinstance(value, Mapping):
        raise ValueError(f"{value!r:.40} stands where a JSON object belongs")
    return value


def _text(fields: Fields, key: str) -> str:
    if not isinstance(value := fields[key], str):
        raise ValueError(f"{key} is {value!r:.40}, not text")
    return value


def _number(fields: Fields, key: str) -> float:
    if not isinstance(value := fields[key], str | int | float):
        raise ValueError(f"{key} is {value!r:.40}, not a number")
    return float(value)


def _count(fields: Fields, key: str, default: int = 0) -> int:
    value = fields.get(key, default)
    if not isinstance(value, int | float) or value < 0 or value != int(value):
        raise ValueError(f"{key} is {value!r}, not a count")
    return int(value)


def _sha512(path: Path, start: int, size: int) -> str:
    digest = hashlib.sha512()
    with path.open("rb") as file:
        file.seek(start)
        for done in range(0, size, 2**20):
            digest.update(file.read(min(2**20, size - done)))
    return digest.hexdigest()
