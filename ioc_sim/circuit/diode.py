"""A Schottky diode, which follows the peaks of the RF waveform rather than its power."""

from collections.abc import Mapping

import numpy as np

from ampm_bluesky.ioc_sim.fifty_ohm import amplitude

_SLOPE_V = 1.05 * 25.85e-3  # ideality × kT/q
_CYCLE = 2 * np.pi * np.arange(48) / 48
_COSINE = np.cos(_CYCLE)
_MEAN = np.full(len(_CYCLE), 1 / len(_CYCLE))
_NEWTON_STEPS = 8
_TINY = 1e-9  # of the slope voltage: keeps the arithmetic off 0/0 where there is no signal


def rectified(
    fundamental: np.ndarray, harmonics: Mapping[int, np.ndarray], pad_db: float, polarity: int = 1
) -> np.ndarray:
    """The peak volts of the pure sinusoid that would draw the same mean current.

    All are envelopes ahead of the pad. A diode of negative polarity follows the negative peaks.
    """
    # Behind 60 dB a diode is square-law to 1e-4, and behind far more the sums lose their digits.
    scale = amplitude(-min(pad_db, 80)) / _SLOPE_V
    # Time starts on the fundamental's crest, so that the sinusoid is sampled just as the waveform.
    crest = np.exp(-1j * np.angle(polarity * fundamental))
    aligned = np.stack([polarity * z * crest**order for order, z in harmonics.items()], axis=-1)
    distortion = (scale * aligned @ np.exp(1j * np.outer(list(harmonics), _CYCLE))).real
    peak = np.maximum(scale * np.abs(fundamental), _TINY)
    wanted = np.log1p(np.expm1(peak[..., None] * _COSINE + distortion) @ _MEAN)

    # Newton's method on the square of the peak, in which a weak signal's current is linear.
    for _ in range(_NEWTON_STEPS):
        cycle = np.expm1(peak[..., None] * _COSINE)
        current = cycle @ _MEAN
        slope = cycle @ (_COSINE * _MEAN) / (2 * peak * (1 + current))
        step = (wanted - np.log1p(current)) / slope
        peak = np.sqrt(np.maximum(peak**2 + step, _TINY**2))
        if np.abs(step).max() < 1e-7 * peak.max() ** 2:
            break
    return peak / scale
