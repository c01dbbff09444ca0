"""Calibrations side by side, and the changes that their uncertainties do not explain."""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text
from scipy.special import stdtrit

from ampm_bluesky.analysis import Quantity
from ampm_bluesky.analysis.applicability import check_conditions
from ampm_bluesky.analysis.calibration import headline
from ampm_bluesky.analysis.evaluation import OVERCONFIDENT
from ampm_bluesky.analysis.results.base import RunInfo
from ampm_bluesky.display import titled
from ampm_bluesky.errors import InputError
from ampm_bluesky.formats.writing import write_csv
from ampm_bluesky.records.history import Recorded
from ampm_bluesky.reports.basis import assumed_note
from ampm_bluesky.uncertainty.rounding import rounded
from ampm_bluesky.uncertainty.summary import Row

FALSE_ALARMS = 0.005  # for each calibration of a steady bench, over all of its quantities
# The settings that move a quoted value on purpose.
_LEVELS = ("tone_frequency", "drive_current", "drive_resistance")
_SPELLED = str.maketrans(
    {"ψ": "psi", "ε": "epsilon", "θ": "theta", "φ": "phi", "α": "alpha", " ": "_"}
)
GROUPS = (
    ("detector_psi", "detector_epsilon", "detector_theta"),
    ("modulator_psi", "modulator_epsilon", "modulator_theta"),
    ("depth_phi_rms", "system_k_phi", "system_k_alpha"),
)


@dataclass(frozen=True)
class Change:
    """A difference from the previous like calibration, and the most that chance would make it."""

    difference: Quantity
    limit: float

    @property
    def flagged(self) -> bool:
        return abs(self.difference.value) > self.limit


@dataclass(frozen=True)
class Entry:
    run: RunInfo  # the calibration's last
    rows: Mapping[str, Row]  # by keys such as "detector_psi"
    previous: str | None  # the id of the calibration that it was compared with
    changes: Mapping[str, Change]
    warnings: Sequence[str]
    evaluation: int
    changed: Sequence[str]  # in evaluating it again

    @property
    def flags(self) -> list[str]:
        return [key for key, change in self.changes.items() if change.flagged]


def _change(now: Row, then: Row, comparisons: int) -> Change:
    difference = now[1].minus(then[1])
    if now[2] == "angle":
        turned = math.remainder(difference.value, math.tau)
        difference = dataclasses.replace(difference, value=turned)
    # Bonferroni: eleven tests at 95 % each would flag almost every other calibration.
    k = float(stdtrit(min(difference.dof, 1e9), 1 - FALSE_ALARMS / comparisons / 2))
    return Change(difference, k * difference.u)


def _same_carrier(first: RunInfo, second: RunInfo) -> bool:
    try:
        check_conditions(first, second.carrier_frequency, second.carrier_power, second.simulated)
    except InputError:
        return False
    return True


def compare(recorded: Iterable[Recorded]) -> list[Entry]:
    """Compare each calibration with the last one before it on its carrier, at its levels.

    Both must be of one evaluation version, or a new correction would pass for a change.
    """
    entries = []
    latest: dict[tuple[object, ...], list[Entry]] = {}  # by levels, one entry for each carrier
    for each in recorded:
        run = each.calibration.runs[-1]
        rows = {row[0].translate(_SPELLED).lower(): row for row in headline(each.calibration)}
        version = each.calibration.evaluation
        peers = latest.setdefault((version, *map(each.settings.get, _LEVELS)), [])
        at = next((i for i, peer in enumerate(peers) if _same_carrier(peer.run, run)), None)
        previous, changes = None, {}
        if at is not None:
            before = peers.pop(at)
            shared = [key for key in rows if key in before.rows]
            previous = before.run.id
            changes = {key: _change(rows[key], before.rows[key], len(shared)) for key in shared}
        warnings, changed = each.calibration.warnings, each.calibration.changed
        entries.append(Entry(run, rows, previous, changes, warnings, version, changed))
        peers.insert(0, entries[-1])
    return entries


def scale_and_unit(row: Row) -> tuple[float, str]:
    """From SI to what people read."""
    _, quantity, kind = row
    if kind == "angle":
        return math.degrees(1), "°"
    return 1.0, "" if quantity.unit == "1" else quantity.unit


def version_warnings(entries: Iterable[Entry]) -> list[str]:
    return [OVERCONFIDENT] if any(entry.evaluation == 1 for entry in entries) else []


def _version_notes(entries: Sequence[Entry]) -> list[str]:
    notes = []
    if len({entry.evaluation for entry in entries}) > 1:
        old = ", ".join(entry.run.id[:8] for entry in entries if entry.evaluation == 1)
        notes.append(f"Under evaluation version 1, and compared only among themselves: {old}.")
    if raised := [entry for entry in entries if entry.changed]:
        ids = ", ".join(entry.run.id[:8] for entry in raised)
        notes.append(f"RE-EVALUATED under evaluation version {raised[0].evaluation}: {ids}.")
    return notes


def _assumed_notes(entries: Sequence[Entry], keys: Sequence[str]) -> list[str]:
    shares: dict[str, list[float]] = {}
    for label, quantity, _ in (e.rows[key] for key in keys for e in entries if key in e.rows):
        shares.setdefault(label, []).append(quantity.assumed_share)
    return assumed_note(shares.items())


def flag_messages(entries: Iterable[Entry]) -> list[str]:
    messages = []
    for entry in entries:
        moves = []
        for key in entry.flags:
            change, (scale, unit) = entry.changes[key], scale_and_unit(entry.rows[key])
            moved, limit = rounded(change.difference.value * scale, change.limit * scale)
            unit = unit if unit in ("°", "") else f" {unit}"
            moves.append(f"{entry.rows[key][0]} by {moved}{unit} (limit {limit}{unit})")
        if moves:
            since = f"Calibration {entry.run.id[:8]} differs from {str(entry.previous)[:8]}"
            messages.append(f"{since}: {'; '.join(moves)}.")
    return messages


def _cell(entry: Entry, key: str) -> Text:
    """In the concise form of JCGM 100, 7.2.2."""
    if key not in entry.rows:
        return Text("- ")
    quantity, (scale, _) = entry.rows[key][1], scale_and_unit(entry.rows[key])
    value, u = rounded(quantity.value * scale, quantity.u * scale)
    text = f"{value}({u.lstrip('0.') or 0})"
    return Text(f"{text}*", style="bold red") if key in entry.flags else Text(f"{text} ")


def _table(entries: Sequence[Entry], keys: Sequence[str], mark_simulated: bool) -> Table:
    known = {key: entry.rows[key] for entry in entries for key in keys if key in entry.rows}
    table = Table(box=None, pad_edge=False, collapse_padding=True)
    for title in ("Date", "ID"):
        table.add_column(f"\n{title}", no_wrap=True)
    table.add_column("\nMHz", justify="right", overflow="fold")
    shown = [key for key in keys if key in known]
    for key in shown:
        unit = scale_and_unit(known[key])[1]
        title = known[key][0].replace(" ", "\n") + (f" ({unit})" if unit else "")
        table.add_column(title, justify="right", overflow="fold")
    for entry in entries:
        run = entry.run
        table.add_row(
            f"{datetime.fromtimestamp(run.time):%Y-%m-%d %H:%M}",
            Text(run.id[:8] + (" S" if mark_simulated and run.simulated else "")),
            f"{run.carrier_frequency / 1e6:.10g}",
            *(_cell(entry, key) for key in shown),
        )
    return table


def history_tables(entries: Sequence[Entry]) -> RenderableType:
    kinds = {entry.run.simulated for entry in entries}
    parts: list[RenderableType] = [titled(f"{len(entries)} calibration(s)", kinds == {True})]
    for keys in GROUPS:
        parts += [Text(), _table(entries, keys, len(kinds) > 1)]
        parts += map(Text, _assumed_notes(entries, keys))
    compared = sum(entry.previous is not None for entry in entries)
    notes = [
        "\nIn brackets: the standard uncertainty of the last digits.",
        f"{compared} compared with an earlier one on the same carrier, "
        f"{sum(bool(entry.flags) for entry in entries)} changed (*).",
        *(["S: SIMULATED."] if len(kinds) > 1 else []),
        *_version_notes(entries),
    ]
    return Group(*parts, *map(Text, notes))


def _identity(entry: Entry) -> dict[str, Any]:
    run = entry.run
    return {
        "id": run.id,
        "time": run.time,
        "date": datetime.fromtimestamp(run.time, UTC).isoformat(timespec="seconds"),
        "simulated": run.simulated,
        "carrier_frequency": run.carrier_frequency,
        "carrier_power": run.carrier_power,
        "previous": entry.previous,
    }


def history_json(entries: Iterable[Entry]) -> list[dict[str, Any]]:
    def quantity(entry: Entry, key: str) -> dict[str, Any]:
        q, change = entry.rows[key][1], entry.changes.get(key)
        moved = change and {
            "value": change.difference.value,
            "u": change.difference.u,
            "limit": change.limit,
        }
        found = {"value": q.value, "u": q.u, "unit": q.unit, "expanded": q.expanded}
        return found | {"assumed_share": q.assumed_share, "change": moved}

    return [
        _identity(entry)
        | {"flags": entry.flags, "warnings": list(entry.warnings)}
        | {"evaluation": entry.evaluation, "changed_settings": list(entry.changed)}
        | {key: quantity(entry, key) for key in entry.rows}
        for entry in entries
    ]


def write_history_csv(path: Path, entries: Sequence[Entry]) -> None:
    """SI units and radians, each value with its standard uncertainty."""
    units = {key: row[1].unit for entry in entries for key, row in entry.rows.items()}
    header = ["id", "time (s)", "date", "simulated", "carrier_frequency (Hz)"]
    header += ["carrier_power (dBm)", "previous", "flags"]
    header += [f"{key}{end} ({unit})" for key, unit in units.items() for end in ("", "_u")]
    header += ["evaluation", *(f"{key}_assumed_share" for key in units)]

    def row(entry: Entry) -> list[Any]:
        cells = [*_identity(entry).values(), " ".join(entry.flags)]
        for key in units:
            quantity = entry.rows[key][1] if key in entry.rows else None
            cells += [quantity.value, quantity.u] if quantity else [None, None]
        shares = (entry.rows[key][1].assumed_share if key in entry.rows else None for key in units)
        return [*cells, entry.evaluation, *shares]

    write_csv(path, header, map(row, entries), _version_notes(entries) + version_warnings(entries))
