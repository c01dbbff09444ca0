"""A measured `NoiseSpectrum` in the form in which a run stores it, and back."""

from dataclasses import replace

import numpy as np

from ampm_bluesky.analysis.noise.budget import DensityBudget
from ampm_bluesky.analysis.noise.spectrum import (
    ALPHA_AND_PHI,
    S_ALPHA,
    S_PHI,
    Bins,
    DensityName,
    Line,
    NoiseSpectrum,
    SpectralDensity,
    line_powers,
)
from ampm_bluesky.analysis.results.noise import (
    Density,
    NoiseResult,
    NoiseSpur,
    SlowExcess,
    Values,
    as_values,
)


def stored_density(budget: DensityBudget, slow_excess: SlowExcess | None) -> Density:
    density = budget.calibrated()
    return Density(
        value=as_values(density.value),
        u=as_values(density.u),
        low=as_values(density.low),
        high=as_values(density.high),
        calibration_u=as_values(budget.relative_u),
        averaging_floor=as_values(density.averaging_floor),
        crosstalk=as_values(budget.crosstalk_u),
        floor=as_values(density.floor),
        channels=tuple(map(as_values, density.channels)),
        assumed_share=as_values(density.assumed_share),
        drift=as_values(budget.drift),
        slow_excess=slow_excess,
    )


def stored_spur(spur: Line) -> NoiseSpur:
    parts = [spur.powers[name] for name in ALPHA_AND_PHI]
    return NoiseSpur(
        spur.frequency,
        power=tuple(part.power for part in parts),
        u=tuple(part.u for part in parts),
        detected=tuple(part.detected for part in parts),
        in_floor=spur.in_floor,
    )


def stored_of(result: NoiseResult, name: DensityName) -> Density:
    return result.phi if name == S_PHI else result.alpha


def spectrum_of(result: NoiseResult) -> NoiseSpectrum:
    """S_φ and S_α. The u of a spur includes the calibration, as that of a density does."""
    frequency = np.array(result.frequency)
    stored = {S_PHI: result.phi, S_ALPHA: result.alpha}

    def line(spur: NoiseSpur) -> Line:
        from_noise = line_powers(ALPHA_AND_PHI, spur.power, spur.u, spur.detected)
        powers = {}
        for name, density in stored.items():
            part = from_noise[name]
            relative_u = float(np.interp(spur.frequency, frequency, density.calibration_u))
            powers[name] = replace(part, u=float(np.hypot(part.u, relative_u * part.power)))
        return Line(spur.frequency, powers, in_floor=spur.in_floor)

    return NoiseSpectrum(
        tuple(_density(name, frequency, density) for name, density in stored.items()),
        Bins(np.array(result.lower), np.array(result.upper), np.array(result.averages)),
        tuple(map(line, result.spurs)),
        flags=result.flags(),
    )


def _density(name: DensityName, frequency: np.ndarray, stored: Density) -> SpectralDensity:
    value = np.array(stored.value)
    return SpectralDensity(
        name,
        frequency,
        value,
        np.array(stored.u),
        below=value - stored.low,
        above=stored.high - value,
        averaging_floor=_if_given(stored.averaging_floor if any(stored.averaging_floor) else ()),
        floor=_if_given(stored.floor),
        channels=tuple(map(np.array, stored.channels)),
        assumed_share=_if_given(stored.assumed_share),
    )


def _if_given(values: Values) -> np.ndarray | None:
    return np.array(values) if values else None
