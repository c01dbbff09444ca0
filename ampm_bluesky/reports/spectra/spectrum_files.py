"""A `NoiseSpectrum` as columns, for JSON and CSV."""

from pathlib import Path

import numpy as np

from ampm_bluesky.analysis.noise.spectrum import S_PHI, Bins, Line, NoiseSpectrum, SpectralDensity
from ampm_bluesky.contract.documents import JsonObject
from ampm_bluesky.formats.writing import write_csv
from ampm_bluesky.reports.spectra.spectrum import SpectrumReport, all_flags, spur_cell


def spectrum_columns(spectrum: NoiseSpectrum) -> dict[str, np.ndarray]:
    """Bins are in linear units, and an analyzer's points in dB, with NaN for what is not known."""
    if spectrum.bins:
        return _columns_of_bins(spectrum, spectrum.bins) | all_flags(spectrum)
    first, *others = spectrum.densities
    columns = {"offset_hz": first.frequency, first.name.key: first.level_db, "u_db": first.u_db}
    for density in others:
        shared = np.array_equal(density.frequency, first.frequency)
        columns[density.name.key] = (density if shared else density.at(first.frequency)).level_db
    return columns


def _columns_of_bins(spectrum: NoiseSpectrum, bins: Bins) -> dict[str, np.ndarray]:
    columns = {
        "frequency": spectrum.frequency,
        "lower": bins.lower,
        "upper": bins.upper,
        "averages": bins.averages,
    }
    for density in spectrum.densities:
        key = density.name.key
        columns[key], columns[f"{key}_u"] = density.value, density.u
        columns[f"{key}_low"], columns[f"{key}_high"] = density.low, density.high
        if density.name.modulation == "PM":
            columns[key.replace(S_PHI.key, "l_f")] = density.value / 2
    if cross := spectrum.cross:
        columns["cross_real"], columns["cross_real_u"] = cross.real, cross.u
        columns["cross_imaginary"], columns["cross_floor"] = cross.imaginary, cross.floor
    for density in spectrum.densities:
        columns |= _side_columns(density)
    return columns


def _side_columns(density: SpectralDensity) -> dict[str, np.ndarray]:
    by_ending = {
        "floor": density.floor,
        "averaging_floor": density.averaging_floor,
        **{str(number): alone for number, alone in enumerate(density.channels, 1)},
        "assumed_share": density.assumed_share,
    }
    key = density.name.key
    return {f"{key}_{end}": values for end, values in by_ending.items() if values is not None}


def nullable(values: np.ndarray) -> list[float | None]:
    """For JSON and CSV, which have no NaN."""
    cells = values.astype(object)
    cells[np.isnan(values)] = None
    return list(cells.tolist())


def spectrum_json(spectrum: NoiseSpectrum) -> JsonObject:
    return {
        **{name: values.tolist() for name, values in spectrum_columns(spectrum).items()},
        "units": {density.name.key: density.name.unit for density in spectrum.densities},
        "spurs": [spur_json(spur) for spur in spectrum.spurs],
    }


def spur_json(spur: Line) -> JsonObject:
    entry: JsonObject = {"frequency": spur.frequency}
    for name, part in spur.powers.items():
        dbc = part.level_db(name) if name.modulation else None
        entry[name.key] = {"power": part.power, "u": part.u, "detected": part.detected, "dbc": dbc}
    if spur.cross is not None:
        entry |= {"cross_real": spur.cross.real, "cross_imaginary": spur.cross.imag}
    return entry


def write_spectrum_csv(path: str | Path, report: SpectrumReport) -> None:
    """One row a frequency, with flags as 0 or 1, and without the columns that would be blank."""
    spectrum = report.spectrum
    cells = {
        name: nullable(values.astype(int) if values.dtype == bool else values)
        for name, values in spectrum_columns(spectrum).items()
        if not np.isnan(values).all()
    }
    comments = [report.title, *report.marks.comments(), *report.notes]
    if spectrum.bins:
        comments += _legend(spectrum)
    write_csv(path, list(cells), zip(*cells.values(), strict=True), comments)


def _legend(spectrum: NoiseSpectrum) -> list[str]:
    """The units, which the names of the columns do not give, and the spurs."""
    names = [density.name for density in spectrum.densities]
    units = ", ".join(f"{name.key} in {name.unit}" for name in names)
    lines = [
        f"One-sided linear densities without spurs: {units}. Frequencies in Hz.",
        "_u is a standard uncertainty. _low and _high bound a 95 % interval.",
    ]
    for spur in spectrum.spurs:
        levels = [f"{n.key} {cell} {n.spur_unit}" for n in names if (cell := spur_cell(spur, n))]
        lines.append(f"Spur at {spur.frequency:.6g} Hz: {' and '.join(levels)}")
    return lines
