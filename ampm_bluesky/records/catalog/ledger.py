"""Our own record of what a catalog has been given. It is a file beside Tiled's, not in them."""

import sqlite3
import uuid
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

LOCK_TIMEOUT_S = 600.0  # for another process that is delivering to the same catalog


class Delivered(NamedTuple):
    journal_bytes: int
    array_bytes: int  # in the embedded catalog's folder; 0 for a server


class DeliveryLedger:
    def __init__(self, path: Path) -> None:
        self._path = path

    def delivered(self) -> dict[str, Delivered]:
        """By uid."""
        with self._open() as database:
            rows = database.execute("SELECT uid, journal, arrays FROM ampm_delivered")
            return {uid: Delivered(journal, arrays) for uid, journal, arrays in rows}

    def holds(self, uid: str, journal_bytes: int) -> bool:
        with self._open() as database:
            query = "SELECT 1 FROM ampm_delivered WHERE uid = ? AND journal = ?"
            return database.execute(query, (uid, journal_bytes)).fetchone() is not None

    def record(self, uid: str, sizes: Delivered) -> None:
        with self._open() as database:
            database.execute("REPLACE INTO ampm_delivered VALUES (?, ?, ?)", (uid, *sizes))

    def forget(self, uids: Iterable[str]) -> None:
        with self._open() as database:
            database.executemany("DELETE FROM ampm_delivered WHERE uid = ?", zip(uids))

    def mark(self, uid: str) -> str:
        """The random text that this ledger's uploads of a run bear, and no other node does."""
        with self._open() as database:
            database.execute("INSERT OR IGNORE INTO marks VALUES (?, ?)", (uid, uuid.uuid4().hex))
            (mark,) = database.execute("SELECT mark FROM marks WHERE uid = ?", (uid,)).fetchone()
        return str(mark)

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        with closing(sqlite3.connect(self._path, timeout=30)) as database, database:
            database.execute(
                "CREATE TABLE IF NOT EXISTS ampm_delivered (uid TEXT PRIMARY KEY, journal, arrays)"
            )
            database.execute("CREATE TABLE IF NOT EXISTS marks (uid TEXT PRIMARY KEY, mark)")
            yield database


def is_corrupt(path: Path) -> bool:
    """Whether SQLite finds its file damaged. Another failure says nothing, and is raised."""
    try:
        with closing(sqlite3.connect(path, timeout=30)) as database:
            return bool(database.execute("PRAGMA quick_check").fetchone() != ("ok",))
    except sqlite3.DatabaseError as error:
        primary_code = error.sqlite_errorcode & 0xFF
        if primary_code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
            return True
        raise
