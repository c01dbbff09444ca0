"""The power detector as a monitor of the modulator, between the depth's stage and each later use.

The lock-in reads it on the range of the pump phase's stage, while the modulator switch stays
closed. Its response to AM follows the modulator's gain, and its response to PM the pump's phase.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ampm_bluesky.analysis.causes.pickup import fit_outputs, without_pickup
from ampm_bluesky.analysis.causes.switches import relay_phase_u
from ampm_bluesky.analysis.reference.corrected_modulator import CorrectedModulator
from ampm_bluesky.analysis.stage import Estimator
from ampm_bluesky.contract.points import Point
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.units import amplitude_db

STEPS = ("monitor", "null")  # AM alone, and AM with PM


def video_gain(
    callback: Estimator, frame: CorrectedModulator, points: Sequence[Point]
) -> float | None:
    """The lock-in's volts for each volt of AM drive. None if no reading can be compared."""
    pump = callback.upstream["pump_phase"]
    points = [p for p in points if pump.sensitivity in (None, p["lockin_sensitivity"])]
    if not points or callback.evaluation == 1:
        return None
    x, y = frame.nominal(points).T
    am = np.abs(x) > np.abs(y)
    centred = x[am] - x[am].mean()
    gain = float(abs(centred @ without_pickup(points, pump.pickup)[am]) / (centred @ centred))
    if gain * frame.working < 0.1 * pump.video:
        raise MeasurementError(
            "The lock-in amplifier sees no AM at the power detector.",
            "Check the power detector's cable, the modulator switch and the signal selector.",
        )
    return gain


@dataclass(frozen=True)
class Purity:
    moved: float  # the AM in the pure PM that the readbacks do not explain, as a ratio
    noise: float
    residual_db: float  # all AM in the pure PM, with what the power detector cannot see
    unexplained: float = 0.0  # `moved`, if neither the noise nor the switches can give it


def check_purity(callback: Estimator, remedy: str) -> Purity:
    """Whether θ and the skew still hold, from a later stage's "null" readings."""
    points, pump = callback.points("lockin", "null"), callback.upstream["pump_phase"]
    frame = CorrectedModulator(callback.upstream)
    inputs = frame.phasors(points)
    found = fit_outputs(points, inputs, without_pickup(points, pump.pickup))
    full = found.gain * frame.working
    callback.accept(found.fit, "lockin", "modulation at the power detector", full)
    along, across, _ = found.values[0]
    moved, noise = abs(across / along), max(found.fit.scatter / full, pump.noise)
    repeats = math.hypot(noise, relay_phase_u(callback.settings))
    callback.check_residual(
        "AM that the power detector now sees in the pure PM", moved, remedy, repeats
    )
    callback.note_change("The pump phase θ", moved, repeats)
    x, y = inputs[np.abs(inputs[:, 1]).argmax()]
    residual_db = amplitude_db(math.hypot(abs(across / along + x / y), pump.hidden_am))
    explained = 4 * noise + 2 * relay_phase_u(callback.settings)
    return Purity(moved, noise, residual_db, float(moved) if moved > explained else 0.0)
