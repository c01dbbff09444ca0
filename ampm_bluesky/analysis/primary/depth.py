"""The depth in force: the two methods compared, and the depth carried to a later stage."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ampm_bluesky.analysis.primary import monitor
from ampm_bluesky.analysis.primary.causes import switches
from ampm_bluesky.analysis.primary.corrected_modulator import Modulation
from ampm_bluesky.analysis.results.by_stage import ResultsByStage
from ampm_bluesky.analysis.results.primary import Depth, DepthResult
from ampm_bluesky.analysis.stage import Estimator
from ampm_bluesky.contract.points import Point
from ampm_bluesky.errors import InputError, MeasurementError
from ampm_bluesky.notices import Code, Notice
from ampm_bluesky.uncertainty.ledger import Ledger
from ampm_bluesky.uncertainty.quantity import normalised_error, without
from ampm_bluesky.uncertainty.rounding import rounded
from ampm_bluesky.units import amplitude_db

DEPTH_STAGES = ("power_ratio", "probe_tone")
# What a stage that applies a known α or φ builds on.
MODULATOR_NEEDS = ("modulator", "pump_phase")
MODULATOR_WANTS = ("linearity", *DEPTH_STAGES)
RELAY = "switches' repeatability"
_MOVED_SINCE = "change of the modulator's gain, seen later"
_NOTABLE_DRIFT = 3e-4  # of the amplitude: half the probe tone's uncertainty on a good bench
_WORST_METER = 2e-3  # of the amplitude: more scatter than this is an outlier, and excuses nothing
_LARGEST_CHANGE_DB = 0.5  # of the modulator's gain; more is a fault, and is not corrected
_MEAN_LAW = 1.5  # a detector's output goes as the amplitude to a power between 1 and 2


def depth_in_force(results: Mapping[str, Any]) -> Depth:
    found: list[DepthResult] = [results[stage] for stage in DEPTH_STAGES if stage in results]
    if not found:
        raise InputError("The modulation depth is not calibrated.", "Run the calibrate plan first.")
    best, *others = sorted(found, key=lambda result: result.gain.u / result.gain.value)
    ledger = Ledger(best.run.uid)
    e_n, detectable_db, factor, warnings = None, None, 1.0, []
    if others:
        e_n = normalised_error(best.gain, others[0].gain)
        ratio = others[0].gain.value / best.gain.value
        detectable_db = amplitude_db(1 + best.gain.minus(others[0].gain).expanded / best.gain.value)
        if e_n > 1:
            # Either could be the wrong one, so the 95 % interval must reach the other.
            factor += ledger.error("disagreement of the two depth methods", abs(ratio - 1) / 1.96)
            warnings.append(
                Notice(
                    Code.DEPTH_METHODS_DISAGREE,
                    f"THE TWO DEPTH METHODS DISAGREE by {abs(amplitude_db(ratio)):.3f} dB "
                    f"(E_n = {e_n:.2f}), and the uncertainty is enlarged to cover both. Check the "
                    "reference attenuator's certificate (attenuator_db), the RF path, that the "
                    "path switch is terminated, and the power meter. For the probe tone, check the "
                    "low-pass filter, the isolation of the modulator's pump, and the digitizer's "
                    "linearity.",
                )
            )
    if "system" in results:
        factor *= 1 + ledger.error(_MOVED_SINCE, results["system"].unexplained_change)
    phi, alpha, gain = (
        ledger.quantity(ledger.load(quantity) * factor, quantity.unit)
        for quantity in (best.phi_rms, best.alpha_rms, best.gain)
    )
    method = best.run.stage.replace("_", "-")
    return Depth(
        phi,
        alpha,
        gain,
        best.carrier_level,
        method,
        e_n,
        detectable_db,
        tuple(warnings),
        run=best.run,
        video=best.video,
        carrier_noise=best.carrier_noise,
    )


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
    drift = math.sqrt(carrier_level(callback) / depth.carrier_level)
    explained_db = amplitude_db(1 + 4 * _drift_noise(callback, depth) + _relay_range(callback))
    if abs(amplitude_db(drift)) - explained_db > callback.settings.max_drift_db:
        raise MeasurementError(
            f"The power meter shows the carrier {amplitude_db(drift):+.3f} dB from its level "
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
    frame: Modulation,
) -> float | None:
    """The depth now against then, from the monitor's `points` and the carrier's `drift`.

    A detector of the law Vⁿ gives α·Vⁿ. Release 1.0.0 read it in the pump phase's stage only.
    """
    if (video := monitor.video_gain(callback, frame, points)) is None:
        return None
    then = depth.video or callback.upstream["pump_phase"].video / frame.working
    return float(video / then / drift**_MEAN_LAW)


@dataclass(frozen=True)
class CarriedDepth:
    gain: Any  # peak α or φ for each volt of drive, as an uncertain number
    change_db: float | None  # of the modulator's own gain; None if no monitor was read
    unexplained: float  # that change as a ratio, where the switch's repeatability cannot give it


def carry_depth(callback: Estimator, ledger: Ledger) -> CarriedDepth:
    """The depth for a later stage, which has read the carrier's level and the monitor."""
    depth, drift = carrier_drift(callback)
    noise = _drift_noise(callback, depth)
    if abs(drift - 1) > max(_NOTABLE_DRIFT, 5 * noise + _relay_range(callback)):
        callback.warn(
            Code.CARRIER_DRIFT,
            f"The carrier moved by {amplitude_db(drift):+.4f} dB after the depth was measured. "
            "The depth and the system's gains hold only at the level that each was measured at.",
        )
    points = callback.points("lockin", *monitor.STEPS)
    change = depth_change(callback, depth, points, drift, Modulation(callback.upstream))
    if change is None:
        steady = 1 + ledger.error("carrier drift", math.hypot(drift - 1, noise))
        return CarriedDepth(ledger.load(depth.gain) * steady, None, 0.0)

    # The law's exponent is rectangular. Beyond what the path switch explains, the level itself is
    # on the move, and a gain found now holds no better than that.
    of_law, moving = (drift - 1) / math.sqrt(12), max(abs(drift - 1) - _relay_range(callback), 0.0)
    steady = 1 + ledger.error("carrier drift", math.hypot(of_law, moving, _MEAN_LAW * noise))

    own = change * drift - 1  # the modulator's output, apart from the carrier
    found = (
        f"On the power detector, the modulator's gain is {amplitude_db(1 + own):+.3f} dB from when "
    )
    found += "the depth was measured."
    remedy = "Check the modulator switch, the pump's level, the audio source and their cables"
    if abs(amplitude_db(1 + own)) > max(_LARGEST_CHANGE_DB, callback.settings.max_drift_db):
        raise MeasurementError(found, f"{remedy}, and calibrate again.")
    scatter = math.hypot(callback.upstream["pump_phase"].noise, noise / 2)
    explained = _relay_range(callback) + abs(drift - 1) / 2 + max(_NOTABLE_DRIFT, 5 * scatter)
    unexplained = abs(own) if abs(own) > explained else 0.0
    if unexplained:
        callback.warn(Code.MODULATOR_GAIN_CHANGED, f"{found} The results allow for that. {remedy}.")
    # The monitor may be what changed, so the interval reaches back to the uncorrected value.
    moved = ledger.error("modulator's gain since the depth", math.hypot(own / 2, scatter))
    # The monitor stands for the depth only if it was read in the same closure of the switches.
    then = without(depth.gain, _MOVED_SINCE, *[RELAY] if depth.video else [])
    gain = ledger.load(then) * change * (1 + moved) * steady
    return CarriedDepth(gain, amplitude_db(1 + own), unexplained)


def check_reach(detectable_db: float) -> str:
    """Agreement says nothing without the size of error that the check is blind to."""
    return f"This check can show only an error of more than {rounded(0, detectable_db)[1]} dB."


def depth_notes(results: ResultsByStage) -> list[str]:
    """Which method is in force, and how it compares with the other."""
    depth = depth_in_force(results)
    if depth.detectable_db is None:
        return [f"Depth in force: {depth.method}."]
    ratio = results["power_ratio"].gain.value / results["probe_tone"].gain.value
    return [
        f"Depth in force: {depth.method}. Power ratio/probe tone: {amplitude_db(ratio):+.3f} dB, "
        f"E_n = {depth.e_n:.2f}.",
        check_reach(depth.detectable_db),
    ]
