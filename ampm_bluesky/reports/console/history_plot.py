"""Calibrations over time, and over the carrier frequency."""

import itertools
from collections.abc import Sequence
from datetime import datetime
from typing import Literal

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.lines import Line2D

from ampm_bluesky.analysis.offline.history import HistoryEntry
from ampm_bluesky.analysis.results.headline import Headline
from ampm_bluesky.display import titled
from ampm_bluesky.reports.console.history import GROUPS, scale_and_unit
from ampm_bluesky.units import MEGA

Abscissa = Literal["time", "carrier"]
_COLOURS = ("C0", "C1", "C2", "C4", "C5", "C6", "C7", "C8", "C9")  # red is for the flags


def history_figure(entries: Sequence[HistoryEntry]) -> Figure:
    """Over time; and below that over the carrier, if there is more than one."""
    several = len({entry.run.carrier_frequency for entry in entries}) > 1
    over: list[Abscissa] = ["time", "carrier"] if several else ["time"]
    figure = Figure(figsize=(11, 7 * len(over)), layout="constrained")
    parts = figure.subfigures(len(over), squeeze=False)[:, 0]
    for part, axis in zip(parts, over, strict=True):
        _draw(part, entries, axis)
    return figure


def _series(entries: Sequence[HistoryEntry], axis: Abscissa) -> dict[str, list[HistoryEntry]]:
    series: dict[str, list[HistoryEntry]] = {}
    for entry in entries:
        run = entry.run
        label = run.carrier_text if axis == "time" else f"{run.carrier_power:g} dBm"
        if run.simulated:
            label += " (simulated)"
        series.setdefault(label, []).append(entry)
    return series


def _draw(figure: FigureBase, entries: Sequence[HistoryEntry], axis: Abscissa) -> None:
    series = _series(entries, axis)
    colours = {label: _COLOURS[n % len(_COLOURS)] for n, label in enumerate(series)}
    grid = figure.subplots(len(GROUPS), len(GROUPS[0]), sharex=True)
    for axes, headline in zip(grid.flat, itertools.chain(*GROUPS), strict=True):
        for label, members in series.items():
            if measured := [entry for entry in members if headline in entry.quoted]:
                _draw_series(axes, measured, headline, axis, colours[label])
        axes.grid(alpha=0.25)
        axes.ticklabel_format(axis="y", useOffset=False)
    for axes in grid[-1]:
        if axis == "time":
            locator = dates.AutoDateLocator(minticks=2, maxticks=5)
            axes.xaxis.set_major_locator(locator)
            axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        else:
            axes.set_xlabel("Carrier (MHz)")
    simulated = all(entry.run.simulated for entry in entries)
    name = "time" if axis == "time" else "the carrier frequency"
    figure.suptitle(titled(f"Calibrations over {name}, with 95 % intervals", simulated).plain)
    handles = [Line2D([], [], marker=".", color=c, label=label) for label, c in colours.items()]
    handles = handles if len(handles) <= len(_COLOURS) else []  # the colours no longer tell
    handles.append(_flags(np.empty(0), np.empty(0)))
    figure.legend(handles=handles, loc="outside lower center", ncols=5, fontsize="small")


def _draw_series(
    axes: Axes, entries: list[HistoryEntry], headline: Headline, axis: Abscissa, colour: str
) -> None:
    if axis == "time":
        x = np.array([dates.date2num(datetime.fromtimestamp(e.run.time)) for e in entries])
    else:
        entries = sorted(entries, key=lambda entry: entry.run.carrier_frequency)
        x = np.array([entry.run.carrier_frequency / MEGA for entry in entries])
    quantities = [entry.quoted[headline] for entry in entries]
    scale, unit = scale_and_unit(headline, quantities[0])
    y = np.array([quantity.value for quantity in quantities])
    if headline.kind == "angle" and axis == "time":
        y = np.unwrap(y)  # over the carrier, whole turns between two points are unknown
    spans = [scale * quantity.expanded for quantity in quantities]
    style = ".-" if axis == "time" else "."
    axes.errorbar(x, scale * y, spans, fmt=style, color=colour, linewidth=0.8)
    flagged = np.array([headline in entry.flags for entry in entries])
    axes.add_line(_flags(x[flagged], scale * y[flagged]))
    axes.set_ylabel(f"{headline.label} ({unit})" if unit else headline.label)


def _flags(x: np.ndarray, y: np.ndarray) -> Line2D:
    """Red rings around the values that changed."""
    return Line2D(
        x,
        y,
        marker="o",
        markersize=10,
        fillstyle="none",
        color="red",
        linestyle="",
        label="changed",
    )
