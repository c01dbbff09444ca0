"""An analyzer's correction as a table, JSON, CSV and a plot."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure, FigureBase
from rich import box
from rich.console import Group, RenderableType
from rich.table import Column, Table
from rich.text import Text

from ampm_bluesky.analysis import Calibration, Quantity
from ampm_bluesky.analysis.results.analyzer import AnalyzerPoint, AnalyzerResult, TonesResult
from ampm_bluesky.analysis.results.base import plain
from ampm_bluesky.display import titled
from ampm_bluesky.formats.writing import write_csv
from ampm_bluesky.uncertainty.basis import percent
from ampm_bluesky.uncertainty.rounding import expanded_db, rounded
from ampm_bluesky.uncertainty.summary import to_state_note
from ampm_bluesky.units import amplitude_db

HEADINGS = (
    "Offset (Hz)",
    "Applied (dBc)",
    "Reported (dBc)",
    "Correction (dB)",
    "U (dB)",
    "k",
    "AM to PM (dB)",
    "Assumed (%)",
)
ASSUMED = "Assumed: the share of the variance that rests on defaults, in the correction / AM to PM."
SIGN = "Add the correction to the level that the analyzer shows. U is for 95 % coverage."


def title(result: AnalyzerResult) -> str:
    return f"Analyzer {result.run.id[:8]} at {result.run.carrier_text}"


def labelled(result: AnalyzerResult | TonesResult) -> list[tuple[str, Quantity]]:
    """Every quantity of the result."""
    if isinstance(result, TonesResult):
        return [(f"Level at {tone.offset:.10g} Hz", tone.level) for tone in result.tones]
    return [
        (f"{name} at {point.offset:.10g} Hz", quantity)
        for point in result.points
        for name, quantity in (("Correction", point.correction), ("AM to PM", point.leakage))
        if quantity
    ]


def _resolved(leakage: Quantity) -> bool:
    """Whether its interval is narrow enough to be quoted as symmetric in dB."""
    return leakage.expanded < 0.25 * leakage.value


def _leakage_text(leakage: Quantity | None) -> str:
    if leakage is None:
        return "no spur"
    if not _resolved(leakage):
        return f"< {math.ceil(amplitude_db(leakage.value + leakage.expanded))}"
    return " ± ".join(rounded(amplitude_db(leakage.value), float(expanded_db(leakage))))


def cells(point: AnalyzerPoint) -> tuple[str, ...]:
    """One row under `HEADINGS`."""
    correction = point.correction
    applied, reported = (
        rounded(level, correction.expanded)[0] for level in (point.applied_dbc, point.reported_dbc)
    )
    value, expanded = rounded(correction.value, correction.expanded)
    k, leakage = f"{correction.k:.2f}", _leakage_text(point.leakage)
    assumed = "/".join(percent(q.assumed_share) for q in (correction, point.leakage) if q)
    return f"{point.offset:.10g}", applied, reported, value, expanded, k, leakage, assumed


def analyzer_table(result: AnalyzerResult) -> RenderableType:
    columns = (Column(name.replace(" (", "\n("), justify="right") for name in HEADINGS)
    table = Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for point in result.points:
        table.add_row(*cells(point))
    to_state = to_state_note(quantity for _, quantity in labelled(result))
    notes = map(Text, (SIGN, ASSUMED, *to_state, *result.notes))
    return Group(titled(title(result), result.run.simulated), table, *notes)


def analyzer_json(results: Calibration) -> dict[str, Any]:
    run = results.runs[-1]
    fields = {key: value for key, value in plain(results[run.stage]).items() if key != "run"}
    return {
        "id": run.id,
        "calibration": results.id,
        "simulated": results.simulated,
        "carrier_frequency": run.carrier_frequency,
        "carrier_power": run.carrier_power,
        "warnings": results.warnings,
        **results.basis_json(quantity for _, quantity in labelled(results[run.stage])),
        **fields,
    }


def write_analyzer_csv(path: Path, result: AnalyzerResult, warnings: Sequence[str]) -> None:
    header = ("offset_hz", "applied_dbc", "reported_dbc", "correction_db", "u_db")
    rows = [
        (p.offset, p.applied_dbc, p.reported_dbc, p.correction.value, p.correction.u)
        + ((p.leakage.value, p.leakage.u) if p.leakage else (None, None))
        + (p.correction.assumed_share, p.leakage.assumed_share if p.leakage else None)
        for p in result.points
    ]
    name = titled(title(result), result.run.simulated).plain
    comments = [name, "Uncertainties are standard.", *result.notes, *warnings]
    shares = ("assumed_share", "leakage_assumed_share")
    write_csv(path, (*header, "leakage_rad", "u_leakage_rad", *shares), rows, comments)


def draw_correction(result: AnalyzerResult, figure: FigureBase) -> None:
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    offset, value, expanded = np.transpose(
        [(p.offset, p.correction.value, p.correction.expanded) for p in result.points]
    )
    top.errorbar(offset, value, expanded, fmt="o-", markersize=3, linewidth=1, capsize=2)
    top.set(xscale="log", ylabel="Correction ± U (dB)")
    for point in result.points:
        if leakage := point.leakage:
            high = amplitude_db(leakage.value + leakage.expanded)
            if _resolved(leakage):
                low = amplitude_db(leakage.value - leakage.expanded)
                bottom.plot([point.offset] * 2, [low, high], "C1_-", linewidth=1)
                bottom.plot(point.offset, amplitude_db(leakage.value), "C1o", markersize=3)
            else:
                bottom.plot(point.offset, high, "C1v")  # an upper limit
    bottom.set(xlabel="Offset (Hz)", ylabel="AM to PM (dB)")
    for axes in (top, bottom):
        axes.grid(which="both", alpha=0.25)
    figure.suptitle(titled(title(result), result.run.simulated).plain, fontsize="medium")


def analyzer_figure(result: AnalyzerResult) -> Figure:
    figure = Figure(figsize=(8, 5), dpi=150, layout="constrained")
    draw_correction(result, figure)
    return figure
