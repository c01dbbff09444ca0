"""The phase θ of the modulator's pump, from the power detector's null.

The paper's "Building the reference AM-PM modulator". A power detector sees AM and no PM. For the
peak drives (v_I, v_Q) of a modulator whose ψ and ε are corrected, its tone is

    v_d = c·V₀·(v_I·cos θ − v_Q·sin θ)

so θ = atan2(−v_d per volt on Q, v_d per volt on I), in rad. The detector's gain c·V₀ drops out.

The paper reads each drive once. Here θ is found in three steps:

1. `axis` is that arctangent. It is open by π, since the sign of c and the lock-in's phase are
   unknown.
2. `coarse` settles the π on the power meter: a dc step of AM must raise the carrier's power.
3. `estimate` reads again, with the drives turned by the coarse θ, so that the PM is near its null
   and the unequal compression of the two mixers does not turn it. With (x, y) the modulation in
   that frame, the same equation is v_d = g·(x·cos δ − y·sin δ), and θ = coarse + δ.
"""

import math

import GTC
import numpy as np
from GTC.lib import UncertainReal

from ampm_bluesky.analysis.causes import pickup, switches
from ampm_bluesky.analysis.causes.harmonics import harmonic_error
from ampm_bluesky.analysis.checks import Change, check_residual
from ampm_bluesky.analysis.readings import lockin_phasors
from ampm_bluesky.analysis.reference.corrected_modulator import CorrectedModulator
from ampm_bluesky.analysis.reference.monitor import THETA_MOVED
from ampm_bluesky.analysis.results.causes import Harmonic
from ampm_bluesky.analysis.results.primary import PumpPhaseResult
from ampm_bluesky.analysis.stage import StageCallback
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.theory import iq
from ampm_bluesky.theory.fitting import common_phase, fit_phasors
from ampm_bluesky.uncertainty.ledger import Ledger
from ampm_bluesky.units import amplitude_db

_AM_IN_PM = "AM that the power detector sees in the pure PM"


class PumpPhaseCallback(StageCallback[PumpPhaseResult]):
    stage = "pump_phase"
    title = "Pump phase θ"
    result_type = PumpPhaseResult
    needs = ("modulator",)
    wants = ("detector", "linearity")

    def axis(self) -> float:
        """θ, give or take π, from the last two search readings."""
        points = self.points("lockin", "search")[-2:]
        phasors = lockin_phasors(points)
        volts = (phasors * np.exp(-1j * common_phase(phasors))).real
        drives = CorrectedModulator(self.upstream, theta=0).nominal(points)  # (reading, I or Q)
        per_volt_i, per_volt_q = np.linalg.solve(drives, volts)
        return math.atan2(-per_volt_q, per_volt_i)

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
            x, _ = frame.envelope(*step)
            (up if GTC.value(x) > 0 else down).append(point["power_meter_power"])
        return up, down

    def coarse(self) -> float:
        """θ over the whole circle: a dc step towards +x must raise the carrier's power."""
        axis, (up, down) = self.axis(), self._dc_steps()
        gap = float(np.mean(up) - np.mean(down)) if up and down else 0.0
        # The step must stand clear of the meter's scatter, and be small against the carrier.
        if gap == 0 or not 2 * max(np.ptp(up), np.ptp(down)) < abs(gap) < 0.5 * np.mean(up + down):
            raise MeasurementError(
                "The power meter does not see a clean dc step on the carrier, so θ is open by π.",
                "Check the power meter's cable, the carrier path switch, and that the carrier's "
                "level and the meter's readings are steady.",
            )
        return axis if gap > 0 else axis + math.pi

    def _pm_response(self, ledger: Ledger) -> UncertainReal:
        u, origin = self.settings.pm_sensitivity_u, self.settings.origin("pm_sensitivity_u")
        return ledger.systematic("power detector's response to PM", u, origin)

    def _null_error(self, ledger: Ledger, found: pickup.OutputFit) -> UncertainReal:
        """Zero, as far as is known: by how much the detector's null misses the pure PM, in rad."""
        modulator = self.upstream["modulator"]
        error = self._pm_response(ledger)
        error += harmonic_error(ledger, modulator.harmonics, "in the null", Harmonic.of_null)
        # A leak of unknown phase has 1/√2 of its size, in rms, along any one direction.
        error += ledger.error("leak of the modulator switch", modulator.switch_leak / 2**0.5)
        if not found.has_pickup:
            error += pickup.unread_pickup(self, ledger, "power detector") / 2**0.5 / found.gain
        return error

    def estimate(self, ledger: Ledger) -> PumpPhaseResult:
        """θ = coarse + atan(−g_y/g_x) + errors, from v_d = g_x·x + g_y·y + pick-up + constant.

        The readings v_d are the lock-in's rms phasors, one for each point. (x, y) is (point, 2),
        as phasors in peak volts. The lock-in's own phase drops out of the complex gains' ratio.
        The errors are of mean zero: that of the null itself, the part of the mixers' curves that
        their fit left unexplained, and the phase of the switches when they next close.
        """
        if self.evaluation == 1:
            return self._plain_estimate(ledger)
        coarse = self.coarse()
        frame = CorrectedModulator(self.upstream, ledger, theta=coarse)
        points = self.points("lockin", "null", pickup.STEP)
        found = pickup.fit_outputs(points, frame.phasors(points), lockin_phasors(points))
        video = found.gain * frame.working
        self.accept(found.fit, "lockin", "modulation at the power detector", video)
        found.check_pickup("the power detector")
        ((fitted_x, fitted_y),) = found.gains(ledger, "lock-in noise, pump phase")
        # What is in quadrature comes from the drives' skew, and no θ would null it.
        g_x, g_y = frame.refer((1.0, (fitted_y / fitted_x).real))

        null_error = self._null_error(ledger, found)
        theta = coarse + GTC.atan(-g_y / g_x) + null_error
        theta += ledger.error("unevenness of the drive", frame.residual)
        theta += switches.relay_phase_error(self.settings, ledger)

        pull = switches.carrier_pull(self)
        switches.judge_pull(self, "modulator switch", math.hypot(pull.amplitude, pull.phase))
        # The most AM that the null can hide: an error of unknown phase peaks at √2 times its u.
        hidden = math.sqrt(2) * null_error.u
        detected = self._detected_am(found, theta.x)
        return PumpPhaseResult(
            theta=ledger.quantity(iq.wrap(theta), "rad"),
            video=video,
            residual_am_db=None if detected is None else amplitude_db(math.hypot(detected, hidden)),
            detected_am_db=None if detected is None else amplitude_db(detected),
            hidden_am=hidden,
            sensitivity=points[0]["lockin_sensitivity"],
            noise=found.fit.scatter / video,
            meter_noise=self._meter_noise(),
            pickup=found.pickups("power_detector"),
            carrier_pull=pull,
        )

    def _meter_noise(self) -> float:
        """The relative scatter of an amplitude on the power meter: half that of its power."""
        scatters = [np.std(powers, ddof=1) / np.mean(powers) / 2 for powers in self._dc_steps()]
        return float(np.sqrt(np.mean(np.square(scatters))))

    def _detected_am(self, found: pickup.OutputFit, theta: float) -> float | None:
        """The AM in a fresh reading of the pure PM, in phase and in quadrature, as a ratio."""
        if not (checks := self.points("lockin", "check")[-1:]):
            return None
        frame = CorrectedModulator(self.upstream, theta=theta)
        (volts,) = pickup.without_pickup(checks, found.pickups("power_detector"))
        video = found.gain * frame.working
        _, _, constant, *_ = found.values[0]
        ratio = float(abs(volts - constant) / video)
        # A PhaseQ of coarse steps leaves a known skew, which puts AM in quadrature with the tone.
        # That is reported, and is no fault.
        ((x, _),) = frame.phasors(checks)
        rounding = abs(x.imag) / frame.working
        noise = math.hypot(2 * found.fit.scatter / video, switches.relay_phase_u(self.settings))
        check_residual(self, _AM_IN_PM, Change(ratio, noise, rounding), THETA_MOVED)
        return ratio

    def _plain_estimate(self, ledger: Ledger) -> PumpPhaseResult:
        """Evaluation version 1: the same equation with real gains, and no pick-up or harmonics."""
        coarse = self.coarse()
        frame = CorrectedModulator(self.upstream, ledger, theta=coarse)
        points = self.points("lockin", "null")
        design = np.c_[frame.nominal(points), np.ones(len(points))]
        fit = fit_phasors(design, lockin_phasors(points))
        self.accept(fit, "lockin", "modulation at the power detector")
        fitted_x, fitted_y, constant = ledger.fitted("lock-in noise, pump phase", fit)
        g_x, g_y = frame.refer((fitted_x, fitted_y))
        theta = iq.wrap(coarse + GTC.atan(-g_y / g_x) + self._pm_response(ledger))

        residual_db = None
        if checks := self.points("lockin", "check"):
            volts = (lockin_phasors(checks)[-1] * np.exp(-1j * fit.phase)).real - constant.x
            residual = Change(volts / fit.scale, fit.scatter / fit.scale)
            residual_db = check_residual(self, _AM_IN_PM, residual, THETA_MOVED)
        video = abs(fitted_x.x) * frame.working
        return PumpPhaseResult(ledger.quantity(theta, "rad"), video, residual_db)
