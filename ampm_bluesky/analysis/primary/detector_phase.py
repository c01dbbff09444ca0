"""The phase θ of the detector's pump, against the modulator's pure AM and PM.

The paper's "Correction of the pump phase θ", and the optional step of its checklist. With ψ and ε
corrected, the detector gives the modulation turned backwards:

    D·(I', Q') = R(−θ)·(x, y)

So θ, in rad, is minus the angle of the fitted 2×2 channel. What is no rotation in that channel is
an image, which checks the modulator and the detector together.
"""

import math

import GTC
from GTC.lib import UncertainReal

from ampm_bluesky.analysis.causes import pickup, switches
from ampm_bluesky.analysis.causes.harmonics import harmonic_error
from ampm_bluesky.analysis.checks import Change, check_residual
from ampm_bluesky.analysis.primary.channel import (
    channel_design,
    channel_matrix,
    corrected,
    detector_phasors,
)
from ampm_bluesky.analysis.readings import on_q
from ampm_bluesky.analysis.reference.corrected_modulator import CorrectedModulator
from ampm_bluesky.analysis.reference.depth import MODULATOR_NEEDS
from ampm_bluesky.analysis.results.causes import Harmonic
from ampm_bluesky.analysis.results.primary import DetectorPhaseResult
from ampm_bluesky.analysis.stage import StageCallback
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.theory import iq
from ampm_bluesky.theory.fitting import Fit, fit_phasors
from ampm_bluesky.theory.iq import Real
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

    def _half_turn(self, raw: iq.Matrix[float]) -> float:
        """The lock-in's phase leaves the sign open, and a dc step on the voltmeter settles it."""
        first, second = points = self.points("voltmeter", "sign")[-2:]
        step_i = second["audio_offset_i"] - first["audio_offset_i"]
        step_q = second["audio_offset_q"] - first["audio_offset_q"]
        # The step goes from −half to +half, and `raw` is in rms volts for each peak volt.
        half = CorrectedModulator(self.upstream).envelope(step_i / 2, step_q / 2)
        at_output = iq.apply(raw, half)[int(on_q(points)[0])]
        expected = 2 * math.sqrt(2) * GTC.value(at_output)
        ratio = (second["voltmeter_voltage"] - first["voltmeter_voltage"]) / expected
        if not 0.2 < abs(ratio) < 5:
            raise MeasurementError(
                f"The voltmeter sees {abs(ratio):.2g} times the dc step that the lock-in predicts, "
                "so the detector's θ is open by π.",
                "Check the voltmeter's cable, and that it is not frozen.",
            )
        return 0.0 if ratio > 0 else math.pi

    def _with_carrier(self, ledger: Ledger, frame: CorrectedModulator, path_off: Real) -> Real:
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
        seen = iq.product(iq.rotation(GTC.value(path_off) + GTC.value(turn)), detector.matrix())
        (xx, xy), (yx, yy) = channel = iq.product(seen, channel_matrix(fit.values))
        sheared = abs(2 * (xy + yx) / (xx + yy))
        disagreement = abs(GTC.value(by_i) - GTC.value(by_q))
        of_image = iq.image_ratio(channel) * math.tan(detector.psi.value) / 3**0.5
        shear = math.hypot(min(sheared, 4 * disagreement) / 2, of_image)
        switches.judge_pull(self, "carrier path switch", GTC.value(turn), shear)
        # A leak into the pump shears the plane, and half of a shear is a rotation.
        leak = switches.leak_u(self.settings.reference_isolation_db) / 2
        origin = self.settings.origin("reference_isolation_db")
        turn += ledger.error("detector's compression", shear)
        return path_off + turn + ledger.error("modulation in the detector's pump", leak, origin)

    def _strays(self, ledger: Ledger, gain: float) -> UncertainReal:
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
        image_db = check_residual(
            self,
            "image of the corrected modulator at the corrected I-Q detector",
            Change(iq.image_ratio(channel), fit.scatter / fit.scale),
            "One of them has changed since its stage, or I and Q are swapped: calibrate again.",
        )
        half_turn = self._half_turn(channel_matrix(fit.values))
        theta = path_off = half_turn - iq.rotation_angle(channel)
        if self.evaluation > 1:
            theta = self._with_carrier(ledger, frame, path_off)
            theta += self._strays(ledger, fit.scale / frame.working)
        return DetectorPhaseResult(
            theta=ledger.quantity(iq.wrap(theta), "rad"),
            lockin_phase=iq.wrap(fit.phase + half_turn),
            image_db=image_db,
            path_turn=GTC.value(theta) - GTC.value(path_off),
        )
