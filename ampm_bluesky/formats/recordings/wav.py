"""The header of a WAV file: RIFF, big-endian RIFX, and RF64 for files beyond 4 GB."""

import struct
from pathlib import Path

import numpy as np

from ampm_bluesky.errors import InputError
from ampm_bluesky.formats.recordings.samples import Samples, Stretch, truncated

WAV_MAGIC = (b"RIFF", b"RIFX", b"RF64", b"BW64")
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_UNKNOWN_SIZE = 0xFFFFFFFF
_MAX_CHUNKS = 1000
_TYPES = {
    (_PCM, 1): "u1",
    (_PCM, 2): "i2",
    (_PCM, 3): "i4",
    (_PCM, 4): "i4",
    (_FLOAT, 4): "f4",
    (_FLOAT, 8): "f8",
}


def wav_samples(path: Path) -> Samples:
    order, chunks, offset, size = _chunks(path)
    fmt = chunks.get(b"fmt ", b"")
    if len(fmt) < 16:
        raise _not_wav(path)
    tag, channels, rate, _, frame, bits = struct.unpack_from(f"{order}HHIIHH", fmt)
    if tag == _EXTENSIBLE and len(fmt) >= 28:
        valid_bits, _, tag = struct.unpack_from(f"{order}HII", fmt, 18)
        bits = valid_bits or bits
    width = frame // max(channels, 1)
    if (tag, width) not in _TYPES or frame != width * channels or not 0 < bits <= 8 * width:
        raise InputError(
            f"{path} is a compressed or unusual WAV file (format {tag:#x}, {bits} bits).",
            "Record it as PCM or floating point: lossy compression changes the noise.",
        )
    if size == _UNKNOWN_SIZE:  # RF64 states it elsewhere; a file written to a pipe never does
        ds64 = chunks.get(b"ds64")
        size = int.from_bytes(ds64[8:16], "little") if ds64 else path.stat().st_size - offset
    return Samples(
        path,
        (Stretch(offset, size // frame),),
        np.dtype(order + _TYPES[tag, width]),
        channels,
        sample_rate=float(rate) or None,
        packed=width == 3,
        bits=bits if tag == _PCM else 0,
    )


def _chunks(path: Path) -> tuple[str, dict[bytes, bytes], int, int]:
    """The byte order, the start of each chunk before the data, and the data's offset and size."""
    with path.open("rb") as file:
        start = file.read(12)
        if start[8:] != b"WAVE":
            raise _not_wav(path)
        order = ">" if start.startswith(b"RIFX") else "<"
        chunks: dict[bytes, bytes] = {}
        for _ in range(_MAX_CHUNKS):
            header = file.read(8)
            if len(header) < 8:
                raise truncated(path)
            name, size = struct.unpack(f"{order}4sI", header)
            offset = file.tell()
            if name == b"data":
                return order, chunks, offset, size
            chunks[name] = file.read(min(size, 40))
            file.seek(offset + size + size % 2)
    raise _not_wav(path)


def _not_wav(path: Path) -> InputError:
    return InputError(f"{path} has no valid WAV header.", "Save it again as a PCM or float WAV.")
