"""The fits of a mixer's curve, as a table, as JSON and as a plot. Currents in A, voltages in V."""

from dataclasses import asdict
from typing import TYPE_CHECKING

import numpy as np
from rich.console import Group
from rich.table import Column, Table
from rich.text import Text

from ampm_bluesky.analysis.offline.planning import DRIVE_UNIT, MixerLinearity
from ampm_bluesky.contract.documents import JsonObject
from ampm_bluesky.display import new_table, number_columns
from ampm_bluesky.notices import warnings_json
from ampm_bluesky.theory.mixer import (
    DISSIPATIVE_TANH,
    TANH,
    linearity_error,
    response,
)
from ampm_bluesky.units import MILLI

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _fits_table(found: MixerLinearity) -> Table:
    numbers = number_columns("Slope\nV/A", "Residual\nV")
    table = new_table(Column("Model", no_wrap=True), *numbers, "Coefficients\nin V and A")
    chosen = found.chosen
    for fit in found.fits:
        step = 1 if fit.name in (TANH, DISSIPATIVE_TANH) else 2  # a polynomial has a1, a3, ...
        table.add_row(
            fit.name + (" *" if fit is chosen else ""),
            f"{fit.slope:#.5g}",
            f"{fit.residual:.2e}",
            " ".join(f"a{1 + n * step}={a:.5g}" for n, a in enumerate(fit.coefficients)),
            style="bold" if fit is chosen else None,
        )
    return table


def linearity_report(found: MixerLinearity) -> Group:
    """The table of fits, and the largest drive by the best of them."""
    verdict = (
        "* Best model for its number of parameters.\n"
        f"Largest drive for an error of {found.tolerance:g}: {found.drive_text}"
    )
    if found.drive.range_limited:
        verdict += "\nThat is the end of the measured range: the mixer may be linear beyond it."
    return Group(_fits_table(found), Text(verdict))


def linearity_json(found: MixerLinearity) -> JsonObject:
    return {
        "waveform": found.sweep.waveform,
        "fits": [asdict(fit) for fit in found.fits],
        "best": found.chosen.name,
        "tolerance": found.tolerance,
        "largest_drive": found.drive.current,
        "range_limited": found.drive.range_limited,
        **warnings_json(found.warnings),
    }


def linearity_figure(found: MixerLinearity, title: str) -> "Figure":
    """The curve, its departure from the tangent, and the residuals of every model."""
    from matplotlib.figure import Figure

    sweep, chosen, waveform = found.sweep, found.chosen, found.sweep.waveform
    order = np.argsort(sweep.current)
    i, v = sweep.current[order], sweep.voltage[order]
    grid = np.linspace(min(i[0], 0), max(i[-1], 0), 300)
    figure = Figure(figsize=(7, 8), layout="constrained")
    curve, error, residuals = figure.subplots(3, sharex=True)

    curve.plot(i / MILLI, v / MILLI, "k.", label="readings", zorder=3)
    curve.plot(grid / MILLI, response(chosen, grid, waveform) / MILLI, label=chosen.name)
    curve.plot(grid / MILLI, chosen.slope * grid / MILLI, "--", color="grey", label="tangent")
    curve.set_ylabel("Voltage (mV)")
    curve.set_title(title)
    curve.legend()

    driven = i != 0
    error.plot(
        i[driven] / MILLI, 100 * (1 - v[driven] / (chosen.slope * i[driven])), "k.", zorder=3
    )
    error.plot(grid / MILLI, 100 * linearity_error(chosen, grid, waveform))
    error.set_ylabel("Compression Δv/v (%)")

    # The best comes first, so that it keeps its colour.
    for fit in sorted(found.fits, key=lambda fit: fit is not chosen):
        misfit = v - response(fit, i, waveform)
        width = 2 if fit is chosen else 0.8
        residuals.plot(i / MILLI, misfit / MILLI, linewidth=width, label=fit.name)
    residuals.set(xlabel=f"Current ({DRIVE_UNIT[waveform]})", ylabel="Reading − model (mV)")
    figure.legend(*residuals.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    return figure
