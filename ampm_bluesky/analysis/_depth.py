"""Stage 4: the modulation depth, as a power ratio or from a probe tone, and the two compared."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import GTC
import numpy as np

from ampm_bluesky.analysis._callback import Point, StageCallback, decibels
from ampm_bluesky.analysis._modulation import Modulation
from ampm_bluesky.analysis._modulator import drives
from ampm_bluesky.analysis._quantity import Ledger, Quantity, normalised_error
from ampm_bluesky.analysis._result import Result
from ampm_bluesky.analysis._settings import CURVATURE, PROBE_BUDGET, USUAL_TONE
from ampm_bluesky.errors import InputError, MeasurementError
from ampm_bluesky.theory import tones
from ampm_bluesky.theory.budget import PAPER_BUDGET, BudgetRow
from ampm_bluesky.theory.fitting import fit_readings
from ampm_bluesky.uncertainty.basis import STATED, Origin, assumed

DEPTH_STAGES = ("power_ratio", "probe_tone")
# What a stage that applies a known α or φ builds on.
MODULATOR_NEEDS = ("modulator", "pump_phase")
MODULATOR_WANTS = ("linearity", *DEPTH_STAGES)
_NOTABLE_DRIFT = 3e-4  # of the amplitude: half the probe tone's uncertainty


@dataclass(frozen=True)
class DepthResult(Result):
    """φ_rms and α_rms hold at the working drive."""

    phi_rms: Quantity
    alpha_rms: Quantity
    gain: Quantity  # peak α or φ for each peak volt of corrected drive
    carrier_level: float  # W, as the power meter read it then


@dataclass(frozen=True)
class Depth(DepthResult):
    """The depth in force: one method's, checked against the other's if both ran."""

    method: str
    e_n: float | None
    detectable_db: float | None  # the smallest error of either method that their check would show
    warnings: tuple[str, ...]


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
        detectable_db = decibels(1 + best.gain.minus(others[0].gain).expanded / best.gain.value)
        if e_n > 1:
            # Either could be the wrong one, so the 95 % interval must reach the other.
            factor += ledger.error("disagreement of the two depth methods", abs(ratio - 1) / 1.96)
            warnings.append(
                f"THE TWO DEPTH METHODS DISAGREE by {abs(decibels(ratio)):.3f} dB (E_n = {e_n:.2f})"
                ", and the uncertainty is enlarged to cover both. Check the reference attenuator's "
                "certificate (attenuator_db), the RF path and the power meter."
            )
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
    )


def carrier_level(callback: StageCallback[Any]) -> float:
    """The carrier's power at the output, in the power meter's watts."""
    powers = [point["power_meter_power"] for point in callback.points("power_meter", "level")]
    level = float(np.median(powers))
    if not level > 1e-6:
        raise MeasurementError(
            "The power meter sees no carrier.",
            "Check the carrier source, the carrier path switch and the power meter's cable.",
        )
    return level


def carrier_drift(callback: StageCallback[Any]) -> tuple[Depth, float]:
    """The depth in force, and the carrier's amplitude now against then, which must be close."""
    depth = depth_in_force(callback.upstream)
    drift = math.sqrt(carrier_level(callback) / depth.carrier_level)
    if abs(decibels(drift)) > callback.settings.max_drift_db:
        raise MeasurementError(
            f"The power meter shows the carrier {decibels(drift):+.3f} dB from its level when the "
            f"depth was measured, beyond the limit of {callback.settings.max_drift_db:g} dB.",
            "Let the carrier source warm up, check the DUT and its cables, and calibrate again.",
        )
    return depth, drift


def depth_gain(callback: StageCallback[Any], ledger: Ledger) -> Any:
    """The depth's gain for a later stage that has read the carrier's level."""
    depth, drift = carrier_drift(callback)
    if abs(drift - 1) > _NOTABLE_DRIFT:
        callback.warn(
            f"The carrier moved by {decibels(drift):+.4f} dB after the depth was measured. "
            "The depth and the system's gains hold only at the level that each was measured at."
        )
    return ledger.load(depth.gain) * (1 + ledger.error("carrier drift", abs(drift - 1)))


class _DepthCallback(StageCallback[DepthResult]):
    result_type = DepthResult
    needs = MODULATOR_NEEDS
    wants = ("linearity",)

    def row_origin(self, row: BudgetRow) -> Origin:
        """A row that is one of our defaults stays assumed, wherever it stands in the lab's list."""
        if row in PAPER_BUDGET:
            return assumed("budget")
        return assumed("probe_budget") if row in PROBE_BUDGET else STATED

    def _gain(self, frame: Modulation, peak: Any, point: Point) -> Any:
        x, y = frame.envelope(*drives([point])[0].tolist())
        return peak / GTC.sqrt(x**2 + y**2)

    def _depth(
        self, ledger: Ledger, frame: Modulation, gains: tuple[Any, Any], rows: tuple[BudgetRow, ...]
    ) -> DepthResult:
        am_gain, pm_gain = (gain * ledger.factor(rows, self.row_origin) for gain in gains)
        x, _ = frame.envelope(*frame.drive(frame.working, 0))
        _, y = frame.envelope(*frame.drive(0, frame.working))
        return DepthResult(
            phi_rms=ledger.quantity(pm_gain * y / math.sqrt(2), "rad"),
            alpha_rms=ledger.quantity(am_gain * x / math.sqrt(2), "1"),
            gain=ledger.quantity(pm_gain, "1/V"),
            carrier_level=carrier_level(self),
        )


class PowerRatioCallback(_DepthCallback):
    stage = "power_ratio"
    title = "Depth as a power ratio"

    def estimate(self, ledger: Ledger) -> DepthResult:
        steps = ("carrier", "am", "pm")
        points = self.points("power_meter", "background", *steps)
        # The background is a constant and a slope, as the meter's zero drifts.
        order = np.linspace(-1, 1, len(points))
        design = np.c_[[[p["step"] == step for step in steps] for p in points], order**0, order]
        fit = fit_readings(design, [point["power_meter_power"] for point in points])
        weakest = max(fit.parameters[:3].min(), 0)
        self.accept(fit, "power_meter", "attenuated carrier or modulation", scale=weakest)
        carrier, am, pm, *_ = ledger.fitted("power meter noise", fit)
        if not 1e-2 < pm.x / carrier.x < 1e2:
            raise MeasurementError(
                f"The modulation's power is {pm.x / carrier.x:.3g} times the attenuated carrier's, "
                "too unequal for a ratio.",
                "Check the carrier path switch, or choose an attenuator with `ampm levels`.",
            )
        frame = Modulation(self.upstream, ledger)
        full_carrier = carrier * 10 ** (self.settings.attenuator_db / 10)
        am_gain, pm_gain = (
            self._gain(frame, GTC.sqrt(2 * power / full_carrier), self.points("power_meter", s)[0])
            for power, s in ((am, "am"), (pm, "pm"))
        )
        mismatch = (am_gain / pm_gain - 1) / 2  # the image that this imbalance would give
        self.check_residual(
            "imbalance between AM and PM on the power meter",
            mismatch.x,
            "The modulator's ε or the meter has drifted: let them settle, and calibrate again.",
            mismatch.u,
        )
        return self._depth(ledger, frame, (am_gain, pm_gain), self.settings.budget)


class ProbeToneCallback(_DepthCallback):
    stage = "probe_tone"
    title = "Depth from a probe tone"

    def _lines(self, point: Point) -> np.ndarray:
        """The levels at f_b − f_m, f_b and f_b + f_m."""
        beat = abs(point["synthesizer_frequency"] - self.ours["carrier_frequency"])
        lines = beat + point["audio_frequency"] * np.array([-1, 0, 1])
        return tones.levels(point["digitizer_a"], point["digitizer_sample_rate"], lines)

    def _noise(self, point: Point) -> float:
        """Of the sum of the two sidebands, from the bins beside the beat."""
        beat = abs(point["synthesizer_frequency"] - self.ours["carrier_frequency"])
        record, rate = point["digitizer_a"], point["digitizer_sample_rate"]
        return math.sqrt(2) * tones.phasor_noise(record, rate, beat)

    def estimate(self, ledger: Ledger) -> DepthResult:
        points = self.points("digitizer", "probe")
        lower, beat, upper = np.array([self._lines(point) for point in points]).T
        if np.median(lower + upper) > np.median(beat) / 2:
            raise MeasurementError(
                "The digitizer sees no probe beating with the carrier in the power detector.",
                "Check the second synthesizer's cable, and that it is locked to the carrier.",
            )
        fit = fit_readings(np.ones((len(points), 1)), (lower + upper) / beat)
        # A noisy DUT's AM scatters the lines. That is no fault, and the type A term carries it.
        noise = np.median([self._noise(point) for point in points] / beat)
        scale = np.clip(2 * noise / self.settings.max_scatter, fit.scale, 10 * fit.scale)
        self.accept(fit, "digitizer", "probe's beat at the power detector", float(scale))
        slope = float(np.mean((upper - lower) / (upper + lower)))
        if abs(slope) > 0.03:
            raise MeasurementError(
                f"The two sidebands of the probe's beat differ by {2 * abs(slope):.1%} on the "
                "digitizer.",
                "The power detector's video response is not flat, or a spur lies on one line: "
                "lower or move tone_frequency.",
            )
        (index,) = ledger.fitted("digitizer noise, probe", fit)
        frame = Modulation(self.upstream, ledger)
        gain = self._gain(frame, index, points[0])
        # The default curvature is that at the usual tone, and grows as the square of the frequency.
        grown = CURVATURE.value * max(1, points[0]["audio_frequency"] / USUAL_TONE) ** 2
        rows = [
            replace(r, value=grown) if r == CURVATURE else r for r in self.settings.probe_budget
        ]
        return self._depth(ledger, frame, (gain, gain), tuple(rows))
