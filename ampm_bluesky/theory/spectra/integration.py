"""Integrals and spot values of a spectrum that follows a power law between its points.

Frequencies are positive and rise strictly. Nothing here extrapolates.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]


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
    """The integral of 10^(level/10) over frequency, by default over all of it."""
    frequency, level = _checked(frequency_hz, level_db)
    low = frequency[0] if low_hz is None else low_hz
    high = frequency[-1] if high_hz is None else high_hz
    if not low < high:
        raise ValueError(f"The band from {low:g} Hz to {high:g} Hz is empty.")
    first, last = spot_values_db(frequency, level, [low, high])
    inside = (frequency > low) & (frequency < high)
    log_f = np.log(np.concatenate([[low], frequency[inside], [high]]))
    # Against ln f the integrand f S(f) is an exponential, whose mean over a segment is its
    # larger end times (1 - e^-d)/d. This has no special case at the 1/f slope but d = 0.
    log_fs = log_f + np.concatenate([[first], level[inside], [last]]) * (math.log(10) / 10)
    drop = np.abs(np.diff(log_fs))
    shape = np.divide(-np.expm1(-drop), drop, out=np.ones_like(drop), where=drop > 0)
    return float(np.sum(np.exp(np.maximum(log_fs[1:], log_fs[:-1])) * shape * np.diff(log_f)))


def integrated_phase_rad(
    offset_hz: ArrayLike,
    l_dbc_hz: ArrayLike,
    low_hz: float | None = None,
    high_hz: float | None = None,
) -> float:
    """The rms phase in a band, from L(f) = S_φ(f)/2."""
    return math.sqrt(2 * integrate_power_law(offset_hz, l_dbc_hz, low_hz, high_hz))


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
