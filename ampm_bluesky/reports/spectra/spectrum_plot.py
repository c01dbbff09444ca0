"""The plot of a `NoiseSpectrum`: the densities with their bands, and the spurs beneath."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ampm_bluesky.analysis.noise.spectrum import NoiseSpectrum, SpectralDensity
from ampm_bluesky.reports.spectra.spectrum import SpectrumReport, spur_level, spur_names
from ampm_bluesky.theory.spectra.log_bins import CrossSpectrum
from ampm_bluesky.units import powers_db

_MOST_IN_A_VECTOR_BAND = 5000  # points; a band of more makes an SVG or a PDF huge


def spectrum_figure(report: SpectrumReport, figure: Figure | None = None) -> Figure:
    """A new figure, or the given one redrawn."""
    spectrum = report.spectrum
    heights = [3, 1] if spectrum.spurs else [3]
    figure = figure or Figure(figsize=(8, 1.5 * sum(heights) + 1), layout="constrained")
    figure.clear()
    figure.subplots(len(heights), sharex=True, height_ratios=heights)
    axes = figure.axes[0]
    for index, density in enumerate(spectrum.densities):
        _draw_density(axes, density, ".-" if spectrum.bins else "-", f"C{index}")
    if spectrum.cross:
        _draw_cross(axes, spectrum.frequency, spectrum.cross)
    _draw_bands(axes, spectrum)
    _draw_flags(axes, spectrum)
    if spectrum.spurs:
        _draw_spurs(figure.axes[1], spectrum)

    units = " and ".join(dict.fromkeys(density.name.db_unit for density in spectrum.densities))
    banded = any(np.isfinite(density.u).any() for density in spectrum.densities)
    axes.set_ylabel(f"Density{' with 95 % band' if banded else ''}, {units}")
    # A file's name is no mathematics, and wrapping would ignore parse_math=False.
    axes.set_title(report.title.replace("$", r"\$"), wrap=True)
    figure.axes[-1].set_xlabel("Fourier frequency (Hz)")
    figure.legend(loc="outside lower center", ncols=4, fontsize="small", frameon=False)
    for each in figure.axes:
        each.grid(which="both", alpha=0.25)
    return figure


def _draw_density(axes: Axes, density: SpectralDensity, style: str, color: str) -> None:
    f, label = density.frequency, density.name.label
    axes.semilogx(f, density.level_db, style, color=color, markersize=4, label=label)
    axes.plot(f, powers_db(density.high), linewidth=0)  # so that the scale holds the band's top

    def beside(values: np.ndarray, line: str, name: str | None) -> None:
        axes.plot(f, powers_db(values), line, color=color, linewidth=0.8, label=name)

    if density.floor is not None:
        beside(density.floor, ":", f"{label}, system's floor")
    elif density.averaging_floor is not None:
        beside(density.averaging_floor, "--", f"{label}, averaging floor")
    for index, alone in enumerate(density.channels):
        beside(alone, "-.", None if index else f"{label}, each channel")


def _draw_bands(axes: Axes, spectrum: NoiseSpectrum) -> None:
    """A band that holds zero reaches the bottom of the plot."""
    bottom, top = axes.get_ylim()
    bottom -= 0.1 * (top - bottom) + 1
    for index, density in enumerate(spectrum.densities):
        axes.fill_between(
            density.frequency,
            np.fmax(powers_db(density.low), bottom),
            powers_db(density.high),
            color=f"C{index}",
            alpha=0.2,
            linewidth=0,
            rasterized=len(density.frequency) > _MOST_IN_A_VECTOR_BAND,
        )
    axes.set_ylim(bottom, top)


def _draw_cross(axes: Axes, f: np.ndarray, cross: CrossSpectrum) -> None:
    resolved = np.where(cross.unresolved, 0, cross.real)
    axes.plot(f, powers_db(resolved), "k.-", label="Re cross-spectrum")
    axes.plot(f, powers_db(cross.floor), "--", color="grey", label="its averaging floor")
    if (resolved < 0).any():
        axes.plot(f, powers_db(-resolved), "x", color="C3", label="negative: −Re")


def _draw_flags(axes: Axes, spectrum: NoiseSpectrum) -> None:
    """Each is a row of ticks along the bottom edge."""
    edge = axes.get_xaxis_transform()
    for index, (name, raised) in enumerate(spectrum.flags.items()):
        if raised.any():
            f, y = spectrum.frequency[raised], np.full(raised.sum(), 0.015 * (index + 1))
            axes.plot(f, y, "|", color=f"C{index + 2}", transform=edge, label=name)


def _draw_spurs(axes: Axes, spectrum: NoiseSpectrum) -> None:
    frequencies, names = [spur.frequency for spur in spectrum.spurs], spur_names(spectrum)
    for index, name in enumerate(names):
        levels = np.array([spur_level(spur, name) for spur in spectrum.spurs], dtype=float)
        listed = name.one_sideband and np.isfinite(levels).any()  # it may have no trace above
        label = f"{name.modulation} spurs" if listed else None
        axes.plot(frequencies, levels, "v^"[index], color=f"C{index}", label=label)
    axes.set_ylabel("Spurs (dBc)" if names[0].modulation else "Spurs (dB)")
    bottom, top = axes.get_ylim()
    axes.set_ylim(bottom - 5, top + 5)
