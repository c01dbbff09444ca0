"""The digitizer's records in a noise stage, and what is kept of them, since each is 1 MB."""

import hashlib
import math

import numpy as np

from ampm_bluesky.analysis.causes import digitizer
from ampm_bluesky.analysis.results.response import Ports
from ampm_bluesky.contract.points import Point
from ampm_bluesky.theory import tones

_NOISE_PHASORS = 8
_BINS_APART = 6  # clear of the main lobe of the flat-top window


def ports_of(point: Point) -> Ports:
    return point["selector_a_route"], point["selector_b_route"]


def record_of(point: Point) -> np.ndarray:
    """Volts, as (channel, sample)."""
    return np.array([point["digitizer_a"], point["digitizer_b"]])


def digests(point: Point) -> Point:
    """Short hashes in place of the two records. A frozen digitizer still shows, by repeating."""
    return {
        "digitizer_a": _digest(point["digitizer_a"]),
        "digitizer_b": _digest(point["digitizer_b"]),
    }


def _digest(samples: np.ndarray) -> np.ndarray:
    return np.frombuffer(hashlib.sha256(np.asarray(samples).tobytes()).digest()[:8], np.uint8)


def reduced_to_tone(point: Point) -> Point:
    """The point with `tone` in place of its records.

    `tone` holds peak phasors in volts, as (channel, 9). Column 0 is at the audio frequency. The
    other eight are at frequencies just above it, where there is only noise.
    """
    record, rate = record_of(point), point["digitizer_sample_rate"]
    bins_above = _BINS_APART * np.arange(1 + _NOISE_PHASORS)
    frequencies = point["audio_frequency"] + bins_above * rate / record.shape[1]
    kept = point | digests(point)
    kept["tone"] = tones.phasors(record, rate, frequencies)
    if point["step"] == "half":
        kept["step_volts"] = digitizer.step_volts(point, "a")
    return kept


def demodulated(inverse: np.ndarray, point: Point) -> tuple[np.ndarray, np.ndarray]:
    """(α, φ) = K⁻¹·v for a reduced record, and the rms noise in one component of each.

    `inverse` is the 2×2 K⁻¹. The noise is from the median modulus of the neighbouring phasors,
    which for a Rayleigh distribution is σ·√(ln 4), so that a spur among them does not count.
    """
    phasors = inverse @ point["tone"]
    return phasors[:, 0], np.median(np.abs(phasors[:, 1:]), axis=1) / math.sqrt(math.log(4))
