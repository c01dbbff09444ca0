"""Where journals live. Their names are the only index, so there is none to go stale."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote, unquote

from ampm_bluesky.errors import InputError

RUNS_PER_FOLDER = 100  # the latest runs are found by listing one small folder
MAX_ID_LENGTH = 100
_NAME = re.compile(r"(\d+)\+([^+]+)\+([^+]*)\.jsonl")


@dataclass(frozen=True)
class Entry:
    """A journal, as its name describes it."""

    number: int  # counts runs in the order they were written, whatever the clock did
    uid: str
    group: str  # the calibration's or measurement's id; empty for a foreign run
    file: str

    @property
    def path(self) -> Path:
        return Path(self.file)


def journal_path(root: Path, number: int, uid: str, group: str) -> Path:
    names = [quote(text, safe="") for text in (uid, group)]
    if not uid or max(map(len, names)) > MAX_ID_LENGTH:
        raise InputError(
            f"A run's uid or id is empty, or longer than {MAX_ID_LENGTH} characters.",
            "Use a UUID.",
        )
    folder = root / "journal" / f"{number // RUNS_PER_FOLDER:04d}"
    return folder / f"{number:06d}+{names[0]}+{names[1]}.jsonl"


def can_hold_catalog(root: Path) -> bool:
    """Tiled puts paths into URLs unquoted, where these characters would end or change them."""
    return not set(str(root)) & set("#?\t\r\n")


def entries(root: Path, containing: str = "") -> Iterator[Entry]:
    """The store's journals, newest first; `containing` narrows them by part of a uid or id."""
    part = quote(containing, safe="", errors="replace")
    top = root / "journal"
    for folder in sorted(filter(str.isdecimal, _names(top)), key=int, reverse=True):
        path = top / folder
        matches = (_NAME.fullmatch(name) for name in _names(path) if part in name)
        found = [
            Entry(int(m[1]), unquote(m[2]), unquote(m[3]), f"{path}{os.sep}{m[0]}")
            for m in matches
            if m
        ]
        yield from sorted(found, key=lambda entry: (entry.number, entry.uid), reverse=True)


def next_number(root: Path) -> int:
    latest = next(entries(root), None)
    return latest.number + 1 if latest else 1


def _names(folder: Path) -> list[str]:
    try:
        return os.listdir(folder)  # noqa: PTH208 - thousands of Path objects would be slow
    except FileNotFoundError:
        return []
    except OSError as error:
        raise InputError(
            f"Cannot read the store's folder {folder}: {error.strerror}.",
            "Name a folder that you may read with --data.",
        ) from error
