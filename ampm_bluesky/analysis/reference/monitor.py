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
from ampm_bluesky.analysis.checks import NOTABLE, Change, check_residual, note_move
from ampm_bluesky.analysis.readings import lockin_phasors, tone_phasor
from ampm_bluesky.analysis.reference import beat_monitor, beats
from ampm_bluesky.analysis.reference.corrected_modulator import CorrectedModulator
from ampm_bluesky.analysis.reference.depth import depth_in_force
from ampm_bluesky.analysis.stage import Estimator
from ampm_bluesky.contract.points import Point
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.theory import tones
from ampm_bluesky.theory.fitting import fit_phasors
from ampm_bluesky.units import amplitude_db, amplitude_ratio

STEPS = ("monitor", "null")  # AM alone, and AM with PM
THETA_MOVED = "The pump phase has moved: let the cables reach a steady temperature, and repeat."
_AM_NOW = "AM that the power detector now sees in the pure PM"


def by_receiver(callback: Estimator) -> bool:
    """Whether the receiver calibrated the modulator, and so is its monitor too."""
    return callback.upstream["modulator"].receiver is not None


def _beat_monitor(callback: Estimator) -> beat_monitor.Monitor:
    marks = depth_in_force(callback.upstream).marks
    assert marks is not None
    return beat_monitor.Monitor(marks, CorrectedModulator(callback.upstream))


def beat_depth_change(callback: Estimator, am: Point) -> Change:
    """The depth now against then, from the receiver's record of AM."""
    return _beat_monitor(callback).depth_change(am)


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
    # The slope of a straight line through the readings of AM.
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


def check_purity(callback: Estimator, remedy: str = THETA_MOVED) -> Purity:
    """Whether θ and the skew still hold, from a later stage's "null" readings.

    The detector gives g_x·x + g_y·y, and g_y/g_x is the AM in the pure PM. Its real part is the
    change of θ in rad, and its imaginary part comes from a skew between the two drives.
    """
    if by_receiver(callback):
        return _beat_purity(callback, remedy)
    points, pump = callback.points("lockin", "null"), callback.upstream["pump_phase"]
    frame = CorrectedModulator(callback.upstream)
    inputs = frame.phasors(points)
    found = fit_outputs(points, inputs, without_pickup(points, pump.pickup))
    full = found.gain * frame.working
    callback.accept(found.fit, "lockin", "modulation at the power detector", full)
    to_x, to_y, _ = found.values[0]
    moved, noise = abs(to_y / to_x), max(found.fit.scatter / full, pump.noise)
    relay_u = relay_phase_u(callback.settings)
    repeats = math.hypot(noise, relay_u)
    check_residual(callback, _AM_NOW, Change(moved, repeats), remedy)
    note_move(callback, "The pump phase θ", moved, NOTABLE * repeats)
    # The PM as it was really driven, with the AM that the source's rounding put into it.
    x, y = inputs[np.abs(inputs[:, 1]).argmax()]
    residual_db = amplitude_db(math.hypot(abs(to_y / to_x + x / y), pump.hidden_am))
    return Purity(moved, noise, residual_db, Change(moved, noise, 2 * relay_u).unexplained)


def _beat_purity(callback: Estimator, remedy: str) -> Purity:
    found = _beat_monitor(callback).purity_change(beats.last_record(callback, beat_monitor.PM_STEP))
    relay_u, pump = relay_phase_u(callback.settings), callback.upstream["pump_phase"]
    repeats = math.hypot(found.noise, relay_u)
    what = "change of the AM that the receiver sees in the pure PM"
    check_residual(callback, what, Change(found.size, repeats), remedy)
    note_move(callback, "The pump phase θ", found.size, NOTABLE * math.hypot(repeats, pump.theta.u))
    residual_db = amplitude_db(math.hypot(found.size, amplitude_ratio(pump.residual_am_db or -300)))
    return Purity(
        found.size,
        found.noise,
        residual_db,
        Change(found.size, found.noise, 2 * relay_u).unexplained,
    )


def check_null(callback: Estimator, remedy: str = THETA_MOVED) -> Purity:
    """The same under evaluation version 1, which knows neither pick-up nor skew."""
    points = callback.points("lockin", "null")
    fit = fit_phasors(CorrectedModulator(callback.upstream).nominal(points), lockin_phasors(points))
    callback.accept(fit, "lockin", "modulation at the power detector")
    to_x, to_y = fit.parameters
    found = Change(float(to_y / to_x), fit.scatter / fit.scale)
    return Purity(found.size, found.noise, check_residual(callback, _AM_NOW, found, remedy))


def check_recorded_null(callback: Estimator) -> Purity:
    """The same from the digitizer's records of AM and of PM, as release 1.0.0 took them."""
    am, pm = points = callback.points("digitizer", "purity")[-2:]
    (am_x, _), (pm_x, _) = CorrectedModulator(callback.upstream).nominal(points)
    full = tone_phasor(am, "a")
    volts = tones.phasor_noise(
        pm["digitizer_a"], pm["digitizer_sample_rate"], pm["audio_frequency"]
    )
    if abs(full) < 30 * volts:
        raise MeasurementError(
            "The digitizer sees no AM at the power detector.",
            "Check the power detector's cable, the modulator switch and the channel A selector.",
        )
    found = Change((tone_phasor(pm, "a") / full).real, volts / abs(full))
    level_db = check_residual(callback, _AM_NOW, found, THETA_MOVED)
    moved, pump = found.size - pm_x / am_x, callback.upstream["pump_phase"]  # less the rounding
    note_move(callback, "The pump phase θ", moved, NOTABLE * math.hypot(found.noise, pump.theta.u))
    return Purity(
        moved, found.noise, amplitude_db(math.hypot(amplitude_ratio(level_db), pump.hidden_am))
    )
