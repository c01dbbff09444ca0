"""The one reader for every table of text that we take."""

import re
from collections.abc import Collection
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ampm_bluesky.errors import InputError
from ampm_bluesky.formats.tables.cells import Cells
from ampm_bluesky.formats.tables.labels import bare, name_key, split_label
from ampm_bluesky.formats.tables.numerals import Notation
from ampm_bluesky.formats.tables.structure import COMMENT, TableLayout, find_layout
from ampm_bluesky.formats.writing import ACTIVE_STARTS
from ampm_bluesky.text import read_text

_INDEX_NAMES = {"", "index", "idx", "unnamed0", "no", "nr", "row", "point", "bin"}

ColumnKey = str | int


def read_table(path: str | Path, expect: Collection[str] = ()) -> "TextTable":
    """Read a table however it was saved.

    `expect` lists names that the header may hold. Give it for a table with columns of text,
    where a title, a header and a row of data can look alike.
    """
    return parse_table(read_text(path), str(path), expect)


def parse_table(text: str, source: str, expect: Collection[str] = ()) -> "TextTable":
    layout = find_layout(text, expect)
    if layout is None or not layout.sample:
        raise InputError(f"{source} holds no rows of data.", "Check that it is the right file.")
    return TextTable(source, text[layout.start :], layout)


class TextTable:
    """Columns by name, or by position from 0. Leading blank and index columns are left out."""

    def __init__(self, source: str, body: str, layout: TableLayout) -> None:
        self.source = source
        self.preamble = layout.preamble
        self._body = body
        self._layout = layout
        self._cells_per_row = len(layout.header) or len(layout.sample[0])
        self._skipped = _leading_columns(layout)
        self.names = layout.header[self._skipped :]
        self.width = self._cells_per_row - self._skipped

    def __len__(self) -> int:
        return len(self._cells.lines)

    def has(self, name: str) -> bool:
        return bool(self._matches(name))

    def index(self, column: ColumnKey) -> int:
        """The position of a column. Names match whatever their case, spacing and unit."""
        if isinstance(column, int):
            if 0 <= column < self.width:
                return column
            raise InputError(
                f"{self.source} has {self.width} column(s), and column {column + 1} is needed.",
                "Check that it is the right file.",
            )
        found = self._matches(column)
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(
                f"{self.source} has {len(found)} columns named {column!r}.", "Keep or name one."
            )
        has = f"Its columns are {', '.join(map(repr, self.names[:20]))}" if self.names else ""
        raise InputError(
            f"{self.source} has no column {column!r}.",
            f"{has or 'It has no header that fits its rows'}: name the column in the header.",
        )

    def unit(self, column: ColumnKey) -> str:
        """The unit as the header writes it, or ""."""
        position = self.index(column)
        return split_label(self.names[position])[1] if self.names else ""

    def line(self, row: int) -> int:
        """The line of the file, from 1, that holds a row, from 0."""
        return self._cells.lines[row]

    def error(self, row: int, cause: str, remedy: str = "") -> InputError:
        """An error that names the file and the line of a row."""
        return InputError(f"{self.source}, line {self.line(row)}: {cause}", remedy)

    def texts(self, column: ColumnKey) -> list[str]:
        """Without the apostrophe by which `write_csv` keeps a spreadsheet from running a cell."""
        cells = self._cells.column(self.index(column) + self._skipped)
        guarded = tuple(f"'{start}" for start in ACTIVE_STARTS)
        return [cell[1:] if cell.startswith(guarded) else cell for cell in cells]

    def numbers(self, column: ColumnKey, *, allow_blank: bool = False) -> NDArray[np.float64]:
        """A column of finite numbers. With `allow_blank`, a blank cell gives NaN."""
        position = self.index(column)
        self.check_ending()
        clear = self.notation.parse_all(self._cells.column(position + self._skipped))
        if clear is not None:
            return clear
        cells = self.texts(position)
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            if cell:
                values[row] = self.number(row, cell)
            elif not allow_blank:
                label = repr(self.names[position]) if self.names else position + 1
                cut = " The file may be truncated." if row == len(cells) - 1 else ""
                raise self.error(
                    row, f"column {label} has no value.{cut}", "Fill it in, or remove the line."
                )
        return values

    def number(self, row: int, text: str) -> float:
        """One number in this table's notation, such as the "0,1" of a cell "0,1 dB"."""
        try:
            return self.notation.parse(text)
        except ValueError as error:
            raise self.error(row, *error.args) from None

    def _matches(self, name: str) -> list[int]:
        whole = [n for n, label in enumerate(self.names) if bare(label) == bare(name)]
        return whole or [n for n, label in enumerate(self.names) if name_key(label) == bare(name)]

    @cached_property
    def notation(self) -> Notation:
        return Notation(self._cells.flat)

    @cached_property
    def _cells(self) -> Cells:
        return Cells(self.source, self._body, self._layout, self._cells_per_row)

    def check_ending(self, rows: int = 11) -> None:
        """Refuse a last number with no line end and fewer digits than all of the `rows` before it.

        A file cut there would give a plausible wrong value.
        """
        *before, last = self._body[-2000:].split("\n")[-rows - 1 :]
        if len(before) < rows or COMMENT.match(last) or not re.search(r"\d\.?$", last):
            return
        usual, *others = {_tail_length(line) for line in before}
        if not others and usual > 2 and _tail_length(last) < usual:
            raise self.error(
                -1,
                "the file seems truncated: it ends inside a number.",
                "Copy it again. If it is whole, add a line end after the last number.",
            )


def _tail_length(line: str) -> int:
    """The characters of the fraction and the exponent of a line's last number."""
    tail = re.search(r"(?:[.,]\d+)?(?:[eE][+-]\d+)?$", line.rstrip(" \t;,"))
    return len(tail[0]) if tail else 0


def _leading_columns(layout: TableLayout) -> int:
    """How many columns at the left are blank or only count the rows."""
    rows = [row for row in layout.sample if len(row) > 1]
    blank = 0
    while rows and not any(row[blank] for row in [layout.header, *rows] if len(row) > blank):
        blank += 1
    if len(layout.header) < blank + 3 or bare(layout.header[blank]) not in _INDEX_NAMES:
        return blank
    counts = [row[blank] for row in rows]
    counting = any(counts == [str(n + first) for n in range(len(rows))] for first in (0, 1))
    return blank + 1 if counting else blank
