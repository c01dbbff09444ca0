"""The catalog in the store's own folder: Tiled's server, run in this process with no socket."""

import asyncio
import logging
import shutil
import sqlite3
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import adbc_driver_sqlite.dbapi
from bluesky_tiled_plugins.exporters import json_seq_exporter
from filelock import FileLock
from sqlalchemy.ext.asyncio import create_async_engine
from tiled.catalog import from_uri
from tiled.catalog.core import REQUIRED_REVISION, initialize_database
from tiled.client import Context, from_context
from tiled.media_type_registration import default_serialization_registry
from tiled.server.app import build_app

from ampm_bluesky.records.catalog import shortcuts
from ampm_bluesky.records.catalog.delivery import (
    LOCK_TIMEOUT_S,
    Destination,
    folder_bytes,
    is_sound,
    open_ledger,
)

NODES, TABLES, ARRAYS, LOCK = "catalog.db", "tables.db", "zarr", "catalog.lock"

# Tiled shares database connections by path within a process, so each folder is opened once.
_opened: dict[Path, tuple[tuple[int, int] | None, Destination]] = {}


def connect(root: Path, folder: Path | None = None, *, thorough: bool = True) -> Destination:
    """The catalog of the store at `root`, made anew if it is missing or damaged.

    `thorough` reads all of it to look for damage, and not only the first pages.
    """
    folder = folder or root / "catalog"
    folder.mkdir(exist_ok=True)
    with FileLock(folder / LOCK, timeout=LOCK_TIMEOUT_S):
        identity, destination = _opened.get(folder, (None, None))
        same = identity is not None and identity == _identity(folder)
        usable = (same and not thorough) or _is_usable(folder, thorough)
        if destination is not None:
            if same and usable:
                return destination
            del _opened[folder]
            with suppress(Exception):
                destination.client.context.close()
        if usable:
            _relocate(folder)
        else:
            _create(folder)
        client = _serve(folder)
        destination = Destination(root, client, folder / NODES, folder / LOCK, folder / ARRAYS)
        _opened[folder] = _identity(folder), destination
        return destination


def is_current(folder: Path, destination: Destination) -> bool:
    """Whether the files that `destination` has open are still the ones in the folder."""
    return _opened.get(folder) == (_identity(folder), destination)


def _identity(folder: Path) -> tuple[int, int] | None:
    try:
        return (folder / NODES).stat().st_ino, (folder / TABLES).stat().st_ino
    except FileNotFoundError:
        return None


def _is_usable(folder: Path, thorough: bool) -> bool:
    # Each file is opened with the SQLite that Tiled uses for it. Two copies of the library in
    # one process would release each other's locks.
    nodes, tables, adbc = folder / NODES, folder / TABLES, adbc_driver_sqlite.dbapi.connect
    made = f"SELECT 'ok' FROM alembic_version, ampm_home WHERE version_num = '{REQUIRED_REVISION}'"
    if not (is_sound(nodes, made) and is_sound(tables, "SELECT state FROM ampm_made", adbc)):
        return False
    if not thorough:
        return (folder / ARRAYS).is_dir()
    if not (is_sound(nodes) and is_sound(tables, connect=adbc)):
        return False
    with open_ledger(nodes) as ledger:
        sizes = ledger.execute("SELECT uid, arrays FROM ampm_delivered WHERE arrays").fetchall()
    # zarr reads a missing chunk as zeros.
    return all(folder_bytes(folder / ARRAYS / uid) == size for uid, size in sizes)


def _create(folder: Path) -> None:
    """Make an empty catalog here: Tiled's own way starts a second Python, which takes seconds."""
    for name in (NODES, TABLES):
        for suffix in ("", "-wal", "-shm"):
            (folder / f"{name}{suffix}").unlink(missing_ok=True)
    shutil.rmtree(folder / ARRAYS, ignore_errors=True)
    (folder / ARRAYS).mkdir(exist_ok=True)
    with closing(sqlite3.connect(folder / TABLES)) as tables:
        tables.executescript("PRAGMA journal_mode=WAL; CREATE TABLE ampm_made AS SELECT 'ok' state")

    async def initialize() -> None:
        engine = create_async_engine(f"sqlite+aiosqlite:///{folder / NODES}")
        try:
            await initialize_database(engine)
        finally:
            await engine.dispose()

    with ThreadPoolExecutor(1) as thread:  # Jupyter's own thread already runs an event loop
        thread.submit(asyncio.run, initialize()).result()
    with open_ledger(folder / NODES) as nodes:
        nodes.execute("CREATE TABLE alembic_version (version_num VARCHAR(32) PRIMARY KEY)")
        nodes.execute("CREATE TABLE ampm_home (folder TEXT)")
        nodes.execute("INSERT INTO alembic_version VALUES (?)", (REQUIRED_REVISION,))
        nodes.execute("INSERT INTO ampm_home VALUES (?)", (folder.as_posix(),))


def _relocate(folder: Path) -> None:
    """Tiled records absolute paths. Point those of a moved or copied catalog at its own files."""
    (folder / ARRAYS).mkdir(exist_ok=True)
    with open_ledger(folder / NODES) as nodes:
        (old,), new = nodes.execute("SELECT folder FROM ampm_home").fetchone(), folder.as_posix()
        if old != new:
            nodes.execute(
                "UPDATE assets SET data_uri = substr(data_uri, 1, instr(data_uri, :old) - 1)"
                " || :new || substr(data_uri, instr(data_uri, :old) + length(:old))"
                " WHERE instr(data_uri, :old)",
                {"old": f"{old}/", "new": f"{new}/"},
            )
            nodes.execute("UPDATE ampm_home SET folder = ?", (new,))


def _serve(folder: Path) -> Any:
    default_serialization_registry.register("BlueskyRun", "application/json-seq", json_seq_exporter)
    logging.getLogger("tiled.server.app").setLevel(logging.WARNING)  # it announces its version
    tree = from_uri(
        f"sqlite:///{folder / NODES}",
        writable_storage=[str(folder / ARRAYS), f"sqlite:///{folder / TABLES}"],
        specs=[{"name": "CatalogOfBlueskyRuns", "version": "3.0"}],
    )
    app = build_app(tree)
    shortcuts.skip_dependency_overrides(app)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Using `httpx` with `starlette.testclient`")
        context = Context.from_app(app, show_progress=False)
    shortcuts.skip_stream_closing(context.http_client)
    return from_context(context)
