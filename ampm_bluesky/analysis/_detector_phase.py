"""Stage 5: the phase θ of the detector's pump, against the modulator's pure AM and PM."""

import math
from dataclasses import dataclass

from ampm_bluesky.analysis._callback import StageCallback, lockin_phasors
from ampm_bluesky.analysis._depth import MODULATOR_NEEDS
from ampm_bluesky.analysis._detector import corrected, on_q
from ampm_bluesky.analysis._modulation import Modulation
from ampm_bluesky.analysis._modulator import channel_design, channel_matrix
from ampm_bluesky.analysis._quantity import Ledger, Quantity
from ampm_bluesky.analysis._result import Result
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.theory import iq
from ampm_bluesky.theory.fitting import Fit, fit_phasors


@dataclass(frozen=True)
class DetectorPhaseResult(Result):
    theta: Quantity
    lockin_phase: float  # rad, of a tone in phase with the audio source
    image_db: float  # of the modulator and the detector together, both corrected


class DetectorPhaseCallback(StageCallback[DetectorPhaseResult]):
    stage = "detector_phase"
    title = "Detector's θ"
    result_type = DetectorPhaseResult
    needs = ("detector", *MODULATOR_NEEDS)
    wants = ("linearity",)

    def channel(self) -> Fit:
        points = self.points("lockin", "channel")
        design = channel_design(Modulation(self.upstream).nominal(points), on_q(points))
        fit = fit_phasors(design, lockin_phasors(points))
        return self.accept(fit, "lockin", "modulator at the I-Q detector")

    def _half_turn(self, raw: iq.Matrix) -> float:
        """The lock-in's phase leaves the sign open, and a dc step on the voltmeter settles it."""
        first, second = points = self.points("voltmeter", "sign")[-2:]
        step = [second[f"audio_offset_{arm}"] - first[f"audio_offset_{arm}"] for arm in "iq"]
        envelope = Modulation(self.upstream).envelope(step[0] / 2, step[1] / 2)
        expected = 2 * math.sqrt(2) * iq.apply(raw, envelope)[int(on_q(points)[0])]
        ratio = (second["voltmeter_voltage"] - first["voltmeter_voltage"]) / expected
        if not 0.2 < abs(ratio) < 5:
            raise MeasurementError(
                f"The voltmeter sees {abs(ratio):.2g} times the dc step that the lock-in predicts, "
                "so the detector's θ is open by π.",
                "Check the voltmeter's cable, and that it is not frozen.",
            )
        return 0.0 if ratio > 0 else math.pi

    def estimate(self, ledger: Ledger) -> DetectorPhaseResult:
        fit = self.channel()
        raw = channel_matrix(ledger.fitted("lock-in noise, detector's θ", fit))
        frame = Modulation(self.upstream, ledger)
        referred = (frame.refer(raw[0]), frame.refer(raw[1]))
        channel = corrected(self, ledger, referred)
        image_db = self.check_residual(
            "image of the corrected modulator at the corrected I-Q detector",
            iq.image_ratio(channel),
            "One of them has changed since its stage, or I and Q are swapped: calibrate again.",
            fit.scatter / fit.scale,
        )
        half_turn = self._half_turn(channel_matrix(list(fit.parameters)))
        return DetectorPhaseResult(
            theta=ledger.quantity(iq.wrap(half_turn - iq.rotation_angle(channel)), "rad"),
            lockin_phase=iq.wrap(fit.phase + half_turn),
            image_db=image_db,
        )
