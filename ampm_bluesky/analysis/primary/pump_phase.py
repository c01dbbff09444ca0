"""Stage 3: the phase θ of the modulator's pump, from the power detector's null."""

import math
from typing import Any

import GTC
import numpy as np

from ampm_bluesky.analysis.causes import pickup, switches
from ampm_bluesky.analysis.causes.harmonics import harmonic_error
from ampm_bluesky.analysis.readings import lockin_phasors
from ampm_bluesky.analysis.reference.corrected_modulator import CorrectedModulator
from ampm_bluesky.analysis.results.causes import Harmonic
from ampm_bluesky.analysis.results.primary import PumpPhaseResult
from ampm_bluesky.analysis.stage import Estimator, StageCallback
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.theory import iq
from ampm_bluesky.theory.fitting import common_phase, fit_phasors
from ampm_bluesky.uncertainty.ledger import Ledger
from ampm_bluesky.units import amplitude_db

THETA_MOVED = "The pump phase has moved: let the cables reach a steady temperature, and repeat."


def check_null(callback: Estimator, remedy: str = THETA_MOVED) -> tuple[float, float]:
    """The AM in the pure PM and its noise, from a later stage of evaluation version 1."""
    points = callback.points("lockin", "null")
    fit = fit_phasors(CorrectedModulator(callback.upstream).nominal(points), lockin_phasors(points))
    callback.accept(fit, "lockin", "modulation at the power detector")
    ratio, noise = float(fit.parameters[1] / fit.parameters[0]), fit.scatter / fit.scale
    callback.check_residual(
        "AM that the power detector now sees in the pure PM", ratio, remedy, noise
    )
    return ratio, noise


class PumpPhaseCallback(StageCallback[PumpPhaseResult]):
    stage = "pump_phase"
    title = "Pump phase θ"
    result_type = PumpPhaseResult
    needs = ("modulator",)
    wants = ("detector", "linearity")

    def axis(self) -> float:
        """θ, give or take π, from the last two search readings: v ∝ x·cos θ − y·sin θ."""
        points = self.points("lockin", "search")[-2:]
        phasors = lockin_phasors(points)
        volts = (phasors * np.exp(-1j * common_phase(phasors))).real
        along, across = np.linalg.solve(
            CorrectedModulator(self.upstream, theta=0).nominal(points), volts
        )
        return math.atan2(-across, along)

    def _dc_steps(self) -> tuple[list[float], list[float]]:
        """The power meter's readings with a dc step towards +x, and towards −x, of `axis`."""
        frame = CorrectedModulator(self.upstream, theta=self.axis())
        up: list[float] = []
        down: list[float] = []
        for point in self.points("power_meter", "sign"):
            step = (
                point["audio_offset_i"] - frame.bias[0],
                point["audio_offset_q"] - frame.bias[1],
            )
            (up if frame.envelope(*step)[0] > 0 else down).append(point["power_meter_power"])
        return up, down

    def coarse(self) -> float:
        """θ over the whole circle: a dc step towards +x must raise the carrier's power."""
        axis, (up, down) = self.axis(), self._dc_steps()
        gap = float(np.mean(up) - np.mean(down)) if up and down else 0.0
        if gap == 0 or not 2 * max(np.ptp(up), np.ptp(down)) < abs(gap) < 0.5 * np.mean(up + down):
            raise MeasurementError(
                "The power meter does not see a clean dc step on the carrier, so θ is open by π.",
                "Check the power meter's cable, the carrier path switch, and that the carrier's "
                "level and the meter's readings are steady.",
            )
        return axis if gap > 0 else axis + math.pi

    def _pm_response(self, ledger: Ledger) -> Any:
        u, origin = self.settings.pm_sensitivity_u, self.settings.origin("pm_sensitivity_u")
        return ledger.systematic("power detector's response to PM", u, origin)

    def estimate(self, ledger: Ledger) -> PumpPhaseResult:
        """In the frame of the coarse θ the detector gives g·(x·cos δ − y·sin δ), and θ is δ on."""
        if self.evaluation == 1:
            return self._plain_estimate(ledger)
        coarse, modulator, settings = self.coarse(), self.upstream["modulator"], self.settings
        frame = CorrectedModulator(self.upstream, ledger, theta=coarse)
        points = self.points("lockin", "null", pickup.STEP)
        found = pickup.fit_outputs(points, frame.phasors(points), lockin_phasors(points))
        video = found.gain * frame.working
        self.accept(found.fit, "lockin", "modulation at the power detector", video)
        found.check_pickup("the power detector")
        ((to_x, to_y),) = found.gains(ledger, "lock-in noise, pump phase")
        along, across = frame.refer((1.0, (to_y / to_x).real))

        unseen = self._pm_response(ledger)
        unseen += harmonic_error(ledger, modulator.harmonics, "in the null", Harmonic.of_null)
        unseen += ledger.error("leak of the modulator switch", modulator.switch_leak / 2**0.5)
        if not found.has_pickup:
            unseen += pickup.unread_pickup(self, ledger, "power detector") / 2**0.5 / found.gain
        theta = coarse + GTC.atan(-across / along) + unseen
        theta += ledger.error("unevenness of the drive", frame.residual)
        theta += switches.relay_phase_error(settings, ledger)

        pull = switches.carrier_pull(self)
        switches.judge_pull(self, "modulator switch", math.hypot(pull.amplitude, pull.phase))
        # The peak of a U-shaped error, since this is to say how pure the PM is at the least.
        hidden, detected = math.sqrt(2) * unseen.u, self._detected_am(found, theta.x)
        steps = [np.std(each, ddof=1) / np.mean(each) / 2 for each in self._dc_steps()]
        return PumpPhaseResult(
            theta=ledger.quantity(iq.wrap(theta), "rad"),
            video=video,
            residual_am_db=None if detected is None else amplitude_db(math.hypot(detected, hidden)),
            detected_am_db=None if detected is None else amplitude_db(detected),
            hidden_am=hidden,
            sensitivity=points[0]["lockin_sensitivity"],
            noise=found.fit.scatter / video,
            meter_noise=float(np.sqrt(np.mean(np.square(steps)))),
            pickup=found.pickups("power_detector"),
            carrier_pull=pull,
        )

    def _detected_am(self, found: pickup.OutputFit, theta: float) -> float | None:
        """The AM in a fresh reading of the pure PM, in phase and in quadrature, as a ratio."""
        if not (checks := self.points("lockin", "check")[-1:]):
            return None
        frame = CorrectedModulator(self.upstream, theta=theta)
        volts = pickup.without_pickup(checks, found.pickups("power_detector"))[0]
        video = found.gain * frame.working
        ratio = float(abs(volts - found.values[0, 2]) / video)
        # A PhaseQ of coarse steps leaves a known part, which is reported and is no fault.
        rounding = abs(frame.phasors(checks)[0, 0].imag) / frame.working
        noise = math.hypot(2 * found.fit.scatter / video, switches.relay_phase_u(self.settings))
        what = "AM that the power detector sees in the pure PM"
        self.check_residual(what, ratio, THETA_MOVED, noise + rounding / 4)
        return ratio

    def _plain_estimate(self, ledger: Ledger) -> PumpPhaseResult:
        """Evaluation version 1: no pick-up, no harmonics, and nothing in quadrature."""
        coarse = self.coarse()
        frame = CorrectedModulator(self.upstream, ledger, theta=coarse)
        points = self.points("lockin", "null")
        design = np.c_[frame.nominal(points), np.ones(len(points))]
        fit = fit_phasors(design, lockin_phasors(points))
        self.accept(fit, "lockin", "modulation at the power detector")
        along, across, _ = ledger.fitted("lock-in noise, pump phase", fit)
        along, across = frame.refer((along, across))
        theta = iq.wrap(coarse + GTC.atan(-across / along) + self._pm_response(ledger))

        video, residual = abs(float(fit.parameters[0])) * frame.working, None
        if checks := self.points("lockin", "check"):
            volts = (lockin_phasors(checks)[-1] * np.exp(-1j * fit.phase)).real - fit.parameters[2]
            what = "AM that the power detector sees in the pure PM"
            noise = fit.scatter / fit.scale
            residual = self.check_residual(what, volts / fit.scale, THETA_MOVED, noise)
        return PumpPhaseResult(ledger.quantity(theta, "rad"), video, residual)
