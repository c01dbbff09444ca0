"""An analyzer's correction as a table, JSON, CSV and a plot."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure, FigureBase
from rich.console import Group, RenderableType
from rich.text import Text

from ampm_bluesky.analysis import Calibration, Quantity
from ampm_bluesky.analysis.results.analyzer import AnalyzerPoint, AnalyzerResult, TonesResult
from ampm_bluesky.analysis.results.base import plain
from ampm_bluesky.contract.documents import JsonObject
from ampm_bluesky.display import new_table, number_columns, titled
from ampm_bluesky.formats.writing import write_csv
from ampm_bluesky.notices import warnings_json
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


def _title(result: AnalyzerResult) -> Text:
    run = result.run
    return titled(f"Analyzer {run.id[:8]} at {run.carrier_text}", run.simulated)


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
    two_lines = [heading.replace(" (", "\n(") for heading in HEADINGS]
    table = new_table(*number_columns(*two_lines), tight=True)
    for point in result.points:
        table.add_row(*cells(point))
    to_state = to_state_note(quantity for _, quantity in labelled(result))
    notes = map(Text, (SIGN, ASSUMED, *to_state, *result.notes))
    return Group(_title(result), table, *notes)


def analyzer_json(results: Calibration, result: AnalyzerResult | TonesResult) -> JsonObject:
    run = result.run
    fields = {key: value for key, value in plain(result).items() if key != "run"}
    return {
        "id": run.id,
        "calibration": results.id,
        "simulated": results.simulated,
        "carrier_frequency": run.carrier_frequency,
        "carrier_power": run.carrier_power,
        **warnings_json(results.warnings),
        **results.basis_json(quantity for _, quantity in labelled(result)),
        **fields,
    }


def write_analyzer_csv(path: Path, result: AnalyzerResult, warnings: Sequence[str]) -> None:
    def row(point: AnalyzerPoint) -> list[float | None]:
        correction, leakage = point.correction, point.leakage
        found: list[float | None] = [point.offset, point.applied_dbc, point.reported_dbc]
        found += [correction.value, correction.u]
        found += [leakage.value, leakage.u] if leakage else [None, None]
        return [*found, correction.assumed_share, leakage.assumed_share if leakage else None]

    header = ["offset_hz", "applied_dbc", "reported_dbc", "correction_db", "u_db"]
    header += ["leakage_rad", "u_leakage_rad", "assumed_share", "leakage_assumed_share"]
    comments = [_title(result).plain, "Uncertainties are standard.", *result.notes, *warnings]
    write_csv(path, header, map(row, result.points), comments)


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
    figure.suptitle(_title(result).plain, fontsize="medium")


def analyzer_figure(result: AnalyzerResult) -> Figure:
    figure = Figure(figsize=(8, 5), dpi=150, layout="constrained")
    draw_correction(result, figure)
    return figure
