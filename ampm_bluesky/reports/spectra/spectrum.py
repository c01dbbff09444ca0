"""A measured spectrum as tables, JSON and CSV, whatever its source."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rich import box
from rich.console import Group
from rich.table import Column, Table
from rich.text import Text

from ampm_bluesky.formats.writing import write_csv
from ampm_bluesky.theory.spectra.log_bins import RESOLVED_ABOVE, Spectrum
from ampm_bluesky.theory.spectra.spurs import Spur

Array = NDArray[np.float64]
_K95 = 1.96


@dataclass(frozen=True, eq=False)
class Channel:
    """What one row of a spectrum's density is."""

    key: str  # in JSON and CSV
    label: str
    unit: str  # of the density
    modulation: bool = False  # φ or α, whose spurs are stated in dBc
    calibration_u: float | Array = 0.0  # relative standard uncertainty of the density, by bin


S_PHI = Channel("s_phi", "S_φ", "rad²/Hz", modulation=True)
S_ALPHA = Channel("s_alpha", "S_α", "1/Hz", modulation=True)


@dataclass(frozen=True, eq=False)
class SpectrumReport:
    spectrum: Spectrum
    channels: Sequence[Channel]
    title: str
    notes: Sequence[str] = ()
    flags: Mapping[str, NDArray[np.bool_]] = field(default_factory=dict)  # more, by name and bin
    show_cross: bool = True
    # More columns, and those that are known better than from the averages alone.
    stated: Mapping[str, Array] = field(default_factory=dict)

    @property
    def all_flags(self) -> dict[str, NDArray[np.bool_]]:
        cross = self.spectrum.cross
        if cross is None or not self.show_cross:
            return dict(self.flags)
        return {"negative": cross.negative, "unresolved": cross.unresolved, **self.flags}

    def resolved(self, channel: Channel) -> Array:
        """A channel's density, with zero where it does not stand out of its averaging floor."""
        density = self.spectrum.density[list(self.channels).index(channel)]
        floor = self.stated.get(f"{channel.key}_averaging_floor", 0.0)
        return np.where(density > RESOLVED_ABOVE * floor, density, 0.0)

    def columns(self) -> dict[str, NDArray[Any]]:
        """Everything by bin, in linear units. `_u` and the 95 % band include the calibration."""
        s = self.spectrum
        columns: dict[str, NDArray[Any]] = {
            "frequency": s.frequency,
            "lower": s.lower,
            "upper": s.upper,
            "averages": s.averages,
        }
        # The band is the same multiple of the density in each channel, until calibration widens it.
        below, above = np.log(s.band_factors())
        for channel, density, u in zip(self.channels, s.density, s.u, strict=True):
            key, relative = channel.key, channel.calibration_u
            columns[key] = density
            columns[f"{key}_u"] = np.hypot(u, relative * density)
            columns[f"{key}_low"] = density * np.exp(-np.hypot(below, _K95 * relative))
            columns[f"{key}_high"] = density * np.exp(np.hypot(above, _K95 * relative))
            if key.startswith(S_PHI.key):
                columns[key.replace(S_PHI.key, "l_f")] = density / 2
        if s.cross is not None and self.show_cross:
            # As if the errors of both calibrations were the same, which is the worse case.
            relative = (self.channels[0].calibration_u + self.channels[1].calibration_u) / 2
            columns["cross_real"] = s.cross.real
            columns["cross_real_u"] = np.hypot(s.cross.u, relative * s.cross.real)
            columns["cross_imaginary"] = s.cross.imaginary
            columns["cross_floor"] = s.cross.floor
        return {**columns, **self.stated, **self.all_flags}


def decibels(value: Any) -> Any:
    """NaN where there is no positive value, so that a plot leaves a gap."""
    return 10 * np.log10(np.where(np.asarray(value) > 0, value, np.nan))


def spur_level(spur: Spur, index: int, channel: Channel) -> float | None:
    """In dBc for a modulation, else the mean square in dB; None if this channel lacks the spur."""
    dbc = spur.dbc(index)
    return dbc if dbc is None or channel.modulation else float(decibels(spur.power[index]))


def spectrum_json(report: SpectrumReport) -> dict[str, Any]:
    return {
        **{name: values.tolist() for name, values in report.columns().items()},
        "units": {channel.key: channel.unit for channel in report.channels},
        "spurs": [_spur_json(spur, report) for spur in report.spectrum.spurs],
    }


def _spur_json(spur: Spur, report: SpectrumReport) -> dict[str, Any]:
    entry: dict[str, Any] = {"frequency": spur.frequency}
    for index, channel in enumerate(report.channels):
        entry[channel.key] = {
            "power": spur.power[index],
            "u": _spur_u(spur, index, report),
            "detected": spur.detected[index],
            "dbc": spur.dbc(index) if channel.modulation else None,
        }
    if spur.cross is not None and report.show_cross:
        entry |= {"cross_real": spur.cross.real, "cross_imaginary": spur.cross.imag}
    return entry


def _spur_u(spur: Spur, index: int, report: SpectrumReport) -> float:
    frequency = report.spectrum.frequency
    by_bin = np.broadcast_to(report.channels[index].calibration_u, frequency.shape)
    relative = np.interp(spur.frequency, frequency, by_bin)
    return float(np.hypot(spur.u[index], relative * spur.power[index]))


def write_spectrum_csv(path: str | Path, report: SpectrumReport) -> None:
    """One row a bin, with flags as 0 or 1. The units and the spurs are in comment lines."""
    columns = report.columns()
    units = ", ".join(f"{channel.key} in {channel.unit}" for channel in report.channels)
    comments = [
        report.title,
        *report.notes,
        f"One-sided linear densities without spurs: {units}. Frequencies in Hz.",
        "_u is a standard uncertainty. _low and _high bound a 95 % interval.",
        *(
            f"Spur at {frequency} Hz: "
            + " and ".join(
                f"{channel.key} {level} {_spur_unit(channel)}"
                for channel, level in zip(report.channels, levels, strict=True)
                if level
            )
            for frequency, *levels in _spur_rows(report)
        ),
    ]
    cells = [(v.astype(int) if v.dtype == bool else v).tolist() for v in columns.values()]
    write_csv(path, list(columns), zip(*cells, strict=True), comments)


def spectrum_tables(report: SpectrumReport) -> Group:
    columns, flags = report.columns(), report.all_flags
    cells = {
        "f\nHz": [f"{f:.6g}" if f >= 1e4 else f"{f:.4g}" for f in columns["frequency"]],
        "m": [f"{m:.0f}" if m >= 10 else f"{m:.1f}" for m in columns["averages"]],
    }
    for channel in report.channels:
        cells[f"{channel.label}\ndB({channel.unit})"] = _levels(report.resolved(channel))
    if "cross_real" in columns:
        shown = ~(flags["negative"] | flags["unresolved"])
        cells["Re cross\ndB"] = _levels(np.where(shown, columns["cross_real"], 0))
        cells["Floor\ndB"] = _levels(columns["cross_floor"])
    else:
        for channel in report.channels:
            limits = (decibels(columns[channel.key + end]) for end in ("_low", "_high"))
            bands = map(_band, decibels(report.resolved(channel)), *limits)
            cells[f"{channel.label} 95 %\ndB"] = list(bands)
    table = Table(*(Column(name, justify="right") for name in cells), box=box.SIMPLE_HEAD)
    table.pad_edge, table.collapse_padding = False, True
    if flags:
        table.add_column("Flags")
    short = {name: _initials(name) for name, values in flags.items() if values.any()}
    for index, row in enumerate(zip(*cells.values(), strict=True)):
        raised = [name for name, values in flags.items() if values[index]]
        # The sign of an unresolved value means nothing.
        hidden = {n.replace("unresolved", "negative") for n in raised if "unresolved" in n}
        raised = [short[name] for name in raised if name not in hidden]
        table.add_row(*row, *([" ".join(raised)] if flags else []))
    key = ["m: independent averages", *(f"{s}: {name}" for name, s in short.items() if s != name)]
    parts = (Text(report.title), table, Text(", ".join(key)), _spur_table(report))
    return Group(*parts, *map(Text, report.notes))


def _initials(flag: str) -> str:
    """Several flags of two words would not fit a terminal."""
    return "".join(word[0] for word in flag.upper().split("_")) if "_" in flag else flag


def _band(level: float, low: float, high: float) -> str:
    """Against the level, or as an upper limit where there is no level to show."""
    if np.isnan(level):
        return "" if np.isnan(high) else f"< {high:.1f}"
    return f"{'-∞' if np.isnan(low) else f'{low - level:+.2f}'} {high - level:+.2f}"


def _levels(values: Array) -> list[str]:
    return [f"{level:.2f}" if np.isfinite(level) else "" for level in decibels(values)]


def _spur_table(report: SpectrumReport) -> Table | Text:
    if not report.spectrum.spurs:
        return Text("No spur found.")
    names = ["Spur\nHz", *(f"{c.label}\n{_spur_unit(c)}" for c in report.channels)]
    table = Table(*(Column(name, justify="right") for name in names), box=box.SIMPLE_HEAD)
    for row in _spur_rows(report):
        table.add_row(*row)
    return table


def _spur_unit(channel: Channel) -> str:
    return "dBc" if channel.modulation else f"dB({channel.unit.removesuffix('/Hz')})"


def _spur_rows(report: SpectrumReport) -> list[list[str]]:
    rows = []
    for spur in report.spectrum.spurs:
        row = [f"{spur.frequency:.6g}"]
        for index, channel in enumerate(report.channels):
            level = spur_level(spur, index, channel)
            if level is None:
                row.append("")
            else:
                u_db = 10 / np.log(10) * _spur_u(spur, index, report) / spur.power[index]
                row.append(f"{level:.2f} ± {max(u_db, 0.01):.2f}")
        rows.append(row)
    return rows
