"""The depth at every offset, from the receiver. The paper calibrates at one tone only.

What changes with the offset is the audio source: the gain of each of its two outputs, and the phase
between them. At each offset, above the beat or below it, four records give those three:

    gain_I = m(f)/m(tone)                m of the I arm, as in `depth.py`
    gain_Q = gain_I·(Q/I)(f)/(Q/I)(tone)   the two arms at one setting of the LO
    lag                                  from the unequal sidebands of both arms together

The gains are ratios, and the lag is in rad. Later stages divide their drives by the gains and add
the lag to PhaseQ, so that AM and PM are pure, and of one depth, at every offset. The tone is read
again at the end, since a change of gain in between would pass for a step in the response.
"""

import math
from dataclasses import dataclass

import GTC
from GTC.lib import UncertainReal

from ampm_bluesky.analysis.readings import drives
from ampm_bluesky.analysis.reference import beats
from ampm_bluesky.analysis.reference.corrected_modulator import CorrectedModulator
from ampm_bluesky.analysis.reference.depth import MODULATOR_NEEDS
from ampm_bluesky.analysis.results.receiver import FlatnessResult
from ampm_bluesky.analysis.stage import StageCallback
from ampm_bluesky.contract.points import Point
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.notices import Code
from ampm_bluesky.theory.iq import Real
from ampm_bluesky.uncertainty.ledger import Ledger
from ampm_bluesky.units import amplitude_db, amplitude_ratio

STEPS = ("q_below", "both_below", "i_below", "i_stepped")
CLOSING_STEPS = ("i_again_below", "q_again_below")  # at the tone
_MOST_CHANGE_DB = 0.1
_MOST_NOISE = 0.05
_MOST_DROOP_DB = 6.0


@dataclass(frozen=True)
class _Offset:
    of_i: UncertainReal  # the peak index for each volt
    of_q: UncertainReal
    lag: Real  # rad


class FlatnessCallback(StageCallback[FlatnessResult]):
    stage = "flatness"
    title = "Depth against the offset"
    result_type = FlatnessResult
    needs = MODULATOR_NEEDS
    wants = ("linearity",)
    command = "measure"

    def keep(self, instrument: str, seq_num: int, point: Point) -> Point:
        return beats.reduced(point) if instrument == "digitizer" else point

    def _offset(self, ledger: Ledger, records: dict[str, Point]) -> _Offset:
        frequency = records["i_below"]["audio_frequency"]
        of_q, both, of_i, stepped = (
            beats.sidebands(ledger, records[s], f"{s} {frequency:g}", s == "i_stepped")
            for s in STEPS
        )
        volts_i, volts_q = (abs(drives([records[s]])).max() for s in ("i_below", "q_below"))
        index_i = beats.index_of(of_i, stepped) / float(volts_i)
        index_q = index_i * GTC.exp(of_q.log_level - of_i.log_level) * float(volts_i / volts_q)

        # One arm alone has equal sidebands, so what is unequal there is the IF's.
        imbalance = both.imbalance - (of_i.imbalance + of_q.imbalance) / 2
        ((drive_i, drive_q),) = drives([records["both_below"]]).tolist()
        ratio = index_q.x / index_i.x * drive_q / drive_i
        lead = beats.skew_of(imbalance, ratio, self.upstream["modulator"].psi.value)
        driven = records["both_below"]["audio_phase_q"] - CorrectedModulator(self.upstream).lead(
            frequency
        )
        return _Offset(index_i, index_q, math.remainder(driven, math.tau) - lead)

    def _change(self, at_tone: dict[str, Point]) -> float:
        """The relative u for a change of either arm's gain during the stage."""
        changes = [
            beats.level_change(at_tone[step.replace("_again", "")], beats.last_record(self, step))
            for step in CLOSING_STEPS
        ]
        for change in changes:
            if change.gain_beyond(_MOST_CHANGE_DB):
                raise MeasurementError(
                    f"The modulator's gain moved by {change.db:+.3f} dB during the sweep.",
                    "Look for a loose cable, let the bench warm up, and calibrate again.",
                )
        return max(change.shown for change in changes) / math.sqrt(3)

    def estimate(self, ledger: Ledger) -> FlatnessResult:
        by_offset: dict[float, dict[str, Point]] = {}
        for point in self.points("digitizer", *STEPS):
            by_offset.setdefault(point["audio_frequency"], {})[point["step"]] = point
        found = {}
        for frequency, records in sorted(by_offset.items()):
            if len(records) == len(STEPS) and all(map(_is_usable, records.values())):
                found[frequency] = self._offset(ledger, records)
        tone = next(
            (f for f in found if math.isclose(f, self.settings.tone_frequency, rel_tol=1e-5)), 0
        )
        if not tone or len(found) < 2:
            raise MeasurementError(
                "The receiver does not give the depth at the tone and at another offset.",
                "Ask for offsets other than the tone, from 10 Hz to 0.35 of the digitizer's rate. "
                "If they are, test it with `ampm check`, and look for an LO that is very noisy.",
            )
        gains = {
            f: (each.of_i / found[tone].of_i, each.of_q / found[tone].of_q)
            for f, each in found.items()
        }
        # A drive that is much weaker than at the tone could not be made up for.
        kept = [f for f in found if max(abs(amplitude_db(g.x)) for g in gains[f]) < _MOST_DROOP_DB]
        spurious = amplitude_ratio(self.settings.receiver_spurious_db)
        floor = math.hypot(spurious, self._change(by_offset[tone]))
        asked = self.parameters["offsets"]
        result = FlatnessResult(
            frequency=tuple(kept),
            gain_i=tuple(gains[f][0].x for f in kept),
            gain_q=tuple(gains[f][1].x for f in kept),
            lag=tuple(GTC.value(found[f].lag) for f in kept),
            gain_u=tuple(
                math.hypot(max(g.u / g.x for g in gains[f]), floor * (f != tone)) for f in kept
            ),
            lag_u=tuple(GTC.uncertainty(found[f].lag) for f in kept),
            asked=(min(asked), max(asked)),
        )
        if kept[0] > 1.001 * min(asked) or kept[-1] < max(asked) / 1.001:
            self.warn(
                Code.FLATNESS_ENDS,
                f"The depth could be measured only from {result.span}. Beyond that its flatness "
                "is not measured, and rests on flatness_db and drive_mismatch.",
            )
        return result


def _is_usable(point: Point) -> bool:
    if "beat" not in point:
        return False
    beat = beats.beat_of(point)
    return beats.is_steady(beat) and beats.noise_of(beat) < _MOST_NOISE
