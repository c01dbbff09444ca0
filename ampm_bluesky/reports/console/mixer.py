"""The fits of a mixer's curve, as a table, as JSON and as a plot. Currents in A, voltages in V."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from rich import box
from rich.console import Group
from rich.table import Column, Table
from rich.text import Text

from ampm_bluesky.theory.mixer import (
    DISSIPATIVE_TANH,
    TANH,
    DriveLimit,
    MixerFit,
    Waveform,
    best,
    linearity_error,
    response,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_UNIT = {"dc": "mA dc", "sine": "mA rms"}


def fits_table(fits: Sequence[MixerFit]) -> Table:
    table = Table(
        Column("Model", no_wrap=True),
        Column("Slope\nV/A", justify="right"),
        Column("Residual\nV", justify="right"),
        "Coefficients\nin V and A",
        box=box.SIMPLE_HEAD,
    )
    chosen = best(fits)
    for fit in fits:
        step = 1 if fit.name in (TANH, DISSIPATIVE_TANH) else 2
        table.add_row(
            fit.name + (" *" if fit is chosen else ""),
            f"{fit.slope:#.5g}",
            f"{fit.residual:.2e}",
            " ".join(f"a{1 + n * step}={a:.5g}" for n, a in enumerate(fit.coefficients)),
            style="bold" if fit is chosen else None,
        )
    return table


def linearity_report(
    fits: Sequence[MixerFit], drive: DriveLimit, tolerance: float, waveform: Waveform
) -> Group:
    """The table of fits, and the largest drive by the best of them."""
    verdict = (
        f"* Best model for its number of parameters.\n"
        f"Largest drive for an error of {tolerance:g}: {drive.current * 1e3:.3g} {_UNIT[waveform]}"
    )
    if drive.range_limited:
        verdict += "\nThat is the end of the measured range: the mixer may be linear beyond it."
    return Group(fits_table(fits), Text(verdict))


def doubts(
    fits: Sequence[MixerFit], drive: DriveLimit, tolerance: float, waveform: Waveform
) -> list[str]:
    """Reasons not to take the largest drive at face value."""
    fit = best(fits)
    scatter = fit.residual / abs(fit.slope * drive.current)
    if scatter <= tolerance:
        return []
    return [
        f"At {drive.current * 1e3:.3g} {_UNIT[waveform]} the residual is {scatter:.2g} of the "
        f"voltage, more than the tolerance of {tolerance:g}: that drive rests on the model, not "
        "on the readings. Look for noise or an offset in the plot."
    ]


def linearity_json(
    fits: Sequence[MixerFit], drive: DriveLimit, tolerance: float, waveform: Waveform
) -> dict[str, Any]:
    return {
        "waveform": waveform,
        "fits": [asdict(fit) for fit in fits],
        "best": best(fits).name,
        "tolerance": tolerance,
        "largest_drive": drive.current,
        "range_limited": drive.range_limited,
    }


def linearity_figure(
    current: ArrayLike, voltage: ArrayLike, fits: Sequence[MixerFit], waveform: Waveform, title: str
) -> "Figure":
    """The curve, its departure from the tangent, and the residuals of every model."""
    from matplotlib.figure import Figure

    order = np.argsort(current)
    i, v = np.asarray(current, float)[order], np.asarray(voltage, float)[order]
    grid = np.linspace(min(i[0], 0), max(i[-1], 0), 300)
    chosen = best(fits)
    figure = Figure(figsize=(7, 8), layout="constrained")
    curve, error, residuals = figure.subplots(3, sharex=True)

    curve.plot(i * 1e3, v * 1e3, "k.", label="readings", zorder=3)
    curve.plot(grid * 1e3, response(chosen, grid, waveform) * 1e3, label=chosen.name)
    curve.plot(grid * 1e3, chosen.slope * grid * 1e3, "--", color="grey", label="tangent")
    curve.set_ylabel("Voltage (mV)")
    curve.set_title(title)
    curve.legend()

    driven = i != 0
    error.plot(i[driven] * 1e3, 100 * (1 - v[driven] / (chosen.slope * i[driven])), "k.", zorder=3)
    error.plot(grid * 1e3, 100 * linearity_error(chosen, grid, waveform))
    error.set_ylabel("Compression Δv/v (%)")

    # The best comes first, so that it keeps its colour.
    for fit in sorted(fits, key=lambda fit: fit is not chosen):
        misfit = v - response(fit, i, waveform)
        width = 2 if fit is chosen else 0.8
        residuals.plot(i * 1e3, misfit * 1e3, linewidth=width, label=fit.name)
    residuals.set(xlabel=f"Current ({_UNIT[waveform]})", ylabel="Reading − model (mV)")
    figure.legend(*residuals.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    return figure
