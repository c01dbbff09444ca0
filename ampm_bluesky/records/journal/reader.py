"""Reads one run's journal. The format is described in docs/reference/store.md."""

import hashlib
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from ampm_bluesky.contract.documents import StageStart, stage_start
from ampm_bluesky.errors import InputError
from ampm_bluesky.records.journal.encoding import Document, decode_line

if TYPE_CHECKING:
    import numpy as np

FORMAT = "ampm-journal"
VERSION = 1
_SEAL = b'["digest"'


@dataclass(frozen=True)
class RunSummary:
    """A stored run. `status` is "success", "fail", "abort" or "unfinished"."""

    uid: str
    time: float
    plan_name: str
    status: str
    reason: str
    start: Document = field(repr=False, hash=False)

    @property
    def stage(self) -> str:
        """Empty for a run that another plan made."""
        ours = stage_start(self.start)
        return ours["stage"] if ours else ""

    @property
    def ours(self) -> StageStart:
        """Our part of the start document, in a run that has a `stage`."""
        ours = stage_start(self.start)
        assert ours is not None, f"run {self.uid} is no stage"
        return ours


def arrays_path(journal: Path) -> Path:
    return journal.with_suffix(".arrays")


def _damaged(path: Path, how: str) -> InputError:
    return InputError(
        f"The journal {path} was altered or damaged: {how}.",
        "Restore it from a backup, or move it out of the store and measure again.",
    )


@dataclass(frozen=True)
class StoredArray:
    """A large array that has not been read yet."""

    journal: Path
    offset: int
    size: int  # bytes
    sha256: str

    def checked_bytes(self) -> bytes:
        path = arrays_path(self.journal)
        try:
            with path.open("rb") as file:
                file.seek(self.offset)
                data = file.read(self.size)
        except OSError as error:
            raise _damaged(self.journal, f"cannot read {path.name} ({error.strerror})") from error
        if hashlib.sha256(data).hexdigest() != self.sha256:
            raise _damaged(self.journal, f"an array in {path.name} does not match its digest")
        return data

    def load(self) -> "np.ndarray":
        import numpy as np

        return np.load(io.BytesIO(self.checked_bytes()), allow_pickle=False)


def _decode(path: Path, line: bytes, *, load: bool = True) -> tuple[str, Document]:
    def get_array(reference: Document) -> "np.ndarray | StoredArray":
        stored = StoredArray(path, **reference)
        return stored.load() if load else stored

    try:
        return decode_line(line, get_array)
    except InputError:
        raise
    except ValueError as error:
        raise _damaged(path, "a line is not a document") from error


@contextmanager
def _open(path: Path) -> Iterator[BinaryIO]:
    """The journal, just past its header."""
    try:
        with path.open("rb") as file:
            line = file.readline()
            if line.endswith(b"\n"):
                _check_header(path, _decode(path, line)[1])
            yield file
    except OSError as error:
        raise InputError(
            f"Cannot read the journal {path}: {error.strerror}.", "Check its permissions."
        ) from error


def _check_header(path: Path, header: Document) -> None:
    version = header.get("version")
    if header.get("format") != FORMAT or not isinstance(version, int):
        raise _damaged(path, "its header is missing")
    if version > VERSION:
        raise InputError(
            f"The journal {path} has the newer format {FORMAT} {version}; "
            f"this program reads up to {FORMAT} {VERSION}.",
            "Upgrade ampm-bluesky.",
        )


def _last_lines(file: BinaryIO) -> list[bytes]:
    """The last two whole lines, read from the end."""
    end = file.seek(0, os.SEEK_END)
    span = 4096
    while True:
        file.seek(max(0, end - span))
        lines = file.read(span).split(b"\n")[1:-1]
        if len(lines) >= 2 or span >= end:
            return lines[-2:]
        span *= 8


def read_summary(path: Path) -> RunSummary | None:
    """From the journal's two ends, without checking the digest. None if no run was begun."""
    with _open(path) as file:
        line = file.readline()
        if not line.endswith(b"\n"):
            return None
        name, start = _decode(path, line)
        last = _last_lines(file)
    uid, time = start.get("uid"), start.get("time")
    if name != "start" or not isinstance(uid, str) or not isinstance(time, int | float):
        raise _damaged(path, "it does not begin with a start document")
    stop = _decode(path, last[0])[1] if last and last[-1].startswith(_SEAL) else {}
    status, reason = stop.get("exit_status", "unfinished"), stop.get("reason") or ""
    return RunSummary(uid, time, str(start.get("plan_name", "")), str(status), str(reason), start)


def _verify(path: Path, file: BinaryIO) -> tuple[str | None, int]:
    """The digest, if the run was closed, and the number of documents that can be trusted."""
    first = file.tell()
    file.seek(0)
    digest, count, last = hashlib.sha256(file.read(first)), 0, b""
    for line in file:
        if not line.endswith(b"\n"):
            break  # torn by a crash, or being written now
        if line.startswith(_SEAL):
            if _decode(path, line)[1].get("sha256") != digest.hexdigest() or file.read().strip():
                raise _damaged(path, "it does not match the digest made when the run ended")
            return digest.hexdigest(), count
        if last.startswith(b'["stop"'):
            raise _damaged(path, "its stop document is not followed by a digest")
        digest.update(line)
        count, last = count + 1, line
    # A stop document counts only with its seal, or cutting the seal off would hide any edit.
    return None, count - last.startswith(b'["stop"')


def read_digest(path: Path, *, arrays: bool = True) -> str | None:
    """The SHA-256 of a closed journal, after checking it. None for an unfinished run."""
    with _open(path) as file:
        digest, _ = _verify(path, file)
        if arrays:
            file.seek(0)
            for line in file:
                if b'{"$npy"' in line and line.endswith(b"\n"):
                    _decode(path, line)
    return digest


def read_documents(path: Path, *, load: bool = True) -> Iterator[tuple[str, Document]]:
    """The documents, none before the digest is checked. Without `load`, arrays stay on disk."""
    with _open(path) as file:
        first = file.tell()
        _, count = _verify(path, file)
        file.seek(first)
        for _ in range(count):
            yield _decode(path, file.readline(), load=load)
