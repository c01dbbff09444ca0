"""The catalog in the store's own folder: Tiled's server, run in this process with no socket."""

import logging
import warnings
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import FileLock

from ampm_bluesky.records.catalog.folder import (
    ARRAYS,
    LEDGER,
    LOCK,
    NODES,
    TABLES,
    lacks_arrays,
    make_own,
    prepare,
)
from ampm_bluesky.records.catalog.ledger import LOCK_TIMEOUT_S

if TYPE_CHECKING:
    from tiled.client.container import Container

    from ampm_bluesky.records.catalog.delivery import Destination

# Tiled shares database connections by path within a process, so each folder is opened once.
_opened: dict[Path, tuple[tuple[int, int] | None, "Destination"]] = {}


def connect(root: Path, folder: Path | None = None, *, thorough: bool = True) -> "Destination":
    """The catalog of the store at `root`, made anew if it is missing, moved or damaged.

    `thorough` reads all of it to look for damage.
    """
    folder = folder or root / "catalog"
    make_own(folder)
    with FileLock(folder / LOCK, timeout=LOCK_TIMEOUT_S):
        if folder in _opened:
            # The databases are not checked while they are open. Tiled has its own copy of
            # SQLite, and two copies in one process would release each other's locks.
            _, destination = _opened[folder]
            if is_current(folder, destination) and not (thorough and lacks_arrays(folder)):
                return destination
            close(folder)
        prepare(folder, thorough=thorough)
        # Tiled is loaded only now. Making its database took a second process of the same size.
        from ampm_bluesky.records.catalog.delivery import Destination

        client = _serve(folder)
        destination = Destination(root, client, folder / LEDGER, folder / LOCK, folder / ARRAYS)
        _opened[folder] = _inodes(folder), destination
        return destination


def close(folder: Path) -> None:
    if folder in _opened:
        _, destination = _opened.pop(folder)
        with suppress(Exception):  # its files may be gone
            destination.client.context.close()


def is_current(folder: Path, destination: "Destination") -> bool:
    """Whether the files that `destination` has open are still the ones in the folder."""
    return _opened.get(folder) == (_inodes(folder), destination)


def _inodes(folder: Path) -> tuple[int, int] | None:
    try:
        return (folder / NODES).stat().st_ino, (folder / TABLES).stat().st_ino
    except FileNotFoundError:
        return None


def _serve(folder: Path) -> "Container":
    from bluesky_tiled_plugins.exporters import json_seq_exporter
    from tiled.catalog import from_uri
    from tiled.client import Context, from_context
    from tiled.media_type_registration import default_serialization_registry
    from tiled.server.app import build_app

    default_serialization_registry.register("BlueskyRun", "application/json-seq", json_seq_exporter)
    logging.getLogger("tiled.server.app").setLevel(logging.WARNING)  # it announces its version
    tree = from_uri(
        f"sqlite:///{folder / NODES}",
        writable_storage=[str(folder / ARRAYS), f"sqlite:///{folder / TABLES}"],
        specs=[{"name": "CatalogOfBlueskyRuns", "version": "3.0"}],
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Using `httpx` with `starlette.testclient`")
        context = Context.from_app(build_app(tree), show_progress=False)
    return from_context(context)
