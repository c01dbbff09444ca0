"""A digitizer's imperfections for small tones: its timing, its noise and its steps."""

import math
from collections.abc import Sequence

import numpy as np
from GTC.lib import UncertainReal
from scipy import fft

from ampm_bluesky.analysis.stage import Estimator
from ampm_bluesky.contract.points import Channel, Point, samples
from ampm_bluesky.contract.roles import FLAT_BAND
from ampm_bluesky.theory import tones
from ampm_bluesky.uncertainty.ledger import Ledger

COHERENT = 0.3  # rad rms of timing, up to which the pick-up has a phase to be subtracted with
_INL_CYCLES = 3.0  # over the whole range: a bow and an S, with a margin
_ORDINARY_INL = 2.0**-14  # of the range: converters of many bits are no straighter than this
_MOST_OVERSAMPLING = 64
_LEAST_SAMPLES = 256  # fewer are only a record's stand-in
_MOST_CODES = 1024  # a record with more values than this shows no steps


def record_timing(phasors: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """The phase, in rad, by which each record's trigger was off.

    `phasors` is (record, channel), and `inputs` (record, 2) with one axis driven in each. The
    records of one axis are equal but for their sign and this phase, which both channels share.
    """
    axis = np.abs(inputs).argmax(axis=1)
    timing = np.zeros(len(inputs))
    for k in np.unique(axis):
        rows = axis == k
        unsigned = phasors[rows] * np.sign(inputs[rows, k].real)[:, None]
        strongest = unsigned[:, np.abs(unsigned).sum(axis=0).argmax()]  # of the two channels
        timing[rows] = np.angle(strongest * np.conj(strongest.sum()))
    return timing


def timing_spread(timing: np.ndarray) -> float:
    """The rms of `record_timing`, of which each axis's mean has taken a degree of freedom."""
    return math.sqrt(timing @ timing / (len(timing) - 2))


def record_noise(points: Sequence[Point], channel: Channel, frequency: float) -> float:
    """The standard deviation of one part of a phasor there, in one of these records."""
    floors = [
        tones.noise_floor(samples(p, channel), p["digitizer_sample_rate"], frequency)
        for p in points
    ]
    return float(np.median(floors))


def step_volts(point: Point, channel: Channel) -> float:
    """The converter's step if the record shows it, else zero."""
    codes = np.unique(samples(point, channel))
    return float(np.median(np.diff(codes))) if 1 < len(codes) <= _MOST_CODES else 0.0


def _largest_hidden_step(point: Point) -> float:
    """The coarsest step, as a share of the range, whose noise the quieter channel could hold.

    That tells a sound card from an oscilloscope, even after either has been decimated.
    """
    records = np.array([point["digitizer_a"], point["digitizer_b"]], float)
    window = np.hanning(records.shape[1])
    power = np.abs(fft.rfft(records * window)[:, : int(FLAT_BAND * records.shape[1])]) ** 2
    variance = np.median(power, axis=1).min() / math.log(2) / (window @ window)
    return math.sqrt(12 * _MOST_OVERSAMPLING * variance) / (2 * point["digitizer_full_scale"])


def nonlinearity(
    callback: Estimator, ledger: Ledger, source: str, seen_step: float, point: Point
) -> UncertainReal:
    """The relative error of the gain for a small tone: the local slope of the INL.

    For an INL of e·sin(2πK·v/range), with e a share of the range, that slope is 2πK·e·cos(…).
    `seen_step` is the `step_volts` of the record of `point`.
    """
    settings = callback.settings
    step = 2.0**-settings.digitizer_bits
    if "digitizer_bits" not in settings.model_fields_set:
        if (
            "receiver" in callback.ours["instruments"]
            and len(point["digitizer_a"]) >= _LEAST_SAMPLES
        ):
            step = min(step, _largest_hidden_step(point))
        step = max(step, seen_step / (2 * point["digitizer_full_scale"]))
    inl = settings.digitizer_inl_lsb * step
    if "digitizer_inl_lsb" not in settings.model_fields_set:
        inl = max(inl, _ORDINARY_INL)
    u = 2 * math.pi * _INL_CYCLES * inl / math.sqrt(2)
    return ledger.systematic(source, u, settings.origin("digitizer_bits", "digitizer_inl_lsb"))


def undithered_u(point: Point, channel: Channel, noise: float, peak: float, riding: bool) -> float:
    """The relative u of a tone's gain in a converter whose noise does not smooth its steps.

    In steps, with Gaussian noise σ and a tone of peak A, the gain is off by up to
    2·exp(−2π²σ²)·2J₁(2πA)/(2πA). For a weak line `riding` on that tone, J₀(2πA) is the last factor.
    `noise` is that of `record_noise`.
    """
    if not (step := step_volts(point, channel)):
        return 0.0
    variance = tones.white_variance(noise, len(samples(point, channel))) / step**2
    dither = max(variance - 1 / 12, 0.0)  # σ²: the noise less that of quantisation itself
    turns = 2 * math.pi * max(peak, step / 100) / step
    envelope = math.sqrt(2 / (math.pi * turns))  # of J₀ and of J₁
    bessel = envelope if riding else envelope * (2 / turns)
    return math.sqrt(2) * math.exp(-2 * math.pi**2 * dither) * min(bessel, 1.0)
