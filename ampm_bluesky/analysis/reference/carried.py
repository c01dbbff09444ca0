"""The depth carried to a later stage, by the carrier's level and the monitor's response to AM.

    gain now = gain then · (video now / video then) / d^n,      d = √(P now / P then)

`video` is the monitor's volts for each volt of AM drive, and P the carrier's power. A detector of
the law Vⁿ gives α·Vⁿ, with n between 1 and 2. The paper takes the depth as constant.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from GTC.lib import UncertainReal

from ampm_bluesky.analysis.causes import switches
from ampm_bluesky.analysis.checks import NOTABLE, Change, ChangedError
from ampm_bluesky.analysis.reference import beat_monitor, beats, monitor
from ampm_bluesky.analysis.reference.corrected_modulator import CorrectedModulator
from ampm_bluesky.analysis.reference.depth import MOVED_SINCE, RELAY, depth_in_force
from ampm_bluesky.analysis.results.primary import Depth
from ampm_bluesky.analysis.stage import Estimator
from ampm_bluesky.contract.points import Point
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.notices import Code
from ampm_bluesky.uncertainty.ledger import Ledger
from ampm_bluesky.uncertainty.quantity import without
from ampm_bluesky.units import amplitude_db

_NOTABLE_DRIFT = 3e-4  # of the amplitude: half the probe tone's uncertainty on a good bench


_WORST_METER = 2e-3  # of the amplitude: more scatter than this is an outlier, and excuses nothing


_LARGEST_CHANGE_DB = 0.5  # of the modulator's gain; more is a fault, and is not corrected


_MEAN_LAW = 1.5  # a detector's output goes as the amplitude to a power between 1 and 2


def carrier_level(callback: Estimator) -> float:
    """The carrier's power at the output, in the power meter's watts."""
    powers = [point["power_meter_power"] for point in callback.points("power_meter", "level")]
    level = float(np.median(powers))
    if not level > 1e-6:
        raise MeasurementError(
            "The power meter sees no carrier.",
            "Check the carrier source, the carrier path switch and the power meter's cable.",
        )
    return level


def carrier_noise(callback: Estimator) -> float:
    """The relative u of the amplitude of `carrier_level`, from the meter's own scatter."""
    powers = [point["power_meter_power"] for point in callback.points("power_meter", "level")]
    scatter = float(np.std(powers, ddof=1) / np.mean(powers) / 2)
    # Two readings often agree by luck, so those of the pump phase's stage count too.
    scatter = max(scatter, callback.upstream["pump_phase"].meter_noise)
    return min(scatter, _WORST_METER) / math.sqrt(2)


def _drift_noise(callback: Estimator, depth: Depth) -> float:
    if callback.evaluation == 1:
        return 0.0
    return math.sqrt(2) * max(carrier_noise(callback), depth.carrier_noise)


def _relay_range(callback: Estimator) -> float:
    return switches.relay_range(callback.settings) if callback.evaluation > 1 else 0.0


def carrier_drift(callback: Estimator) -> tuple[Depth, float]:
    """The depth in force, and the carrier's amplitude now against then, which must be close."""
    depth = depth_in_force(callback.upstream)
    assert depth.carrier_level is not None
    drift = math.sqrt(carrier_level(callback) / depth.carrier_level)
    change = Change(drift - 1, _drift_noise(callback, depth), _relay_range(callback))
    if change.gain_beyond(callback.settings.max_drift_db):
        raise ChangedError(
            f"The power meter shows the carrier {change.db:+.3f} dB from its level "
            "when the depth was measured, beyond the limit of "
            f"{callback.settings.max_drift_db:g} dB.",
            "Let the carrier source warm up, check the DUT and its cables, and calibrate again.",
        )
    return depth, drift


def depth_change(
    callback: Estimator,
    depth: Depth,
    points: Sequence[Point],
    drift: float,
    frame: CorrectedModulator,
) -> float | None:
    """The depth now against then, from the monitor's `points` and the carrier's `drift`.

    Release 1.0.0 read the monitor in the pump phase's stage only, which then stands in.
    """
    if (video := monitor.video_gain(callback, frame, points)) is None:
        return None
    then = depth.video or callback.upstream["pump_phase"].video / frame.working
    return float(video / then / drift**_MEAN_LAW)


@dataclass(frozen=True)
class CarriedDepth:
    gain: UncertainReal  # peak α or φ for each volt of drive
    change_db: float | None  # of the modulator's own gain; None if no monitor was read
    unexplained: float  # that change as a ratio, where the switch's repeatability cannot give it


def carry_depth(callback: Estimator, ledger: Ledger) -> CarriedDepth:
    """The depth for a later stage, which has read the carrier's level and the monitor."""
    if monitor.by_receiver(callback):
        return _carried_by_receiver(callback, ledger)
    depth, drift = carrier_drift(callback)
    noise = _drift_noise(callback, depth)
    if abs(drift - 1) > max(_NOTABLE_DRIFT, NOTABLE * noise + _relay_range(callback)):
        callback.warn(
            Code.CARRIER_DRIFT,
            f"The carrier moved by {amplitude_db(drift):+.4f} dB after the depth was measured. "
            "The depth and the system's gains hold only at the level that each was measured at.",
        )
    points = callback.points("lockin", *monitor.STEPS)
    change = depth_change(callback, depth, points, drift, CorrectedModulator(callback.upstream))
    if change is None:
        steady = 1 + ledger.error("carrier drift", math.hypot(drift - 1, noise))
        return CarriedDepth(ledger.load(depth.gain) * steady, None, 0.0)

    # The exponent n is rectangular, of width 1.
    of_law = (drift - 1) / math.sqrt(12)
    # Beyond what the path switch explains, the level itself is on the move, and a gain found now
    # holds no better than that.
    moving = max(abs(drift - 1) - _relay_range(callback), 0.0)
    steady = 1 + ledger.error("carrier drift", math.hypot(of_law, moving, _MEAN_LAW * noise))

    # The depth is the modulator's output over the carrier, so this is that output's own change.
    scatter = math.hypot(callback.upstream["pump_phase"].noise, noise / 2)
    allowance = _relay_range(callback) + abs(drift - 1) / 2 + max(_NOTABLE_DRIFT, NOTABLE * scatter)
    own = Change(change * drift - 1, allowance=allowance)
    _judge_modulator(callback, own)
    # The monitor may be what changed, so the interval reaches back to the uncorrected value.
    moved = ledger.error("modulator's gain since the depth", math.hypot(own.size / 2, scatter))
    then = without(depth.gain, MOVED_SINCE)
    if depth.video:  # the monitor was read in the depth's own closure of the switches
        then = without(then, RELAY)
    gain = ledger.load(then) * change * (1 + moved) * steady
    return CarriedDepth(gain, own.db, own.unexplained)


def _carried_by_receiver(callback: Estimator, ledger: Ledger) -> CarriedDepth:
    """The receiver reads the depth itself, and cannot tell the modulator from the carrier.

    If it was the carrier, the system's gains moved too, so the whole change is in the budget.
    """
    found = monitor.beat_depth_change(callback, beats.last_record(callback, beat_monitor.AM_STEP))
    change = Change(found.size, found.noise, _relay_range(callback) + _NOTABLE_DRIFT)
    _judge_modulator(callback, change, "receiver")
    then = without(depth_in_force(callback.upstream).gain, MOVED_SINCE, RELAY)
    moved = ledger.error("depth's change since its stage", math.hypot(change.size, change.noise))
    gain = ledger.load(then) * (1 + change.size) * (1 + moved)
    return CarriedDepth(gain, change.db, change.unexplained)


def _judge_modulator(callback: Estimator, change: Change, meter: str = "power detector") -> None:
    found = (
        f"On the {meter}, the modulator's gain is {change.db:+.3f} dB from when the depth "
        "was measured."
    )
    remedy = "Check the modulator switch, the pump's level, the audio source and their cables"
    if abs(change.db) > max(_LARGEST_CHANGE_DB, callback.settings.max_drift_db):
        raise ChangedError(found, f"{remedy}, and calibrate again.")
    if change.unexplained:
        callback.warn(Code.MODULATOR_GAIN_CHANGED, f"{found} The results allow for that. {remedy}.")
