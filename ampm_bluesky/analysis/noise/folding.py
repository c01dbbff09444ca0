"""Noise that folds in behind a digitizer with no anti-alias filter. It is not in the paper.

A converter at the raw rate R adds A(f) = Σₖ V(kR ± f) to the density V(f), and no tone can show
that. An oscilloscope takes its long, slow records at a far lower R than its fast ones, so where
they overlap they differ by D = A_slow − A_fast, which is flat in V²/Hz. D is taken off the slow
records. A_fast, which all records then keep, cannot be measured but only bounded.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ampm_bluesky.analysis.checks import NOISE_EXPLAINS
from ampm_bluesky.analysis.noise.budget import CommonError
from ampm_bluesky.analysis.noise.records import RecordAverages
from ampm_bluesky.analysis.noise.spectrum import (
    ALPHA_AND_PHI,
    DensityName,
    NoiseSpectrum,
    SpectralDensity,
)
from ampm_bluesky.analysis.results.noise import MATTERS, SlowExcess
from ampm_bluesky.analysis.results.response import ResponseResult
from ampm_bluesky.notices import Code, Notice
from ampm_bluesky.uncertainty.basis import MEASURED, assumed
from ampm_bluesky.units import power_db, prefixed

_OVERLAP_FROM_HZ = 200.0  # below it the fast records are too short to follow a steep density
_FEWEST_BINS = 3
_RATES_AGREE_U = 0.0025  # relative: two rates' gains and bins are never quite the same
_REMEDY = "Fit a low-pass filter ahead of the digitizer, and calibrate again."


def _power_gain(response: ResponseResult, name: DensityName, frequency: np.ndarray) -> np.ndarray:
    """V²/Hz at the outputs for each unit of the density."""
    column = response.at(frequency)[:, :, ALPHA_AND_PHI.index(name)]
    return np.asarray(np.sum(np.abs(column) ** 2, axis=1))


def slow_excess(
    slow: NoiseSpectrum, fast: NoiseSpectrum, name: DensityName, response: ResponseResult
) -> SlowExcess | None:
    """D = Σ wᵢ·(V_slow − V_fast)ᵢ over the bins i that both have, or None if those are too few.

    The weights come from the slow records, which are far better averaged there. Those of the fast
    ones would favour the bins that happen to be low.
    """
    assert slow.bins
    assert fast.bins
    _, in_slow, in_fast = np.intersect1d(slow.bins.lower, fast.bins.lower, return_indices=True)
    same = slow.bins.upper[in_slow] == fast.bins.upper[in_fast]
    used = same & (slow.bins.lower[in_slow] >= _OVERLAP_FROM_HZ)
    in_slow, in_fast = in_slow[used], in_fast[used]
    if len(in_slow) < _FEWEST_BINS:
        return None

    gain = _power_gain(response, name, slow.frequency[in_slow])
    difference = gain * (slow[name].value[in_slow] - fast[name].value[in_fast])
    m_slow, m_fast = slow.bins.averages[in_slow], fast.bins.averages[in_fast]
    # The scatter of a single average, which for one channel is the density itself.
    spread_slow = gain * slow[name].u[in_slow] * np.sqrt(m_slow)
    spread_fast = gain * fast[name].u[in_fast] * np.sqrt(m_fast)

    variance_if_alike = spread_slow**2 * (1 / m_slow + 1 / m_fast)
    weights = 1 / variance_if_alike / np.sum(1 / variance_if_alike)
    excess = float(weights @ difference)
    fast_over_slow = weights @ (spread_fast / spread_slow)
    variance = spread_slow**2 * (1 / m_slow + fast_over_slow**2 / m_fast)
    # Birge's ratio: a difference that is not flat is known less well.
    misfit = max(1.0, np.sum((difference - excess) ** 2 / variance) / (len(variance) - 1))
    least_u = _RATES_AGREE_U * (weights @ spread_slow)
    return SlowExcess(
        excess,
        u=math.sqrt(misfit * (weights**2 @ variance) + least_u**2),
        u_if_none=math.sqrt(misfit * (weights**2 @ variance_if_alike) + least_u**2),
    )


@dataclass(frozen=True)
class Unfolded:
    spectrum: NoiseSpectrum
    errors: Mapping[DensityName, list[CommonError]]
    warnings: list[Notice]


def unfold(
    spectrum: NoiseSpectrum,
    excess: Mapping[DensityName, SlowExcess],
    records: RecordAverages,
    response: ResponseResult,
) -> Unfolded:
    """S − D/|K|² in the slow records' bins, with u(D), and the bound of A_fast in all bins.

    Nothing changes unless D stands out of its scatter, or the digitizer states a raw rate, by
    which it says that it has no filter. `excess` is empty if the records do not overlap.
    """
    seen = any(each.value > NOISE_EXPLAINS * each.u_if_none for each in excess.values())
    if not (seen or records.raw_rates):
        return Unfolded(spectrum, {name: [] for name in ALPHA_AND_PHI}, [])
    assert spectrum.bins
    frequency, is_slow = spectrum.frequency, records.from_slow(spectrum.bins)
    share = _fast_over_excess(records, response.frequency[-1]) if excess else None
    # Without D, the slow records keep all that folds in at their own raw rate.
    raw_rate = records.raw_rates.get("fast") if excess else min(records.raw_rates.values())
    origin = MEASURED if records.raw_rates else assumed()

    densities, errors, bounds = [], {}, []
    for density in spectrum.densities:
        name, own = density.name, []
        gain = _power_gain(response, name, frequency)
        if excess:
            found, u = max(excess[name].value, 0.0), excess[name].u
            density = _less(density, is_slow * found / gain, is_slow * u / gain, spectrum)
            own.append(CommonError("noise folded into the slow records", is_slow * u / gain))
        if share is None:
            bound = _bound_by_roll_off(spectrum, name, response, raw_rate)
        else:
            bound = share * (found + 2 * u) / gain
        bound = np.minimum(bound, np.maximum(density.value, 0.0))  # no more than was measured
        own.append(CommonError.excess("noise folded into the fast records", bound, origin))
        densities.append(density)
        errors[name] = own
        bounds.append(np.median(bound / np.abs(density.value)))

    corrected = replace(spectrum, densities=tuple(densities))
    warnings = [_slow_warning(spectrum, corrected, is_slow, records)] if seen else []
    if share is None and records.raw_rates and max(bounds) > MATTERS:
        warnings.append(_fast_warning(max(bounds), records))
    return Unfolded(corrected, errors, warnings)


def _less(
    density: SpectralDensity, folded: np.ndarray, u: np.ndarray, spectrum: NoiseSpectrum
) -> SpectralDensity:
    """What is taken off leaves its scatter behind, as a floor does."""
    assert spectrum.bins
    before = 0.0 if density.averaging_floor is None else density.averaging_floor
    floor = np.sqrt(before**2 + folded**2 / spectrum.bins.averages + u**2)
    return replace(density, value=density.value - folded, averaging_floor=floor)


def _fast_over_excess(records: RecordAverages, top_hz: float) -> float | None:
    """The most that A_fast/D can be, or None if the raw rates are too alike to tell.

    If V does not rise beyond the band, n times fewer images hold at most 1/n of the noise. Raw
    rates that are not stated are taken to go as the sample rates.
    """
    if records.raw_rates.keys() == {"fast", "slow"}:
        n = (records.raw_rates["fast"] - top_hz) / records.raw_rates["slow"]
    else:
        n = records.sample_rates["fast"] / records.sample_rates["slow"]
    return 1 / (n - 1) if n >= 2 else None


def _bound_by_roll_off(
    spectrum: NoiseSpectrum, name: DensityName, response: ResponseResult, raw_rate: float | None
) -> np.ndarray:
    """A_fast at most, in the density's unit, or infinity if an output shows no roll-off.

    Beyond the band, S_α and S_φ are taken not to rise, and each output j to go on falling as one
    pole at least. The images of p, which is α or φ, then give the density of q at most
    S_p(top)·(Σⱼ |K⁻¹_qj(f)|·|K_jp(top)|·√Iⱼ(f))², with I from `_images`.
    """
    frequency, top_hz = spectrum.frequency, response.frequency[-1]
    gains = np.sum(np.abs(response.matrix) ** 2, axis=2)  # (frequency, output)
    # The power that each output still passes at the top, with twice its uncertainty added.
    passed = gains[-1] / gains.max(axis=0) * (1 + 2 * max(response.shape_u[-1])) ** 2
    if raw_rate is None or passed.max() >= 1:
        return np.full(len(frequency), np.inf)
    corners = top_hz * np.sqrt(passed / (1 - passed))
    images = np.array([_images(frequency, corner, top_hz, raw_rate) for corner in corners]).T
    at_top = np.array([max(spectrum[each].high[-1], 0.0) for each in ALPHA_AND_PHI])

    bounds = []
    for channel in range(len(response.channels)):
        outputs = slice(2 * channel, 2 * channel + 2)
        row = np.abs(response.inverse(frequency, channel)[:, ALPHA_AND_PHI.index(name)])
        reach = (row * np.sqrt(images[:, outputs])) @ np.abs(response.matrix[-1, outputs])
        bounds.append(reach**2 @ at_top)
    return np.asarray(np.max(bounds, axis=0))


def _images(frequency: np.ndarray, corner: float, top: float, raw_rate: float) -> np.ndarray:
    """Σ (c² + top²)/(c² + (f + kR)²) over all k but 0: a pole's images, over its gain at the top.

    Over all k, Σ 1/(c² + (f + kR)²) is π/(cR) times Poisson's kernel of r = exp(−2πc/R).
    """
    r = math.exp(-2 * math.pi * corner / raw_rate)
    kernel = (1 - r**2) / (1 - 2 * r * np.cos(2 * np.pi * frequency / raw_rate) + r**2)
    others = np.pi / (corner * raw_rate) * kernel - 1 / (corner**2 + frequency**2)
    return np.asarray((corner**2 + top**2) * np.maximum(others, 0.0))


def _slow_warning(
    before: NoiseSpectrum, after: NoiseSpectrum, is_slow: np.ndarray, records: RecordAverages
) -> Notice:
    assert before.bins
    pairs = zip(before.densities, after.densities, strict=True)
    highest = np.flatnonzero(is_slow)[-1]
    kept = min(new.value[highest] / old.value[highest] for old, new in pairs)
    size = f"{-power_db(kept):.1f} dB more noise" if 0.1 < kept < 1 else "more noise"
    if "slow" in records.raw_rates:
        cause = f"at their raw rate of {prefixed(records.raw_rates['slow'], 'S/s', 4)}"
        fast = "what the fast records may keep"
    else:
        cause = "behind a digitizer with no anti-alias filter. This one states no raw rate"
        fast = "the fast records, taken to have a raw rate in proportion to their sample rate"
    return Notice(
        Code.FOLDED_NOISE,
        f"Below {before.bins.upper[highest]:.4g} Hz, the slow records hold {size} than the fast "
        f"ones, as when noise folds in {cause}. That is taken off, and the band is widened for it "
        f"and for {fast}. A listed spur may be an alias. {_REMEDY}",
    )


def _fast_warning(share: float, records: RecordAverages) -> Notice:
    rate = prefixed(min(records.raw_rates.values()), "S/s", 4)
    size = "Any part" if share >= 1 else f"Up to {share:.0%}"
    return Notice(
        Code.FOLDING_UNCHECKED,
        f"The digitizer has no anti-alias filter at its raw rate of {rate}, and these records "
        f"cannot show how much noise folds in. {size} of a typical bin may be folded noise, so "
        f"the band reaches that much lower. {_REMEDY} Sweep into its roll-off with --high.",
    )
