"""The plot of a measured spectrum: the densities with their bands, and the spurs beneath."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ampm_bluesky.reports.spectra.spectrum import SpectrumReport, decibels, spur_level

_BESIDE = {
    "_floor": (":", "system's floor"),
    "_averaging_floor": ("--", "averaging floor"),
    "_1": ("-.", "each channel"),
    "_2": ("-.", None),
}


def spectrum_figure(report: SpectrumReport, figure: Figure | None = None) -> Figure:
    """A new figure, or the given one redrawn."""
    heights = [3, 1] if report.spectrum.spurs else [3]
    figure = figure or Figure(figsize=(8, 1.5 * sum(heights) + 1), layout="constrained")
    figure.clear()
    noise, *rest = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)
    axes, columns = noise[0], report.columns()
    f = columns["frequency"]
    for index, channel in enumerate(report.channels):
        level = decibels(report.resolved(channel))
        axes.semilogx(f, level, ".-", color=f"C{index}", markersize=4, label=channel.label)
        axes.plot(f, decibels(columns[f"{channel.key}_high"]), linewidth=0)  # for the scale
        for ending, (style, name) in _BESIDE.items():
            matters = ending != "_averaging_floor" or f"{channel.key}_floor" not in columns
            if matters and (beside := columns.get(channel.key + ending)) is not None:
                label = name and f"{channel.label}, {name}"
                axes.plot(f, decibels(beside), style, color=f"C{index}", linewidth=0.8, label=label)
    if "cross_real" in columns:
        _draw_cross(axes, columns)
    _draw_bands(axes, report, columns)
    for index, (name, raised) in enumerate(report.flags.items()):
        if raised.any():  # a row of ticks along the bottom edge
            y = np.full(raised.sum(), 0.015 * (index + 1))
            place = axes.get_xaxis_transform()
            axes.plot(f[raised], y, "|", color=f"C{index + 2}", transform=place, label=name)
    units = " and ".join(dict.fromkeys(f"dB({channel.unit})" for channel in report.channels))
    axes.set_ylabel(f"Density with 95 % band, {units}")
    axes.set_title(report.title, parse_math=False, wrap=True)
    figure.legend(loc="outside lower center", ncols=4, fontsize="small", frameon=False)
    if rest:
        _draw_spurs(rest[0][0], report)
    figure.axes[-1].set_xlabel("Fourier frequency (Hz)")
    for each in figure.axes:
        each.grid(which="both", alpha=0.25)
    return figure


def _draw_bands(axes: Axes, report: SpectrumReport, columns: dict[str, Any]) -> None:
    """A band that holds zero reaches the bottom of the plot."""
    bottom, top = axes.get_ylim()
    bottom -= 0.1 * (top - bottom) + 1
    for index, channel in enumerate(report.channels):
        low, high = (decibels(columns[channel.key + end]) for end in ("_low", "_high"))
        low = np.fmax(low, bottom)
        axes.fill_between(
            columns["frequency"], low, high, color=f"C{index}", alpha=0.2, linewidth=0
        )
    axes.set_ylim(bottom, top)


def _draw_cross(axes: Axes, columns: dict[str, Any]) -> None:
    f, real, resolved = columns["frequency"], columns["cross_real"], ~columns["unresolved"]
    axes.plot(f, decibels(np.where(resolved, real, 0)), "k.-", label="Re cross-spectrum")
    floor = decibels(columns["cross_floor"])
    axes.plot(f, floor, "--", color="grey", label="its averaging floor")
    negative = resolved & columns["negative"]
    if negative.any():
        axes.plot(f[negative], decibels(-real[negative]), "x", color="C3", label="negative: −Re")


def _draw_spurs(axes: Axes, report: SpectrumReport) -> None:
    spurs = report.spectrum.spurs
    for index, channel in enumerate(report.channels):
        levels = np.array([spur_level(spur, index, channel) for spur in spurs], dtype=float)
        axes.plot([spur.frequency for spur in spurs], levels, "v^"[index], color=f"C{index}")
    axes.set_ylabel("Spurs (dBc)" if report.channels[0].modulation else "Spurs (dB)")
    bottom, top = axes.get_ylim()
    axes.set_ylim(bottom - 5, top + 5)
