"""The readings and readbacks of a list of points, as arrays with a row for each."""

import cmath
from collections.abc import Sequence

import numpy as np

from ampm_bluesky.contract.points import Channel, Point, samples
from ampm_bluesky.theory import tones


def lockin_phasors(points: Sequence[Point]) -> np.ndarray:
    """X + jY, in rms volts."""
    return np.array([complex(point["lockin_x"], point["lockin_y"]) for point in points])


PORTS = ("detector_i", "detector_q")


def on_q(points: Sequence[Point]) -> np.ndarray:
    """1 where the signal selector was on the detector's Q output, else 0."""
    return np.array([point["selector_route"] == "detector_q" for point in points], float)


def reference_on_q(points: Sequence[Point]) -> np.ndarray:
    """Likewise for the lock-in's reference."""
    return np.array([point["reference_route"] == "detector_q" for point in points], float)


def drives(points: Sequence[Point]) -> np.ndarray:
    """Rows of (v_I, v_Q): the signed peak volts, as the audio source read them back."""
    return np.array([(p["audio_amplitude_i"], p["audio_amplitude_q"]) for p in points], float)


def drive_phasors(points: Sequence[Point]) -> np.ndarray:
    """The same as phasors, with the lead that PhaseQ gave the Q drive."""
    return np.array(
        [
            (p["audio_amplitude_i"], p["audio_amplitude_q"] * cmath.exp(1j * p["audio_phase_q"]))
            for p in points
        ]
    )


def tone_phasor(point: Point, channel: Channel) -> complex:
    """The peak phasor of the audio source's tone in one digitizer record."""
    record, rate = samples(point, channel), point["digitizer_sample_rate"]
    return complex(tones.phasors(record, rate, point["audio_frequency"])[0])
