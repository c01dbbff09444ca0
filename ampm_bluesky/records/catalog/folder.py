"""The embedded catalog's files: making them, checking them, and setting them aside."""

import itertools
import json
import logging
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from ampm_bluesky.errors import InputError
from ampm_bluesky.records.catalog.ledger import DeliveryLedger, is_corrupt

logger = logging.getLogger("ampm_bluesky.records")

NODES, TABLES, ARRAYS = "catalog.db", "tables.db", "zarr"  # Tiled's
LEDGER, ORIGIN, LOCK, ASIDE = "delivered.db", "origin.json", "catalog.lock", "set-aside"


class TiledCommandError(InputError):
    """Tiled could not make or upgrade its database."""


class Provenance(NamedTuple):
    """Tiled records absolute paths, so a catalog holds only in the folder where it was made."""

    folder: str
    tiled_version: str


def prepare(folder: Path, *, thorough: bool) -> None:
    """Leave a catalog that Tiled can open. This process must not have it open.

    Only `thorough` reads the files to look for damage.
    """
    origin = _origin(folder)
    if origin is None:
        reason = "was made by an earlier release, or is incomplete"
    elif origin.folder != str(folder):
        reason = f"was made for {origin.folder}"
    elif _lacks_a_file(folder) or (thorough and _is_damaged(folder)):
        reason = "is damaged"
    else:
        if origin.tiled_version != version("tiled"):
            _run_tiled("upgrade-database", folder)
            _write_origin(folder)
        return
    if aside := _set_aside(folder):
        logger.warning(
            "The catalog %s, so it is being rebuilt from the journal. The old one is in %s, with "
            "anything that you added to it. Delete that if you do not need it.",
            reason,
            aside,
        )
    _create(folder)


def make_own(folder: Path) -> None:
    """Make the folder. A copied link to another store's catalog gives way to it."""
    if folder.is_symlink() and (origin := _origin(folder)) and origin.folder != str(folder):
        folder.unlink(missing_ok=True)
    folder.mkdir(exist_ok=True)


def folder_bytes(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def lacks_arrays(folder: Path) -> bool:
    """zarr reads a missing chunk as zeros, so each run's size is compared with the ledger."""
    return any(
        sizes.array_bytes and sizes.array_bytes != folder_bytes(folder / ARRAYS / uid)
        for uid, sizes in DeliveryLedger(folder / LEDGER).delivered().items()
    )


def _lacks_a_file(folder: Path) -> bool:
    databases = (folder / name for name in (NODES, TABLES, LEDGER))
    whole = all(path.exists() and path.stat().st_size for path in databases)
    return not (whole and (folder / ARRAYS).exists())


def _is_damaged(folder: Path) -> bool:
    databases = (folder / name for name in (NODES, TABLES, LEDGER))
    return any(map(is_corrupt, databases)) or lacks_arrays(folder)


def _origin(folder: Path) -> Provenance | None:
    try:
        return Provenance(**json.loads((folder / ORIGIN).read_bytes()))
    except (FileNotFoundError, ValueError, TypeError):
        return None


def _write_origin(folder: Path) -> None:
    draft = folder / f"{ORIGIN}.new"
    draft.write_text(json.dumps(Provenance(str(folder), version("tiled"))._asdict()))
    draft.replace(folder / ORIGIN)


def _set_aside(folder: Path) -> Path | None:
    """Move the old catalog to a numbered folder, if there is one. Nothing in it is opened."""
    (folder / ORIGIN).unlink(missing_ok=True)  # first, so that half a catalog is never used
    parts = [path for name in (NODES, TABLES, LEDGER, ARRAYS) for path in folder.glob(f"{name}*")]
    if not parts:
        return None
    places = (folder / ASIDE / str(number) for number in itertools.count(1))
    aside = next(place for place in places if not place.exists())
    aside.mkdir(parents=True)
    for part in parts:
        part.rename(aside / part.name)
    return aside


def _create(folder: Path) -> None:
    for leftover in folder.glob("new-*"):
        shutil.rmtree(leftover, ignore_errors=True)
    # Tiled's command may outlive us if we are killed, so it works in a folder of its own.
    with tempfile.TemporaryDirectory(prefix="new-", dir=folder) as new:
        _run_tiled("init", Path(new))
        for part in Path(new).glob(f"{NODES}*"):
            part.rename(folder / part.name)
    (folder / ARRAYS).mkdir()
    with closing(sqlite3.connect(folder / TABLES)) as empty:
        empty.execute("PRAGMA journal_mode=WAL")  # so that one process reads while another writes
    DeliveryLedger(folder / LEDGER).delivered()
    _write_origin(folder)


def _run_tiled(action: str, folder: Path) -> None:
    """Run `tiled catalog ACTION` on the folder's database."""
    command = [sys.executable, "-P", "-m", "tiled", "catalog", action, f"sqlite:///{NODES}"]
    done = subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True)
    if done.returncode:
        said = " ".join(done.stderr.decode(errors="replace").split())[-300:]
        raise TiledCommandError(
            f"`tiled catalog {action}` failed in {folder}: {said}",
            "If a newer Tiled made the catalog, upgrade Tiled, or delete the catalog's folder.",
        )
