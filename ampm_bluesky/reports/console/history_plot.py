"""Calibrations over time, and over the carrier frequency."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, Literal

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.lines import Line2D

from ampm_bluesky.reports.console.history import GROUPS, Entry, scale_and_unit

Axis = Literal["time", "carrier"]
_FLAG: dict[str, Any] = {"marker": "o", "ms": 10, "mfc": "none", "color": "red", "ls": ""}
_COLOURS = ("C0", "C1", "C2", "C4", "C5", "C6", "C7", "C8", "C9")  # red is for the flags


def history_figure(entries: Sequence[Entry]) -> Figure:
    """Over time; and below that over the carrier, if there is more than one."""
    several = len({entry.run.carrier_frequency for entry in entries}) > 1
    over: list[Axis] = ["time", "carrier"] if several else ["time"]
    figure = Figure(figsize=(11, 7 * len(over)), layout="constrained")
    parts = figure.subfigures(len(over), squeeze=False)[:, 0]
    for part, axis in zip(parts, over, strict=True):
        _draw(part, entries, axis)
    return figure


def _series(entries: Sequence[Entry], axis: Axis) -> dict[str, list[Entry]]:
    series: dict[str, list[Entry]] = {}
    for entry in entries:
        run = entry.run
        label = f"{run.carrier_frequency / 1e6:.10g} MHz, " * (axis == "time")
        label += f"{run.carrier_power:g} dBm" + " (simulated)" * run.simulated
        series.setdefault(label, []).append(entry)
    return series


def _draw(figure: FigureBase, entries: Sequence[Entry], axis: Axis) -> None:
    series = _series(entries, axis)
    colours = {label: _COLOURS[n % len(_COLOURS)] for n, label in enumerate(series)}
    grid = figure.subplots(len(GROUPS), len(GROUPS[0]), sharex=True)
    for axes, key in zip(grid.flat, (key for keys in GROUPS for key in keys), strict=True):
        for label, members in series.items():
            if measured := [entry for entry in members if key in entry.rows]:
                _draw_series(axes, measured, key, axis, colours[label])
        axes.grid(alpha=0.25)
        axes.ticklabel_format(axis="y", useOffset=False)
    for axes in grid[-1]:
        if axis == "time":
            locator = dates.AutoDateLocator(minticks=2, maxticks=5)
            axes.xaxis.set_major_locator(locator)
            axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        else:
            axes.set_xlabel("Carrier (MHz)")
    simulated = " (SIMULATED)" if all(entry.run.simulated for entry in entries) else ""
    name = "time" if axis == "time" else "the carrier frequency"
    figure.suptitle(f"Calibrations over {name}, with 95 % intervals{simulated}")
    handles = [Line2D([], [], marker=".", color=c, label=label) for label, c in colours.items()]
    handles = handles if len(handles) <= len(_COLOURS) else []  # the colours no longer tell
    handles.append(Line2D([], [], label="changed", **_FLAG))
    figure.legend(handles=handles, loc="outside lower center", ncols=5, fontsize="small")


def _draw_series(axes: Axes, entries: list[Entry], key: str, axis: Axis, colour: str) -> None:
    if axis == "time":
        x = np.array([dates.date2num(datetime.fromtimestamp(e.run.time)) for e in entries])
    else:
        entries = sorted(entries, key=lambda entry: entry.run.carrier_frequency)
        x = np.array([entry.run.carrier_frequency / 1e6 for entry in entries])
    label, _, kind = row = entries[0].rows[key]
    scale, unit = scale_and_unit(row)
    quantities = [entry.rows[key][1] for entry in entries]
    y = np.array([quantity.value for quantity in quantities])
    if kind == "angle" and axis == "time":
        y = np.unwrap(y)  # over the carrier, whole turns between two points are unknown
    spans = [scale * quantity.expanded for quantity in quantities]
    style = ".-" if axis == "time" else "."
    axes.errorbar(x, scale * y, spans, fmt=style, color=colour, linewidth=0.8)
    flagged = np.array([key in entry.flags for entry in entries])
    axes.plot(x[flagged], scale * y[flagged], **_FLAG)
    axes.set_ylabel(f"{label} ({unit})" if unit else label)
