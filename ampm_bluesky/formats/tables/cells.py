"""Split the rows of a table into cells. Every table, short or long, is split here."""

import csv
import re
from array import array
from collections.abc import Iterator

from ampm_bluesky.errors import InputError
from ampm_bluesky.formats.tables.numerals import is_number
from ampm_bluesky.formats.tables.structure import (
    COMMENT,
    NO_NUMBER,
    SPACES,
    TableLayout,
    split,
    trimmed,
)

# Its group is a line with its line end. Of a comment, only the line end is left.
_LINE = re.compile(rf"(?:{COMMENT.pattern}.*)?(.*\n)")


class Cells:
    """The rows that are not blank, each filled up to `width` cells.

    They are kept in one flat list, since a list for each row would double a long table's memory.
    """

    def __init__(self, source: str, body: str, layout: TableLayout, width: int) -> None:
        self.flat: list[str] = []
        self.lines = array("l")  # of the file, from 1, for each row
        self._width = width
        too_wide: tuple[int, int] | None = None  # the first such row, and its number of cells
        for line, row in _rows(source, body, layout):
            if not row:
                continue
            if len(row) > width and not too_wide and not COMMENT.match(row[width]):
                too_wide = len(self.lines), len(row)
            self.lines.append(line)
            self.flat += row if len(row) == width else (row + [""] * width)[:width]
        self._drop_closing_words(layout.separator)
        if too_wide and too_wide[0] < len(self.lines):
            raise InputError(
                f"{source}, line {self.lines[too_wide[0]]}: {too_wide[1]} cells, where the table "
                f"has {width}.",
                "Put quotes around a cell that holds the separator, such as a decimal comma.",
            )

    def column(self, position: int) -> list[str]:
        return self.flat[position :: self._width]

    def _drop_closing_words(self, separator: str) -> None:
        """Some programs write END, or "End of data", under columns of numbers."""
        if self._width < 2 or not is_number(self.flat[0]):
            return
        while _is_closing(trimmed(self.flat[-self._width :]), separator):
            del self.flat[-self._width :], self.lines[-1]


def _is_closing(row: list[str], separator: str) -> bool:
    if not (row and row[0][:1].isalpha()):
        return False
    only_words = not any(re.search(r"\d", cell) or NO_NUMBER.fullmatch(cell) for cell in row)
    return len(row) == 1 or (separator == SPACES and only_words)


def _rows(source: str, body: str, layout: TableLayout) -> Iterator[tuple[int, list[str]]]:
    """The number of each row's first line, and its cells. A quoted cell may span lines."""
    lines = (match[1] for match in _LINE.finditer(f"{body}\n"))
    if layout.separator == SPACES:
        yield from enumerate((split(line, SPACES) for line in lines), layout.first_line)
        return
    reader = csv.reader(lines, delimiter=layout.separator, skipinitialspace=True)
    line, unpaired_quote = layout.first_line, body.count('"') % 2
    try:
        for cells in reader:
            if unpaired_quote and cells and cells[-1].endswith("\n"):
                raise csv.Error  # the cell ran to the end of the file
            yield line, trimmed(cells)
            line = layout.first_line + reader.line_num
    except csv.Error:
        raise InputError(
            f"{source}, line {line}: a quote is open, or a cell too long.", "Correct the line."
        ) from None
