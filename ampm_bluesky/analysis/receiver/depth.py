"""The depth as a ratio of lines in the heterodyne receiver. It is not in the paper.

    m = 2·√|r₊·s|

r₊ is the upper sideband over the beat. s is the lower one over the beat, with the LO a tone further
below. They hold the same two frequencies the other way up, so the IF's response drops out, as do
the mixer's loss, the LO's level and the digitizer's volts. m is the peak α or φ.

Pure PM has a constant envelope, which the receiver's compression does not harm. For the AM, a
record with a weaker LO shows whether the mixer compresses more than the settings allow for. What it
shows widens the depth, and in hindsight the ψ, ε and θ that the receiver gave.
"""

import math
from dataclasses import replace

from GTC.lib import UncertainReal

from ampm_bluesky.analysis.causes import digitizer
from ampm_bluesky.analysis.checks import Change, check_residual
from ampm_bluesky.analysis.primary.depth_stage import DepthCallback
from ampm_bluesky.analysis.reference import beat_monitor, beats
from ampm_bluesky.analysis.reference.corrected_modulator import CorrectedModulator
from ampm_bluesky.analysis.results.primary import DepthResult
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.notices import Code
from ampm_bluesky.uncertainty.ledger import Ledger
from ampm_bluesky.units import amplitude_ratio

_MOST_COMPRESSION = 0.01  # of α
_IF_SLOPE = 1e-5  # relative, for each hertz: twice that of ±0.05 dB of ripple in 4 kHz
_PM_AS_AM = 0.1  # the share of the PM that an IF's slope can turn into AM, ahead of the converter


class HeterodyneCallback(DepthCallback):
    stage = "heterodyne"
    title = "Depth from the receiver"

    def _index(self, ledger: Ledger, kind: str) -> UncertainReal:
        """The peak index of "am" or "pm", with the errors of its own two records."""
        first, second = (beats.last_record(self, f"{kind}_{s}") for s in ("below", "stepped"))
        index = beats.index_of(
            *(beats.read(self, ledger, f"{kind}_{s}") for s in ("below", "stepped"))
        )
        beat, tone = beats.beat_of(first), first["audio_frequency"]
        missed = beats.beat_of(second).frequency - tone - beat.frequency
        noise = digitizer.record_noise([first], "b", beat.frequency + tone)
        steps = digitizer.undithered_u(first, "b", noise, beat.volts, riding=True)
        error = ledger.error(f"wander of the LO, {kind.upper()}", _IF_SLOPE * abs(missed) / 2)
        return index * (1 + error + ledger.error(f"digitizer's steps, {kind.upper()}", steps))

    def _seen_compression(self) -> float:
        """The change of the AM with the LO 3 dB weaker, where that shows, as a relative u.

        A mixer's 1 dB point follows its LO by 0.5 to 1.1 dB for each dB, so the AM's own error is
        0.9 to 2.4 times that change.
        """
        if not self.points("digitizer", "am_weaker"):
            return 0.0
        change = beats.level_change(
            *(beats.last_record(self, s) for s in ("am_below", "am_weaker"))
        )
        found = (
            f"With the LO 3 dB weaker, the receiver reads the AM {change.db:+.3f} dB from before."
        )
        remedy = "Put more attenuation ahead of the receiver's mixer, or raise receiver_power_dbm."
        if change.beyond(_MOST_COMPRESSION):
            raise MeasurementError(found, remedy)
        if change.beyond(_MOST_COMPRESSION / 5):
            self.warn(Code.RECEIVER_COMPRESSES, f"{found} The budget holds that. {remedy}")
        return change.shown

    def estimate(self, ledger: Ledger) -> DepthResult:
        settings, frame = self.settings, CorrectedModulator(self.upstream, ledger)
        am, pm = (beats.last_record(self, step) for step in ("am_below", "pm_below"))
        for_alpha, _ = beats.distortion(self, ledger, am)
        spurious = amplitude_ratio(settings.receiver_spurious_db) / math.sqrt(2)
        origin = settings.origin("receiver_spurious_db")
        both = 1 + ledger.systematic("receiver's spurious products", spurious, origin)
        # Later stages take α from the PM's gain and ε, so the PM's gain must carry this too.
        seen = self._seen_compression()
        both *= 1 + ledger.error("receiver's compression, seen", seen)
        am_gain = self.gain(frame, self._index(ledger, "am") / (1 + for_alpha), am) * both
        pm_gain = (
            self.gain(frame, self._index(ledger, "pm") / (1 + _PM_AS_AM * for_alpha), pm) * both
        )

        mismatch = (am_gain / pm_gain - 1) / 2  # the image that this imbalance would give
        check_residual(
            self,
            "imbalance between AM and PM on the receiver",
            Change(mismatch.x, mismatch.u),
            "The modulator has drifted, or the receiver's mixer compresses: calibrate again, with "
            "more attenuation ahead of that mixer.",
        )
        marks = beat_monitor.marks_of(CorrectedModulator(self.upstream), am, pm)
        depth = self.depth(ledger, frame, am_gain, pm_gain, marks)
        if self.upstream["modulator"].receiver is None:
            return depth
        return replace(depth, seen_compression=seen)
