"""Judges the readings by which `ampm check` tests the I-Q detector's and the system's cables."""

from collections.abc import Sequence

import numpy as np

from ampm_bluesky.analysis.readings import PORTS
from ampm_bluesky.analysis.reference.beats import beat_of
from ampm_bluesky.contract.cabling import OUTPUTS
from ampm_bluesky.contract.points import Point, samples
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.theory import tones

SYSTEM_PORTS = ("system_pm", "system_am")  # on the digitizer's channels A and B
_LEAST_VOLTS = 3e-6


def require(holds: bool, found: str, remedy: str) -> str:
    """What was found, unless the test fails."""
    if not holds:
        raise MeasurementError(found, remedy)
    return found


def judge_detector(channel: np.ndarray) -> str:
    """`channel` has the lock-in's phasors in V, 2×2, by the detector's output and the driven arm.

    Apart from the lock-in's own phase it is nearly a real rotation. So its rows are of like size,
    and its determinant over their sizes is near 1. A swap of I and Q makes that −1.
    """
    sizes = np.linalg.norm(channel, axis=1)
    found = f"The lock-in reads {1e6 * sizes[0]:.0f} µV on I and {1e6 * sizes[1]:.0f} µV on Q."
    remedy = f"Check the cable from {OUTPUTS[PORTS[sizes.argmin()]]}, its pump and the selector."
    require(sizes.min() > max(_LEAST_VOLTS, sizes.max() / 2), found, remedy)
    lockin_phase = np.angle(np.sum(channel**2)) / 2  # squaring takes out the elements' signs
    area = np.linalg.det((channel * np.exp(-1j * lockin_phase)).real) / np.prod(sizes)
    require(abs(area) > 0.5, "Its I and Q outputs read alike.", "Check the selector.")
    require(area > 0, "I and Q are mirrored.", "Swap the detector's cables, or the drive's.")
    return found


def am_of_arms(of_i: Point, of_q: Point, of_both: Point) -> np.ndarray:
    """The AM of each arm, from records with the LO below the carrier. Raises if Q is mirrored."""
    twice_i, twice_q, twice_both = (
        np.angle(beat.upper * beat.lower) for beat in map(beat_of, (of_i, of_q, of_both))
    )
    remedy = "Check that both drives reach the modulator, each at its own input."
    require(np.cos(twice_q - twice_i) < -0.5, "The I and Q drives give one axis.", remedy)
    require(np.sin(twice_both - twice_i) > 0, "I and Q are mirrored.", "Swap the drive's cables.")
    return np.array([np.cos(twice_i / 2), -np.sin(twice_i / 2)])


def judge_system(records: Sequence[Point], am: np.ndarray, tone: float) -> str:
    """`records` are the digitizer's, for the arms I, Q, I and Q in turn, driven at `tone` Hz.

    `am` has the AM that each arm gives, to any common factor. It shows which mixture of the two
    arms is AM: the AM output must follow that mixture, and the PM output must not.
    """
    rate = records[-1]["digitizer_sample_rate"]
    pairs = [(samples(point, "a"), samples(point, "b")) for point in records]
    seen = np.array([[tones.phasors(each, rate, [tone])[0] for each in pair] for pair in pairs])
    first, again = seen[:2], seen[2:]  # each by arm and output
    sizes = np.linalg.norm(first, axis=0)
    for size, record, port in zip(sizes, pairs[-1], SYSTEM_PORTS, strict=True):
        heard = size > 10 * tones.phasor_noise(record, rate, tone)
        require(heard, f"There is no tone on {OUTPUTS[port]}.", "Check its cables and selector.")
    steady = bool(np.linalg.norm(again - first) < 0.2 * np.linalg.norm(first))
    remedy = "Trigger the digitizer from the audio source's sync."
    require(steady, "The tone's phase differs from record to record.", remedy)

    like_am = np.abs(np.conj(am) @ first) / (np.linalg.norm(am) * sizes)  # a cosine, by output
    remedy = "Check the two channels' selectors, and that their cables are not swapped."
    require(like_am[0] < 0.6, "The system's PM output responds to AM.", remedy)
    require(like_am[1] > 0.9, "The system's AM output responds to PM.", remedy)
    return f"The digitizer reads {1e3 * sizes[0]:.2f} mV on PM and {1e3 * sizes[1]:.2f} mV on AM."
