"""Whether a stored calibration still describes the bench."""

import math
from dataclasses import dataclass

import numpy as np

from ampm_bluesky.analysis._callback import StageCallback, decibels, lockin_phasors
from ampm_bluesky.analysis._depth import DEPTH_STAGES, carrier_drift
from ampm_bluesky.analysis._detector import on_q
from ampm_bluesky.analysis._modulation import Modulation
from ampm_bluesky.analysis._modulator import channel_design, channel_matrix, check_ratio
from ampm_bluesky.analysis._pump_phase import THETA_MOVED
from ampm_bluesky.analysis._quantity import Ledger
from ampm_bluesky.analysis._result import Result
from ampm_bluesky.analysis._system import tone
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.theory import iq
from ampm_bluesky.theory.fitting import fit_phasors

_AGAIN = "The calibration does not hold any more: calibrate again from the start."


@dataclass(frozen=True)
class VerificationResult(Result):
    """Each figure is None where the calibration has no stage for it to test."""

    leakage_db: float | None = None
    image_db: float | None = None
    residual_am_db: float | None = None
    carrier_drift_db: float | None = None
    k_phi_change_db: float | None = None


class VerificationCallback(StageCallback[VerificationResult]):
    stage = "verification"
    title = "Does the calibration still hold?"
    result_type = VerificationResult
    needs = ("detector", "modulator")
    wants = ("linearity", "pump_phase", *DEPTH_STAGES, "detector_phase", "system")

    def _image_db(self) -> float:
        """The corrected modulator through the corrected detector must be a pure rotation."""
        points = self.points("lockin", "channel")
        design = channel_design(Modulation(self.upstream, theta=0).nominal(points), on_q(points))
        fit = self.accept(
            fit_phasors(design, lockin_phasors(points)), "lockin", "modulator at the I-Q detector"
        )
        channel = iq.product(self.upstream["detector"].matrix(), channel_matrix([*fit.parameters]))
        noise = fit.scatter / fit.scale
        if "detector_phase" in self.upstream:
            thetas = [
                self.upstream[stage].theta.value for stage in ("pump_phase", "detector_phase")
            ]
            turn = math.remainder(iq.rotation_angle(channel) - thetas[0] + thetas[1], math.pi)
            self.check_residual(
                "turn of the I-Q detector against the modulator", turn, _AGAIN, noise
            )
        what = "image of the modulator at the I-Q detector"
        return self.check_residual(what, iq.image_ratio(channel), _AGAIN, noise)

    def _residual_am_db(self) -> float | None:
        if not (points := self.points("lockin", "null")):
            return None
        fit = fit_phasors(Modulation(self.upstream).nominal(points), lockin_phasors(points))
        self.accept(fit, "lockin", "modulation at the power detector")
        ratio, noise = fit.parameters[1] / fit.parameters[0], fit.scatter / fit.scale
        what = "AM that the power detector sees in the pure PM"
        return self.check_residual(what, ratio, f"{THETA_MOVED} {_AGAIN}", noise)

    def _k_phi_change_db(self, depth_gain: float) -> float | None:
        if not (points := self.points("digitizer", "response")):
            return None
        phi = np.abs(Modulation(self.upstream).nominal(points)[:, 1]) * depth_gain
        k_phi = np.median([abs(tone(point, "a")) for point in points] / phi)
        change = decibels(k_phi / self.upstream["system"].k_phi.value)
        if abs(change) > self.settings.max_drift_db:
            raise MeasurementError(f"On the digitizer, k_φ has moved by {change:+.3f} dB.", _AGAIN)
        return change

    def estimate(self, ledger: Ledger) -> VerificationResult:
        what = "modulator's LO leakage on the spectrum analyzer"
        leakage = self.check_residual(what, check_ratio(self, "leakage") or 0.0, _AGAIN)
        image, residual_am = self._image_db(), self._residual_am_db()
        if not self.points("power_meter", "level"):
            return VerificationResult(leakage, image, residual_am)
        depth, drift = carrier_drift(self)
        change = self._k_phi_change_db(depth.gain.value)
        return VerificationResult(leakage, image, residual_am, decibels(drift), change)
