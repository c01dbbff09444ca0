"""The depth from the PM that a weak probe's beat carries in the power detector.

This method is not in the paper. m is the peak index of the PM, in rad, and the levels V are the
digitizer's peak volts, whose scale drops out.

With the beat at f, and a response H of the detector and the digitizer, each sideband over the beat
is (m/2)·H(f ± f_m)/H(f). The beat is put at f_b and then at f_b + f_m. The upper sideband of the
first and the lower one of the second hold the same two frequencies the other way up, so

    (m/2)² = |V(f_b + f_m)/V(f_b)|first · |V(f_b)/V(f_b + f_m)|second

whatever H is. A run of release 1.0.0 has the first beat only, and gives m as the sum of its two
sidebands, in which the slope of H cancels and its curvature does not.
"""

import math
from dataclasses import replace

import GTC
import numpy as np
from GTC.lib import UncertainReal

from ampm_bluesky.analysis.causes import digitizer, switches
from ampm_bluesky.analysis.causes.harmonics import harmonic_error
from ampm_bluesky.analysis.primary.depth_stage import DepthCallback
from ampm_bluesky.analysis.reference.corrected_modulator import CorrectedModulator
from ampm_bluesky.analysis.results.causes import Harmonic
from ampm_bluesky.analysis.results.primary import DepthResult
from ampm_bluesky.analysis.settings import (
    CURVATURE,
    DIGITIZER_LINEARITY,
    PROBE_BUDGET,
    PROBE_IN_PUMP,
    PROBE_PICKUP,
    USUAL_TONE,
)
from ampm_bluesky.contract.points import Point
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.theory import tones
from ampm_bluesky.theory.fitting import fit_readings
from ampm_bluesky.uncertainty.basis import STATED, assumed
from ampm_bluesky.uncertainty.ledger import Ledger

_WHAT = "probe's beat at the power detector"
_STEEPEST = {1: 0.03, 2: 0.15}  # half the sidebands' relative difference, by the count of beats


class ProbeToneCallback(DepthCallback):
    stage = "probe_tone"
    title = "Depth from a probe tone"

    def beat(self, point: Point) -> float:
        return float(abs(point["synthesizer_frequency"] - self.ours["carrier_frequency"]))

    def lines(self, point: Point) -> np.ndarray:
        """The levels of the lower sideband, the beat and the upper sideband."""
        lines = self.beat(point) + point["audio_frequency"] * np.array([-1, 0, 1])
        return tones.levels(point["digitizer_a"], point["digitizer_sample_rate"], lines)

    def _one_beat(self, ledger: Ledger, points: list[Point], lines: np.ndarray) -> UncertainReal:
        """m = (lower + upper)/beat. `lines` is (record, 3), as the method `lines` gives them."""
        lower, beat, upper = lines.T
        fit = fit_readings(np.ones((len(points), 1)), (lower + upper) / beat)
        # A noisy DUT's AM scatters the lines. That is no fault, and the type A term carries it.
        beside = [
            tones.phasor_noise(p["digitizer_a"], p["digitizer_sample_rate"], self.beat(p))
            for p in points
        ]
        noise = math.sqrt(2) * np.median(beside / beat)
        # Scatter up to twice that noise passes, but no more than ten times the usual limit.
        usual = self.settings.max_scatter * fit.scale
        self.accept(fit, "digitizer", _WHAT, limit=float(np.clip(2 * noise, usual, 10 * usual)))
        return ledger.fitted("digitizer noise, probe", fit)[0]

    def _two_beats(self, ledger: Ledger, points: list[Point], lines: np.ndarray) -> UncertainReal:
        """m = 2·√(upper/beat at the first beat · lower/beat at the second)."""
        beats = np.array([self.beat(point) for point in points])
        second = beats > beats.mean()
        lower, beat, upper = lines.T
        floors = [digitizer.record_noise(points, "a", f) for f in (beats.min(), beats.max())]
        noise = np.where(second, *floors)  # at the other beat's frequency, where the sideband is
        # A level is the mean modulus over quarters, whose doubled noise raises it.
        sideband = np.where(second, lower, upper)
        sideband = sideband - (2 * noise) ** 2 / (2 * sideband)
        fit = fit_readings(np.c_[~second, second], sideband / beat)
        explained = float(np.median(noise / beat))
        self.accept(fit, "digitizer", _WHAT, noise=explained)
        fit = fit.widened(noise=tones.LEVEL_NOISE * explained)
        above, below = ledger.fitted("digitizer noise, probe", fit)
        return 2 * GTC.sqrt(above * below)

    def _first_budget(self, ledger: Ledger, tone: float) -> UncertainReal:
        """Evaluation version 1. Its curvature grows as the square of the tone's frequency."""
        grown = replace(CURVATURE, value=CURVATURE.value * max(1, tone / USUAL_TONE) ** 2)
        rows = [grown if row == CURVATURE else row for row in self.settings.probe_budget]
        defaults = (*PROBE_BUDGET, grown)
        return ledger.factor(
            rows, lambda r: assumed("probe_budget") if r in defaults else STATED, budget=""
        )

    def _budget(
        self, ledger: Ledger, points: list[Point], peak: float, beats: int
    ) -> UncertainReal:
        """One, with the type B terms. A row of the lab's replaces our term of the same name."""
        settings, first = self.settings, points[0]
        own = [row for row in settings.probe_budget if row not in PROBE_BUDGET]
        replaced = {row.source for row in own}
        error = harmonic_error(
            ledger, self.upstream["modulator"].harmonics, "in the probe tone", Harmonic.of_probe
        )
        if PROBE_IN_PUMP.source not in replaced:
            leak = switches.leak_u(settings.pump_isolation_db), settings.origin("pump_isolation_db")
            error += ledger.systematic(PROBE_IN_PUMP.source, *leak)
        if DIGITIZER_LINEARITY.source not in replaced:
            # A weak line sees the mean slope under the beat, which differs from the beat's own
            # gain by J₂ of the INL's slope, and so by half of it at the most.
            source, step = DIGITIZER_LINEARITY.source, digitizer.step_volts(first, "a")
            error += digitizer.nonlinearity(self, ledger, source, step, first) / 2
        if PROBE_PICKUP in settings.probe_budget:
            error += ledger.systematic(
                PROBE_PICKUP.source, PROBE_PICKUP.value, assumed("probe_budget")
            )
        if CURVATURE.source not in replaced and beats == 1:
            u = (first["audio_frequency"] / settings.video_bandwidth) ** 2 / 2  # of one pole
            error += ledger.systematic(CURVATURE.source, u, settings.origin("video_bandwidth"))
        noise = digitizer.record_noise(points, "a", self.beat(first))
        steps = digitizer.undithered_u(first, "a", noise, peak, riding=True)
        error += ledger.error("digitizer's steps, probe", steps)
        return (1 + error) * ledger.factor(own, lambda row: STATED, budget="probe_budget: ")

    def estimate(self, ledger: Ledger) -> DepthResult:
        points = self.points("digitizer", "probe")
        lines = np.array([self.lines(point) for point in points])
        lower, beat, upper = lines.T
        if np.median(lower + upper) > np.median(beat) / 2:
            raise MeasurementError(
                "The digitizer sees no probe beating with the carrier in the power detector.",
                "Check the second synthesizer's cable, and that it is locked to the carrier.",
            )
        tone = points[0]["audio_frequency"]
        beats = 2 if np.ptp([self.beat(point) for point in points]) > tone / 2 else 1
        index_from = self._one_beat if beats == 1 else self._two_beats
        index = index_from(ledger, points, lines)
        slope = float(np.mean((upper - lower) / (upper + lower)))
        if abs(slope) > _STEEPEST[beats]:
            raise MeasurementError(
                f"The two sidebands of the probe's beat differ by {2 * abs(slope):.1%} on the "
                "digitizer.",
                "The power detector's video response is not flat, or a spur lies on one line: "
                "lower or move tone_frequency.",
            )
        frame = CorrectedModulator(self.upstream, ledger)
        gain = self.gain(frame, index, points[0])
        if self.evaluation == 1:
            gain *= self._first_budget(ledger, tone)
        else:
            gain *= self._budget(ledger, points, float(np.median(beat)), beats)
        return self.depth(ledger, frame, gain, gain)
