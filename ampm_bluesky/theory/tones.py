"""Tones in a sampled record, and where to place them."""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike

_MAINS_HZ = (50.0, 60.0)
_FLAT_TOP = (1.0, -1.942604, 1.340318, -0.440811, 0.043097)  # Heinzel's HFT90D, flat to 0.004 dB
_LOBE_BINS = 5
_ROW = 256
_PER_DECADE = 5
LOWEST_OFFSET = 10.0  # Hz
LEVEL_NOISE = 0.55  # of `levels`, against that of one part of the whole record's phasor


@functools.lru_cache(maxsize=4)
def _window(count: int) -> np.ndarray:
    turn = 2 * np.pi * np.arange(count) / count
    window = sum(weight * np.cos(k * turn) for k, weight in enumerate(_FLAT_TOP))
    return np.asarray(2 * window / np.sum(window))


def phasors(record: ArrayLike, sample_rate: float, frequencies: ArrayLike) -> np.ndarray:
    """Peak phasors against cos(2πft), with t = 0 at the first sample of the record's last axis.

    The flat-top window makes a level immune to a digitizer's clock error.
    """
    samples = np.asarray(record, float)
    *batch, count = samples.shape
    window = _window(count)
    weighted = np.zeros((*batch, count + -count % _ROW))
    weighted[..., :count] = (samples - np.sum(samples * window, -1, keepdims=True) / 2) * window
    rows = weighted.reshape(*batch, -1, _ROW)
    # A product of two short tables is far cheaper than an exponential per sample. einsum keeps
    # the sums in one order, so that a stored run gives the same last digit on any thread count.
    turn = -2j * np.pi * np.atleast_1d(np.asarray(frequencies, float)) / sample_rate
    table = np.exp(np.outer(turn, np.arange(_ROW)))
    real, imag = (
        np.einsum("...s,fs->...f", rows, part.copy()) for part in (table.real, table.imag)
    )
    starts = np.exp(np.outer(_ROW * np.arange(rows.shape[-2]), turn))
    return np.asarray(np.sum((real + 1j * imag) * starts, axis=-2))


def levels(record: ArrayLike, sample_rate: float, frequencies: ArrayLike) -> np.ndarray:
    """Peak levels of strong tones. Overlapping quarters win back what the window costs."""
    samples = np.asarray(record, float)
    length = len(samples) // 4
    segments = np.lib.stride_tricks.sliding_window_view(samples, length)[:: length // 4]
    return np.asarray(np.abs(phasors(segments, sample_rate, frequencies)).mean(axis=0))


def _beside(record: ArrayLike, sample_rate: float, frequency: float) -> np.ndarray:
    steps = (_LOBE_BINS + 1) * np.arange(1, 9) * sample_rate / np.size(record)
    return np.abs(phasors(record, sample_rate, np.abs(frequency + np.concatenate([-steps, steps]))))


def phasor_noise(record: ArrayLike, sample_rate: float, frequency: float) -> float:
    """Standard deviation of one component of a phasor, from the bins on either side of it."""
    return float(np.sqrt(np.mean(_beside(record, sample_rate, frequency) ** 2) / 2))


def noise_floor(record: ArrayLike, sample_rate: float, frequency: float) -> float:
    """The same from the median of a Rayleigh distribution, so that a spur nearby does not count."""
    return float(np.median(_beside(record, sample_rate, frequency)) / math.sqrt(math.log(4)))


def white_variance(noise: float, count: int) -> float:
    """The variance of `count` white samples that give each component of a phasor this `noise`."""
    return float(2 * noise**2 / np.sum(_window(count) ** 2))


def mains_clearance(frequency: float) -> float:
    """The distance in Hz to the nearest harmonic of 50 Hz or 60 Hz."""
    return min(abs(math.remainder(frequency, mains)) for mains in _MAINS_HZ)


def probe_offset(tone: float) -> float:
    """A beat frequency f_b whose lines f_b and f_b ± f_m are clear of everything else.

    That is the mains, the harmonics of f_m, and the products of 2f_b with f_m.
    """

    def clearance(beat: int) -> float:
        lines = (beat - tone, beat, beat + tone)
        return min(*map(mains_clearance, lines), abs(math.remainder(beat, tone)))

    # The products of 2f_b lie at whole multiples of f_m from these lines only if f_b does.
    step = max(1, round(tone / 2000))
    return float(max(range(math.ceil(2.2 * tone), math.ceil(2.8 * tone) + 1, step), key=clearance))


def sweep_frequencies(high: float, tone: float) -> list[float]:
    """Log-spaced, clear of the mains, and with the calibration's tone in place of the nearest."""
    grid = np.geomspace(
        LOWEST_OFFSET, high, 1 + math.ceil(_PER_DECADE * math.log10(high / LOWEST_OFFSET))
    )

    def clear(frequency: float) -> float:
        """The nearest whole frequency that is 10 Hz from the mains' harmonics, or the clearest."""
        reach = min(0.08 * frequency, 25)
        near = range(math.ceil(frequency - reach), math.floor(frequency + reach) + 1)
        return float(max(near, key=lambda f: (min(mains_clearance(f), 10), -abs(f - frequency))))

    inner = [clear(frequency) for frequency in grid[1:-1]]
    if tone < 0.9 * high:
        inner[int(np.argmin(np.abs(np.log(np.array(inner) / tone))))] = tone
    return [LOWEST_OFFSET, *inner, high]
