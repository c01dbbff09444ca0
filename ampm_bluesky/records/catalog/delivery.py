"""Brings a catalog up to date with the journals. Safe to kill, and to run in two processes."""

import re
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import httpx
from filelock import FileLock
from tiled.client.container import Container

from ampm_bluesky.errors import InputError
from ampm_bluesky.records.catalog.ingest import Replay, is_whole
from ampm_bluesky.records.catalog.remote import describe
from ampm_bluesky.records.journal import names
from ampm_bluesky.records.journal.reader import read_summary

LOCK_TIMEOUT_S = 600.0


def is_sound(
    database: Path, query: str = "PRAGMA quick_check", connect: Callable[..., Any] = sqlite3.connect
) -> bool:
    """Whether an SQLite file exists and answers "ok" to the query."""
    try:
        if not database.is_file():
            return False
        with closing(connect(str(database))) as connection, closing(connection.cursor()) as cursor:
            cursor.execute(query)
            return tuple(cursor.fetchone() or ()) == ("ok",)
    except Exception as error:  # each driver has its own classes
        if "is locked" in str(error):
            raise
        return False


def folder_bytes(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


@contextmanager
def open_ledger(path: Path) -> Iterator[sqlite3.Connection]:
    """The record of how many bytes of each journal a catalog holds, and of its arrays' size."""
    with closing(sqlite3.connect(path, timeout=30)) as connection, connection:
        connection.execute(
            "CREATE TABLE IF NOT EXISTS ampm_delivered (uid TEXT PRIMARY KEY, journal, arrays)"
        )
        yield connection


class Destination:
    """A Tiled container, with the ledger of what it has been given."""

    def __init__(
        self, root: Path, client: Any, ledger: Path, lock: Path, arrays: Path | None = None
    ) -> None:
        self.client = client
        self._root, self._ledger, self._arrays = root, ledger, arrays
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
        with open_ledger(self._ledger) as ledger:
            held = dict(ledger.execute("SELECT uid, journal FROM ampm_delivered"))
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
        with open_ledger(self._ledger) as ledger:
            query = "SELECT 1 FROM ampm_delivered WHERE uid = ? AND journal = ?"
            if ledger.execute(query, (uid, size)).fetchone():
                return  # another process did it while we waited
        if not re.fullmatch(r"\w[\w.-]*", uid):
            raise InputError("Tiled cannot use its uid as a name.")
        replay = Replay(entry.path)
        try:
            metadata = self._plain[uid].metadata
        except KeyError:
            metadata = None
        if metadata is None or not is_whole(metadata):
            if metadata is not None:
                self._remove(uid)
            try:
                replay.write(self._plain)
            except Exception as error:
                if not _is_outage(error):
                    with suppress(Exception):
                        self._remove(uid)
                raise
        arrays = folder_bytes(self._arrays / uid) if self._arrays else 0
        with open_ledger(self._ledger) as ledger:
            ledger.execute("REPLACE INTO ampm_delivered VALUES (?, ?, ?)", (uid, size, arrays))

    def _remove(self, uid: str) -> None:
        self._plain.delete_contents(uid, recursive=True, external_only=False)


def _is_outage(error: Exception) -> bool:
    """Whether the catalog failed, and not just this run: later runs must then wait their turn."""
    if isinstance(error, httpx.HTTPStatusError):
        return error.response.status_code in (401, 403, 405, 408, 429, 502, 503, 504)
    of_database = any(cls.__name__ == "DatabaseError" for cls in type(error).__mro__)
    broken = any(word in str(error) for word in ("malformed", "not a database", "disk", "locked"))
    return isinstance(error, OSError | httpx.TransportError) or (of_database and broken)
