"""S_α and S_φ from averaged spectra: one channel less its floor, or the cross-spectrum of two.

Arrays are (α or φ, bin). Only the scatter of averaging is known here.
"""

import functools
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from ampm_bluesky.analysis.noise.response import nested
from ampm_bluesky.analysis.results.noise import NoiseResult, NoiseSpur
from ampm_bluesky.analysis.results.response import Ports, ResponseResult, onto
from ampm_bluesky.theory.spectra.fine_spectrum import FineSpectrum, Response
from ampm_bluesky.theory.spectra.log_bins import Spectrum, log_spectrum
from ampm_bluesky.theory.spectra.spurs import Spur

Stages = Mapping[Ports, Sequence[FineSpectrum]]


@dataclass(frozen=True, eq=False)
class Densities:
    bins: np.ndarray  # rows of frequency, lower edge, upper edge and averages
    value: np.ndarray
    u: np.ndarray
    below: np.ndarray  # from the value to the ends of its 95 % interval
    above: np.ndarray
    averaging_floor: np.ndarray  # the scatter that a noiseless DUT would leave
    shared: np.ndarray  # by bin: the most that the cross-spectrum of α with φ can be
    spurs: tuple[NoiseSpur, ...]
    floor: np.ndarray | None = None  # the system's, already subtracted
    channels: tuple[np.ndarray, ...] = ()  # each of two alone


def _spectrum(
    stages: Sequence[FineSpectrum], response: ResponseResult, inverse: Response
) -> Spectrum:
    low, high = response.frequency[0], response.frequency[-1]
    return log_spectrum(stages, low=low, high=high, inverse_response=inverse)


def _bins(spectrum: Spectrum) -> np.ndarray:
    return np.array([spectrum.frequency, spectrum.lower, spectrum.upper, spectrum.averages])


def _close(first: float, second: float) -> bool:
    return abs(first - second) < 0.2 + 4e-3 * first  # about a bin of the FFT that found them


def one_channel(stages: Stages, response: ResponseResult, channel: int = 0) -> Densities:
    inverse = functools.partial(response.inverse, channel=channel)
    spectrum = _spectrum(stages[response.channels[channel]], response, inverse)
    assert spectrum.cross is not None
    low, high = spectrum.band()
    return Densities(
        _bins(spectrum),
        spectrum.density,
        spectrum.u,
        spectrum.density - low,
        high - spectrum.density,
        averaging_floor=np.zeros_like(low),
        shared=np.hypot(spectrum.cross.real, spectrum.cross.imaginary),
        spurs=tuple(NoiseSpur(s.frequency, s.power, s.u, s.detected) for s in spectrum.spurs),
    )


def less_floor(total: Densities, floor: NoiseResult) -> Densities:
    """The difference keeps its sign, and each end of its interval comes from the matching ends."""
    frequency, averages = total.bins[0], total.bins[3]
    level, u, low, high = (
        onto(frequency, floor.frequency, [getattr(each, name) for each in (floor.alpha, floor.phi)])
        for name in ("value", "u", "low", "high")
    )

    def marked(spur: NoiseSpur) -> NoiseSpur:
        own = [each for each in floor.spurs if _close(each.frequency, spur.frequency)]
        return replace(spur, in_floor=bool(own))

    return replace(
        total,
        value=total.value - level,
        u=np.hypot(total.u, u),
        below=np.hypot(total.below, high - level),
        above=np.hypot(total.above, level - low),
        averaging_floor=np.hypot(level / np.sqrt(averages), u),
        spurs=tuple(map(marked, total.spurs)),
        floor=level,
    )


def two_channels(stages: Stages, response: ResponseResult) -> Densities:
    """The real part of the cross-spectrum between the two channels' estimates.

    Each estimate is a weighted sum of an I and a Q, so the cross-spectrum is a sum of four. A
    two-channel digitizer records these in turn, which makes their scatters independent.
    """
    first, second = response.channels

    def term(quantity: int, i: int, j: int) -> Spectrum:
        def weights(f: np.ndarray) -> np.ndarray:
            pair = response.inverse(f, 0)[:, quantity, i], response.inverse(f, 1)[:, quantity, j]
            return np.transpose(pair)[:, :, None] * np.eye(2)

        return _spectrum(stages[first[i], second[j]], response, weights)

    terms = [[term(q, i, j) for i, j in itertools.product((0, 1), repeat=2)] for q in (0, 1)]
    # After an early stop, or beside a spur, one term may lack a bin that the others have.
    edges = [list(zip(each.lower, each.upper, strict=True)) for each in terms[0] + terms[1]]
    common = sorted(set(edges[0]).intersection(*edges))
    picks = [[each.index(edge) for edge in common] for each in edges]

    def gathered(name: str) -> np.ndarray:
        pairs = zip(terms[0] + terms[1], picks, strict=True)
        return np.reshape([getattr(each.cross, name)[pick] for each, pick in pairs], (2, 4, -1))

    bins = np.mean([_bins(each)[:, pick] for each, pick in zip(terms[0], picks, strict=False)], 0)
    bins[1:3] = np.transpose(common)
    value, u = gathered("real").sum(axis=1), np.linalg.norm(gathered("u"), axis=1)
    half_width = u * stdtrit(bins[3], 0.975)
    alone = [one_channel(stages, response, channel) for channel in (0, 1)]
    return Densities(
        bins,
        value,
        u,
        half_width,
        half_width,
        averaging_floor=np.linalg.norm(gathered("floor"), axis=1),
        shared=np.sqrt(np.abs(value[0] * value[1])),
        spurs=_shared_spurs(terms),
        channels=tuple(onto(bins[0], each.bins[0], each.value) for each in alone),
    )


def _shared_spurs(terms: list[list[Spectrum]]) -> tuple[NoiseSpur, ...]:
    """A spur of one channel alone is left out of the noise, and is not the DUT's either."""
    found = [(q, spur) for q in (0, 1) for each in terms[q] for spur in each.spurs]
    groups: list[list[tuple[int, Spur]]] = []
    for quantity, spur in sorted(found, key=lambda item: item[1].frequency):
        if not groups or not _close(groups[-1][0][1].frequency, spur.frequency):
            groups.append([])
        groups[-1].append((quantity, spur))
    spurs = []
    for group in groups:
        power, variance = np.zeros(2), np.zeros(2)
        for quantity, spur in group:
            u, level = np.array(spur.u), np.maximum(spur.power, spur.u)
            power[quantity] += (spur.cross or 0).real
            variance[quantity] += np.sum(u**2 * level[::-1] / np.maximum(level, 1e-300)) / 4
        u = np.sqrt(variance)
        frequency = float(np.median([spur.frequency for _, spur in group]))
        spurs.append(NoiseSpur(frequency, nested(power), nested(u), nested(power > 4 * u)))
    return tuple(spurs)
