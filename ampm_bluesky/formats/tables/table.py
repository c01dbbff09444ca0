"""The one reader for every table of text that we take."""

import csv
import io
import re
from collections.abc import Collection, Iterator
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ampm_bluesky.errors import InputError
from ampm_bluesky.formats.tables.labels import name_key, plain, split_label
from ampm_bluesky.formats.tables.numerals import Notation, is_number
from ampm_bluesky.formats.tables.structure import (
    COMMENT,
    SPACES,
    Layout,
    find_layout,
    split,
    trimmed,
)
from ampm_bluesky.formats.text import read_text
from ampm_bluesky.formats.writing import ACTIVE_STARTS

# Longer tables repay the import of pandas.
_BULK_CHARACTERS = 300_000
_INDEX_NAMES = {"", "index", "idx", "unnamed0", "no", "nr", "row", "point", "bin"}

Column = str | int


def read_table(path: str | Path, expect: Collection[str] = ()) -> "Table":
    """Read a table however it was saved.

    `expect` lists names that the header may hold. Give it for a table with columns of text,
    where a title, a header and a row of data can look alike.
    """
    return parse_table(read_text(path), str(path), expect)


def parse_table(text: str, source: str, expect: Collection[str] = ()) -> "Table":
    layout = find_layout(text, expect)
    if layout is None or not layout.sample:
        raise InputError(f"{source} holds no rows of data.", "Check that it is the right file.")
    return Table(source, text[layout.start :], layout)


class Table:
    """Columns by name, or by position from 0. Leading blank and index columns are left out."""

    def __init__(self, source: str, body: str, layout: Layout) -> None:
        self.source = source
        self.preamble = layout.preamble
        self._body = body
        self._layout = layout
        self._cells_per_row = len(layout.header) or len(layout.sample[0])
        self._skipped = _leading_columns(layout)
        self.names = layout.header[self._skipped :]
        self.width = self._cells_per_row - self._skipped

    def __len__(self) -> int:
        return len(next(iter(self._bulk.values()))) if self._bulk else len(self._rows)

    def has(self, name: str) -> bool:
        return bool(self._matches(name))

    def index(self, column: Column) -> int:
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

    def unit(self, column: Column) -> str:
        """The unit as the header writes it, or ""."""
        position = self.index(column)
        return split_label(self.names[position])[1] if self.names else ""

    def line(self, row: int) -> int:
        """The line of the file, from 1, that holds a row, from 0."""
        return self._rows[row][0]

    def error(self, row: int, cause: str, remedy: str = "") -> InputError:
        """An error that names the file and the line of a row."""
        return InputError(f"{self.source}, line {self.line(row)}: {cause}", remedy)

    def texts(self, column: Column) -> list[str]:
        position = self.index(column) + self._skipped
        cells = [row[position] if position < len(row) else "" for _, row in self._rows]
        guarded = tuple(f"'{start}" for start in ACTIVE_STARTS)
        return [cell[1:] if cell.startswith(guarded) else cell for cell in cells]

    def numbers(self, column: Column, *, allow_blank: bool = False) -> NDArray[np.float64]:
        """A column of finite numbers. With `allow_blank`, a blank cell gives NaN."""
        position = self.index(column)
        self.check_ending()
        if position + self._skipped in self._bulk:
            return self._bulk[position + self._skipped].copy()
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
        whole = [n for n, label in enumerate(self.names) if plain(label) == plain(name)]
        return whole or [n for n, label in enumerate(self.names) if name_key(label) == plain(name)]

    @cached_property
    def notation(self) -> Notation:
        return Notation(cell for _, row in self._rows for cell in row)

    @cached_property
    def _rows(self) -> list[tuple[int, list[str]]]:
        rows = [(line, cells) for line, cells in self._split_body() if cells]
        if is_number(rows[0][1][0]):  # drop a closing word, such as END
            while len(last := rows[-1][1]) == 1 < self.width and last[0][0].isalpha():
                rows.pop()
        for line, cells in rows:
            if len(cells) > self._cells_per_row and not COMMENT.match(cells[self._cells_per_row]):
                raise InputError(
                    f"{self.source}, line {line}: {len(cells)} cells, where the table has "
                    f"{self._cells_per_row}.",
                    "Put quotes around a cell that holds the separator, such as a decimal comma.",
                )
        return rows

    def _split_body(self) -> Iterator[tuple[int, list[str]]]:
        first, separator = self._layout.first_line, self._layout.separator
        lines = ("\n" if COMMENT.match(line) else f"{line}\n" for line in self._body.split("\n"))
        if separator == SPACES:
            yield from enumerate((split(line, SPACES) for line in lines), first)
            return
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        done = 0
        try:
            for cells in reader:
                if cells and cells[-1].endswith("\n") and self._body.count('"') % 2:
                    raise csv.Error  # the cell ran to the end of the file
                yield first + done, trimmed(cells)
                done = reader.line_num
        except csv.Error:
            raise InputError(
                f"{self.source}, line {first + done}: a quote is open, or a cell too long.",
                "Correct the line.",
            ) from None

    @cached_property
    def _bulk(self) -> dict[int, NDArray[np.float64]]:
        """The flawless columns of a long table. The others go cell by cell, to name the fault."""
        if len(self._body) < _BULK_CHARACTERS:
            return {}
        import pandas as pd

        body, separator = self._body, self._layout.separator
        if "#" in body:
            body = re.sub(rf"\n{COMMENT.pattern}.*", "", body)
        if closing := re.search(r"\n[A-Za-z][^\d\n,;\t|]*[\s,;]*\Z", body[-200:]):
            body = body[: -len(closing[0])]
        commas = Notation(cell for row in self._layout.sample for cell in row).marks[0] == {","}
        if commas and (separator == "," or "." in body):
            return {}
        try:
            frame = pd.read_csv(
                io.BytesIO(body.encode()),
                sep=r"\s+" if separator == SPACES else separator,
                decimal="," if commas else ".",
                header=None,
                skipinitialspace=True,
                dtype=float,
                keep_default_na=False,
                na_values=[""],
            )
        except ValueError:
            return {}
        if frame.iloc[:, self._cells_per_row :].notna().to_numpy().any():
            return {}
        frame = frame.iloc[:, : self._cells_per_row]
        if frame[0].hasnans:
            frame = frame.dropna(how="all")  # blank rows, as a spreadsheet saves them
        columns = {n: frame[n].to_numpy(dtype=float) for n in frame}
        return {n: values for n, values in columns.items() if np.isfinite(values).all()}

    def check_ending(self, rows: int = 11) -> None:
        """Refuse a last number with no line end and fewer digits than all of the `rows` before it.

        A file cut there would give a plausible wrong value.
        """
        lines = self._body[-2000:].split("\n")[-rows - 1 :]
        ends = [re.search(r"(?:[.,]\d+)?(?:[eE][+-]\d+)?$", line.rstrip(" \t;,")) for line in lines]
        *shapes, last = [len(end[0]) if end else 0 for end in ends]
        cut = len(shapes) == rows and re.search(r"\d\.?$", lines[-1]) and last < shapes[0]
        if cut and len(set(shapes)) == 1 and shapes[0] > 2 and not COMMENT.match(lines[-1]):
            raise self.error(
                -1,
                "the file seems truncated: it ends inside a number.",
                "Copy it again. If it is whole, add a line end after the last number.",
            )


def _leading_columns(layout: Layout) -> int:
    """How many columns at the left are blank or only count the rows."""
    rows = [row for row in layout.sample if len(row) > 1]
    blank = 0
    while rows and not any(row[blank] for row in [layout.header, *rows] if len(row) > blank):
        blank += 1
    if len(layout.header) < blank + 3 or plain(layout.header[blank]) not in _INDEX_NAMES:
        return blank
    counts = [row[blank] for row in rows]
    counting = any(counts == [str(n + first) for n in range(len(rows))] for first in (0, 1))
    return blank + counting
