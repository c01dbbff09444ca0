"""Another analyzer's trace as figures, JSON, CSV and a plot."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from rich import box
from rich.console import Group, RenderableType
from rich.table import Table

from ampm_bluesky.errors import InputError
from ampm_bluesky.formats.traces.trace import Trace
from ampm_bluesky.formats.writing import write_csv
from ampm_bluesky.theory.spectra.integration import (
    decades,
    integrated_phase_rad,
    jitter_s,
    spot_values_db,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Spot:
    offset_hz: float
    l_dbc_hz: float
    u_db: float | None
    am_dbc_hz: float | None


@dataclass(frozen=True)
class Integral:
    from_hz: float
    to_hz: float
    noise_dbc: float  # one sideband, as analyzers state it
    phase_rad: float
    phase_deg: float
    jitter_s: float | None
    u_relative: float | None  # of the phase and the jitter


@dataclass(frozen=True)
class Summary:
    trace: Trace
    spots: list[Spot]
    integral: Integral


def summarise(
    trace: Trace,
    from_hz: float | None = None,
    to_hz: float | None = None,
    spots_hz: Sequence[float] = (),
) -> Summary:
    """Spot values, by default at the decades, and integrals, by default over the whole trace."""
    low, high = float(trace.offset_hz[0]), float(trace.offset_hz[-1])
    for offset in (from_hz, to_hz, *spots_hz):
        if offset is not None and not low <= offset <= high:
            raise InputError(
                f"{trace.source} covers {low:.12g} Hz to {high:.12g} Hz, not {offset:.12g} Hz.",
                "Keep --low, --high and --spot inside that range: nothing is extrapolated.",
            )
    band = (from_hz or low, to_hz or high)
    if band[0] >= band[1]:
        raise InputError(
            f"The band from {band[0]:g} Hz to {band[1]:g} Hz is empty.", "Put --low below --high."
        )
    at = np.array(sorted(spots_hz)) if spots_hz else decades(low, high)
    columns = [column.tolist() for column in _columns_at(trace, at)]
    spots = [Spot(f, level, *map(_or_none, rest)) for f, level, *rest in zip(*columns, strict=True)]
    return Summary(trace, spots, _integral(trace, *band))


def _or_none(value: float) -> float | None:
    return None if math.isnan(value) else value


def _columns_at(trace: Trace, at: np.ndarray) -> list[np.ndarray]:
    """Offset, L(f), its uncertainty and AM, with NaN for what is not known."""
    u, am = np.full((2, len(at)), np.nan)
    if trace.u_db is not None:
        u = spot_values_db(trace.offset_hz, trace.u_db, at)
    if trace.am:
        inside = (at >= trace.am[0][0]) & (at <= trace.am[0][-1])
        am[inside] = spot_values_db(*trace.am, at[inside])
    return [at, spot_values_db(trace.offset_hz, trace.l_dbc_hz, at), u, am]


def _integral(trace: Trace, low: float, high: float) -> Integral:
    def phase_with(shift_db: np.ndarray | float) -> float:
        return integrated_phase_rad(trace.offset_hz, trace.l_dbc_hz + shift_db, low, high)

    phase, u = phase_with(0.0), trace.u_db
    return Integral(
        low,
        high,
        10 * math.log10(phase**2 / 2),
        phase,
        math.degrees(phase),
        jitter_s(phase, trace.carrier_hz) if trace.carrier_hz else None,
        None if u is None else math.log(phase_with(u) / phase_with(-u)) / 2,
    )


def trace_json(summary: Summary) -> dict[str, Any]:
    trace, am = summary.trace, summary.trace.am
    return {
        "format": trace.format,
        "simulated": trace.simulated,
        "carrier_hz": trace.carrier_hz,
        "offset_hz": trace.offset_hz.tolist(),
        "l_dbc_hz": trace.l_dbc_hz.tolist(),
        "u_db": None if trace.u_db is None else trace.u_db.tolist(),
        "assumed_share": None if trace.assumed_share is None else trace.assumed_share.tolist(),
        "evaluation": trace.evaluation,
        "am": {"offset_hz": am[0].tolist(), "dbc_hz": am[1].tolist()} if am else None,
        "spurs": [asdict(spur) for spur in trace.spurs],
        "spots": [asdict(spot) for spot in summary.spots],
        "integrated": asdict(summary.integral),
        "notes": list(trace.notes),
    }


def _mark(trace: Trace) -> str:
    return " (SIMULATED calibration)" if trace.simulated else ""


def _si(value: float, unit: str, digits: int = 6) -> str:
    value = float(f"{value:.{digits}g}")
    power = min(max(math.floor(math.log10(value) / 3), -6), 4) if value > 0 else 0
    return f"{value / 1e3**power:.{digits}g} {'afpnµm kMGT'[power + 6].strip()}{unit}"


def trace_tables(summary: Summary) -> RenderableType:
    trace, integral = summary.trace, summary.integral
    span = " to ".join(_si(offset, "Hz") for offset in trace.offset_hz[[0, -1]])
    u = "" if integral.u_relative is None else f", u = {100 * integral.u_relative:.2g} %"
    jitter = f"{_si(integral.jitter_s, 's', 5)} rms{u}" if integral.jitter_s else "needs --carrier"
    phase = f"{_si(integral.phase_rad, 'rad', 5)} rms ({integral.phase_deg:.5g}°){u}"
    facts = Table.grid(padding=(0, 2))
    for row in {
        "Format": trace.format + _mark(trace),
        "Carrier": _si(trace.carrier_hz, "Hz", 12) if trace.carrier_hz else "not in the file",
        "Offsets": f"{span}, {len(trace.offset_hz)} points",
        "Integrated from": f"{_si(integral.from_hz, 'Hz')} to {_si(integral.to_hz, 'Hz')}",
        "Integrated noise": f"{integral.noise_dbc:.2f} dBc in one sideband",
        "Integrated phase": phase,
        "Jitter": jitter,
    }.items():
        facts.add_row(*row)

    headings = {"l_dbc_hz": "L(f) (dBc/Hz)", "u_db": "u (dB)", "am_dbc_hz": "AM (dBc/Hz)"}
    spots = [asdict(spot) for spot in summary.spots]
    shown = [key for key in headings if any(spot[key] is not None for spot in spots)]
    spot_rows = [
        [_si(spot["offset_hz"], "Hz")]
        + [
            "" if spot[key] is None else format(spot[key], ".2g" if key == "u_db" else ".2f")
            for key in shown
        ]
        for spot in spots
    ]
    spur_rows = [[s.kind, _si(s.offset_hz, "Hz"), f"{s.level_dbc:.2f}"] for s in trace.spurs]
    return Group(
        facts,
        *_table(["Offset", *(headings[key] for key in shown)], spot_rows),
        *_table(["Spur", "Offset", "Level (dBc)"], spur_rows),
    )


def _table(headings: list[str], rows: list[list[str]]) -> list[RenderableType]:
    table = Table(*headings, box=box.SIMPLE_HEAD, show_edge=False)
    for column in table.columns:
        column.justify = "right"
    for row in rows:
        table.add_row(*row)
    return ["", table] if rows else []


def write_trace_csv(path: Path, trace: Trace) -> None:
    """A file that `read_trace` reads back, carrier included."""
    *_, u, am = _columns_at(trace, trace.offset_hz)
    columns = {"offset_hz": trace.offset_hz, "l_dbc_hz": trace.l_dbc_hz, "u_db": u, "am_dbc_hz": am}
    kept = {
        name: np.where(np.isnan(values), None, values).tolist()  # type: ignore[call-overload]
        for name, values in columns.items()
        if not np.isnan(values).all()
    }
    carrier = [f"Carrier frequency: {trace.carrier_hz!r} Hz"] if trace.carrier_hz else []
    comments = [f"From {Path(trace.source).name} ({trace.format})", *carrier, *trace.notes]
    write_csv(path, list(kept), zip(*kept.values(), strict=True), comments)


def trace_figure(trace: Trace) -> "Figure":
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4.8), dpi=150, layout="constrained")
    axes = figure.add_subplot(xscale="log", xlabel="Offset (Hz)", ylabel="Noise (dBc/Hz)")
    offset, level, u = trace.offset_hz, trace.l_dbc_hz, trace.u_db
    axes.plot(offset, level, linewidth=0.9, label="L(f)", color="C0")
    if u is not None:
        axes.fill_between(
            offset, level - 2 * u, level + 2 * u, alpha=0.3, label="±2u", lw=0, rasterized=True
        )
    if trace.am:
        axes.plot(*trace.am, linewidth=0.9, label="AM", color="C1")
    for kind, color in (("PM", "C0"), ("AM", "C1")):
        if spurs := [(s.offset_hz, s.level_dbc) for s in trace.spurs if s.kind == kind]:
            axes.plot(*np.transpose(spurs), "v", color=color, label=f"{kind} spurs (dBc)")
    carrier = f", carrier {_si(trace.carrier_hz, 'Hz', 9)}" if trace.carrier_hz else ""
    name = Path(trace.source).name.encode(errors="replace").decode()
    axes.set_title(f"{name}{carrier}{_mark(trace)}", parse_math=False)
    axes.grid(which="both", alpha=0.25)
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    return figure
