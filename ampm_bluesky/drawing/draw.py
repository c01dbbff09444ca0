"""The one way in which a `Chart` gets onto matplotlib's axes."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ampm_bluesky.drawing.chart import Chart, Curve

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, FigureBase

_SUBSCRIPTED = re.compile(r"(?<!\w)([SkbhEPφασ])_([-−]?\d+|[φαnxy]|rms)(?!\w)")
_MOST_IN_A_VECTOR_BAND = 5000  # points; a band of more makes an SVG or a PDF huge
_TEXT_BOX = (0.11, 0.08)  # the room that a point's text needs, as parts of the axes
_CAPTION_POINTS = 11
_CAPTION = "caption"


def typeset(text: str) -> str:
    """With real subscripts."""
    return _SUBSCRIPTED.sub(r"$\1_{\\mathrm{\2}}$", _literal(text))


def _literal(text: str) -> str:
    """A file's name is no mathematics, and wrapping would ignore parse_math=False."""
    return text.replace("$", r"\$")


def draw(chart: Chart, axes: "Axes", *, legend: bool = True) -> "Axes":
    """Add the chart to what the axes hold."""
    chart = _beside_others(chart, axes)
    if chart.log_x:
        axes.set_xscale("log")
    if chart.log_y:
        axes.set_yscale("log")
    if chart.equal_scales:
        axes.set_aspect("equal", adjustable="datalim")
    axes.autoscale(axis="y")  # an earlier chart may have fixed the limits
    colours = [_draw_curve(curve, axes) for curve in chart.curves]
    if chart.curves and np.asarray(chart.curves[0].x).dtype.kind == "M":
        _mark_dates(axes)
    _draw_rows(chart, axes)
    _draw_marks(chart, axes)
    _draw_down_to_the_bottom(chart, colours, axes)
    _draw_texts(chart.curves, colours, axes)

    axes.set(xlabel=typeset(chart.x_label), ylabel=typeset(chart.y_label))
    if chart.title:
        pad = 6 + _CAPTION_POINTS * len(chart.captions)
        axes.set_title(_literal(chart.title), wrap=True, pad=pad, fontsize="medium")
    for line, caption in enumerate(reversed(chart.captions)):
        axes.annotate(
            typeset(caption),
            (0.5, 1),
            (0, 5 + _CAPTION_POINTS * line),
            xycoords="axes fraction",
            textcoords="offset points",
            ha="center",
            size=8,
            gid=_CAPTION,
        )
    axes.grid(visible=True, which="both", axis="x" if chart.rows else "both", alpha=0.25)
    if legend and axes.get_legend_handles_labels()[0]:
        if chart.bars:  # they leave no room for it
            axes.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        else:
            axes.legend(fontsize="small", framealpha=0.7)
    return axes


def _beside_others(chart: Chart, axes: "Axes") -> Chart:
    """Among other curves it takes free colours, and the legend holds only the titles."""
    if not axes.lines or not chart.curves:
        return chart
    from matplotlib.colors import to_hex

    drawn = {to_hex(line.get_color()) for line in axes.lines}
    used = {f"C{n}" for n in range(10) if to_hex(f"C{n}") in drawn}
    own = dict.fromkeys(curve.colour for curve in chart.curves)
    free = [colour for n in range(10) if (colour := f"C{n}") not in used | own.keys()]
    taken = [colour for colour in own if colour in used]
    other: dict[str | None, str | None] = dict(zip(taken, free, strict=False))
    first, *rest = (
        replace(each, colour=other.get(each.colour, each.colour)) for each in chart.curves
    )
    if not chart.title:
        return replace(chart, curves=[first, *rest])
    if captions := [text for text in axes.texts if text.get_gid() == _CAPTION]:
        for line in axes.lines:
            line.set_label(axes.get_title() if line is axes.lines[0] else "")
        axes.set_title("")
        for caption in captions:
            caption.remove()
    curves = [replace(first, label=chart.title), *(replace(each, label="") for each in rest)]
    return replace(chart, curves=curves, title="", captions=(), ticks=())


def draw_panels(charts: Sequence[Chart], figure: "FigureBase", heights: Sequence[int] = ()) -> None:
    """Redraw the figure with the charts above each other, and one legend beneath them."""
    figure.clear()
    grid = figure.subplots(len(charts), sharex=True, squeeze=False, height_ratios=heights or None)
    for chart, axes in zip(charts, grid[:, 0], strict=True):
        draw(chart, axes, legend=False)
    for axes in grid[:-1, 0]:
        axes.set_xlabel("")
    legend_beneath(figure, grid.flat)


def legend_beneath(figure: "FigureBase", panels: Iterable["Axes"]) -> None:
    """One legend for all the panels, with each label once."""
    handles: dict[str, Artist] = {}
    for axes in panels:
        drawn, labels = axes.get_legend_handles_labels()
        handles |= dict(zip(labels, drawn, strict=True))
    if handles:
        longest = max(map(len, handles))
        columns = 4 if longest <= 26 else 3 if longest <= 36 else 2
        figure.legend(
            handles=list(handles.values()),
            loc="outside lower center",
            ncols=columns,
            fontsize=8,
            frameon=False,
        )


def new_figure(
    charts: Sequence[Chart], size: tuple[float, float] = (8, 5.5), heights: Sequence[int] = ()
) -> "Figure":
    """For a file: pyplot does not know of it. The size is in inches."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, layout="constrained")
    draw_panels(charts, figure, heights)
    return figure


def _draw_curve(curve: Curve, axes: "Axes") -> str:
    """Returns its colour."""
    from matplotlib.colors import to_hex

    label = typeset(curve.label) or None
    (line,) = axes.plot(
        curve.x,
        curve.y,
        curve.style,
        color=curve.colour,
        linewidth=curve.width,
        markersize=8 if curve.style == "X" else 4,  # which marks a fault
        label=label,
    )
    colour = to_hex(line.get_color())
    if curve.x_bars is not None or curve.y_bars is not None:
        bars = (curve.y_bars, curve.x_bars)
        axes.errorbar(curve.x, curve.y, *bars, fmt="none", ecolor=colour, elinewidth=1, capsize=3)
    if curve.band:  # so that the scale holds the band's top
        axes.update_datalim(np.transpose([curve.x, curve.band[1]]))
        axes.autoscale_view()
    return colour


def _mark_dates(axes: "Axes") -> None:
    from matplotlib import dates

    class Locator(dates.AutoDateLocator):
        def nonsingular(self, vmin: float, vmax: float) -> tuple[float, float]:
            """A single date gets a day around it, where matplotlib would give it four years."""
            return (vmin - 0.5, vmax + 0.5) if vmin == vmax else super().nonsingular(vmin, vmax)

    locator = Locator(minticks=2, maxticks=5)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    axes.autoscale_view()


def _draw_rows(chart: Chart, axes: "Axes") -> None:
    if not chart.rows:
        return
    places, left = range(len(chart.rows)), np.zeros(len(chart.rows))
    for bars in chart.bars:
        axes.barh(places, bars.lengths, 0.6, left, color=bars.colour, label=typeset(bars.label))
        left = left + bars.lengths
    if not chart.x_label:
        axes.set_xticks([])
    axes.set_yticks(places, map(typeset, chart.rows))
    axes.set_ylim(len(chart.rows) - 0.5, -0.5)


def _draw_marks(chart: Chart, axes: "Axes") -> None:
    for rule in chart.rules:
        label = typeset(rule.label)
        if rule.x is not None:
            axes.axvline(rule.x, color=rule.colour, linestyle=rule.style, label=label)
        if rule.y is not None:
            axes.axhline(rule.y, color=rule.colour, linestyle=rule.style, label=label)
    for shade in chart.shades:
        for index, span in enumerate(shade.spans):
            label = "" if index else shade.label
            axes.axvspan(*span, color=shade.colour, alpha=0.15, linewidth=0, label=label)
    edge = axes.get_xaxis_transform()
    for row, ticks in enumerate(chart.ticks, 1):
        y = np.full(len(ticks.x), 0.018 * row)
        axes.plot(ticks.x, y, "|", color=ticks.colour, transform=edge, label=ticks.label)


def _draw_down_to_the_bottom(chart: Chart, colours: Sequence[str], axes: "Axes") -> None:
    """Bands and stems, which must wait until all else has set the scale."""
    if not any(curve.band or curve.stems for curve in chart.curves):
        return
    bottom, top = axes.get_ylim()
    if not chart.log_y:
        headroom = 0.08 if any(curve.texts for curve in chart.curves) else 0.0
        bottom, top = bottom - 0.1 * (top - bottom), top + headroom * (top - bottom)
    for curve, colour in zip(chart.curves, colours, strict=True):
        if curve.band:
            axes.fill_between(
                curve.x,
                np.fmax(curve.band[0], bottom),
                curve.band[1],
                color=colour,
                alpha=0.2,
                linewidth=0,
                rasterized=len(curve.x) > _MOST_IN_A_VECTOR_BAND,
            )
        if curve.stems:
            axes.vlines(curve.x, bottom, curve.y, colour, linewidth=0.6, alpha=0.6)
    axes.set_ylim(bottom, top)


def _draw_texts(curves: Sequence[Curve], colours: Sequence[str], axes: "Axes") -> None:
    axes.get_xlim()  # which settles a pending change of scale
    to_axes, taken = axes.transData + axes.transAxes.inverted(), np.empty((0, 2))
    for curve, colour in zip(curves, colours, strict=True):
        for x, y, text in zip(curve.x, curve.y, curve.texts, strict=False):
            place = to_axes.transform((x, y))
            box = (_TEXT_BOX[0], _TEXT_BOX[1] if "\n" in text else _TEXT_BOX[1] / 2)
            if text and not (np.abs(taken - place) < box).all(axis=1).any():
                taken = np.vstack([taken, place])
                axes.annotate(
                    typeset(text),
                    (x, y),
                    (0, 5),
                    textcoords="offset points",
                    ha="center",
                    size=7.5,
                    color=colour,
                )
