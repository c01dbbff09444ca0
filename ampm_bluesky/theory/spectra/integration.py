"""Integrals of a spectrum over bins, and the power law that joins a spectrum's points.

Frequencies are positive and rise strictly. The power law is never extrapolated.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ampm_bluesky.units import NEPER_PER_DB

Array = NDArray[np.float64]
Band = tuple[float, float]  # Hz


def bin_widths(lower_hz: Array, upper_hz: Array, band: Band | None = None) -> Array:
    """The hertz that each bin stands for. Its neighbours share the place of a missing bin.

    `band` reaches from the first bin's lower edge to the last one's upper, or beyond them.
    """
    low, high = band or (lower_hz[0], upper_hz[-1])
    return np.diff(np.concatenate([[low], (upper_hz[:-1] + lower_hz[1:]) / 2, [high]]))


def integrate_bins(
    lower_hz: Array, upper_hz: Array, means: Array, band: Band | None = None
) -> float:
    """Σ mean × width: the integral of a density of which each bin holds the mean."""
    return float(bin_widths(lower_hz, upper_hz, band) @ means)


def spot_values_db(frequency_hz: ArrayLike, level_db: ArrayLike, at_hz: ArrayLike) -> Array:
    """The level at each of `at_hz`, on straight lines in dB against log frequency."""
    frequency, level = _checked(frequency_hz, level_db)
    at = np.asarray(at_hz, dtype=float)
    if not np.all((at >= frequency[0]) & (at <= frequency[-1])):
        raise ValueError(f"The spectrum only covers {frequency[0]:g} Hz to {frequency[-1]:g} Hz.")
    return np.interp(np.log(at), np.log(frequency), level)


def decades(low_hz: float, high_hz: float) -> Array:
    """The powers of ten from `low_hz` to `high_hz`, both included."""
    exponents = range(math.floor(math.log10(low_hz)), math.ceil(math.log10(high_hz)) + 1)
    powers = np.array([float(f"1e{exponent}") for exponent in exponents])
    return powers[(powers >= low_hz) & (powers <= high_hz)]


def integrate_power_law(
    frequency_hz: ArrayLike,
    level_db: ArrayLike,
    low_hz: float | None = None,
    high_hz: float | None = None,
) -> float:
    """The integral of 10^(level/10), by default over all the points, which are its bins' edges."""
    frequency, level = _checked(frequency_hz, level_db)
    low = frequency[0] if low_hz is None else low_hz
    high = frequency[-1] if high_hz is None else high_hz
    if not low < high:
        raise ValueError(f"The band from {low:g} Hz to {high:g} Hz is empty.")
    first, last = spot_values_db(frequency, level, [low, high])
    inside = (frequency > low) & (frequency < high)
    edges = np.concatenate([[low], frequency[inside], [high]])
    means = _power_law_means(edges, np.concatenate([[first], level[inside], [last]]))
    return integrate_bins(edges[:-1], edges[1:], means)


def _power_law_means(edges_hz: Array, level_db: Array) -> Array:
    """The mean density between each point and the next.

    Against ln f, the integrand f·S(f) is an exponential. If it falls by e^−d over a bin, its mean
    there is its larger end times (1 − e^−d)/d, which needs no special case but d = 0.
    """
    log_f = np.log(edges_hz)
    log_fs = log_f + level_db * (2 * NEPER_PER_DB)
    larger_end, d = np.exp(np.maximum(log_fs[1:], log_fs[:-1])), np.abs(np.diff(log_fs))
    shape = np.divide(-np.expm1(-d), d, out=np.ones_like(d), where=d > 0)
    return np.asarray(larger_end * shape * np.diff(log_f) / np.diff(edges_hz))


def jitter_s(phase_rms_rad: float, carrier_hz: float) -> float:
    """The rms time error of a carrier with this rms phase."""
    if not 0 < carrier_hz < math.inf:
        raise ValueError(f"The carrier frequency must be positive, not {carrier_hz:g} Hz.")
    return phase_rms_rad / (2 * math.pi * carrier_hz)


def _checked(frequency_hz: ArrayLike, level_db: ArrayLike) -> tuple[Array, Array]:
    frequency, level = np.asarray(frequency_hz, dtype=float), np.asarray(level_db, dtype=float)
    if frequency.ndim != 1 or frequency.shape != level.shape or not frequency.size:
        raise ValueError("A spectrum needs one level for each frequency.")
    if not (np.isfinite(frequency).all() and np.isfinite(level).all()):
        raise ValueError("A spectrum's frequencies and levels must be finite.")
    if frequency[0] <= 0 or np.any(np.diff(frequency) <= 0):
        raise ValueError("A spectrum's frequencies must be positive, and rise.")
    return frequency, level
