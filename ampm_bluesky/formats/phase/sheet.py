"""The columns of a record, before any has been chosen or given a meaning."""

import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from tokenize import TokenError

import numpy as np

from ampm_bluesky.errors import InputError
from ampm_bluesky.formats.phase.record_units import label_unit
from ampm_bluesky.formats.recordings.samples import MAX_CHANNELS
from ampm_bluesky.notices import Notice

MAX_READINGS = 2**25  # of one channel
_SAVE = "Save one array of real numbers, with one row or one column for each channel."


@dataclass(frozen=True, eq=False)
class Column:
    position: int  # in the file, from 1
    label: str
    unit: str  # as it is written, or ""
    values: np.ndarray  # NaN where a reading is missing
    resolution: float  # the step of the last digit or bit of the largest values
    excess: Callable[[], np.ndarray] | None = None  # the digits that a double cannot hold
    is_date: bool = False  # dates or times of day, as seconds

    def at(self, rows: np.ndarray) -> "Column":
        excess = self.excess
        return replace(self, values=self.values[rows], excess=excess and (lambda: excess()[rows]))

    def __str__(self) -> str:
        return f"column {self.position}" + (f" ({self.label!r})" if self.label else "")


@dataclass(eq=False)
class RecordSheet:
    source: str
    columns: list[Column] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)  # its titles and comments
    lines: Sequence[int] = ()  # of the file, for each row of a text
    instrument: str = ""  # if its format says that it holds a phase
    tagged_channel: int | None = None  # the one whose rows were kept, if each row names its own
    breaks: Sequence[int] = ()  # the rows that follow a comment or a blank line
    second_head: int | None = None  # the line among the rows where the header stands again
    unread_date: str = ""  # an ignored cell that holds a time of day
    notes: list[str] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)

    def place(self, row: int) -> str:
        return f"line {self.lines[row]}" if self.lines else f"reading {row + 1}"


def load_npy(data: bytes, path: Path) -> np.ndarray:
    file = io.BytesIO(data)
    try:
        array = np.lib.format.read_array(file, allow_pickle=False)
    except (ValueError, SyntaxError, TypeError, TokenError, MemoryError):
        raise InputError(f"{path} is truncated, or holds no array of numbers.", _SAVE) from None
    if file.read(1):
        raise InputError(
            f"{path} has more data behind its array.",
            "Save each unbroken record as a file of its own, with one call of numpy.save.",
        )
    return np.asarray(array)


def array_sheet(array: np.ndarray, source: str) -> RecordSheet:
    """The shorter dimension counts the columns. A structured array's fields are their labels."""
    if array.dtype.names:
        named = [(name, array[name]) for name in array.dtype.names]
    elif array.ndim == 2 and array.size:
        across = array if len(array) < array.shape[1] else array.T
        named = [("", values) for values in across[: MAX_CHANNELS + 1]]
    else:
        named = [("", array)]
    if len(named) > MAX_CHANNELS or any(v.ndim != 1 or v.dtype.kind not in "iuf" for _, v in named):
        raise InputError(f"{source} holds {array.dtype} of shape {array.shape}.", _SAVE)
    if not 0 < (count := len(named[0][1])) <= MAX_READINGS:
        raise InputError(
            f"{source} has {count} readings, and a record may have 5 to {MAX_READINGS}.",
            "Analyse a part of it, or average it to a lower rate." if count else _SAVE,
        )
    columns = [_column(position, *each) for position, each in enumerate(named, 1)]
    return RecordSheet(source, columns)


def _column(position: int, label: str, given: np.ndarray) -> Column:
    values = without_overflows(given.astype(float))
    largest = np.fmax.reduce(np.abs(values), initial=0.0)
    resolution = float(np.spacing(given.dtype.type(largest))) if given.dtype.kind == "f" else 1.0
    excess = partial(_excess, given) if resolution < np.spacing(largest) else None
    return Column(position, label, label_unit(label), values, resolution, excess)


def _excess(given: np.ndarray) -> np.ndarray:
    """Of 64-bit integers and long doubles."""
    rest = given - given.astype(float).astype(given.dtype)
    return (rest.astype(np.int64) if given.dtype.kind == "u" else rest).astype(float)


def without_overflows(values: np.ndarray) -> np.ndarray:
    """SCPI instruments give 9.9e37 or 9.91e37 in place of a reading that failed."""
    values[~(np.abs(values) < 9e37)] = np.nan
    return values
