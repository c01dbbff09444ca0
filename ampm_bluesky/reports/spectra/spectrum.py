"""A `NoiseSpectrum` as tables, whichever command gave it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from ampm_bluesky.analysis.noise.spectrum import (
    Bins,
    DensityName,
    Line,
    NoiseSpectrum,
    SpectralDensity,
)
from ampm_bluesky.display import new_table, number_columns
from ampm_bluesky.formats.traces.marks import Marks
from ampm_bluesky.units import DB_PER_RELATIVE_POWER, powers_db, prefixed


@dataclass(frozen=True, eq=False)
class SpectrumReport:
    """What `spectrum_tables`, `write_spectrum_csv` and `spectrum_figure` take."""

    spectrum: NoiseSpectrum
    title: str
    notes: Sequence[str] = ()
    marks: Marks = field(default_factory=Marks)


def all_flags(spectrum: NoiseSpectrum) -> dict[str, np.ndarray]:
    if (cross := spectrum.cross) is None:
        return dict(spectrum.flags)
    return {"negative": cross.negative, "unresolved": cross.unresolved, **spectrum.flags}


def spectrum_tables(report: SpectrumReport) -> Group:
    spectrum = report.spectrum
    parts: list[RenderableType] = [Text(report.title)] if report.title else []
    if spectrum.bins:
        parts += [_table(_cells_of_bins(spectrum, spectrum.bins), spectrum), _key(spectrum)]
    elif len(spectrum.frequency):
        parts.append(_table(_cells_of_points(spectrum), spectrum))
    if spectrum.spurs:
        parts.append(_spur_table(spectrum))
    elif spectrum.bins:  # an analyzer's trace is not searched for spurs
        parts.append(Text("No spur found."))
    return Group(*parts, *map(Text, report.notes))


def _table(cells: dict[str, list[str]], spectrum: NoiseSpectrum) -> Table:
    """`cells` are the columns, by their headings."""
    table, columns = new_table(*number_columns(*cells), tight=True), list(cells.values())
    if flags := all_flags(spectrum):
        table.add_column("Flags")
        columns.append([_flag_cell(flags, row) for row in range(len(spectrum.frequency))])
    for row in zip(*columns, strict=True):
        table.add_row(*row)
    return table


def _cells_of_bins(spectrum: NoiseSpectrum, bins: Bins) -> dict[str, list[str]]:
    cells = {
        "f\nHz": [f"{f:.6g}" if f >= 1e4 else f"{f:.4g}" for f in spectrum.frequency],
        "m": [f"{m:.0f}" if m >= 10 else f"{m:.1f}" for m in bins.averages],
    }
    cells |= {_heading(density): _numbers(density.level_db) for density in spectrum.densities}
    if cross := spectrum.cross:
        shown = np.where(cross.unresolved, 0, cross.real)
        cells["Re cross\ndB"] = _numbers(powers_db(shown))
        cells["Floor\ndB"] = _numbers(powers_db(cross.floor))
    else:
        for density in spectrum.densities:
            bands = map(_band, density.level_db, powers_db(density.low), powers_db(density.high))
            cells[f"{density.name.label} 95 %\ndB"] = list(bands)
    return cells


def _cells_of_points(spectrum: NoiseSpectrum) -> dict[str, list[str]]:
    cells = {"Offset": [prefixed(f, "Hz") for f in spectrum.frequency]}
    for density in spectrum.densities:
        cells[_heading(density)] = _numbers(density.level_db)
        cells[f"u of {density.name.label}\ndB"] = _numbers(density.u_db, ".2g")
    return {heading: column for heading, column in cells.items() if any(column)}


def _heading(density: SpectralDensity) -> str:
    return f"{density.name.label}\n{density.name.db_unit}"


def _numbers(values: np.ndarray, style: str = ".2f") -> list[str]:
    return [format(value, style) if np.isfinite(value) else "" for value in values]


def _band(level: float, low: float, high: float) -> str:
    """Against the level, or as an upper limit where there is no level to show."""
    if np.isnan(level):
        return "" if np.isnan(high) else f"< {high:.1f}"
    return f"{'-∞' if np.isnan(low) else f'{low - level:+.2f}'} {high - level:+.2f}"


def _flag_cell(flags: dict[str, np.ndarray], row: int) -> str:
    raised = [name for name, by_bin in flags.items() if by_bin[row]]
    # The sign of an unresolved value means nothing.
    hidden = {name.replace("unresolved", "negative") for name in raised if "unresolved" in name}
    return " ".join(_initials(name) for name in raised if name not in hidden)


def _initials(flag: str) -> str:
    """Several flags of two words would not fit a terminal."""
    return "".join(word[0] for word in flag.upper().split("_")) if "_" in flag else flag


def _key(spectrum: NoiseSpectrum) -> Text:
    raised = [name for name, by_bin in all_flags(spectrum).items() if by_bin.any()]
    shortened = [f"{_initials(name)}: {name}" for name in raised if _initials(name) != name]
    return Text(", ".join(["m: independent averages", *shortened]))


def spur_names(spectrum: NoiseSpectrum) -> list[DensityName]:
    """An analyzer may list AM spurs without an AM trace."""
    in_spurs = (name for spur in spectrum.spurs for name in spur.powers)
    return list(dict.fromkeys([*(density.name for density in spectrum.densities), *in_spurs]))


def spur_level(spur: Line, name: DensityName) -> float | None:
    return spur.powers[name].level_db(name) if name in spur.powers else None


def spur_cell(spur: Line, name: DensityName) -> str:
    """The level with its standard uncertainty, or nothing if that density lacks the spur."""
    if (level := spur_level(spur, name)) is None:
        return ""
    u_db = DB_PER_RELATIVE_POWER * spur.powers[name].u / spur.powers[name].power
    return f"{level:.2f}" if math.isnan(u_db) else f"{level:.2f} ± {max(u_db, 0.01):.2f}"


def _spur_table(spectrum: NoiseSpectrum) -> Table:
    names = spur_names(spectrum)
    labels = [name.modulation if name.one_sideband else name.label for name in names]
    headings = (f"{label}\n{name.spur_unit}" for label, name in zip(labels, names, strict=True))
    table = new_table(*number_columns("Spur\nHz", *headings))
    for spur in spectrum.spurs:
        table.add_row(f"{spur.frequency:.6g}", *(spur_cell(spur, name) for name in names))
    return table
