"""A beat and its two sidebands in one record of a linear receiver, and where to put the beat."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from ampm_bluesky.theory.tones import mains_clearance

LOWEST_BEAT = 200.0  # Hz: under it are the mains and an ac-coupled input's corner
_TRACKING_SHARE = 1 / 8  # of the distance to the nearest other line
_WIDEST_TRACKING = 150.0  # Hz
_CLOCK_ERROR = 2e-4  # between the audio source and the digitizer
_NEAR_BINS = np.array([-3, -2, 2, 3])  # where a Hann window leaves nothing of a steady line
_BLANK_BINS = np.array([-14, -12, -10, -8, -6, -4, 4, 6, 8, 10, 12, 14])
_FARTHEST_BIN = 400
_SPUR = 8.0  # times the median power of the blanks


@dataclass(frozen=True, eq=False)
class Beat:
    """The sidebands are phasors over the beat's own, with t = 0 at the record's first sample."""

    frequency: float  # Hz
    volts: float  # peak
    upper: complex
    lower: complex  # a line that folded through zero is conjugated back
    blanks: np.ndarray  # (upper or lower, n): the same at frequencies nearby, which is their noise
    flutter: float  # the largest relative change of the beat's amplitude, as by a dropout
    smear: float  # what lies just beside the sidebands, over the blanks. It is near 1 if steady
    skirt: float  # the same over the noise far from them, since a jump raises the blanks as well


def find_beat(record: ArrayLike, sample_rate: float) -> tuple[float, float]:
    """The frequency of the strongest line, in Hz, and its amplitude over the median bin's."""
    samples = np.asarray(record, float)
    spectrum = np.abs(fft.rfft((samples - samples.mean()) * _hann(len(samples))))
    first = math.ceil(LOWEST_BEAT * len(samples) / sample_rate)
    peak = first + int(spectrum[first:].argmax())
    return peak * sample_rate / len(samples), float(spectrum[peak] / (np.median(spectrum) or 1.0))


def band_power(record: ArrayLike, sample_rate: float, frequency: float, reach: float) -> float:
    """The mean square, in V², within `reach` Hz of a line that may wander."""
    samples = np.asarray(record, float)
    window = _hann(len(samples))
    spectrum = np.abs(fft.rfft(samples * window)) ** 2
    near = np.abs(fft.rfftfreq(len(samples), 1 / sample_rate) - frequency) <= reach
    return float(2 * spectrum[near].sum() / (len(samples) * window @ window))


def reduce_beat(record: ArrayLike, sample_rate: float, tone: float) -> Beat:
    """The lines at the beat ± `tone` Hz, against the beat. It is not in the paper.

    A narrow filter takes the beat alone out of the record v, as a complex c(t). Then

        (v − 2·Re c)/c = upper·e^(jωt) + lower·e^(−jωt) + lines elsewhere

    The phase and the level of the LO are in c and in the sidebands alike, and so drop out. The LO
    may therefore wander, by as much as the filter follows.
    """
    samples = np.asarray(record, float)
    count, window = len(samples), _hann(len(samples))
    samples = samples - samples @ window / window.sum()
    rough, _ = find_beat(samples, sample_rate)
    # The others are the sidebands, the folded lower one, the drive's own pick-up, and the image.
    nearest = min(tone, abs(tone - 2 * rough), abs(tone - rough), rough)
    width = max(min(_TRACKING_SHARE * nearest, _WIDEST_TRACKING), 2 * sample_rate / count)
    away = (fft.fftfreq(count, 1 / sample_rate) - rough) / width
    # The record is windowed first, so that its two ends do not meet in the filter.
    spectrum = fft.fft(samples * window)
    beat = fft.ifft(spectrum * np.exp(-(np.abs(away) ** 4) / 32))
    inner = window > 0.05
    size = np.abs(beat[inner]) / window[inner]
    turning = np.exp(-1j * np.angle(beat))
    level = float(np.median(size))
    if level == 0:
        raise ValueError("the receiver's record is flat")
    ratio = (samples * window - 2 * beat.real) * turning / level / window.sum()

    sides = _sidebands(ratio, tone * count / sample_rate)
    blanks = sides[:, _BLANK_BINS]
    blanks[1] = blanks[1, ::-1]  # so that each pair lies at one distance from the beat
    power = np.sum(np.abs(blanks) ** 2, axis=0)
    blanks = blanks[:, power <= _SPUR * np.median(power)]
    near = np.mean(np.abs(sides[:, _NEAR_BINS]) ** 2)
    farthest = int(np.clip(tone * count / sample_rate / 2, _BLANK_BINS[-1], _FARTHEST_BIN))
    far = np.arange(farthest // 2, farthest)
    floor = np.median(np.abs(sides[:, np.r_[far, -far]]) ** 2) / math.log(2)
    step = np.angle(np.vdot(beat[:-1], beat[1:]))
    return Beat(
        frequency=float(step * sample_rate / math.tau),
        volts=2 * level,
        upper=complex(sides[0, 0]),
        lower=complex(sides[1, 0]),
        blanks=blanks,
        flutter=float(np.abs(size[window[inner] > 0.3] / level - 1).max()),
        smear=float(np.sqrt(near / np.mean(np.abs(blanks) ** 2))),
        skirt=float(np.sqrt(near / floor)),
    )


def _sidebands(ratio: np.ndarray, bins: float) -> np.ndarray:
    """The spectra around +`bins` and −`bins`, as (upper or lower, bin), with the lines in bin 0.

    The tone is followed to where the digitizer's own clock has it.
    """
    time = np.arange(len(ratio)) / len(ratio)
    reach = math.floor(_CLOCK_ERROR * bins + 0.5)
    for _ in range(3):
        down = np.exp(-2j * np.pi * bins * time)
        sides = fft.fft([ratio * down, ratio * down.conj()])
        steps = np.arange(-reach - 1, reach + 2)
        size = np.hypot(np.abs(sides[0, steps]), np.abs(sides[1, -steps]))
        peak = 1 + int(size[1:-1].argmax())
        before, top, after = size[peak - 1 : peak + 2]
        # Exact for one line under a Hann window.
        miss = steps[peak] + 2 * (after - before) / (before + 2 * top + after)
        if abs(miss) < 2e-3:
            break
        bins, reach = bins + miss, 0
    return np.asarray(sides)


@functools.lru_cache(maxsize=4)
def _hann(count: int) -> np.ndarray:
    return np.asarray(np.sin(np.pi * np.arange(count) / count) ** 2)


def _clearance(beat: float, tone: float) -> float:
    """Hz from the lines that are read to the nearest other, at this beat and at beat + tone."""
    distances = [abs(beat - tone) - LOWEST_BEAT]
    for carrier, read in ((beat, (0, 1, -1)), (beat + tone, (0, -1))):
        wanted = [abs(carrier + k * tone) for k in read]
        # The harmonics' beats with their sidebands, the modulator's distortion, and pick-up.
        others = [abs(n * carrier + k * tone) for n in (2, 3, 5) for k in (-1, 0, 1)]
        others += [abs(carrier + k * tone) for k in (-3, -2, 2, 3)] + [tone, 2 * tone, 3 * tone]
        distances += [abs(line - other) for line in wanted for other in others]
        distances.append(abs(wanted[0] - wanted[-1]))
    return min(distances)


@functools.cache
def beat_for(tone: float) -> float:
    """A beat near 3 kHz at which no line that is read meets another, or a harmonic of the mains."""

    def merit(beat: int) -> tuple[float, float, float]:
        lines = (beat, beat + tone, abs(beat - tone))
        from_mains = min(map(mains_clearance, lines))
        return min(_clearance(beat, tone), 400, tone), min(from_mains, 15), -abs(beat - 3000)

    return float(max(range(2000, 4500, 5), key=merit))
