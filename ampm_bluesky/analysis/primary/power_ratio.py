"""The depth as the paper measures it, in "Measurement of the modulation depth":

    φ_rms² = P_y / P₀        α_rms² = P_x / P₀        P₀ = P_attenuated · 10^(attenuator_db/10)

P_x and P_y are the modulation's power in both sidebands, with the carrier off. All powers are in
the meter's watts, whose scale drops out. The peak index is √2 times the rms.

The path switch's reflection changes all that reaches the meter. So the PM is also read on top of
the attenuated carrier, in the carrier's own state, and that reading sets the scale.
"""

import math

import GTC
import numpy as np
from GTC.lib import UncertainReal

from ampm_bluesky.analysis.causes import switches
from ampm_bluesky.analysis.checks import Change, check_residual
from ampm_bluesky.analysis.primary.depth_stage import DepthCallback
from ampm_bluesky.analysis.reference.corrected_modulator import CorrectedModulator
from ampm_bluesky.analysis.results.primary import DepthResult
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.theory.fitting import fit_readings
from ampm_bluesky.uncertainty.basis import STATED, assumed
from ampm_bluesky.uncertainty.budget import row_origin
from ampm_bluesky.uncertainty.ledger import Ledger
from ampm_bluesky.units import NEPER_PER_DB


class PowerRatioCallback(DepthCallback):
    stage = "power_ratio"
    title = "Depth as a power ratio"

    def _type_b(self, ledger: Ledger) -> UncertainReal:
        """One, with the uncertainty of all that the meter's scatter does not show."""
        settings = self.settings
        factor = ledger.factor(settings.budget, row_origin, budget="")
        if self.evaluation == 1:
            return factor
        if settings.origin("attenuator_db") != STATED:
            u = NEPER_PER_DB * settings.attenuator_tolerance_db / math.sqrt(3)
            stated = settings.origin("attenuator_tolerance_db") == STATED
            origin = STATED if stated else assumed("attenuator_db")
            factor *= 1 + ledger.systematic("nominal value of the attenuator", u, origin)
        if not self.points("power_meter", "both"):
            pull = switches.unread_pull(settings)
            factor *= 1 + ledger.error(
                "unread pull of the path switch", pull.amplitude, pull.origin
            )
        return factor

    def estimate(self, ledger: Ledger) -> DepthResult:
        """Fit the power of each step above a drifting background, and take their ratios."""
        steps = ["carrier", "am", "pm"]
        if self.points("power_meter", "both"):  # release 1.0.0 did not read it
            steps.append("both")
        points = self.points("power_meter", "background", *steps)
        powers = np.array([point["power_meter_power"] for point in points])
        # The background is a constant and a slope, as the meter's zero drifts.
        order = np.linspace(-1, 1, len(points))
        # (reading, step): whether that step's power is in the reading.
        present = np.array([[point["step"] == step for step in steps] for point in points])
        design = np.c_[present, np.ones_like(order), order]
        weight = np.ones_like(powers)
        if self.evaluation > 1:  # a sensor's noise grows with its reading
            medians = [np.median(powers[of_step]) for of_step in present.T]
            least = abs(min(medians)) or 1.0  # a dead meter reads zero, which `accept` refuses
            weight = least / np.maximum(powers, least)
        fit = fit_readings(design * weight[:, None], powers * weight)
        weakest = max(fit.parameters[:3].min(), 0)
        self.accept(fit, "power_meter", "attenuated carrier or modulation", scale=weakest)
        power = dict(zip(steps, ledger.fitted("power meter noise", fit), strict=False))
        carrier, pm = power["carrier"], power["pm"]
        if not 1e-2 < pm.x / carrier.x < 1e2:
            raise MeasurementError(
                f"The modulation's power is {pm.x / carrier.x:.3g} times the attenuated carrier's, "
                "too unequal for a ratio.",
                "Check the carrier path switch, or choose an attenuator with `ampm levels`.",
            )
        frame = CorrectedModulator(self.upstream, ledger)
        full_carrier = carrier * 10 ** (self.settings.attenuator_db / 10)
        am_gain, pm_gain = (
            self.gain(
                frame, GTC.sqrt(2 * power[s] / full_carrier), self.points("power_meter", s)[0]
            )
            for s in ("am", "pm")
        )
        mismatch = (am_gain / pm_gain - 1) / 2  # the image that this imbalance would give
        check_residual(
            self,
            "imbalance between AM and PM on the power meter",
            Change(mismatch.x, mismatch.u),
            "The modulator's ε or the meter has drifted: let them settle, and calibrate again.",
        )
        factor = self._type_b(ledger)
        if "both" in steps:
            pull = GTC.sqrt((power["both"] - carrier) / pm) - 1
            switches.judge_pull(self, "carrier path switch", pull.x, pull.u)
            factor *= 1 + pull
        return self.depth(ledger, frame, am_gain * factor, pm_gain * factor)
