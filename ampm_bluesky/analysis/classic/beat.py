"""Scheme C of the paper's "State of the art": the slope of the beat note at its zero crossings.

    k_φ = (dv/dt at 0 V) / ω_b,      in V/rad

It is found as shape·V₁. The shape is that slope over the fundamental's peak, at a slow beat, and
V₁ is the fundamental's peak volts at the tone's frequency.
"""

import numpy as np

from ampm_bluesky.analysis.classic.method import CHECK_SYSTEM, ClassicCallback, tone_level
from ampm_bluesky.analysis.results.classic import BeatResult
from ampm_bluesky.contract.points import Point
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.theory.classic import crossing_slopes
from ampm_bluesky.theory.fitting import fit_readings
from ampm_bluesky.uncertainty.ledger import Ledger

_WHAT = "beat note at the phase detector"


class BeatCallback(ClassicCallback[BeatResult]):
    """A slow beat, whose harmonics all pass, gives the slope against the fundamental. The
    fundamental of a beat at the tone's frequency then carries that slope there."""

    stage = "classic_beat"
    title = "Scheme C: beat note"
    result_type = BeatResult
    method, label, blind = "beat", "C: beat note", "AM leakage; k_α"

    def _beat(self, point: Point) -> float:
        return float(point["synthesizer_frequency"] - self.ours["carrier_frequency"])

    def _shapes(self, point: Point, degree: int) -> tuple[float, float]:
        beat = self._beat(point)
        fundamental = tone_level(point, beat, _WHAT)
        try:
            period = point["digitizer_sample_rate"] / beat
            slopes = crossing_slopes(point["digitizer_a"], period, degree)
        except ValueError:
            raise MeasurementError(
                f"On the digitizer, the {_WHAT} does not cross 0 V twice in each period.",
                f"{CHECK_SYSTEM} The phase detector must be a mixer with no large dc offset.",
            ) from None
        return slopes.rising / fundamental, slopes.falling / fundamental

    def estimate(self, ledger: Ledger) -> BeatResult:
        matched = self.substitution(ledger)
        slow, fast = self.points("digitizer", "slope"), self.points("digitizer", "response")
        shapes = np.array([self._shapes(point, 7) for point in slow])
        fit = fit_readings([np.eye(2)] * len(slow), shapes)
        slopes = ledger.fitted("digitizer noise, slopes", self.accept(fit, "digitizer", _WHAT))
        coarser = np.mean([self._shapes(point, 5) for point in slow]) - shapes.mean()
        shape = self.either_slope(ledger, *slopes)
        shape += ledger.error("curvature around the crossing", abs(coarser))

        beat = self._beat(fast[0])
        fit = fit_readings(np.ones((len(fast), 1)), [tone_level(p, beat, _WHAT) for p in fast])
        (volts,) = ledger.fitted("digitizer noise", self.accept(fit, "digitizer", _WHAT))
        # The roll-off seen between the two beats tells how much of it the slow one still has.
        crawl = self._beat(slow[0])
        passed = np.median([tone_level(point, crawl, _WHAT) for point in slow]) / volts.x
        roll_off = abs(passed**2 - 1) * (crawl / beat) ** 2 / 2
        shape *= 1 + ledger.error("response at the slow beat", roll_off)
        return BeatResult(self.k_phi(ledger, shape * volts * matched), beat, shape.x)
