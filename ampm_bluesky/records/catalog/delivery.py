"""Brings a catalog up to date with the journals. Safe to kill, and to run in two processes.

Others may write to the same catalog. The only node that is ever deleted or changed is an upload of
our own that was cut short, which is known by the mark that it was created with.
"""

import re
import sqlite3
from contextlib import suppress
from pathlib import Path

import httpx
from filelock import FileLock
from tiled.client.container import Container
from tiled.queries import KeysFilter

from ampm_bluesky.errors import InputError
from ampm_bluesky.records.catalog.api_key import describe
from ampm_bluesky.records.catalog.folder import folder_bytes
from ampm_bluesky.records.catalog.ingest import MARK_KEY, Upload, is_whole
from ampm_bluesky.records.catalog.ledger import LOCK_TIMEOUT_S, Delivered, DeliveryLedger
from ampm_bluesky.records.journal import names
from ampm_bluesky.records.journal.encoding import Document
from ampm_bluesky.records.journal.locks import is_being_written
from ampm_bluesky.records.journal.reader import read_summary

_UIDS_PER_QUERY = 100  # they go into its URL


class _NotOursError(InputError):
    """The catalog has an unfinished node of that name, which we did not begin."""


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

    def notice_losses(self) -> None:
        """Strike from the ledger what the catalog no longer has, so that it is sent again."""
        uids = list(self._ledger.delivered())
        for first in range(0, len(uids), _UIDS_PER_QUERY):
            asked = uids[first : first + _UIDS_PER_QUERY]
            found = set(self._plain.search(KeysFilter(asked)))
            self._ledger.forget(set(asked) - found)

    def catch_up(self) -> list[str]:
        """Deliver what is missing, oldest first, and describe each run that had to be left out.

        A run that is still being written is left for later. A failure of the catalog is raised.
        """
        problems = []
        held = {uid: sizes.journal_bytes for uid, sizes in self._ledger.delivered().items()}
        for entry in reversed(list(names.entries(self._root))):
            size = entry.path.stat().st_size
            if held.get(entry.uid) == size or (entry.uid, size) in self._refused:
                continue
            try:
                if not is_being_written(self._root, entry.number) and read_summary(entry.path):
                    with self._lock:
                        self._deliver(entry)
            except Exception as error:
                if _is_outage(error):
                    raise
                if not isinstance(error, _NotOursError):  # its writer may yet finish it
                    self._refused.add((entry.uid, size))
                problems.append(f"The catalog leaves out the run {entry.uid}. {describe(error)}")
        return problems

    def _deliver(self, entry: names.Entry) -> None:
        uid, size = entry.uid, entry.path.stat().st_size
        if self._ledger.holds(uid, size):
            return  # another process did it while we waited
        if not re.fullmatch(r"\w[\w.-]*", uid):
            raise InputError("Tiled cannot use its uid as a name.")
        upload, mark = Upload(entry.path), self._ledger.mark(uid)
        found = self._metadata(uid)
        if found is None:
            self._write(upload, uid, mark)
        elif not is_whole(found):
            if found.get(MARK_KEY) != mark:
                raise _NotOursError(
                    "Another writer has begun it there and not finished, so it is left as it is.",
                    "If that writer has died, delete its run there to have the journal's sent.",
                )
            self._remove(uid)
            self._write(upload, uid, mark)
        arrays = folder_bytes(self._arrays / uid) if self._arrays else 0
        self._ledger.record(uid, Delivered(size, arrays))

    def _write(self, upload: Upload, uid: str, mark: str) -> None:
        try:
            upload.write(self._plain, mark)
        except Exception as error:
            if not _is_outage(error):
                with suppress(Exception):
                    # The failure may be that another writer took the name first.
                    if (self._metadata(uid) or {}).get(MARK_KEY) == mark:
                        self._remove(uid)
            raise

    def _metadata(self, uid: str) -> Document | None:
        try:
            return dict(self._plain[uid].metadata)
        except KeyError:
            return None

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
