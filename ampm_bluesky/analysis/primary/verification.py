"""Whether a stored calibration still describes the bench."""

import math

import numpy as np

from ampm_bluesky.analysis.causes import switches
from ampm_bluesky.analysis.primary.modulator import (
    channel_design,
    channel_matrix,
    check_ratio,
    detector_phasors,
)
from ampm_bluesky.analysis.primary.pump_phase import check_null
from ampm_bluesky.analysis.primary.system_fit import fit_system, tone
from ampm_bluesky.analysis.readings import lockin_phasors, on_q
from ampm_bluesky.analysis.reference import monitor
from ampm_bluesky.analysis.reference.carried import carrier_drift, depth_change
from ampm_bluesky.analysis.reference.corrected_modulator import CorrectedModulator
from ampm_bluesky.analysis.reference.depth import DEPTH_STAGES, depth_in_force
from ampm_bluesky.analysis.results.primary import Depth, VerificationResult
from ampm_bluesky.analysis.stage import StageCallback
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.theory import iq
from ampm_bluesky.theory.fitting import fit_complex, fit_phasors
from ampm_bluesky.uncertainty.ledger import Ledger
from ampm_bluesky.uncertainty.quantity import Quantity
from ampm_bluesky.units import amplitude_db

_AGAIN = "The calibration does not hold any more: calibrate again from the start."


class VerificationCallback(StageCallback[VerificationResult]):
    stage = "verification"
    title = "Does the calibration still hold?"
    result_type = VerificationResult
    needs = ("detector", "modulator")
    wants = ("linearity", "pump_phase", *DEPTH_STAGES, "detector_phase", "system")

    def _image_db(self) -> float:
        """The corrected modulator through the corrected detector must be a pure rotation."""
        points = self.points("lockin", "channel")
        design = channel_design(
            CorrectedModulator(self.upstream, theta=0).phasors(points), on_q(points)
        )
        fit = self.accept(
            fit_phasors(design, detector_phasors(self, points)),
            "lockin",
            "modulator at the I-Q detector",
        )
        channel = iq.product(self.upstream["detector"].matrix(), channel_matrix([*fit.parameters]))
        noise = fit.scatter / fit.scale
        if "detector_phase" in self.upstream:
            detector = self.upstream["detector_phase"]
            turn = iq.rotation_angle(channel) - self.upstream["pump_phase"].theta.value
            turn += (
                detector.theta.value
                - detector.path_turn
                + math.pi * (math.cos(fit.phase - detector.lockin_phase) < 0)
            )
            if math.cos(turn) < 0:
                raise MeasurementError(
                    "The modulator or the I-Q detector has turned by about half a turn.", _AGAIN
                )
            what = "turn of the I-Q detector against the modulator"
            relay = switches.relay_phase_u(self.settings) if self.evaluation > 1 else 0.0
            self.check_residual(what, iq.wrap(turn), _AGAIN, math.hypot(noise, relay))
            self.note_change("The detector's θ", iq.wrap(turn), math.hypot(noise, detector.theta.u))
        image, modulator = iq.image_ratio(channel), self.upstream["modulator"]
        what = "image of the modulator at the I-Q detector"
        level = self.check_residual(what, image, _AGAIN, noise)
        u = math.hypot(2 * noise, modulator.psi.u, modulator.epsilon.u)
        self.note_change("ψ or ε of the modulator or the detector", 2 * image, u)
        return level

    def _residual_am_db(self) -> float | None:
        if "pump_phase" not in self.upstream:
            return None
        remedy = f"The pump phase has moved. {_AGAIN}"
        if self.evaluation > 1:
            return monitor.check_purity(self, remedy).residual_db
        ratio, noise = check_null(self, remedy)
        theta = self.upstream["pump_phase"].theta
        self.note_change("The pump phase θ", ratio, math.hypot(noise, theta.u))
        if "system" not in self.upstream and any(s in self.upstream for s in DEPTH_STAGES):
            # Without k_φ to compare, only the power detector can show that the depth still holds.
            video = np.abs(lockin_phasors(self.points("lockin", "null")[:2])).mean()
            what = "On the power detector, the depth"
            gain = depth_in_force(self.upstream).gain
            self._check_gain(what, video / self.upstream["pump_phase"].video, noise, gain)
        return amplitude_db(ratio)

    def _check_gain(
        self, what: str, ratio: float, noise: float, stored: Quantity, explained: float = 0.0
    ) -> float:
        """The change in dB. It fails beyond the limit, and warns beyond the stated uncertainty.

        `explained` is the share that the switches or the carrier's level may account for.
        """
        change = amplitude_db(ratio)
        if abs(change) - amplitude_db(1 + 4 * noise + explained) > self.settings.max_drift_db:
            raise MeasurementError(f"{what} has moved by {change:+.3f} dB.", _AGAIN)
        left = max(abs(ratio - 1) - explained, 0.0)
        self.note_change(what, left, math.hypot(noise, stored.expanded / stored.value / 5))
        return change

    def _depth_change(self, depth: Depth, drift: float) -> float | None:
        """The depth now against then, on the monitor."""
        points = self.points("lockin", "null")
        change = depth_change(self, depth, points, drift, CorrectedModulator(self.upstream))
        if change is not None:
            noise, relays = self.upstream["pump_phase"].noise, switches.relay_range(self.settings)
            what = "On the power detector, the modulator's gain"
            # A step that the system's stage saw is in the depth's uncertainty, and may have stayed.
            seen_db = getattr(self.upstream.get("system"), "gain_change_db", None) or 0.0
            ratios = change * drift, change * drift / 10 ** (seen_db / 20)
            ratio = min(ratios, key=lambda each: abs(each - 1))
            self._check_gain(what, ratio, noise, depth.gain, relays + abs(drift - 1) / 2)
        return change

    def _system_gains(self, depth_gain: float) -> dict[str, tuple[np.ndarray, float]]:
        """By channel: the complex volts for unit α and φ, and their relative noise."""
        frame = CorrectedModulator(self.upstream)
        found: dict[str, tuple[np.ndarray, float]] = {}
        if self.evaluation > 1:
            for channel, output in fit_system(self).outputs.items():
                noise = output.fit.scatter / (output.gain * frame.working)
                found[channel] = output.values[0, :2] / depth_gain, noise
            return found
        points = self.points("digitizer", "response")
        for channel in "ab":
            fit = fit_complex(
                frame.nominal(points) * depth_gain, [tone(p, channel) for p in points]
            )
            gains = fit.parameters[:2] + 1j * fit.parameters[2:]
            found[channel] = gains, fit.scatter / (fit.scale or 1)
        return found

    def _k_phi_change_db(self, depth_gain: float, explained: float) -> float | None:
        """Compare the system's gains with the stored ones."""
        if not self.points("digitizer", "response"):
            return None
        system, now = self.upstream["system"], self._system_gains(depth_gain)
        limit, found = self.settings.max_drift_db, {}
        for channel, name, own, stored in (
            ("a", "k_φ", 1, system.k_phi),
            ("b", "k_α", 0, system.k_alpha),
        ):
            gains, noise = now[channel]
            noise = min(noise, 0.02)  # scatter that no noise explains must not excuse a change
            ratio = abs(gains[own]) / stored.value
            change = self._check_gain(f"On the digitizer, {name}", ratio, noise, stored, explained)
            found[channel] = (change, gains, noise)
        change, (leak, k_phi), noise = found["a"]
        moved = (leak / k_phi).real - system.k_leak.value / system.k_phi.value
        if abs(moved) - 4 * noise > 10 ** (limit / 20) - 1:
            raise MeasurementError(
                f"On the digitizer, the system's AM leakage has moved by {moved:+.2%} of k_φ.",
                _AGAIN,
            )
        u = math.hypot(noise, system.k_leak.u / system.k_phi.value)
        self.note_change("On the digitizer, the AM leakage", moved, u)
        return change

    def estimate(self, ledger: Ledger) -> VerificationResult:
        what = "modulator's LO leakage on the spectrum analyzer"
        leakage = self.check_residual(what, check_ratio(self, "leakage") or 0.0, _AGAIN)
        image, residual_am = self._image_db(), self._residual_am_db()
        if not self.points("power_meter", "level"):
            return VerificationResult(leakage, image, residual_am)
        depth, drift = carrier_drift(self)
        change, explained = self._depth_change(depth, drift), 0.0
        if self.evaluation > 1:
            # k_α goes as the square of the carrier, which the path switch moves. With no monitor
            # to compare, the modulator switch is in the difference too.
            relay = switches.relay_range(self.settings)
            explained = 2 * min(abs(drift - 1), relay) + (relay if change is None else 0.0)
        k_phi_db = self._k_phi_change_db(depth.gain.value * (change or 1.0), explained)
        depth_db = None if change is None else amplitude_db(change)
        return VerificationResult(
            leakage, image, residual_am, amplitude_db(drift), k_phi_db, depth_db
        )
