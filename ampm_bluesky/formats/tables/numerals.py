"""Numbers as people write them: decimal points or commas, with or without grouped thousands."""

import math
import re
from collections.abc import Iterable
from functools import cached_property

_SPELLING = str.maketrans("−–Dd", "--ee", "\u200b")
_EXPONENT = r"(?:[eE][+-]?\d+)?"
_PLAIN = re.compile(rf"[+-]?(?:\d+[.,]?\d*|[.,]\d+){_EXPONENT}", re.ASCII)
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<group>[.,'’ \xa0\u202f\u2009])\d{3}(?:(?P=group)\d{3})*"
    r"(?:(?!(?P=group))[.,]\d*)?"
)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def _tidy(cell: str) -> str:
    return cell if _PLAIN.fullmatch(cell) else cell.strip().translate(_SPELLING)


def is_number(cell: str) -> bool:
    cell = _tidy(cell)
    return bool(_PLAIN.fullmatch(cell) or _GROUPED.fullmatch(cell))


class Notation:
    """What a file's unambiguous numbers show about the meaning of its points and commas."""

    def __init__(self, cells: Iterable[str] = ()) -> None:
        self._cells = cells  # looked at only once a number is ambiguous

    @cached_property
    def marks(self) -> tuple[set[str], set[str]]:
        """The marks seen as decimal separators, and those seen between thousands."""
        decimal: set[str] = set()
        grouping: set[str] = set()
        for cell in map(_tidy, self._cells):
            if _EITHER.fullmatch(cell):
                continue
            if grouped := _GROUPED.fullmatch(cell):
                grouping.add(grouped["group"])
                decimal.update(mark for mark in ".," if mark in cell.replace(grouped["group"], ""))
            elif _PLAIN.fullmatch(cell):
                decimal.update(mark for mark in ".," if mark in cell)
        return decimal, grouping

    def parse(self, cell: str) -> float:
        """The finite value of a cell, or a ValueError whose arguments are a cause and a remedy."""
        text = _tidy(cell)
        if _EITHER.fullmatch(text):
            text = self._settle(text)
        elif grouped := _GROUPED.fullmatch(text):
            text = text.replace(grouped["group"], "")
        elif not _PLAIN.fullmatch(text):
            raise ValueError(f"{cell[:40]!r} is not a number.", "Correct it, or remove the line.")
        value = float(text.replace(",", "."))
        if not math.isfinite(value):
            raise ValueError(f"{cell[:40]!r} is too large.", "Correct it, or remove the line.")
        return value

    def _settle(self, text: str) -> str:
        decimal, grouping = self.marks
        mark = text[-4]
        whole = text.replace(mark, "")
        if mark in grouping and mark not in decimal:
            return whole
        # A point is decimal unless the file has only decimal commas; a comma only if it has.
        if mark not in grouping and (decimal == {","}) == (mark == ","):
            return text
        fraction = text.replace(",", ".")
        raise ValueError(
            f"{text!r} could mean {fraction} or {whole}.", f"Write it as {text}0 or as {whole}."
        )
