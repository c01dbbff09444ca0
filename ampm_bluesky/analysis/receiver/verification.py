"""Whether a calibration that the receiver made still describes the bench."""

from ampm_bluesky.analysis.causes import switches
from ampm_bluesky.analysis.checks import Change
from ampm_bluesky.analysis.primary.verification import VerificationCallback
from ampm_bluesky.analysis.reference import monitor
from ampm_bluesky.analysis.reference.depth import MODULATOR_NEEDS, depth_in_force
from ampm_bluesky.analysis.results.primary import SystemResult
from ampm_bluesky.analysis.results.verification import VerificationResult
from ampm_bluesky.analysis.stage import BY_RECEIVER
from ampm_bluesky.units import amplitude_ratio


class ReceiverVerificationCallback(VerificationCallback):
    stage = "verification"
    by = BY_RECEIVER
    needs = (*MODULATOR_NEEDS, "heterodyne")

    def _figures(self) -> VerificationResult:
        residual_am_db, depth = self._residual_am_db(), depth_in_force(self.upstream)
        found = monitor.beat_depth_change(self, self.points("digitizer", "am_below")[-1])
        # A step that the system's stage saw is in the depth's uncertainty, and may have stayed.
        system = self.upstream.newest(SystemResult)
        seen = amplitude_ratio(system.gain_change_db or 0.0) if system else 1.0
        size = min(found.size, (1 + found.size) / seen - 1, key=abs)
        relays = switches.relay_range(self.settings)
        self._check_gain(
            "On the receiver, the depth", Change(size, found.noise, relays), depth.gain
        )
        self._doubt_also(depth=Change(found.size, found.noise, relays).unexplained)
        k_phi_db = self._k_phi_change_db(
            depth.gain.value * (1 + found.size), 2 * relays + 4 * found.noise
        )
        return VerificationResult(
            residual_am_db=residual_am_db, k_phi_change_db=k_phi_db, depth_change_db=found.db
        )
