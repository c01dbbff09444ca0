"""Brings a catalog up to date with the journals. Safe to kill, and to run in two processes."""

import re
import sqlite3
from contextlib import suppress
from pathlib import Path

import httpx
from filelock import FileLock
from tiled.client.container import Container

from ampm_bluesky.errors import InputError
from ampm_bluesky.records.catalog.api_key import describe
from ampm_bluesky.records.catalog.folder import folder_bytes
from ampm_bluesky.records.catalog.ingest import Upload, is_whole
from ampm_bluesky.records.catalog.ledger import LOCK_TIMEOUT_S, Delivered, DeliveryLedger
from ampm_bluesky.records.journal import names
from ampm_bluesky.records.journal.reader import read_summary


class Destination:
    """A Tiled container, with the ledger of what it has been given."""

    def __init__(
        self, root: Path, client: Container, ledger: Path, lock: Path, arrays: Path | None = None
    ) -> None:
        self.client = client
        self._root, self._ledger, self._arrays = root, DeliveryLedger(ledger), arrays
        self._lock = FileLock(lock, timeout=LOCK_TIMEOUT_S)
        self._plain = Container(
            client.context, item=client.item, structure_clients=client.structure_clients
        )
        self._refused: set[tuple[str, int]] = set()

    def catch_up(self, open_from: int | None = None) -> list[str]:
        """Deliver what is missing, oldest first, and describe each run that had to be left out.

        Unfinished runs numbered `open_from` or later are still being written, and are left for
        later. A failure of the catalog itself is raised.
        """
        problems = []
        held = {uid: sizes.journal_bytes for uid, sizes in self._ledger.delivered().items()}
        for entry in reversed(list(names.entries(self._root))):
            size = entry.path.stat().st_size
            if held.get(entry.uid) == size or (entry.uid, size) in self._refused:
                continue
            try:
                summary = read_summary(entry.path)
                live = open_from is not None and entry.number >= open_from
                if summary and not (live and summary.status == "unfinished"):
                    with self._lock:
                        self._deliver(entry)
            except Exception as error:
                if _is_outage(error):
                    raise
                self._refused.add((entry.uid, size))
                problems.append(f"The catalog leaves out the run {entry.uid}. {describe(error)}")
        return problems

    def _deliver(self, entry: names.Entry) -> None:
        uid, size = entry.uid, entry.path.stat().st_size
        if self._ledger.holds(uid, size):
            return  # another process did it while we waited
        if not re.fullmatch(r"\w[\w.-]*", uid):
            raise InputError("Tiled cannot use its uid as a name.")
        upload = Upload(entry.path)
        try:
            metadata = self._plain[uid].metadata
        except KeyError:
            metadata = None
        if metadata is None or not is_whole(metadata):
            if metadata is not None:
                self._remove(uid)
            try:
                upload.write(self._plain)
            except Exception as error:
                if not _is_outage(error):
                    with suppress(Exception):
                        self._remove(uid)
                raise
        arrays = folder_bytes(self._arrays / uid) if self._arrays else 0
        self._ledger.record(uid, Delivered(size, arrays))

    def _remove(self, uid: str) -> None:
        self._plain.delete_contents(uid, recursive=True, external_only=False)


def _is_outage(error: Exception) -> bool:
    """Whether the catalog failed, and not just this run: later runs must then wait their turn."""
    if isinstance(error, httpx.HTTPStatusError):
        return error.response.status_code in (401, 403, 405, 408, 429, 502, 503, 504)
    # The embedded server's errors arrive as they are, and SQLAlchemy's wrap those of SQLite.
    cause = getattr(error, "orig", error)
    return isinstance(cause, OSError | httpx.TransportError | sqlite3.OperationalError) or (
        type(cause) is sqlite3.DatabaseError  # a corrupt file; the subclasses are about the data
    )
