"""The compression of the modulator's two mixers, from a sweep of the drive.

The paper's "Mixer response and linearity" fits tanh models to a mixer's curve, and chooses a drive
at which it is straight enough. Those fits give `largest_current`. The correction itself is

    v = a₁·s + a₃·s³ + a₅·s⁵ + b·sign(s) + c,      s = drive / the largest drive

where v is the lock-in's rms volts. b is an amplitude that the source adds to its readback, and c a
tone that does not reverse with the drive. Evaluation version 1 has neither.
"""

import math

import numpy as np

from ampm_bluesky.analysis.causes.pickup import without_pickup
from ampm_bluesky.analysis.readings import drives
from ampm_bluesky.analysis.results.primary import Arm, LinearityResult
from ampm_bluesky.analysis.stage import StageCallback
from ampm_bluesky.theory import mixer
from ampm_bluesky.theory.fitting import fit_phasors
from ampm_bluesky.uncertainty.ledger import Ledger


class LinearityCallback(StageCallback[LinearityResult]):
    stage = "linearity"
    title = "Mixer linearity"
    result_type = LinearityResult
    needs = ("modulator",)

    def _arm(self, ledger: Ledger, index: int, name: str) -> Arm:
        points = self.points("lockin", f"arm_{name}")
        drive = drives(points)[:, index]
        phasors = without_pickup(points, self.upstream["modulator"].detector_pickup)
        top = float(np.abs(drive).max())
        share = drive / top
        design = np.c_[share, share**3, share**5, np.sign(share), np.ones_like(share)]
        if self.evaluation == 1:
            design = design[:, :3]
        fit = fit_phasors(design, phasors)
        self.accept(fit, "lockin", f"modulator's {name.upper()} arm")
        linear, cubic, quintic, *source = ledger.fitted(f"compression fit, {name.upper()} arm", fit)

        along = (phasors * np.exp(-1j * fit.phase)).real
        misfit = along - design @ fit.parameters
        of_mixer = along - design[:, 3:] @ fit.parameters[3:]
        voltage = of_mixer * np.sign(drive * fit.parameters[0])  # folded into the first quadrant
        current = np.abs(drive) / self.settings.volts(1.0)
        if fit.dropped is not None:
            current, voltage, misfit = np.delete([current, voltage, misfit], fit.dropped, axis=1)
        scatter = fit.scatter
        if source:  # an uneven source shows in phase only, so the quadrature must not dilute it
            scatter = max(scatter, math.sqrt(misfit @ misfit / (len(misfit) - design.shape[1])))
        working = abs(fit.parameters[0]) * self.settings.working_volts / top
        return Arm(
            cubic=ledger.quantity(cubic / linear, "1"),
            quintic=ledger.quantity(quintic / linear, "1"),
            top=top,
            residual=float(scatter / working),
            current=tuple(current.tolist()),
            voltage=tuple(voltage.tolist()),
            fits=mixer.fit_models(current, voltage, waveform="sine"),
            offset=ledger.quantity(top * source[0] / linear, "V") if source else None,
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
