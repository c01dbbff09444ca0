"""Whether a stored calibration still describes the bench.

It reads each null and each gain of the calibration once more, with the stored corrections in
force, and leaves the verdicts to `analysis.checks`. The paper has no such step.
"""

import math
from dataclasses import replace
from typing import ClassVar

import numpy as np

from ampm_bluesky.analysis.causes import switches
from ampm_bluesky.analysis.checks import NOTABLE, Change, ChangedError, check_residual, note_move
from ampm_bluesky.analysis.primary.channel import channel_design, channel_matrix, detector_phasors
from ampm_bluesky.analysis.primary.modulator import check_ratio
from ampm_bluesky.analysis.primary.system_fit import OUTPUTS, OWN_AXIS, fit_system
from ampm_bluesky.analysis.readings import lockin_phasors, on_q, tone_phasor
from ampm_bluesky.analysis.reference import monitor
from ampm_bluesky.analysis.reference.carried import carrier_drift, depth_change
from ampm_bluesky.analysis.reference.corrected_modulator import CorrectedModulator
from ampm_bluesky.analysis.reference.depth import DEPTH_STAGES, depth_in_force
from ampm_bluesky.analysis.results.primary import Depth, SystemResult
from ampm_bluesky.analysis.results.verification import Doubt, VerificationResult
from ampm_bluesky.analysis.stage import StageCallback
from ampm_bluesky.contract.points import Channel
from ampm_bluesky.theory import iq
from ampm_bluesky.theory.fitting import Fit, fit_complex, fit_phasors
from ampm_bluesky.uncertainty.ledger import Ledger
from ampm_bluesky.uncertainty.quantity import Quantity
from ampm_bluesky.units import amplitude_db, amplitude_ratio

_AGAIN = "The calibration does not hold any more: calibrate again from the start."
_MOST_NOISE = 0.02  # scatter beyond this is no noise, and must not excuse a change


class VerificationCallback(StageCallback[VerificationResult]):
    stage = "verification"
    title = "Does the calibration still hold?"
    result_type = VerificationResult
    needs: ClassVar[tuple[str, ...]] = ("detector", "modulator")
    wants = ("linearity", "pump_phase", *DEPTH_STAGES, "detector_phase", "system")
    verifies = True
    _doubt = Doubt()  # grows with each change that a check lets pass

    _reference_holds = False  # true once only the system is left to test

    def _doubt_also(self, **sizes: float) -> None:
        self._doubt = replace(self._doubt, **sizes)

    def _image_db(self) -> float:
        """The corrected modulator through the corrected detector must be a pure rotation."""
        points = self.points("lockin", "channel")
        inputs = CorrectedModulator(self.upstream, theta=0).phasors(points)
        fit = fit_phasors(channel_design(inputs, on_q(points)), detector_phasors(self, points))
        self.accept(fit, "lockin", "modulator at the I-Q detector")
        channel = iq.product(self.upstream["detector"].matrix(), channel_matrix(fit.values))
        if "detector_phase" in self.upstream:
            self._check_turn(fit, iq.rotation_angle(channel))
        image, modulator = (
            Change(iq.image_ratio(channel), fit.scatter / fit.scale),
            self.upstream["modulator"],
        )
        level_db = check_residual(self, "image of the modulator at the I-Q detector", image, _AGAIN)
        # An image is half of the error of ψ or ε that causes it.
        u = math.hypot(2 * image.noise, modulator.psi.u, modulator.epsilon.u)
        note_move(self, "ψ or ε of the modulator or the detector", 2 * image.size, NOTABLE * u)
        self._doubt_also(imbalance=2 * Change(image.size, image.noise, u).unexplained)
        return level_db

    def _check_turn(self, fit: Fit, angle: float) -> None:
        """With the path off, the channel's `angle` is the modulator's θ less the detector's."""
        detector, noise = self.upstream["detector_phase"], fit.scatter / fit.scale
        turn = angle - self.upstream["pump_phase"].theta.value
        turn += detector.theta.value - detector.path_turn
        if math.cos(fit.phase - detector.lockin_phase) < 0:  # the fit took the other sign
            turn += math.pi
        if math.cos(turn) < 0:
            raise ChangedError(
                "The modulator or the I-Q detector has turned by about half a turn.", _AGAIN
            )
        relay_u = switches.relay_phase_u(self.settings) if self.evaluation > 1 else 0.0
        moved = Change(iq.wrap(turn), math.hypot(noise, relay_u))
        check_residual(self, "turn of the I-Q detector against the modulator", moved, _AGAIN)
        note_move(
            self, "The detector's θ", moved.size, NOTABLE * math.hypot(noise, detector.theta.u)
        )
        self._doubt_also(detector_theta=moved.unexplained)

    def _residual_am_db(self) -> float | None:
        if "pump_phase" not in self.upstream:
            return None
        remedy = f"The pump phase has moved. {_AGAIN}"
        if self.evaluation > 1:
            purity = monitor.check_purity(self, remedy)
            self._doubt_also(theta=purity.unexplained)
            return purity.residual_db
        purity, pump = monitor.check_null(self, remedy), self.upstream["pump_phase"]
        u = math.hypot(purity.noise, pump.theta.u)
        note_move(self, "The pump phase θ", purity.moved, NOTABLE * u)
        if "system" not in self.upstream and any(s in self.upstream for s in DEPTH_STAGES):
            # Without k_φ to compare, only the power detector can show that the depth still holds.
            video = np.abs(lockin_phasors(self.points("lockin", "null")[:2])).mean()
            change, gain = (
                Change(video / pump.video - 1, purity.noise),
                depth_in_force(self.upstream).gain,
            )
            self._check_gain("On the power detector, the depth", change, gain)
        return purity.residual_db

    def _check_gain(self, what: str, change: Change, stored: Quantity) -> None:
        """Fail beyond `max_drift_db`, and warn beyond the stored expanded uncertainty."""
        if change.gain_beyond(self.settings.max_drift_db):
            raise ChangedError(f"{what} has moved by {change.db:+.3f} dB.", _AGAIN)
        left = max(abs(change.size) - change.allowance, 0.0)
        note_move(
            self, what, left, math.hypot(NOTABLE * change.noise, stored.expanded / stored.value)
        )

    def _depth_change(self, depth: Depth, drift: float) -> float | None:
        """The depth now against then, on the monitor."""
        points = self.points("lockin", "null")
        ratio = depth_change(self, depth, points, drift, CorrectedModulator(self.upstream))
        if ratio is None:
            self._doubt_also(depth=abs(drift - 1))
            return None
        # A step that the system's stage saw is in the depth's uncertainty, and may have stayed.
        system = self.upstream.newest(SystemResult)
        seen = amplitude_ratio(system.gain_change_db) if system and system.gain_change_db else 1.0
        since_depth, since_system = ratio * drift - 1, ratio * drift / seen - 1
        size = min(since_depth, since_system, key=abs)
        allowance = switches.relay_range(self.settings) + abs(drift - 1) / 2
        change = Change(size, self.upstream["pump_phase"].noise, allowance)
        self._check_gain("On the power detector, the modulator's gain", change, depth.gain)
        relays = switches.relay_range(self.settings)
        self._doubt_also(depth=Change(ratio - 1, change.noise, relays).unexplained)
        return ratio

    def _system_gains(self, depth_gain: float) -> dict[Channel, tuple[np.ndarray, float]]:
        """By channel: the complex volts for unit α and φ, and their relative noise."""
        frame = CorrectedModulator(self.upstream)
        found: dict[Channel, tuple[np.ndarray, float]] = {}
        if self.evaluation > 1:
            for channel, output in fit_system(self).outputs.items():
                noise = output.fit.scatter / (output.gain * frame.working)
                found[channel] = output.values[0, :2] / depth_gain, noise
            return found
        points = self.points("digitizer", "response")
        for channel in OUTPUTS:
            fit = fit_complex(
                frame.nominal(points) * depth_gain, [tone_phasor(p, channel) for p in points]
            )
            gains = fit.parameters[:2] + 1j * fit.parameters[2:]
            found[channel] = gains, fit.scatter / (fit.scale or 1)
        return found

    def _k_phi_change_db(self, depth_gain: float, allowance: float) -> float | None:
        """Compare the system's gains with the stored ones."""
        if not self.points("digitizer", "response"):
            return None
        self._reference_holds = True
        system, now = self.upstream["system"], self._system_gains(depth_gain)

        def checked(channel: Channel, name: str, stored: Quantity) -> Change:
            gains, noise = now[channel]
            ratio = abs(gains[OWN_AXIS[channel]]) / stored.value
            change = Change(ratio - 1, min(noise, _MOST_NOISE), allowance)
            self._check_gain(f"On the digitizer, {name}", change, stored)
            return change

        of_k_phi = checked("a", "k_φ", system.k_phi)
        of_k_alpha = checked("b", "k_α", system.k_alpha)
        (leak, k_phi), _ = now["a"]
        moved = Change(
            (leak / k_phi).real - system.k_leak.value / system.k_phi.value, of_k_phi.noise
        )
        if moved.beyond(amplitude_ratio(self.settings.max_drift_db) - 1):
            raise ChangedError(
                f"On the digitizer, the system's AM leakage has moved by {moved.size:+.2%} of k_φ.",
                _AGAIN,
            )
        u = math.hypot(moved.noise, system.k_leak.u / system.k_phi.value)
        note_move(self, "On the digitizer, the AM leakage", moved.size, NOTABLE * u)
        self._doubt_also(
            k_phi=of_k_phi.unexplained,
            k_alpha=of_k_alpha.unexplained,
            leak=moved.unexplained,
        )
        return of_k_phi.db

    def failure(self, error: ChangedError) -> VerificationResult:
        """In place of a result, where `result` raised that."""
        condemned = (self.upstream["system"].run.uid,) if self._reference_holds else self._verified
        return VerificationResult(
            verified=self._verified,
            doubt=self._doubt,
            failure=error.cause,
            condemned=condemned,
            run=self.run_info,
        )

    @property
    def _verified(self) -> tuple[str, ...]:
        return tuple(run.uid for run in self.upstream.runs)

    def estimate(self, ledger: Ledger) -> VerificationResult:
        self._doubt, self._reference_holds = Doubt(), False
        return replace(self._figures(), verified=self._verified, doubt=self._doubt)

    def _figures(self) -> VerificationResult:
        what = "modulator's LO leakage on the spectrum analyzer"
        leakage = check_residual(self, what, Change(check_ratio(self, "leakage") or 0.0), _AGAIN)
        image, residual_am = self._image_db(), self._residual_am_db()
        if not self.points("power_meter", "level"):
            return VerificationResult(leakage, image, residual_am)
        depth, drift = carrier_drift(self)
        ratio, allowance = self._depth_change(depth, drift), 0.0
        if self.evaluation > 1:
            # k_α goes as the square of the carrier, which the path switch moves.
            relay = switches.relay_range(self.settings)
            allowance = 2 * min(abs(drift - 1), relay)
            if ratio is None:  # with no monitor, the modulator switch is in the difference too
                allowance += relay
        k_phi_db = self._k_phi_change_db(depth.gain.value * (ratio or 1.0), allowance)
        depth_db = None if ratio is None else amplitude_db(ratio)
        return VerificationResult(
            leakage, image, residual_am, amplitude_db(drift), k_phi_db, depth_db
        )
