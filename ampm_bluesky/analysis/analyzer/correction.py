"""A closed phase-noise analyzer's correction against offset, from its readings of known tones.

    correction = 20·log(φ/2) − L_PM                       in dB, to be added to what it reports
    leakage    = 10^((L_AM − L_PM)/20) / (α/φ)            the φ that it shows for each unit of α

φ and α are the peak indices of the pure PM and the pure AM, and L is the spur that the analyzer
reports for each, in dBc. The paper calibrates only systems whose detector's output can be reached.
"""

import math
from collections.abc import Sequence

import GTC
import numpy as np
from GTC.lib import UncertainReal

from ampm_bluesky.analysis.causes.harmonics import harmonic_error
from ampm_bluesky.analysis.reference.away import AwayFromTone, away_from_tone
from ampm_bluesky.analysis.reference.carried import carry_depth
from ampm_bluesky.analysis.reference.corrected_modulator import CorrectedModulator
from ampm_bluesky.analysis.reference.depth import AWAY_WANTS, MODULATOR_NEEDS
from ampm_bluesky.analysis.reference.monitor import check_null, check_purity
from ampm_bluesky.analysis.results.analyzer import AnalyzerPoint, AnalyzerResult, Tone, TonesResult
from ampm_bluesky.analysis.results.causes import Harmonic
from ampm_bluesky.analysis.results.receiver import extent_notes
from ampm_bluesky.analysis.stage import Estimator, R, StageCallback
from ampm_bluesky.contract.points import Point
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.notices import Code
from ampm_bluesky.uncertainty.basis import MEASURED, STATED, assumed
from ampm_bluesky.uncertainty.ledger import Ledger

ENTERED = "entered"  # the stream of levels that a person gave
APPLIED = "tones"
NOISE_BANDWIDTH = (
    "A calibration with tones does not test the analyzer's noise-bandwidth normalisation, which "
    "turns a noise reading into a density per hertz. Nor does it test the analyzer's linearity "
    "below the tones' level, or its noise floor. The stated uncertainty includes none of these."
)
LARGEST_CORRECTION_DB = 10.0
_REPEATABILITY_DB = 0.1  # assumed of a level that is read only once
_LARGEST_SPREAD_DB = 1.0
_SUSPECT_CORRECTION_DB = 2.5
_POOR_REJECTION = 0.3

SpurLevel = tuple[float, str, float]  # offset in Hz, "pm" or "am", and level in dBc


class _AppliesTones(StageCallback[R]):
    needs = MODULATOR_NEEDS
    wants = AWAY_WANTS
    command = "analyzer"

    def _notes(self, away: AwayFromTone) -> tuple[str, ...]:
        if away.measured:
            return (NOISE_BANDWIDTH, *extent_notes(away.ends))
        flatness, mismatch = (
            "assumed" if origin.basis == "assumed" else "stated by the laboratory"
            for origin in (away.flatness_origin, away.mismatch_origin)
        )
        return (
            NOISE_BANDWIDTH,
            f"The modulation depth was calibrated at {self.settings.tone_frequency:g} Hz only. Its "
            f"flatness is within ±{away.flatness_db:g} dB ({flatness}), and the "
            f"I and Q drives match to {away.mismatch:g} ({mismatch}). Both are in the "
            "budget.",
        )

    def _turned(self) -> float:
        """By how much θ may have moved since its stage, rad."""
        purity = check_null(self) if self.evaluation == 1 else check_purity(self)
        return math.hypot(purity.moved, purity.noise)

    def applied(self, ledger: Ledger) -> TonesResult:
        frame, gain = CorrectedModulator(self.upstream, ledger), carry_depth(self, ledger).gain
        modulator, given = self.upstream["modulator"], self.parameters
        away = away_from_tone(
            self.settings, self.upstream, self.evaluation, given["flatness_db"], given["mismatch"]
        )
        # An analyzer's input is a mixer too, which sees the modulator's products at n·f₀.
        gain *= 1 + harmonic_error(ledger, modulator.harmonics, "mixer's gain", Harmonic.of_mixer)
        turned = harmonic_error(ledger, modulator.harmonics, "mixer's phase", Harmonic.of_mixer)
        turned += ledger.error("drift of the pump phase", self._turned())
        applied: dict[float, dict[str, Point]] = {}
        for event in self.events(APPLIED):
            applied.setdefault(event["audio_frequency"], {})[event["step"]] = event
        tones = []
        for offset, pair in sorted(applied.items()):
            (_, y), (x, stray) = (
                frame.envelope(*frame.delivered(pair[kind])) for kind in ("pm", "am")
            )
            flatness_db, mismatch = away.errors(ledger, offset)
            level = 20 * GTC.log10(gain * y / 2) + flatness_db  # a sideband is m/2 of the carrier
            # The φ/α of the AM. Its known part comes from rounding, and counts as an error too.
            impurity = stray / x + turned + mismatch
            impurity += ledger.error("rounding of the drive", abs(impurity.x))
            if self.evaluation > 1:
                left = abs(frame.phasors([pair["am"]])[0, 1].imag / GTC.value(x))
                skew = math.hypot(left, away.quadrature_u(offset))
                impurity += ledger.error("skew of the drives", skew)
            tones.append(
                Tone(
                    offset,
                    ledger.quantity(level, "dBc"),
                    GTC.value(x / y),
                    ledger.quantity(impurity - impurity.x, "rad"),
                    (pair["pm"]["time"], pair["am"]["time"]),
                )
            )
        name = self.parameters["instrument"] or self.ours["instruments"].get("noise_analyzer", "")
        stated = given["repeatability_db"]
        repeatability_db = _REPEATABILITY_DB if stated is None else float(stated)
        return TonesResult(
            tuple(tones), name, repeatability_db, self._notes(away), stated is not None
        )


class AnalyzerTonesCallback(_AppliesTones[TonesResult]):
    stage = "analyzer_tones"
    title = "Tones for the analyzer's sheet"
    result_type = TonesResult

    def estimate(self, ledger: Ledger) -> TonesResult:
        return self.applied(ledger)


class AnalyzerCallback(_AppliesTones[AnalyzerResult]):
    stage = "analyzer_correction"
    title = "Phase-noise analyzer"
    result_type = AnalyzerResult

    def estimate(self, ledger: Ledger) -> AnalyzerResult:
        read = [
            (point["audio_frequency"], point["step"], point["noise_analyzer_spur"])
            for point in self.points("noise_analyzer")
        ]
        tones, source = self.applied(ledger), self.parameters["source"]
        return _compare(self, ledger, tones, read + _entered(self), source)


class AnalyzerSheetCallback(StageCallback[AnalyzerResult]):
    stage = "analyzer_sheet"
    title = "Phase-noise analyzer, from a sheet"
    result_type = AnalyzerResult
    needs = (AnalyzerTonesCallback.stage,)
    command = "analyzer"

    def estimate(self, ledger: Ledger) -> AnalyzerResult:
        return _compare(self, ledger, self.upstream["analyzer_tones"], _entered(self), "sheet")


def _entered(callback: Estimator) -> list[SpurLevel]:
    return [(row["offset"], row["step"], row["level"]) for row in callback.events(ENTERED)]


def _resolution_db(levels: Sequence[float]) -> float:
    """The coarsest decimal step on which all the levels lie."""
    steps = (1.0, 0.1, 0.01, 0.001)
    return next((s for s in steps if all(abs(math.remainder(v, s)) < 1e-5 for v in levels)), 0.0)


def _mean_levels(
    ledger: Ledger, readings: Sequence[SpurLevel], applied: TonesResult
) -> dict[tuple[float, str], UncertainReal]:
    """The analyzer's level for each tone, with its scatter and its resolution."""
    groups: dict[tuple[float, str], list[float]] = {}
    for offset, kind, level in readings:
        groups.setdefault((offset, kind), []).append(level)
    step = _resolution_db([level for *_, level in readings])
    means = {}
    for (offset, kind), levels in groups.items():
        if kind == "pm" and np.ptp(levels) > _LARGEST_SPREAD_DB:
            raise MeasurementError(
                f"The analyzer's levels at {offset:g} Hz differ by {np.ptp(levels):.2f} dB.",
                "Look for a mistyped level, or let the analyzer finish a new sweep for each tone.",
            )
        where = f"{kind.upper()} at {offset:.10g} Hz"
        mean = float(np.mean(levels)) + ledger.error(
            f"analyzer's resolution, {where}", step / 12**0.5
        )
        # Not pooled: an analyzer averages far less at low offsets than at high ones.
        if len(levels) > 2:
            u = float(np.std(levels, ddof=1)) / math.sqrt(len(levels))
            mean += ledger.error(f"analyzer's scatter, {where}", u, kind="A", dof=len(levels) - 1)
        else:
            u = max(applied.repeatability_db, float(np.ptp(levels)) / 2)
            origin = STATED if applied.repeatability_stated else assumed("repeatability_db")
            origin = MEASURED if u > applied.repeatability_db else origin
            mean += ledger.error(f"analyzer's repeatability, {where}", u, origin)
        means[offset, kind] = mean
    return means


def _compare(
    callback: Estimator,
    ledger: Ledger,
    applied: TonesResult,
    readings: Sequence[SpurLevel],
    source: str,
) -> AnalyzerResult:
    means, points = _mean_levels(ledger, readings, applied), []
    for tone in applied.tones:
        pm, am = (means.get((tone.offset, kind)) for kind in ("pm", "am"))
        if pm is None:
            callback.warn(
                Code.LEVEL_MISSING,
                f"The analyzer gave no level at {tone.offset:g} Hz, which is left out.",
            )
            continue
        correction = ledger.quantity(ledger.load(tone.level) - pm, "dB")
        if not abs(correction.value) <= LARGEST_CORRECTION_DB:
            raise MeasurementError(
                f"The analyzer reports {pm.x:.2f} dBc at {tone.offset:g} Hz, where "
                f"{tone.level.value:.2f} dBc of PM was applied.",
                "Read that spur in dBc, not in dBc/Hz, and switch spur removal off.",
            )
        leakage = None
        if am is not None:
            ratio = 10 ** ((am - pm) / 20) / tone.am_over_pm + ledger.load(tone.impurity)
            leakage = ledger.quantity(ratio, "rad")
        points.append(AnalyzerPoint(tone.offset, tone.level.value, pm.x, correction, leakage))
    if not points:
        raise MeasurementError("The analyzer gave no level for any PM tone.", "Give at least one.")
    if max(abs(point.correction.value) for point in points) > _SUSPECT_CORRECTION_DB:
        callback.warn(
            Code.LARGE_CORRECTION,
            f"The analyzer is off by more than {_SUSPECT_CORRECTION_DB:g} dB. Check that it shows "
            "one sideband, with no trace offset and no allowance for two like oscillators.",
        )
    if any(point.leakage and point.leakage.value > _POOR_REJECTION for point in points):
        callback.warn(
            Code.POOR_AM_REJECTION,
            "The analyzer hardly tells AM from PM: its traces will hold both.",
        )
    return AnalyzerResult(tuple(points), applied.instrument, source, applied.notes)
