"""The mathematics of the classic calibration methods: beat notes, added noise and FM."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import j0, j1, jn_zeros

FIRST_NULL = float(jn_zeros(0, 1)[0])
_AROUND_CROSSING_RAD = 0.45
_GAINS = np.geomspace(0.4, 2.5, 1500)
_BANDS = 16


@dataclass(frozen=True)
class Slopes:
    """A beat note's slopes at 0 V, as moduli in V/rad, and its period in samples."""

    rising: float
    falling: float
    period: float


def crossing_slopes(record: ArrayLike, period: float, degree: int = 7) -> Slopes:
    """Fit a polynomial around each zero crossing of a beat of about `period` samples.

    The phase scale comes from the crossings themselves, so neither the shape of the beat nor the
    digitizer's clock matters.
    """
    volts = np.asarray(record, float)
    half = max(4, round(_AROUND_CROSSING_RAD * period / math.tau))
    before = np.flatnonzero(np.diff(volts > 0))
    before = before[(before >= half) & (before < len(volts) - half)]
    if len(before) < 4 or np.abs(np.diff(before) / period - 0.5).max() > 0.2:
        raise ValueError("The record does not cross zero twice in each period.")
    steps = np.arange(-half, half + 1)
    curves = polynomial.polyfit(steps / half, volts[before + steps[:, None]], degree)
    gradients = polynomial.polyder(curves)
    root = np.zeros(len(before))
    for _ in range(4):
        slope = polynomial.polyval(root, gradients, tensor=False)
        root -= polynomial.polyval(root, curves, tensor=False) / slope
    measured = float(np.diff((before + root * half)[::2]).mean())
    slope = slope / half * measured / math.tau
    return Slopes(float(slope[slope > 0].mean()), float(-slope[slope < 0].mean()), measured)


def band_densities(record: ArrayLike, sample_rate: float) -> tuple[np.ndarray, np.ndarray]:
    """The rms frequencies and one-sided densities of equal bands from 0.01 to 0.4 of the rate."""
    volts = np.asarray(record, float)
    count = len(volts)
    # Only the ends are tapered: a full window would throw half of the record away.
    edge = np.minimum(np.arange(count), np.arange(count)[::-1]) / (0.02 * count)
    window = np.sin(np.pi / 2 * np.minimum(edge, 1)) ** 2
    power = np.abs(np.fft.rfft((volts - volts.mean()) * window)) ** 2
    width = int(0.39 * count) // _BANDS
    bins = math.ceil(0.01 * count) + np.arange(_BANDS * width).reshape(_BANDS, width)
    frequency = np.sqrt(np.mean((bins * sample_rate / count) ** 2, axis=1))
    return frequency, power[bins].mean(axis=1) * 2 / (sample_rate * np.sum(window**2))


def one_pole_at(frequencies: np.ndarray, densities: np.ndarray, at: float) -> tuple[float, float]:
    """White noise behind one pole, whose reciprocal is a line in f²: its density at `at`, and
    the rms relative misfit of the bands."""
    design = np.c_[np.ones(len(frequencies)), (frequencies / at) ** 2 - 1] * densities[:, None]
    line = np.linalg.lstsq(design, np.ones(len(design)), rcond=None)[0]
    return float(1 / line[0]), float(np.sqrt(np.mean((design @ line - 1) ** 2)))


def index_from_ratio(ratio: float) -> tuple[float, float]:
    """The index m below the first null for which J1/J0 is `ratio`, and d(ln m)/d(ln ratio)."""
    index = float(brentq(lambda m: j1(m) - ratio * j0(m), 0, FIRST_NULL, xtol=1e-14))
    return index, 1 / (index * (ratio + 1 / ratio) - 1)


def carrier_curve(nominal: ArrayLike, amplitudes: ArrayLike) -> tuple[float, np.ndarray]:
    """The gain g, from 0.4 to 2.5, for which the carrier follows A·|J0(g·nominal)| best, and each
    reading's misfit over A.

    The search is global, so it cannot settle on a later zero. It minimises absolute misfits, and
    from five readings on it ignores the worst, so one wild reading does not move it.
    """
    indices, seen = np.asarray(nominal, float), np.asarray(amplitudes, float)
    shapes = np.abs(j0(np.outer(_GAINS, indices)))
    # The best A passes through a reading, and the first three are the strongest.
    scales = seen[:3] / shapes[:, :3]
    misfits = seen - scales[:, :, None] * shapes[:, None, :]
    cost = np.abs(misfits).sum(axis=2)
    if len(seen) > 4:
        cost -= np.abs(misfits).max(axis=2)
    best = np.unravel_index(cost.argmin(), scales.shape)
    return float(_GAINS[best[0]]), misfits[best] / scales[best]
