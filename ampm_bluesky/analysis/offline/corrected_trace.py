"""An export read under a stored calibration: an analyzer's correction, or a detector's k_φ."""

import dataclasses
import math
from pathlib import Path

import numpy as np

from ampm_bluesky.analysis.analyzer.correction import NOISE_BANDWIDTH
from ampm_bluesky.analysis.calibration import Calibration, reevaluation_note
from ampm_bluesky.analysis.results.analyzer import AnalyzerResult, TonesResult
from ampm_bluesky.analysis.results.base import RunInfo
from ampm_bluesky.errors import InputError
from ampm_bluesky.formats.traces.exports import KindError, read_trace
from ampm_bluesky.formats.traces.marks import SIMULATED
from ampm_bluesky.formats.traces.trace import Array, Trace, TraceOptions
from ampm_bluesky.notices import Code, Notice

_CARRIER_TOLERANCE = 0.01  # a DUT is never exactly on frequency
_WIDE_GAP = 10**0.5


def read_calibrated(path: Path, options: TraceOptions, results: Calibration) -> Trace:
    """The trace under the last of `results` if that is an analyzer's, else under their k_φ."""
    if options.k_phi is not None or options.u_k_phi is not None:
        raise InputError("The scale is given twice.", "Give --k-phi or --calibration, not both.")
    last = results[results.runs[-1].stage]
    if isinstance(last, TonesResult):
        raise unfilled(last.run)
    if isinstance(last, AnalyzerResult):
        trace, run = _corrected(_phase_noise(path, options), last), last.run
    elif "system" in results:
        trace, run = _from_volts(path, options, results), results["system"].run
    else:
        raise InputError(
            f"{last.run.id[:8]} holds neither an analyzer's correction nor a k_φ.",
            "Give the id of `ampm analyzer`, or of a calibration that has the system stage.",
        )
    notes = [*trace.notes, *reevaluation_note(results), *_check_carrier(trace, run)]
    notes += results.warnings
    marks = trace.marks
    if results.simulated and not marks.simulated:
        notes, marks = [SIMULATED, *notes], dataclasses.replace(marks, simulated=True)
    return dataclasses.replace(trace, notes=notes, marks=marks, evaluation=results.evaluation)


def unfilled(run: RunInfo) -> InputError:
    return InputError(
        f"{run.id[:8]} only applied the tones for an analyzer's sheet.",
        "Use the id that `ampm analyzer --filled SHEET` prints.",
    )


def _check_carrier(trace: Trace, run: RunInfo) -> list[Notice]:
    made = f"{run.carrier_frequency / 1e6:.10g} MHz"
    if trace.carrier_hz is None:
        words = f"The carrier is not known, and the calibration holds at {made} only."
        return [Notice(Code.CARRIER_UNKNOWN, words)]
    if abs(trace.carrier_hz / run.carrier_frequency - 1) > _CARRIER_TOLERANCE:
        raise InputError(
            f"{trace.source} is of a carrier at {trace.carrier_hz / 1e6:.10g} MHz, and calibration "
            f"{run.id[:8]} was made at {made}.",
            "Calibrate within 1 % of the trace's carrier.",
        )
    return []


def _from_volts(path: Path, options: TraceOptions, results: Calibration) -> Trace:
    system = results["system"]
    gain = dataclasses.replace(options, k_phi=system.k_phi.value, u_k_phi=system.k_phi.u)
    try:
        trace = read_trace(path, gain)
    except KindError:
        raise InputError(
            f"{path} is already phase noise, and calibration {results.id[:8]} gives a k_φ, which "
            "is for voltage spectra.",
            "Give the id of `ampm analyzer`, or leave out --calibration.",
        ) from None
    note = (
        f"k_phi is from calibration {results.id[:8]}: at {system.frequency:g} Hz, with the source "
        f"at {system.run.carrier_power:g} dBm, in the digitizer's own volts. The uncertainty "
        "includes neither the detector's flatness nor another FFT analyzer's gain."
    )
    share = np.full(len(trace.offset_hz), system.k_phi.assumed_share)
    return dataclasses.replace(trace, notes=[*trace.notes, note], assumed_share=share)


def _phase_noise(path: Path, options: TraceOptions) -> Trace:
    try:
        trace = read_trace(path, options)
    except KindError:
        raise InputError(
            f"{path} is a voltage spectrum, and an analyzer's correction is for phase noise.",
            "Give the id of the calibration that measured its k_φ.",
        ) from None
    if trace.marks.corrected_by:
        raise InputError(f"{path} is corrected already.", "Use the analyzer's own export.")
    return trace


def correction_at(result: AnalyzerResult, offset_hz: Array) -> tuple[Array, Array]:
    """The correction and its standard uncertainty in dB, at offsets inside the calibrated range.

    Both are straight lines against log offset. A part t of the way between two calibrated offsets,
    u² gains step²·t(1 − t). This is not in the paper.
    """
    known, value, u = np.transpose(
        [(math.log(p.offset), p.correction.value, p.correction.u) for p in result.points]
    )
    at, width, rise = np.log(offset_hz), np.diff(known), np.diff(value)
    # What the neighbouring slopes do not explain of a rise may be a step between two of the
    # analyzer's bands. At a random place, it errs by √(t(1−t)) of its height, in rms.
    bends = np.pad(np.abs(np.diff(rise / width)), 1)
    step = np.maximum(bends[:-1], bends[1:]) * width if len(width) > 1 else np.abs(rise)
    index = np.clip(np.searchsorted(known, at) - 1, 0, len(width) - 1)
    t = np.clip((at - known[index]) / width[index], 0, 1)
    between = step[index] * np.sqrt(t * (1 - t))
    return np.interp(at, known, value), np.hypot(np.interp(at, known, u), between)


def _corrected(trace: Trace, result: AnalyzerResult) -> Trace:
    known = np.array([point.offset for point in result.points])
    low, high = known[0] * (1 - 1e-9), known[-1] * (1 + 1e-9)
    span = f"{known[0]:g} Hz to {known[-1]:g} Hz"
    inside = (trace.offset_hz >= low) & (trace.offset_hz <= high)
    if inside.sum() < 2 or len(known) < 2:
        raise InputError(
            f"Calibration {result.run.id[:8]} covers {span}, where {trace.source} has fewer than "
            "two points.",
            "Calibrate the analyzer over the trace's offsets: nothing is extrapolated.",
        )
    offset = trace.offset_hz[inside]
    correction, u = correction_at(result, offset)
    spurs = [
        dataclasses.replace(spur, level_dbc=spur.level_dbc + _at(result, spur.offset_hz))
        if spur.kind == "PM"
        else spur
        for spur in trace.spurs
        if low <= spur.offset_hz <= high
    ]
    name = f" of {result.instrument!r}" if result.instrument else ""
    applied = f"Corrected with analyzer calibration {result.run.id[:8]}{name}, from {span}."
    notes = [applied, NOISE_BANDWIDTH]
    if outside := len(inside) - len(offset) + len(trace.spurs) - len(spurs):
        words = f"{outside} point(s) outside {span} are left out: nothing is extrapolated."
        notes.append(Notice(Code.DATA_LEFT_OUT, words))
    if np.any(known[1:] / known[:-1] > _WIDE_GAP):
        words = "Calibrated offsets lie over half a decade apart: ripple may hide between."
        notes.append(Notice(Code.SPARSE_CORRECTION, words))
    if trace.am or any(spur.kind == "AM" for spur in spurs):
        words = "The AM trace and the AM spurs are not corrected."
        notes.append(Notice(Code.AM_UNCORRECTED, words))
    level = trace.l_dbc_hz[inside] + correction
    assumed = [p.correction.u * math.sqrt(p.correction.assumed_share) for p in result.points]
    share = (np.interp(np.log(offset), np.log(known), assumed) / u) ** 2
    return dataclasses.replace(
        trace,
        offset_hz=offset,
        l_dbc_hz=level,
        u_db=u,
        assumed_share=share,
        spurs=spurs,
        marks=dataclasses.replace(trace.marks, corrected_by=result.run.id),
        notes=[*trace.notes, *notes],
    )


def _at(result: AnalyzerResult, offset_hz: float) -> float:
    return float(correction_at(result, np.array([offset_hz]))[0][0])
