"""Stage 5: the phase θ of the detector's pump, against the modulator's pure AM and PM."""

import math
from typing import Any

import GTC

from ampm_bluesky.analysis.causes import pickup, switches
from ampm_bluesky.analysis.causes.harmonics import harmonic_error
from ampm_bluesky.analysis.primary.detector import corrected
from ampm_bluesky.analysis.primary.modulator import channel_design, channel_matrix, detector_phasors
from ampm_bluesky.analysis.readings import on_q
from ampm_bluesky.analysis.reference.corrected_modulator import CorrectedModulator
from ampm_bluesky.analysis.reference.depth import MODULATOR_NEEDS
from ampm_bluesky.analysis.results.causes import Harmonic
from ampm_bluesky.analysis.results.primary import DetectorPhaseResult
from ampm_bluesky.analysis.stage import StageCallback
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.theory import iq
from ampm_bluesky.theory.fitting import Fit, fit_phasors
from ampm_bluesky.uncertainty.ledger import Ledger


class DetectorPhaseCallback(StageCallback[DetectorPhaseResult]):
    stage = "detector_phase"
    title = "Detector's θ"
    result_type = DetectorPhaseResult
    needs = ("detector", *MODULATOR_NEEDS)
    wants = ("linearity",)

    def channel(self, step: str = "channel") -> Fit:
        """With the path off, or at the step "carried" with it through."""
        points = self.points("lockin", step)
        design = channel_design(CorrectedModulator(self.upstream).phasors(points), on_q(points))
        fit = fit_phasors(design, detector_phasors(self, points))
        # The carrier brings the DUT's noise with it, which is no fault, and is in the type A term.
        noise = fit.scatter if step == "carried" else 0.0
        return self.accept(fit, "lockin", "modulator at the I-Q detector", noise=noise)

    def _half_turn(self, raw: iq.Matrix) -> float:
        """The lock-in's phase leaves the sign open, and a dc step on the voltmeter settles it."""
        first, second = points = self.points("voltmeter", "sign")[-2:]
        step = [second[f"audio_offset_{arm}"] - first[f"audio_offset_{arm}"] for arm in "iq"]
        envelope = CorrectedModulator(self.upstream).envelope(step[0] / 2, step[1] / 2)
        expected = 2 * math.sqrt(2) * iq.apply(raw, envelope)[int(on_q(points)[0])]
        ratio = (second["voltmeter_voltage"] - first["voltmeter_voltage"]) / expected
        if not 0.2 < abs(ratio) < 5:
            raise MeasurementError(
                f"The voltmeter sees {abs(ratio):.2g} times the dc step that the lock-in predicts, "
                "so the detector's θ is open by π.",
                "Check the voltmeter's cable, and that it is not frozen.",
            )
        return 0.0 if ratio > 0 else math.pi

    def _with_carrier(self, ledger: Ledger, frame: CorrectedModulator, path_off: Any) -> Any:
        """θ in the state of use, since the path switch's reflection turns the modulation.

        The carrier compresses each arm by its own amount, which leaves the direction of each row:
        I' ∝ x·cos θ + y·sin θ, and Q' ∝ y·cos(θ+ψ) − x·sin(θ+ψ).
        """
        if not self.points("lockin", "carried"):
            pull = switches.unread_pull(self.settings)
            return path_off + ledger.error(
                "unread pull of the path switch", pull.phase, pull.origin
            )
        fit, detector = self.channel("carried"), self.upstream["detector"]
        raw = channel_matrix(ledger.fitted("lock-in noise, with the carrier", fit))
        (i_x, i_y), (q_x, q_y) = frame.refer(raw[0]), frame.refer(raw[1])
        angles = GTC.atan2(i_y, i_x), GTC.atan2(-q_x, q_y) - ledger.load(detector.psi)
        # The lock-in leaves each within π, and the path switch turns it far less than that.
        by_i, by_q = (iq.wrap(2 * (angle - path_off)) / 2 for angle in angles)
        turn = (by_i + by_q) / 2

        # The detector may instead compress the carrier's amplitude, and turn its phase with it.
        # Both rows are then off by ψ times the image, and by the shear from x into y. Such a
        # detector gives itself away, since its two rows disagree.
        seen = iq.product(iq.rotation(path_off.x + turn.x), detector.matrix())
        (xx, xy), (yx, yy) = channel = iq.product(seen, channel_matrix(list(fit.parameters)))
        shear = min(abs(2 * (xy + yx) / (xx + yy)), 4 * abs(by_i.x - by_q.x)) / 2
        shear = math.hypot(shear, iq.image_ratio(channel) * math.tan(detector.psi.value) / 3**0.5)
        switches.judge_pull(self, "carrier path switch", turn.x, shear)
        # A leak into the pump shears the plane, and half of a shear is a rotation.
        leak = switches.leak_u(self.settings.reference_isolation_db) / 2
        origin = self.settings.origin("reference_isolation_db")
        turn += ledger.error("detector's compression", shear)
        return path_off + turn + ledger.error("modulation in the detector's pump", leak, origin)

    def _strays(self, ledger: Ledger, gain: float) -> Any:
        """The errors of θ from harmonics, pick-up and the modulator switch. `gain` is in V/V."""
        modulator, pull = self.upstream["modulator"], self.upstream["pump_phase"].carrier_pull
        error = harmonic_error(ledger, modulator.harmonics, "I-Q detector", Harmonic.of_mixer)
        if modulator.detector_pickup:
            left = max(each.u for each in modulator.detector_pickup) / gain
            error += ledger.error("pick-up", math.hypot(left, modulator.switch_leak) / 2**0.5)
        else:
            error += pickup.unread_pickup(self, ledger, "I-Q detector") / 2 / gain
        if pull is not None:
            error += ledger.error("pull of the modulator switch", pull.phase / 3**0.5, pull.origin)
        return error

    def estimate(self, ledger: Ledger) -> DetectorPhaseResult:
        fit = self.channel()
        raw = channel_matrix(ledger.fitted("lock-in noise, detector's θ", fit))
        frame = CorrectedModulator(self.upstream, ledger)
        referred = (frame.refer(raw[0]), frame.refer(raw[1]))
        channel = corrected(self, ledger, referred)
        image_db = self.check_residual(
            "image of the corrected modulator at the corrected I-Q detector",
            iq.image_ratio(channel),
            "One of them has changed since its stage, or I and Q are swapped: calibrate again.",
            fit.scatter / fit.scale,
        )
        half_turn = self._half_turn(channel_matrix(list(fit.parameters)))
        theta = path_off = half_turn - iq.rotation_angle(channel)
        if self.evaluation > 1:
            theta = self._with_carrier(ledger, frame, path_off)
            theta += self._strays(ledger, fit.scale / frame.working)
        return DetectorPhaseResult(
            theta=ledger.quantity(iq.wrap(theta), "rad"),
            lockin_phase=iq.wrap(fit.phase + half_turn),
            image_db=image_db,
            path_turn=theta.x - path_off.x,
        )
