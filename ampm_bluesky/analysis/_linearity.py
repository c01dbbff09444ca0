"""The compression of the modulator's two mixers, from a sweep of the drive."""

import math
from dataclasses import dataclass

import numpy as np

from ampm_bluesky.analysis._callback import StageCallback, lockin_phasors
from ampm_bluesky.analysis._modulator import drives
from ampm_bluesky.analysis._quantity import Ledger, Quantity
from ampm_bluesky.analysis._result import Result
from ampm_bluesky.theory import mixer
from ampm_bluesky.theory.fitting import fit_phasors


@dataclass(frozen=True)
class Arm:
    """One mixer. Its gain for a sinusoid is 1 + cubic·s² + quintic·s⁴, where s = drive/top."""

    cubic: Quantity
    quintic: Quantity
    top: float  # the largest peak drive characterised, V
    residual: float  # of the fit, against the response at the working level
    current: tuple[float, ...]  # A rms
    voltage: tuple[float, ...]  # V rms, as the lock-in saw it
    fits: tuple[mixer.MixerFit, ...]  # the paper's models


@dataclass(frozen=True)
class LinearityResult(Result):
    arm_i: Arm
    arm_q: Arm
    compression: Quantity  # Δv/v of the I arm at the working level
    largest_current: float  # A rms, for `linearity_tolerance` without correction
    range_limited: bool  # the sweep ended before the tolerance was reached


class LinearityCallback(StageCallback[LinearityResult]):
    stage = "linearity"
    title = "Mixer linearity"
    result_type = LinearityResult
    needs = ("modulator",)

    def _arm(self, ledger: Ledger, index: int, name: str) -> Arm:
        points = self.points("lockin", f"arm_{name}")
        drive, phasors = drives(points)[:, index], lockin_phasors(points)
        top = float(np.abs(drive).max())
        share = drive / top
        fit = fit_phasors(np.c_[share, share**3, share**5], phasors)
        self.accept(fit, "lockin", f"modulator's {name.upper()} arm")
        linear, cubic, quintic = ledger.fitted(f"compression fit, {name.upper()} arm", fit)

        voltage = (phasors * np.exp(-1j * fit.phase)).real * np.sign(drive * fit.parameters[0])
        current = np.abs(drive) / self.settings.volts(1.0)
        if fit.dropped is not None:
            current, voltage = np.delete(current, fit.dropped), np.delete(voltage, fit.dropped)
        working = abs(fit.parameters[0]) * self.settings.working_volts / top
        return Arm(
            cubic=ledger.quantity(cubic / linear, "1"),
            quintic=ledger.quantity(quintic / linear, "1"),
            top=top,
            residual=float(fit.scatter / working),
            current=tuple(current.tolist()),
            voltage=tuple(voltage.tolist()),
            fits=mixer.fit_models(current, voltage, waveform="sine"),
        )

    def estimate(self, ledger: Ledger) -> LinearityResult:
        arm_i, arm_q = self._arm(ledger, 0, "i"), self._arm(ledger, 1, "q")
        share = (self.settings.working_volts / arm_i.top) ** 2
        compression = -ledger.load(arm_i.cubic) * share - ledger.load(arm_i.quintic) * share**2
        tolerance = self.settings.linearity_tolerance
        limits = [
            mixer.largest_drive(mixer.best(arm.fits), tolerance, math.inf, "sine")
            for arm in (arm_i, arm_q)
        ]
        limit = min(limits, key=lambda limit: limit.current)
        return LinearityResult(
            arm_i, arm_q, ledger.quantity(compression, "1"), limit.current, limit.range_limited
        )
