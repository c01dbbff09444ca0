"""The receiver as a monitor of the modulator, on a bench that has no power detector.

A later stage repeats the depth's own records of AM and of PM, with the LO where it was, so that the
IF's response drops out. The AM gives the change of the depth, and the PM that of θ and of the skew.
In those directions the LO's phase noise does not enter.
"""

import math
from dataclasses import dataclass

from ampm_bluesky.analysis.checks import Change
from ampm_bluesky.analysis.reference.beats import level_mark, mark_change, sidebands
from ampm_bluesky.analysis.reference.corrected_modulator import CorrectedModulator
from ampm_bluesky.analysis.results.receiver import BeatMarks, LevelMark
from ampm_bluesky.contract.points import Point
from ampm_bluesky.theory import iq
from ampm_bluesky.uncertainty.ledger import Ledger

AM_STEP, PM_STEP = "am_below", "pm_below"


def am_mark(frame: CorrectedModulator, point: Point) -> LevelMark:
    """The logarithm of the sidebands' level for each volt of AM drive, and its noise."""
    ((x, _),) = frame.nominal([point])
    mark = level_mark(point)
    return LevelMark(mark.level - math.log(abs(x)), mark.noise)


def pm_marks(frame: CorrectedModulator, point: Point) -> tuple[complex, float]:
    """The AM in the PM as the IF shows it, less what the drive's rounding put in, and its noise.

    The real part is in phase with the tone, and the imaginary part in quadrature.
    """
    ((x, y),) = frame.phasors([point])
    lines = sidebands(Ledger(""), point, "")
    in_phase, quadrature = -iq.wrap(lines.phase - math.pi) / 2, -lines.imbalance / 2
    return complex(in_phase.x, quadrature.x) - x / y, math.hypot(in_phase.u, quadrature.u)


def marks_of(frame: CorrectedModulator, am: Point, pm: Point) -> BeatMarks:
    impurity, noise = pm_marks(frame, pm)
    return BeatMarks(am_mark(frame, am), (impurity.real, impurity.imag), noise)


@dataclass(frozen=True)
class Monitor:
    """Compares records with the marks that the depth's stage left."""

    marks: BeatMarks
    frame: CorrectedModulator

    def depth_change(self, am: Point) -> Change:
        return mark_change(self.marks.am, am_mark(self.frame, am))

    def purity_change(self, pm: Point) -> Change:
        impurity, noise = pm_marks(self.frame, pm)
        moved = abs(impurity - complex(*self.marks.impurity))
        return Change(moved, math.hypot(noise, self.marks.impurity_noise))
