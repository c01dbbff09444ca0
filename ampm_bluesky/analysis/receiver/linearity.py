"""The compression of the modulator's two mixers, from the receiver's sidebands at four drives.

    level = a₁·s + a₃·s³ + a₅·s⁵ + b,      s = drive / the largest drive

as in `primary/linearity.py`. The level is that of the sidebands over the beat, so the LO's level
drops out. Four records give the four terms, and each record shows its own noise.

Such a fit cannot see a change of gain between its records. So each arm's sweep ends at the working
drive, and that record is compared with the one before the sweep.
"""

import math

import GTC
import numpy as np

from ampm_bluesky.analysis.checks import Change
from ampm_bluesky.analysis.primary.linearity import LinearityCallback
from ampm_bluesky.analysis.readings import drives
from ampm_bluesky.analysis.reference import beats
from ampm_bluesky.analysis.results.primary import Arm, LinearityResult
from ampm_bluesky.analysis.results.receiver import LevelMark
from ampm_bluesky.analysis.stage import BY_RECEIVER
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.theory import mixer
from ampm_bluesky.uncertainty.ledger import Ledger

_MOST_BEND = 0.3  # of the gain, over the sweep


class ReceiverLinearityCallback(LinearityCallback):
    stage = "linearity"
    by = BY_RECEIVER
    title = "Mixer linearity, by the receiver"

    def _marks(self, index: int) -> list[LevelMark]:
        """An arm at the working drive: in the modulator's stage, and after each of its sweeps."""
        modulator = self.upstream["modulator"]
        assert modulator.receiver
        points = self.points("digitizer", f"arm_{'iq'[index]}_below")
        sizes = [abs(float(drives([point])[0, index])) for point in points]
        marks = [modulator.receiver.arms[index]]
        # A plan takes a record again until it is sound, so the last one at a drive counts.
        for point, size, following in zip(points, sizes, [*sizes[1:], 0.0], strict=True):
            if size == sizes[-1] != following:
                marks.append(beats.level_mark(point))
        return marks

    def change(self, index: int) -> Change:
        """Of the gain of arm I (0) or Q (1), over its latest sweep."""
        return beats.mark_change(*self._marks(index)[-2:])

    def _check_balance(self) -> None:
        """A change of one arm alone, here or between the modulator's own records, spoils ε."""
        of_i, of_q = (beats.mark_change(m[0], m[-1]) for m in map(self._marks, (0, 1)))
        moved = Change(of_q.size - of_i.size, math.hypot(of_i.noise, of_q.noise))
        if moved.beyond(moved.noise / 2):
            raise MeasurementError(
                f"The modulator's gain is not steady: its Q arm reads {moved.db:+.3f} dB against "
                "its I arm since ε was measured.",
                "Look for a loose cable, let the bench warm up, and calibrate again.",
            )

    def estimate(self, ledger: Ledger) -> LinearityResult:
        self._check_balance()
        return super().estimate(ledger)

    def _arm(self, ledger: Ledger, index: int, name: str) -> Arm:
        points = self.points("digitizer", f"arm_{name}_below")
        last = {abs(float(drives([point])[0, index])): point for point in points}
        volts = np.array(sorted(last))
        top, share = float(volts[-1]), volts / volts[-1]
        levels = [
            GTC.exp(beats.sidebands(ledger, last[v], f"{name.upper()} arm at {v:.2f} V").log_level)
            for v in volts
        ]
        changed = self.change(index).shown
        levels = [
            level * (1 + ledger.error(f"change of the {name.upper()} arm at {v:.2f} V", changed))
            for level, v in zip(levels, volts, strict=True)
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
