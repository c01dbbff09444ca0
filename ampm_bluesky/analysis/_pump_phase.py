"""Stage 3: the phase θ of the modulator's pump, from the power detector's null."""

import math
from dataclasses import dataclass
from typing import Any

import GTC
import numpy as np

from ampm_bluesky.analysis._callback import StageCallback, lockin_phasors
from ampm_bluesky.analysis._modulation import Modulation
from ampm_bluesky.analysis._quantity import Ledger, Quantity
from ampm_bluesky.analysis._result import Result
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.theory import iq
from ampm_bluesky.theory.fitting import common_phase, fit_phasors

THETA_MOVED = "The pump phase has moved: let the cables reach a steady temperature, and repeat."


@dataclass(frozen=True)
class PumpPhaseResult(Result):
    theta: Quantity
    video: float  # the lock-in's volts for AM at the working level, to notice a change by
    residual_am_db: float | None  # in a fresh reading of the pure PM


def check_null(callback: StageCallback[Any], remedy: str = THETA_MOVED) -> tuple[float, float]:
    """The AM in the pure PM and its noise, from a later stage's "null" readings."""
    points = callback.points("lockin", "null")
    fit = fit_phasors(Modulation(callback.upstream).nominal(points), lockin_phasors(points))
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
    wants = ("linearity",)

    def axis(self) -> float:
        """θ, give or take π, from the last two search readings: v ∝ x·cos θ − y·sin θ."""
        points = self.points("lockin", "search")[-2:]
        phasors = lockin_phasors(points)
        volts = (phasors * np.exp(-1j * common_phase(phasors))).real
        along, across = np.linalg.solve(Modulation(self.upstream, theta=0).nominal(points), volts)
        return math.atan2(-across, along)

    def coarse(self) -> float:
        """θ over the whole circle: a dc step towards +x must raise the carrier's power."""
        axis = self.axis()
        frame = Modulation(self.upstream, theta=axis)
        up: list[float] = []
        down: list[float] = []
        for point in self.points("power_meter", "sign"):
            step = (
                point["audio_offset_i"] - frame.bias[0],
                point["audio_offset_q"] - frame.bias[1],
            )
            (up if frame.envelope(*step)[0] > 0 else down).append(point["power_meter_power"])
        gap = float(np.mean(up) - np.mean(down)) if up and down else 0.0
        if gap == 0 or not 2 * max(np.ptp(up), np.ptp(down)) < abs(gap) < 0.5 * np.mean(up + down):
            raise MeasurementError(
                "The power meter does not see a clean dc step on the carrier, so θ is open by π.",
                "Check the power meter's cable, the carrier path switch, and that the carrier's "
                "level and the meter's readings are steady.",
            )
        return axis if gap > 0 else axis + math.pi

    def estimate(self, ledger: Ledger) -> PumpPhaseResult:
        coarse = self.coarse()
        frame = Modulation(self.upstream, ledger, theta=coarse)
        points = self.points("lockin", "null")
        design = np.c_[frame.nominal(points), np.ones(len(points))]
        fit = fit_phasors(design, lockin_phasors(points))
        self.accept(fit, "lockin", "modulation at the power detector")
        along, across, _ = ledger.fitted("lock-in noise, pump phase", fit)
        along, across = frame.refer((along, across))
        null = ledger.systematic(
            "power detector's response to PM",
            self.settings.pm_sensitivity_u,
            self.settings.origin("pm_sensitivity_u"),
        )
        theta = iq.wrap(coarse + GTC.atan(-across / along) + null)

        video, residual = abs(float(fit.parameters[0])) * frame.working, None
        if checks := self.points("lockin", "check"):
            volts = (lockin_phasors(checks)[-1] * np.exp(-1j * fit.phase)).real - fit.parameters[2]
            what = "AM that the power detector sees in the pure PM"
            noise = fit.scatter / fit.scale
            residual = self.check_residual(what, volts / fit.scale, THETA_MOVED, noise)
        return PumpPhaseResult(ledger.quantity(theta, "rad"), video, residual)
