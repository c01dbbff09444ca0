"""What the estimators of the depth share."""

import math

import GTC
from GTC.lib import UncertainReal

from ampm_bluesky.analysis.causes import switches
from ampm_bluesky.analysis.readings import drives
from ampm_bluesky.analysis.reference import monitor
from ampm_bluesky.analysis.reference.carried import carrier_level, carrier_noise
from ampm_bluesky.analysis.reference.corrected_modulator import CorrectedModulator
from ampm_bluesky.analysis.reference.depth import MODULATOR_NEEDS, RELAY
from ampm_bluesky.analysis.results.primary import DepthResult
from ampm_bluesky.analysis.results.receiver import BeatMarks
from ampm_bluesky.analysis.stage import StageCallback
from ampm_bluesky.contract.points import Point
from ampm_bluesky.theory.iq import Real
from ampm_bluesky.uncertainty.ledger import Ledger


class DepthCallback(StageCallback[DepthResult]):
    result_type = DepthResult
    needs = MODULATOR_NEEDS
    wants = ("linearity",)

    def gain(self, frame: CorrectedModulator, peak: UncertainReal, point: Point) -> UncertainReal:
        """The peak α or φ for each volt of the corrected drive of `point`."""
        x, y = frame.envelope(*drives([point])[0].tolist())
        return peak / GTC.sqrt(x**2 + y**2)

    def depth(
        self,
        ledger: Ledger,
        frame: CorrectedModulator,
        am_gain: UncertainReal,
        pm_gain: UncertainReal,
        marks: BeatMarks | None = None,
    ) -> DepthResult:
        """φ_rms = gain·y/√2 at the working drive y, and likewise α_rms. The gains are in 1/V.

        The depth holds for any later closure of the switches, and not only for this one.
        """
        video, noise, turn = None, 0.0, 0.0
        again: Real = 1.0  # a later closure's depth over this one's
        if self.points("lockin", "null"):
            turn = monitor.check_purity(self).unexplained
        if self.evaluation > 1:
            # The modulator switch and the path switch each change it.
            u = math.sqrt(2) * switches.relay_u(self.settings)
            again += ledger.error(RELAY, u, self.settings.origin("relay_repeatability_db"))
        if self.evaluation > 1 and not monitor.by_receiver(self):
            video = monitor.video_gain(self, frame, self.points("lockin", *monitor.STEPS))
            noise = carrier_noise(self)
        x, _ = frame.envelope(*frame.drive(frame.working, 0))
        _, y = frame.envelope(*frame.drive(0, frame.working))
        return DepthResult(
            phi_rms=ledger.quantity(again * pm_gain * y / math.sqrt(2), "rad"),
            alpha_rms=ledger.quantity(again * am_gain * x / math.sqrt(2), "1"),
            gain=ledger.quantity(again * pm_gain, "1/V"),
            carrier_level=None if monitor.by_receiver(self) else carrier_level(self),
            video=video,
            carrier_noise=noise,
            unexplained_turn=turn,
            marks=marks,
        )
