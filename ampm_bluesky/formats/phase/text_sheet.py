"""Columns of text as a `Sheet`."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ampm_bluesky.errors import InputError
from ampm_bluesky.formats.phase import dates
from ampm_bluesky.formats.phase.digits import excess, resolution
from ampm_bluesky.formats.phase.record_units import label_unit, parse_unit
from ampm_bluesky.formats.phase.sheet import Column, RecordSheet, without_overflows
from ampm_bluesky.formats.recordings.samples import MAX_CHANNELS
from ampm_bluesky.formats.tables.numerals import is_number
from ampm_bluesky.formats.tables.structure import NO_NUMBER
from ampm_bluesky.formats.tables.table import TextTable, parse_table
from ampm_bluesky.notices import Code, Notice

SPLIT = "Save each record as a file of its own."
_SAMPLE = 200  # cells that show what a column holds
_ROW = re.compile(r"\s*[+-]?\d[\d.,:/eETZ+-]*(?:$|[,;\t]| +[+-]?\d)")
_CHANNEL_TAG = re.compile(r"ch([A-Z])")
_QUANTITY = re.compile(
    r"(?<![\w.])[\d.]+(?:e[+-]?\d+)? ?[kmguµnp]?(?:hz|s|secs?|sa?/s)\b|[:=] ?\d", re.I
)
# What pandas writes above columns that have no names.
_UNNAMED = re.compile(r"\A,0(?:,\d)*(?=\n0,)")
# HP counters group the decimals: 10.000,000,012 MHz.
_GROUPED_DECIMALS = re.compile(r"^ *[+-]?\d+\.\d{3}(?:,\d{3})*,\d{1,3}(?= +[A-Za-z]+ *$)", re.M)
_DECIMAL_COMMA = re.compile(r"^( *[+-]?\d+),(\d+(?:[eE][+-]?\d+)? *)$", re.M)
# K+K's date, time and flags: 161101*000000.299 FFFFFFFF.
_K_AND_K = re.compile(r"^(\d\d)(\d\d)(\d\d)[ *](\d\d)(\d\d)(\d\d\.\d{3})( +[0-9A-F]{8}\b)?", re.M)


def text_sheet(text: str, source: str, channels: Sequence[int]) -> RecordSheet:
    """`channels` matter only where the rows take turns between channels, as a TICC's do."""
    sheet = RecordSheet(source)
    text = _plain(text, sheet)
    table = parse_table(text, source)
    table.check_ending()
    sheet.lines = table.lines.tolist()
    lines = text.split("\n")
    _read_remarks(lines, table, sheet)

    stamps: list[tuple[int, list[str]]] = []
    tags: list[str] = []
    for index in range(table.width):
        with suppress(InputError):  # by far the quickest, where every cell is a number
            sheet.columns.append(_column(table, index, table.numbers(index), lines))
            continue
        cells = table.texts(index)
        sample = [cell for cell in cells[:: len(cells) // _SAMPLE + 1] if not _is_missing(cell)]
        follows_numbers = bool(sheet.columns) and sheet.columns[-1].position == index
        if not any(cells):
            continue
        if 2 * sum(map(is_number, sample)) >= len(sample):
            sheet.columns.append(_column(table, index, _with_missing(table, cells), lines))
        elif 2 * sum(bool(dates.STAMP.fullmatch(cell)) for cell in sample) > len(sample):
            stamps.append((index, cells))
        elif follows_numbers and all(map(parse_unit, sample)):
            sheet.columns[-1] = _with_units(sheet.columns[-1], cells, table)
        elif all(parse_unit(_number_and_unit(cell)[1]) for cell in sample):
            numbers, units = map(list, zip(*map(_number_and_unit, cells), strict=True))
            column = _column(table, index, _with_missing(table, numbers), lines)
            sheet.columns.append(_with_units(column, units, table))
        elif all(map(_CHANNEL_TAG.fullmatch, sample)):
            tags = cells
        else:
            _ignore_words(index, cells, sheet)
    if stamps:
        sheet.columns.insert(0, _dates(table, stamps))
    if tags:
        _keep_tagged(sheet, tags, channels)
    return sheet


def _plain(text: str, sheet: RecordSheet) -> str:
    """Respell what no table would be split right with. Rows keep their line numbers."""
    if text.count(",") > MAX_CHANNELS and "\n" not in text.strip():  # an answer to SCPI's FETCh?
        sheet.notes.append("The one line is read as a list, and each reading counts as a line.")
        return text.strip().replace(",", "\n") + text[len(text.rstrip()) :]
    text = dates.without_month_names(_UNNAMED.sub("", text, count=1))
    rows = re.findall(r"^ *[+-]?\d.*", text[:20_000], re.M)[:-1]

    def most(pattern: re.Pattern[str]) -> bool:
        return sum(bool(pattern.match(row)) for row in rows) > 0.8 * len(rows)

    if most(_K_AND_K):
        text = _K_AND_K.sub(r"20\1-\2-\3T\4:\5:\6\7", text)
        return re.sub(r"(?<=:\d\d\.\d{3}) +(?=[0-9A-F]{8}\s)", " 0x", text)
    if any(map(_GROUPED_DECIMALS.match, rows)):
        return _GROUPED_DECIMALS.sub(lambda number: number[0].replace(",", ""), text)
    if most(_DECIMAL_COMMA):
        steps = {*np.diff([int(found[1]) for found in map(_DECIMAL_COMMA.match, rows) if found])}
        if len(steps) > 1 or steps == {0}:  # or else the first column counts the rows
            sheet.notes.append("Each line is read as one number with a decimal comma.")
            return _DECIMAL_COMMA.sub(r"\1.\2", text)
    return text


def _read_remarks(lines: list[str], table: TextTable, sheet: RecordSheet) -> None:
    """All lines that are no rows. Those between rows may be the start of another record."""
    rows = table.lines - 1
    others = np.setdiff1d(np.arange(len(lines)), rows, assume_unique=True).tolist()
    remarks = {n: words for n in others if (words := lines[n].strip('#%!/;,*"\t '))}
    head = [n for n in remarks if n < rows[0]]
    heading = [n - 1 for n in table.header_lines if _names(table) and n - 1 in remarks]
    # Its dates and settings may differ. One comment alone may stand anywhere, and twice.
    shapes = {n: re.sub(r"\d+", "0", words) for n, words in remarks.items()}
    known = {shapes[n] for n in head}
    labels = {shapes[n] for n in heading if any(map(label_unit, _names(table)))}
    again = [n for n, shape in shapes.items() if rows[0] < n < rows[-1] and shape in known]
    if len({shapes[n] for n in again}) > 1 or any(shapes[n] in labels for n in again):
        sheet.second_head = again[0] + 1
    sheet.remarks = [words for n, words in remarks.items() if n not in heading or table.width == 1]
    if damaged := [n for n in head if _ROW.match(lines[n])]:
        words = f"Line {damaged[0] + 1} starts like a row but is none, and is ignored."
        sheet.warnings.append(Notice(Code.DATA_LEFT_OUT, words))
    steps = np.diff(rows)
    sheet.breaks = (np.flatnonzero(steps > steps.min(initial=len(lines))) + 1).tolist()


def _names(table: TextTable) -> list[str]:
    """None if they are a remark, such as "interval 1 s", that happens to fit the columns."""
    is_remark = table.width <= 2 and _QUANTITY.search(" ".join(table.names))
    return [] if is_remark else table.names


def _label(table: TextTable, index: int) -> str:
    return unicodedata.normalize("NFKC", names[index]) if (names := _names(table)) else ""


def _is_missing(cell: str) -> bool:
    return cell in ("", "-", "--") or bool(NO_NUMBER.fullmatch(cell))


def _column(table: TextTable, index: int, values: np.ndarray, lines: list[str]) -> Column:
    label, values = _label(table, index), without_overflows(values)
    step = resolution(values, lambda row: lines[table.line(row) - 1])
    rest = excess(values, step, lambda: table.texts(index))
    return Column(index + 1, label, label_unit(label), values, step, rest)


def _with_missing(table: TextTable, cells: list[str]) -> np.ndarray:
    values = np.full(len(cells), np.nan)
    rows = [row for row, cell in enumerate(cells) if cell[-1:].isdigit() or not _is_missing(cell)]
    clear = table.notation.parse_all([cells[row] for row in rows])
    values[rows] = [_number(table, row, cells[row]) for row in rows] if clear is None else clear
    return values


def _number(table: TextTable, row: int, cell: str) -> float:
    if is_number(cell):
        return table.number(row, cell)
    raise table.error(
        row,
        f"{cell[:40]!r} is not a number.",
        "If a reading failed, write NaN in its place. If another record starts there, save each "
        "as a file of its own.",
    )


def _number_and_unit(cell: str) -> tuple[str, str]:
    found = re.fullmatch(r"(.*\d) ?([^\W\d]+|°)", cell)
    return (found[1], found[2]) if found else (cell, "")


def _with_units(column: Column, cells: list[str], table: TextTable) -> Column:
    """A counter writes the unit behind each reading, and may change its prefix."""
    units = {cell: parse_unit(cell) for cell in dict.fromkeys(cells)}
    name, first = next((cell, unit) for cell, unit in units.items() if unit)
    scales = {
        cell: unit.scale / first.scale
        for cell, unit in units.items()
        if unit and (unit.kind, unit.fractional) == (first.kind, first.fractional)
    }
    scale = np.array([scales.get(cell, np.nan) for cell in cells])
    if (odd := np.isnan(scale) & ~np.isnan(column.values)).any():
        row = int(odd.argmax())
        raise table.error(row, f"the unit is {cells[row]!r}, after {name!r}.", SPLIT)
    if len(scales) == 1:
        return replace(column, unit=name)
    return replace(column, unit=name, values=column.values * scale, resolution=0.0, excess=None)


def _ignore_words(index: int, cells: list[str], sheet: RecordSheet) -> None:
    words = list(dict.fromkeys(cells))
    if re.search(r"\d:\d\d:\d\d", words[0]):
        sheet.unread_date = words[0]
    if len(words) == 1:
        sheet.notes.append(f"Column {index + 1} is {words[0][:40]!r} throughout, and is ignored.")
        return
    text = (
        f"Column {index + 1} changes from {words[0][:40]!r} to {words[1][:40]!r} at "
        f"{sheet.place(cells.index(words[1]))}, and is ignored. If it marks bad readings, write "
        "NaN for them. If it marks other channels, save each as a file of its own."
    )
    sheet.warnings.append(Notice(Code.DATA_LEFT_OUT, text))


def _dates(table: TextTable, stamps: list[tuple[int, list[str]]]) -> Column:
    """One column, or a date with its time of day in the next."""
    index, cells = stamps[0]
    if len(stamps) > 1 and ":" not in cells[0]:
        cells = list(map(" ".join, zip(cells, stamps[1][1], strict=True)))
    values = dates.seconds(cells)
    if np.isnan(values).any():
        row = int(np.isnan(values).argmax())
        raise table.error(row, f"{cells[row][:40]!r} is no date or time.", f"Correct it. {SPLIT}")
    fractions = (re.search(r":\d\d[.,](\d+)", cell) for cell in cells[:_SAMPLE])
    digits = max((len(found[1]) for found in fractions if found), default=0)
    return Column(index + 1, _label(table, index), "s", values, 10.0**-digits, is_date=True)


def _keep_tagged(sheet: RecordSheet, tags: list[str], channels: Sequence[int]) -> None:
    """chA is channel 1, chB is channel 2, and so on."""
    found = {ord(tag[2]) - ord("A") + 1: tag for tag in {*tags} if _CHANNEL_TAG.fullmatch(tag)}
    picks_a_column = len(found) == 1 and len(sheet.columns) > 1
    chosen = list(found) if picks_a_column or not channels else channels
    if len(chosen) != 1 or chosen[0] not in found:
        listed = ", ".join(f"{number} for {tag}" for number, tag in sorted(found.items()))
        raise InputError(
            f"The rows of {sheet.source} belong to {' and '.join(sorted(found.values()))}.",
            f"Choose one with --channel: {listed}.",
        )
    sheet.tagged_channel = chosen[0]
    rows = np.flatnonzero(np.array(tags) == found[chosen[0]])
    sheet.notes.append(f"The {len(rows)} of {len(tags)} rows marked {found[chosen[0]]} are used.")
    sheet.lines = np.array(sheet.lines)[rows].tolist()
    sheet.breaks = [row for row in np.searchsorted(rows, sheet.breaks).tolist() if row < len(rows)]
    sheet.columns = [column.at(rows) for column in sheet.columns]
