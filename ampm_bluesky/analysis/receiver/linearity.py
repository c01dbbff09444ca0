"""The compression of the modulator's two mixers, from the receiver's sidebands at four drives.

    level = a₁·s + a₃·s³ + a₅·s⁵ + b,      s = drive / the largest drive

as in `primary/linearity.py`. The level is that of the sidebands over the beat, so the LO's level
drops out. Four records give the four terms, and each record shows its own noise.
"""

import GTC
import numpy as np

from ampm_bluesky.analysis.primary.linearity import LinearityCallback
from ampm_bluesky.analysis.readings import drives
from ampm_bluesky.analysis.reference import beats
from ampm_bluesky.analysis.results.primary import Arm
from ampm_bluesky.analysis.stage import BY_RECEIVER
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.theory import mixer
from ampm_bluesky.uncertainty.ledger import Ledger

_MOST_BEND = 0.3  # of the gain, over the sweep


class ReceiverLinearityCallback(LinearityCallback):
    stage = "linearity"
    by = BY_RECEIVER
    title = "Mixer linearity, by the receiver"

    def _arm(self, ledger: Ledger, index: int, name: str) -> Arm:
        points = self.points("digitizer", f"arm_{name}_below")
        last = {abs(float(drives([point])[0, index])): point for point in points}
        volts = np.array(sorted(last))
        top, share = float(volts[-1]), volts / volts[-1]
        levels = [
            GTC.exp(beats.sidebands(ledger, last[v], f"{name.upper()} arm at {v:.2f} V").log_level)
            for v in volts
        ]
        values = np.array([level.x for level in levels])
        if np.ptp(values / volts) > _MOST_BEND * np.max(values / volts):
            raise MeasurementError(
                f"On the receiver, the {name.upper()} arm's sidebands do not follow its drive.",
                "Check that the audio source does not clip, or lower sweep_current.",
            )
        solver = np.linalg.inv(np.c_[share, share**3, share**5, np.ones_like(share)])
        linear, cubic, quintic, offset = (
            sum((float(w) * level for w, level in zip(row, levels, strict=True)), GTC.constant(0))
            for row in solver
        )
        current = volts / self.settings.volts(1.0)
        return Arm(
            cubic=ledger.quantity(cubic / linear, "1"),
            quintic=ledger.quantity(quintic / linear, "1"),
            top=top,
            residual=0.0,
            current=tuple(current.tolist()),
            voltage=tuple(values.tolist()),
            fits=mixer.fit_models(current, values, waveform="sine"),
            offset=ledger.quantity(top * offset / linear, "V"),
        )
