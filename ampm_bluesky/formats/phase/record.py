"""A record of phase, time error or frequency: its readings, and all that its file says of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ampm_bluesky.errors import InputError
from ampm_bluesky.formats.phase import stamps
from ampm_bluesky.formats.phase.choice import channels_of, set_frequency
from ampm_bluesky.formats.phase.instruments import MOKU, is_moku, timelab_sheet
from ampm_bluesky.formats.phase.record_units import CHOICES, Kind, Unit, are_alike, parse_unit
from ampm_bluesky.formats.phase.sheet import Column, RecordSheet, array_sheet, load_npy
from ampm_bluesky.formats.phase.statements import Statements, only
from ampm_bluesky.formats.phase.text_sheet import text_sheet
from ampm_bluesky.formats.recordings.npy import NPY_MAGIC
from ampm_bluesky.formats.recordings.samples import ARRAY
from ampm_bluesky.formats.tables.labels import name_key
from ampm_bluesky.formats.traces import timelab
from ampm_bluesky.notices import Code, Notice
from ampm_bluesky.text import MAX_BYTES, as_text, read_bytes

MAX_NPY_BYTES = 600_000_000
_HEAD = 20_000  # characters


@dataclass(frozen=True, kw_only=True)
class Given:
    """What the user says. Each takes the place of what the file says."""

    kind: Kind | None = None
    channels: Sequence[int] = ()
    sample_rate: float | None = None  # S/s
    carrier: float | None = None  # Hz
    unit: str | None = None


@dataclass(frozen=True, eq=False)
class Channel:
    column: Column
    unit: Unit | None  # None if nothing states it
    carrier: float | None  # Hz


@dataclass(frozen=True, eq=False)
class PhaseRecord:
    sheet: RecordSheet  # with the notes and the warnings
    kind: Kind
    channels: dict[int, Channel]
    sample_rate: float  # S/s
    slots: np.ndarray  # of each row, in sampling intervals from the first
    are_events: bool  # the readings are the times of a clock's ticks, and not its errors


def read_record(source: Path | np.ndarray, given: Given) -> PhaseRecord:
    sheet = _sheet(source, given)
    kind = given.kind or "phase"
    if sheet.instrument:
        kind = "phase"
        sheet.notes.insert(0, f"This is a {sheet.instrument} file, whose phase record is read.")
    statements = Statements(sheet)
    rates, carriers = statements.rates(), statements.carriers()
    rate = given.sample_rate
    if rate is None:
        rate = only(rates, sheet.source, "--sample-rate")
    elif not 1e-9 <= rate <= 1e15:
        raise InputError(f"{rate} is no sample rate.", "Give it in readings a second.")
    if given.carrier is not None and not 0 < given.carrier < math.inf:
        raise InputError(f"{given.carrier} is no carrier frequency.", "Give it in Hz.")

    clock = stamps.stamp_column(sheet, rate)
    others = [column for column in sheet.columns if column is not clock]
    columns = channels_of(sheet, others, kind, given.channels)
    channels = {}
    for number, column in columns.items():
        stated = [found] if (found := set_frequency(sheet, column)) else carriers
        carrier = given.carrier or only(stated, sheet.source, "--carrier")
        _note_override(sheet, stated, given.carrier, "a carrier of {:.9g} Hz")
        unit = _unit(sheet, column, kind, given, statements, has_stamps=clock is not None)
        channels[number] = Channel(column, unit, carrier)

    first = next(iter(channels.values()))
    is_time = first.unit.kind == "time" if first.unit else kind == "time" or sheet.tagged_channel
    events = _events(sheet, first, rate) if is_time and clock is None else None
    timing = stamps.timing(sheet, clock, rate) if clock else events
    if timing and timing.rate:
        if given.sample_rate is None and rate and _differ(rate, timing.rate):
            raise InputError(
                f"{sheet.source} states {rate:.9g} S/s, but its stamps show {timing.rate:.9g} S/s.",
                "Give the true one with --sample-rate.",
            )
        rate, rates = rate or timing.rate, [*rates, timing.rate]
    if rate is None:
        remedy = "Give the readings a second with --sample-rate, as 1Hz."
        if sheet.unread_date:
            raise InputError(
                f"{sheet.source} states no sample rate, and dates such as "
                f"{sheet.unread_date[:40]!r} cannot be read.",
                f"{remedy} Or write the dates as 2024-03-01 23:57:00.",
            )
        raise InputError(f"{sheet.source} states no sample rate.", remedy)
    _note_override(sheet, rates, given.sample_rate, "{:.9g} S/s")
    if clock:
        sheet.notes.append(f"The time of each reading is in {clock}.")
    if timing is None:
        _warn_of_breaks(sheet)
    else:
        sheet.breaks = ()
    if kind == "frequency":
        _warn_of_dead_time(sheet, statements.gate(), rate)
    if first.unit is None:
        statements.warn_of_units(first.column.label, kind)
    statements.name_the_rest()
    slots = timing.slots if timing else np.arange(len(first.column.values))
    return PhaseRecord(sheet, kind, channels, rate, slots, are_events=events is not None)


def _sheet(source: Path | np.ndarray, given: Given) -> RecordSheet:
    if isinstance(source, np.ndarray):
        sheet = array_sheet(source, str(ARRAY))
    elif (data := read_bytes(source, _limit(source))).startswith(NPY_MAGIC):
        sheet = array_sheet(load_npy(data, source), str(source))
    else:
        return _text_sheet(data, source, given)
    sheet.instrument = MOKU if is_moku(" ".join(each.label for each in sheet.columns)) else ""
    if not sheet.instrument and given.kind is None:
        raise _no_kind(sheet.source)
    return sheet


def _limit(path: Path) -> int:
    return MAX_NPY_BYTES if {".npy", ".npz"} & set(path.suffixes) else MAX_BYTES


def _text_sheet(data: bytes, path: Path, given: Given) -> RecordSheet:
    try:
        text = as_text(data, path)
    except InputError:
        if given.kind is None:
            raise _no_kind(str(path)) from None
        raise
    if timelab.recognises(text[:_HEAD]):
        return timelab_sheet(text, str(path))
    instrument = MOKU if is_moku(text[:_HEAD]) else ""
    if not instrument and given.kind is None:
        raise _no_kind(str(path))
    sheet = text_sheet(text, str(path), given.channels)
    sheet.instrument = instrument
    return sheet


def _no_kind(source: str) -> InputError:
    return InputError(
        f"{source} is not a SigMF, WAV or .npy recording of a voltage.",
        "For a record, give --input phase, time or frequency. For a table of noise against "
        "frequency, use `ampm trace`. Unpack a recording that is compressed.",
    )


def _unit(
    sheet: RecordSheet,
    column: Column,
    kind: Kind,
    given: Given,
    statements: Statements,
    has_stamps: bool,
) -> Unit | None:
    """The option's, or else the column's own, or else the one that the comments name."""
    if name_key(column.label) == "period":
        raise InputError(
            f"{sheet.source}: {column} holds periods, which are no time errors.",
            "Save their reciprocals as frequencies in Hz, and give --input frequency.",
        )
    remedy = f"Give --unit: {CHOICES[kind]}."
    own = parse_unit(column.unit) or ("fractional" in column.label.lower() and parse_unit("frac"))
    stated = [own] if own else statements.units(kind, has_stamps)
    if given.unit is not None:
        unit = parse_unit(given.unit)
        if unit is None or not are_alike(unit.kind, kind):
            raise InputError(f"{given.unit!r} is no unit of {kind}.", remedy)
        if stated and unit not in stated:
            words = f"The file states {stated[0].name}, but {unit.name} is used, as asked."
            sheet.warnings.append(Notice(Code.FILE_OVERRIDDEN, words))
        return unit
    if own and not are_alike(own.kind, kind):
        raise InputError(
            f"{sheet.source}: {column} is in {own.name}, which is no unit of {kind}.",
            f"Give --input {own.kind}, or choose another column with --channel.",
        )
    if column.unit and not own:
        raise InputError(f"{sheet.source}: the unit of {column} is not one of {kind}.", remedy)
    if len(stated) > 1:
        raise InputError(
            f"{sheet.source} names both {stated[0].name} and {stated[1].name}.", remedy
        )
    return stated[0] if stated else None


def _events(sheet: RecordSheet, channel: Channel, rate: float | None) -> stamps.Timing | None:
    """The timing of readings that are themselves time stamps, as a TICC gives them."""
    column, scale = channel.column, channel.unit.scale if channel.unit else 1.0
    steps = np.diff(column.values[:1000]) * scale
    if not np.sum(steps > 0) > 0.8 * len(steps):
        return None
    step = float(np.nanmedian(steps))
    if rate is None and sheet.tagged_channel:
        rate = float(f"{1 / step:.4g}")
    if rate is None or _differ(step * rate, 1):
        return None
    sheet.notes.append("The readings are the times of a clock's ticks. A late tick is a lag.")
    return stamps.Timing(stamps.timing(sheet, column, rate).slots, rate)


def _differ(value: float, other: float) -> bool:
    return not math.isclose(value, other, rel_tol=stamps.AGREE)


def _note_override(sheet: RecordSheet, stated: list[float], given: float | None, form: str) -> None:
    if given and (other := [each for each in stated if _differ(each, given)]):
        words = (
            f"The file gives {form.format(other[0])}, but {form.format(given)} is used, as asked."
        )
        if words not in sheet.warnings:
            sheet.warnings.append(Notice(Code.FILE_OVERRIDDEN, words))


def _warn_of_breaks(sheet: RecordSheet) -> None:
    if sheet.second_head:
        raise InputError(
            f"{sheet.source}, line {sheet.second_head}: the header stands there again, as if a "
            "second record started.",
            "Save each record as a file of its own.",
        )
    if sheet.breaks:
        words = (
            f"Comments or blank lines interrupt the readings in {len(sheet.breaks)} place(s), "
            f"first before {sheet.place(sheet.breaks[0])}. No time stamps show whether the "
            "record goes on there, and it is taken to. If not, save each part as a file of its own."
        )
        sheet.warnings.append(Notice(Code.RECORD_INTERRUPTED, words))


def _warn_of_dead_time(sheet: RecordSheet, gate: float | None, rate: float) -> None:
    if gate and gate * rate < 1 - stamps.AGREE:
        words = (
            f"The gate of {gate:.6g} s is shorter than the {1 / rate:.6g} s between readings. "
            "With dead time they do not add up to the phase, and all results are biased."
        )
        sheet.warnings.append(Notice(Code.DEAD_TIME, words))
