"""Appends documents to journals. A document is on the disk before the call returns."""

import hashlib
import io
import os
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from ampm_bluesky.contract.documents import stage_start
from ampm_bluesky.errors import InputError, MeasurementError
from ampm_bluesky.metadata import check_metadata
from ampm_bluesky.records.journal import names
from ampm_bluesky.records.journal.encoding import Document, encode_line
from ampm_bluesky.records.journal.locks import RunLock
from ampm_bluesky.records.journal.reader import FORMAT, VERSION, arrays_path
from ampm_bluesky.records.journal.space import check_space

if TYPE_CHECKING:
    import numpy as np


def _append(path: Path, data: bytes) -> int:
    """Append all of `data` or none of it, and return where it begins."""
    with path.open("ab", buffering=0) as file:
        offset = file.seek(0, os.SEEK_END)
        try:
            rest = memoryview(data)
            while rest:
                rest = rest[file.write(rest) :]
            os.fsync(file.fileno())
        except OSError:
            with suppress(OSError):
                file.truncate(offset)
            raise
    if offset == 0:
        _sync_folder(path.parent)
    return offset


def _sync_folder(folder: Path) -> None:
    """A new name survives a power cut only once its folder is synced, where that is possible."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


class _OpenRun:
    def __init__(self, path: Path, lock: RunLock) -> None:
        self.path, self.lock = path, lock
        self.digest = hashlib.sha256()
        self.has_gap = False

    def _put_array(self, array: "np.ndarray") -> Document:
        import numpy as np

        buffer = io.BytesIO()
        np.save(buffer, array, allow_pickle=False)
        data = buffer.getvalue()
        offset = _append(arrays_path(self.path), data)
        return {"offset": offset, "size": len(data), "sha256": hashlib.sha256(data).hexdigest()}

    def append(self, name: str, doc: Mapping[str, object]) -> None:
        if self.has_gap and name == "stop" and doc.get("exit_status") == "success":
            doc = {**doc, "exit_status": "fail", "reason": "A document could not be stored."}
        had_gap, self.has_gap = self.has_gap, True  # until this one is safely written
        data = encode_line(name, doc, self._put_array)
        if name == "start":
            header = {"format": FORMAT, "version": VERSION}
            data = encode_line("journal", header, self._put_array) + data
        digest = self.digest.copy()
        digest.update(data)
        if name == "stop":
            data += encode_line("digest", {"sha256": digest.hexdigest()}, self._put_array)
        _append(self.path, data)
        self.digest, self.has_gap = digest, had_gap


class JournalWriter:
    """A RunEngine callback that sorts documents into one journal a run. Runs may overlap."""

    def __init__(self, root: Path, *, embedded_catalog: bool = True) -> None:
        self._root, self._embedded_catalog = root, embedded_catalog
        known = list(names.entries(root))
        self._uids = {entry.uid for entry in known}
        self.next_number = known[0].number + 1 if known else 1
        self.on_stop: Callable[[], None] = lambda: None
        self._closed = False
        self._runs: dict[str, _OpenRun] = {}  # by the uids of starts, descriptors and resources
        self._lock = threading.Lock()  # monitors emit from their own threads

    @property
    def has_open_runs(self) -> bool:
        return bool(self._runs)

    def close(self) -> None:
        """Refuse further documents. Runs that are still open stay unfinished."""
        with self._lock:
            self._closed = True
            for run in set(self._runs.values()):
                self._forget(run)

    def __call__(self, name: str, doc: Mapping[str, object]) -> None:
        if self._closed:
            raise InputError(
                f"The writer of the store {self._root} is closed.",
                "Run plans inside the `with store.writer()` block, and unsubscribe after it.",
            )
        try:
            with self._lock:
                self._write(name, doc)
        except OSError as error:
            raise MeasurementError(
                f"Cannot write to the store {self._root}: {error.strerror}.",
                "What was written before is safe. Free some space, or choose another folder.",
            ) from error
        if name == "stop":
            self.on_stop()

    def _write(self, name: str, doc: Mapping[str, object]) -> None:
        run = self._begin(doc) if name == "start" else self._run_of(doc)
        if run is None:
            if name == "stop":
                return  # the RunEngine also closes a run whose start was refused
            raise InputError(
                f"A {name} document belongs to no run that is open in the store {self._root}.",
                "Subscribe the writer before the run starts.",
            )
        try:
            run.append(name, doc)
        except BaseException:
            if name in ("start", "stop"):  # nothing more will come for this run
                self._forget(run)
            raise
        if name in ("start", "descriptor", "resource", "stream_resource"):
            self._runs[str(doc["uid"])] = run
            if name == "start":
                self._uids.add(str(doc["uid"]))
        elif name == "stop":
            self._forget(run)

    def _forget(self, run: _OpenRun) -> None:
        self._runs = {uid: other for uid, other in self._runs.items() if other is not run}
        run.lock.release()

    def _begin(self, start: Mapping[str, object]) -> _OpenRun:
        uid, ours = str(start["uid"]), stage_start(start)
        if uid in self._uids:
            raise InputError(
                f"The run {uid} is already in the store {self._root}.", "Write each run once."
            )
        group = ""
        if ours is not None:
            check_metadata(start)  # a plan cannot see what the RunEngine adds to its metadata
            group = str(ours.get("id", ""))
            if needed := ours.get("parameters", {}).get("bytes_to_store"):
                check_space(self._root, needed, embedded_catalog=self._embedded_catalog)
        path = names.journal_path(self._root, self.next_number, uid, group)
        if not path.parent.is_dir():
            path.parent.mkdir()
            _sync_folder(path.parent.parent)
        lock = RunLock(self._root, self.next_number)
        self.next_number += 1
        return _OpenRun(path, lock)

    def _run_of(self, doc: Mapping[str, object]) -> _OpenRun | None:
        for link in ("run_start", "descriptor", "resource"):
            if doc.get(link):
                return self._runs.get(str(doc[link]))
        return next(reversed(self._runs.values()), None)  # old resources name no run
