"""The readings and readbacks of a list of points, as arrays with a row for each."""

import cmath
from collections.abc import Sequence

import numpy as np

from ampm_bluesky.contract.points import Point


def lockin_phasors(points: Sequence[Point]) -> np.ndarray:
    return np.array([complex(point["lockin_x"], point["lockin_y"]) for point in points])


PORTS = ("detector_i", "detector_q")


def on_q(points: list[Point], selector: str = "selector") -> np.ndarray:
    """1 where the selector was on the detector's Q output, else 0."""
    return np.array([point[f"{selector}_route"] == "detector_q" for point in points], float)


def drives(points: list[Point]) -> np.ndarray:
    """The peak volts on the I and Q inputs, as the audio source read them back."""
    return np.array([(p["audio_amplitude_i"], p["audio_amplitude_q"]) for p in points], float)


def drive_phasors(points: Sequence[Point]) -> np.ndarray:
    """Rows of (v_I, v_Q) in peak volts, as the audio source read them back."""
    return np.array(
        [
            (p["audio_amplitude_i"], p["audio_amplitude_q"] * cmath.exp(1j * p["audio_phase_q"]))
            for p in points
        ]
    )
