"""A spectrum as columns of text, from an analyzer, a script or a spreadsheet."""

import re

import numpy as np

from ampm_bluesky.errors import InputError
from ampm_bluesky.formats.tables.labels import split_label
from ampm_bluesky.formats.tables.table import TextTable, parse_table
from ampm_bluesky.formats.traces.spectral_units import (
    LevelUnit,
    frequency_hz,
    hertz,
    is_absolute,
    level_unit,
)
from ampm_bluesky.formats.traces.trace import Export, TraceOptions

_KNOWN = "Give an R&S, KE5FX or TimeLab file, or columns of offset and level."
_OFFSET = re.compile(r"freq|offset|^f$", re.IGNORECASE)
_AM = re.compile(r"(?<![a-z])am(?![a-z])|amplitude.?noise|alpha|α", re.IGNORECASE)
_SIDE_COLUMN = re.compile(r"floor|limit|mask|note|comment|uncert|^u(?![a-z])|[rv]bw", re.IGNORECASE)
_AM_TITLE = re.compile(r"^\W*(?:am|amplitude)[ _-]noise", re.IGNORECASE | re.MULTILINE)
_DSB = re.compile(r"(?<![a-z])dsb(?![a-z])|double.?side.?band", re.IGNORECASE)
_SPUR_LIST = re.compile(r"^[^\w\n]{0,9}(spur.*)\n(?:[^\d\n].*\n|\n){0,3}[ \t]*\d", re.I | re.M)
# With no unit, a column of this name must not pass for L(f).
_NOT_L = re.compile(r"psd|asd|phi|φ|ampl|power|volt|magn|rad|db[mvuµμ]|^s", re.IGNORECASE)
_CARRIER = re.compile(
    r"\W*(?:carrier|signal.freq\w*)(?:[ _]freq\w*)?[ _(\[]*(?P<before>[kmg]?hz)?[)\]\s:=,;\"|]+"
    r"(?P<value>\+?\d[\d.,]*(?:e[+-]?\d+)?)[\s,;\"|]*(?P<after>[kmg]?hz)?(?:(?<=hz)\W.*|\W*)",
    re.IGNORECASE,
)


def read(text: str, source: str, options: TraceOptions) -> Export:
    if re.match(r'\s*(?:[\[{]\s*[\[{"]|<[?!a-z])', text):
        raise InputError(f"{source} is JSON or XML, not a trace.", _KNOWN)
    table = parse_table(text, source)
    if table.width < 2:
        raise InputError(
            f"{source} is not a known export, nor a table of two columns or more.", _KNOWN
        )
    labels = table.names or [""] * table.width
    am_columns = [n for n, label in enumerate(labels) if _AM.search(label)]
    if options.columns:
        x, y = (_chosen(table, column) for column in options.columns)
    else:
        x, y = _find_columns(table, labels, am_columns)
    if x == y:
        raise InputError("--columns names one column twice.", "Give the offset, then the level.")

    _check_kind(table, text, labels[y], options)
    notes = []
    if table.width > 2 and not options.columns:
        notes.append(f"Columns {x + 1} and {y + 1} are read as offset and level (see --columns).")

    offset = table.numbers(x)
    am_columns = [
        n
        for n in am_columns
        if n != y
        and level_unit(table.unit(n)) == LevelUnit()
        and not _SIDE_COLUMN.search(labels[n])
    ]
    am = (offset, table.numbers(am_columns[0], allow_blank=True)) if len(am_columns) == 1 else None
    titles = [line for line in table.preamble if not re.search("carrier|signal", line, re.I)]
    return Export(
        "columns of text",
        offset,
        table.numbers(y),
        table.unit(x) or _offset_unit([labels[x], *titles]),
        table.unit(y) or _level_unit(labels[y], titles),
        None if options.carrier_hz else _carrier(table),
        am,
        notes=notes,
    )


def _check_kind(table: TextTable, text: str, label: str, options: TraceOptions) -> None:
    """Refuse numbers that would pass for L(f), where the file says that they are not."""
    titles = "\n".join(table.preamble)
    if not options.columns and _AM_TITLE.search(titles) and "phase" not in (titles + label).lower():
        raise InputError(
            f"{table.source} holds AM noise, not phase noise, by its title.",
            "Export the phase-noise trace, or name it with --columns.",
        )
    if not options.unit and _DSB.search(label):
        raise InputError(
            f"{table.source}: {label!r} counts both sidebands, so it is not L(f).",
            "Give --unit dBrad2/Hz if it is 3 dB above L(f).",
        )
    if ("pur" in text or "PUR" in text) and any(
        found[1].strip() not in titles for found in _SPUR_LIST.finditer(text)
    ):
        raise InputError(
            f"{table.source} has a list of spurs after the trace, and they are not densities.",
            "Remove that list from the file.",
        )


def _chosen(table: TextTable, column: str) -> int:
    if column.isdecimal() and not 0 < int(column) <= table.width:
        raise InputError(f"{table.source} has no column {column}.", f"It has {_listed(table)}.")
    return table.index(int(column) - 1 if column.isdecimal() else column)


def _listed(table: TextTable) -> str:
    names = [f"{n} {name!r}" for n, name in enumerate(table.names[:20], 1)]
    return ", ".join(names) or f"{table.width} columns with no header"


def _find_columns(table: TextTable, labels: list[str], am_columns: list[int]) -> tuple[int, int]:
    free = list(range(table.width))
    if not table.names and table.width == 3:
        first = table.numbers(0)
        counting = first[0] in (0, 1) and np.all(np.diff(first) == 1)
        if counting and np.all(np.diff(table.numbers(1)) >= 0) and table.numbers(1)[0] >= 0:
            free.remove(0)
    if table.width > 2:
        free = [n for n in free if not _SIDE_COLUMN.search(labels[n])]
    densities = [n for n in free if level_unit(table.unit(n))]
    others = [n for n in free if n not in densities]
    offsets = [n for n in others if hertz(table.unit(n))]
    offsets += [n for n in others if "offset" in labels[n].lower() and not table.unit(n)]
    offsets = offsets or [n for n in free if _OFFSET.search(labels[n]) and n not in densities]
    if len(offsets) > 1:
        offsets = [n for n in offsets if "offset" in labels[n].lower()] or offsets
    offsets = offsets or (others if densities and others else free[:1])
    levels = [n for n in densities or free if n not in offsets]
    if levels and set(levels) <= set(am_columns):
        raise InputError(
            f"{table.source} holds AM noise, not phase noise.", "Export the phase-noise trace."
        )
    if len(levels) > 1:
        levels = [n for n in levels if n not in am_columns and not _SIDE_COLUMN.search(labels[n])]
    if len(offsets) != 1 or len(levels) != 1:
        raise InputError(
            f"{table.source}: it is not clear which columns are the offset and the level. "
            f"It has {_listed(table)}.",
            "Choose two by name or number, as in --columns 1,2.",
        )
    return offsets[0], levels[0]


def _offset_unit(lines: list[str]) -> str:
    """A unit that the label or a title gives, as in "FreqkHz" or "Frequency in kHz"."""
    pattern = r"(?:freq[a-z]*?|offsets?|x.?axis|x.?units?)(?:\W|_|in|units?|time)*([kmg]?hz)"
    found = re.search(pattern, "\n".join(lines), re.IGNORECASE)
    return found[1] if found else ""


def _level_unit(label: str, titles: list[str]) -> str:
    """A unit from anywhere in the label or the titles; else a name that rules out L(f)."""
    for lines in ([label], titles):
        text = re.sub(r"[\d.]+ ?db\w*", "", "\n".join(lines), flags=re.IGNORECASE)  # settings
        words = re.split(r"[\s,;:=\"]+", re.sub(r" */ *", "/", text))
        densities = [word for word in words if level_unit(word)]
        absolute = [word for word in words if is_absolute(word) and "db" in word.lower()]
        if found := densities or absolute:
            return found[0].strip("[]().")
    name = split_label(label)[0]
    return name if _NOT_L.search(name) and not name.lower().startswith("ssb") else ""


def _carrier(table: TextTable) -> float | None:
    for line in table.preamble:
        if (found := _CARRIER.fullmatch(line[:200])) and re.search("[1-9]", found["value"]):
            unit = found["after"] or found["before"]
            where = f"{table.source}, the carrier (--carrier overrides it)"
            value = frequency_hz(found["value"].rstrip(",") + (unit or ""), where)
            if unit or value >= 1e5:  # a bare "100" may well be MHz
                return value
    return None
