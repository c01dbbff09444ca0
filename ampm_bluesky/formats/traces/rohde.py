"""Trace exports of the R&S FSW and FSWP: `key;value;unit` lines, then `x;y` rows for each trace."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from ampm_bluesky.errors import InputError
from ampm_bluesky.formats.tables.labels import bare
from ampm_bluesky.formats.tables.structure import TableLayout, split
from ampm_bluesky.formats.tables.table import TextTable
from ampm_bluesky.formats.traces.spectral_units import frequency_hz, level_unit
from ampm_bluesky.formats.traces.trace import Export, TraceOptions, truncated

_MODEL = re.compile(r'^[ "]*type[ "]*([;,\t])[ "]*((?:R&S.?)?F[SP][^;,\t"\n]*)', re.I | re.M)
_SECTION = re.compile(r'^[ "]*(?:window|values)[ "]*([;,\t])[ "]*\d', re.I | re.M)
_TRACE = re.compile(r'^[ "]*trace(?: \d+)?[ "]*[;,\t]', re.I | re.M)
_KEY_LINE = re.compile(r'\n[ "]*([A-Za-z].*)')
_SETTINGS_TO_NOTE = {
    "smoothing": "The analyzer smoothed this trace.",
    "spurremoval": "The analyzer removed the spurs, so the integrals leave them out.",
    "spuriousremoval": "The analyzer removed the spurs, so the integrals leave them out.",
    "traceoffset": "The analyzer's trace offset was on.",
}


@dataclass
class _Block:
    window: str
    number: str
    settings: dict[str, str] = field(default_factory=dict)
    table: TextTable | None = None

    @property
    def is_am(self) -> bool:
        return self.settings.get("traceresult", "").upper() == "AM"


def recognises(head: str) -> bool:
    return bool(_MODEL.search(head) or (_SECTION.search(head) and _TRACE.search(head)))


def read(text: str, source: str, options: TraceOptions) -> Export:
    model = _MODEL.search(text[:100_000])
    marked = model or _SECTION.search(text)
    assert marked
    header, blocks = _parse(text, source, marked[1])
    block, notes = _choose(blocks, source, options.trace)
    assert block.table
    settings = {key: cells[0] for key, cells in header.items()} | block.settings
    notes += [note for key, note in _SETTINGS_TO_NOTE.items() if settings.get(key) in ("ON", "on")]
    in_analyzer_mode = bare(settings.get("mode", "")) in ("analyzer", "spectrum")
    unit = settings.get("yunit", "dBm" if in_analyzer_mode else "")
    if block.table.width != 2 and (level_unit(unit) or not unit):
        raise block.table.error(
            0,
            f"{block.table.width} cells, where a trace has an offset and a level.",
            "Export one trace, with semicolons or with decimal points.",
        )
    block.table.check_ending(rows=1)
    carrier = "".join(header.get("signalfrequency", [])[:2])
    where = f"{source}, Signal Frequency (--carrier overrides it)"
    known = re.search("[1-9]", carrier) and not options.carrier_hz
    am = next((each.table for each in blocks if each.is_am), None)
    name = re.sub("(?i)^R&S.?", "", model[2]).strip() if model else "trace export"
    return Export(
        f"R&S {name}",
        block.table.numbers(0),
        block.table.numbers(1),
        settings.get("xunit", "Hz"),
        unit,
        frequency_hz(carrier, where, block.table.notation) if known else None,
        (am.numbers(0), am.numbers(1)) if am else None,
        notes=notes,
        instrument=name if model else "",
    )


def _sections(text: str) -> Iterator[tuple[str, int, str]]:
    """Each line that starts with a letter, and the number and text of the lines up to the next."""
    text = f"\n{text}"
    line, done, key = 0, 0, ""
    for match in _KEY_LINE.finditer(text):
        yield key, line + 1, text[done + 1 : match.start() + 1]
        line += text.count("\n", done, match.end())
        done, key = match.end(), match[0][1:10_000]
    yield key, line + 1, text[done + 1 :]


def _parse(text: str, source: str, separator: str) -> tuple[dict[str, list[str]], list[_Block]]:
    header: dict[str, list[str]] = {}
    blocks: list[_Block] = []
    block, window = None, "1"
    for line, number, rows in _sections(text):
        name, *values = split(line, separator) or [""]
        key, value = bare(name), values[0] if values else ""
        if key == "window":  # also the first heading of a table of results
            block, window = None, value if value.isdecimal() else window
        elif (numbered := re.fullmatch(r"trace(\d*)", key)) and (numbered[1] or value).isdecimal():
            blocks.append(block := _Block(window, numbered[1] or value))
        elif key == "values" and (block is None or block.table is not None):
            blocks.append(block := _Block(window, str(len(blocks) + 1), {key: value}))
        elif block:
            block.settings.setdefault(key, value)  # "Trace Offset" comes as a state, then a value
        elif values:
            header[key] = values  # the last of a repeated key: the first Mode may be a supply's
        sample = [cells for row in rows[:5000].split("\n") if (cells := split(row, separator))]
        if block and sample and not sample[0][0].startswith("#"):
            if block.table is not None:
                raise truncated(source, f"line {number - 1} interrupts trace {block.number}")
            block.table = TextTable(source, rows, TableLayout(separator, [], [], number, 0, sample))
    for block in blocks:
        _check_count(block, source)
    return header, [block for block in blocks if block.table is not None]


def _check_count(block: _Block, source: str) -> None:
    found = 0 if block.table is None else len(block.table)
    declared = block.settings.get("values", "")
    if declared.isdecimal() and declared.lstrip("0") != str(found).lstrip("0"):
        raise truncated(source, f"trace {block.number} has {found} of its {declared} values")


def _choose(blocks: list[_Block], source: str, wanted: str | None) -> tuple[_Block, list[str]]:
    if not blocks:
        raise truncated(source, "it ends before any trace")
    several_windows = len({block.window for block in blocks}) > 1

    def label(block: _Block) -> str:
        return f"{block.window}.{block.number}" if several_windows else block.number

    named = [b for b in blocks if wanted in (None, b.number, f"{b.window}.{b.number}")]
    if not named:
        raise InputError(
            f"{source} has no trace {wanted}.",
            f"Give --trace one of {', '.join(map(label, blocks))}.",
        )
    phase = [block for block in named if not block.is_am]
    if not phase:
        raise InputError(
            f"{source}: trace {label(named[0])} is AM noise, not phase noise.",
            "Choose a PN trace with --trace, or export one.",
        )
    first, *others = [b for b in phase if level_unit(b.settings.get("yunit", ""))] or phase
    if not others:
        return first, []
    rest = ", ".join(map(label, others))
    return first, [f"This is trace {label(first)}. The file also has {rest}: --trace chooses."]
