"""Allan, modified Allan and time deviations of a time-error record, by allantools.

Its `oadev` and `mdev` give NaN for a record with a gap, and print or raise where a record is too
short for a τ. So each unbroken stretch is given to them alone, with only the τ that fit it.
"""

from collections.abc import Sequence
from functools import lru_cache

import allantools
import numpy as np
from scipy import special

from ampm_bluesky.analysis.offline.recording_result import Progress, no_progress
from ampm_bluesky.analysis.offline.stability_result import Deviation, Stability

FEWEST_READINGS = 5
COVERAGE = 0.683  # as Stable32 and TimeLab draw their error bars
_SPANS = 4  # a stretch must last this many τ
_FEWEST_TO_IDENTIFY, _FEWEST_TO_TRUST, _ENOUGH_TO_IDENTIFY = 30, 2**9, 2**11
_MOST_LENGTHS = 10
_WHITE_PM, _FLICKER_PM, _WHITE_FM, _RANDOM_WALK_FM = 2, 1, 0, -2


def stability_of(
    stretches: Sequence[np.ndarray], sample_rate: float, progress: Progress = no_progress
) -> Stability | None:
    """From the time error x in s, as one array for each stretch without a gap.

    The stretches' variances are averaged by their numbers of terms, and their degrees of freedom
    add. None if no stretch has `FEWEST_READINGS`.
    """
    longest = max(stretches, key=len)
    if len(longest) < FEWEST_READINGS:
        return None
    factors = 2 ** np.arange(((len(longest) - 1) // _SPANS).bit_length())
    rows, alphas, whitest = [], [], _WHITE_PM
    for octave, m in enumerate(factors.tolist()):
        progress("Stability", octave / len(factors))
        used = [x for x in stretches if len(x) > _SPANS * m]
        oadev, mdev = _pooled(used, m, modified=False), _pooled(used, m, modified=True)
        alpha = _noise_type(longest, m, oadev, mdev)
        whitest = whitest if alpha is None else alpha
        # Noise grows redder with τ. Where its type is unknown, the widest interval is taken.
        possible = range(_RANDOM_WALK_FM, whitest + 1) if alpha is None else [alpha]
        edfs = [min(_edf(used, m, a, modified) for a in possible) for modified in (False, True)]
        rows.append((oadev * sample_rate, mdev * sample_rate, *edfs))
        alphas.append(np.nan if alpha is None else alpha)
    progress("Stability", 1.0)

    at_one_second, m = None, round(sample_rate)
    if np.isclose(m, sample_rate, rtol=1e-6, atol=0) and len(longest) > _SPANS * m:
        used = [x for x in stretches if len(x) > _SPANS * m]
        at_one_second = _pooled(used, m, modified=False) * sample_rate
    tau = factors / sample_rate
    allan, modified, allan_edf, modified_edf = np.array(rows).T
    return Stability(
        tau,
        _with_interval(allan, allan_edf),
        _with_interval(modified, modified_edf),
        _with_interval(tau * modified / np.sqrt(3), modified_edf),
        np.array(alphas, float),
        COVERAGE,
        at_one_second,
    )


def _pooled(stretches: list[np.ndarray], m: int, modified: bool) -> float:
    """The deviation at m samples, for a sample rate of 1."""
    deviation = allantools.mdev if modified else allantools.oadev
    found = np.array([deviation(x, taus=np.array([float(m)])) for x in stretches])
    _, values, _, terms = found[..., 0].T
    return float(np.sqrt(np.average(values**2, weights=terms)))


def _noise_type(x: np.ndarray, m: int, oadev: float, mdev: float) -> int | None:
    """α by the lag-1 autocorrelation of every m-th value (Riley and Greenhall)."""
    picked = x[::m][:_ENOUGH_TO_IDENTIFY]
    if len(picked) < _FEWEST_TO_IDENTIFY or not np.diff(picked, 3).any():
        return None
    alpha = int(np.clip(allantools.autocorr_noise_id(picked, 1)[0], _RANDOM_WALK_FM, _WHITE_PM))
    # Picking makes flicker PM look white. MVAR/AVAR tells them apart: it is 1/m for white PM.
    of_flicker = 3.37 / (1.04 + 3 * np.log(np.pi * m))
    # By chance, few values of white FM can look like PM, whose interval is half as wide.
    # MVAR/AVAR is 1/2 for white FM.
    doubtful = alpha > _WHITE_FM and m >= 4 and len(picked) < _FEWEST_TO_TRUST
    if doubtful and mdev**2 > np.sqrt(of_flicker / 2) * oadev**2:
        return _WHITE_FM
    is_flicker = alpha == _WHITE_PM and mdev**2 > max(2 / m, of_flicker / 2) * oadev**2
    return _FLICKER_PM if is_flicker else alpha


def _edf(stretches: list[np.ndarray], m: int, alpha: int, modified: bool) -> float:
    """By Greenhall's algorithm, for second differences."""
    lengths = np.array([len(x) for x in stretches])
    if len(lengths) > _MOST_LENGTHS:  # it is slow, so many are rounded down to half octaves
        lengths = np.maximum(2 ** (np.floor(2 * np.log2(lengths)) / 2), _SPANS * m + 1).astype(int)
    lengths, counts = np.unique(lengths, return_counts=True)
    return float(counts @ [_greenhall(int(length), m, alpha, modified) for length in lengths])


@lru_cache(maxsize=4096)
def _greenhall(length: int, m: int, alpha: int, modified: bool) -> float:
    return float(allantools.edf_greenhall(alpha, 2, m, length, overlapping=True, modified=modified))


def _with_interval(value: np.ndarray, edf: np.ndarray) -> Deviation:
    """By χ², for all τ at once: allantools takes a millisecond for each."""
    tail = (1 - COVERAGE) / 2
    low, high = (value * np.sqrt(edf / special.chdtri(edf, p)) for p in (tail, 1 - tail))
    return Deviation(value, low, high, edf)
