"""An export read under a stored calibration: an analyzer's correction, or a detector's k_φ."""

import dataclasses
import math
import re
from pathlib import Path

import numpy as np

from ampm_bluesky.analysis.analyzer.correction import NOISE_BANDWIDTH
from ampm_bluesky.analysis.applicability import Conditions
from ampm_bluesky.analysis.calibration import Calibration, reevaluation_note
from ampm_bluesky.analysis.results.analyzer import AnalyzerResult, TonesResult
from ampm_bluesky.analysis.results.base import RunInfo
from ampm_bluesky.analysis.results.response import ResponseResult
from ampm_bluesky.analysis.settings import Settings
from ampm_bluesky.errors import InputError
from ampm_bluesky.formats.traces.exports import KindError, corrected_already, read_trace
from ampm_bluesky.formats.traces.marks import SIMULATED, model_in
from ampm_bluesky.formats.traces.trace import Array, Trace, TraceOptions
from ampm_bluesky.notices import Code, Notice
from ampm_bluesky.units import DB_PER_NEPER, amplitude_db, amplitudes_db

_CARRIER_TOLERANCE = 0.01  # a DUT is never exactly on frequency
_WIDE_GAP = 10**0.5
_AT_THE_TONE = 1e-4  # relative: a slope of 20 dB a decade moves the gain by 0.001 dB


def read_calibrated(
    path: Path, options: TraceOptions, results: Calibration, settings: Settings, time: float
) -> Trace:
    """The trace under the last of `results` if that is an analyzer's, else under their k_φ.

    `time` is when the trace was taken, in Unix seconds.
    """
    if options.k_phi is not None or options.u_k_phi is not None:
        raise InputError("The scale is given twice.", "Give --k-phi or --calibration, not both.")
    last = results[results.runs[-1].stage]
    if isinstance(last, TonesResult):
        raise unfilled(last.run)
    if not isinstance(last, AnalyzerResult) and "system" not in results:
        raise InputError(
            f"{last.run.id[:8]} holds neither an analyzer's correction nor a k_φ.",
            "Give the id of `ampm analyzer`, or of a calibration that has the system stage.",
        )

    def applied(used: Calibration, trace: Trace) -> Calibration:
        then = Conditions(time, trace.carrier_hz, carrier_tolerance=_CARRIER_TOLERANCE)
        return used.applied(then, settings)

    if isinstance(last, AnalyzerResult):
        trace, run = _phase_noise(path, options), last.run
        own = applied(Calibration([last]), trace)
        (correction,) = own.of_type(AnalyzerResult)
        trace, results = (
            _of_instrument(_corrected(trace, correction), last),
            results.noting(own.notes),
        )
    else:
        trace, run = _volts(path, options, results), results["system"].run
        results = applied(results, trace)
        trace = _from_volts(trace, results)
    notes = [*trace.notes, *reevaluation_note(results), *_unknown_carrier(trace, run)]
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


def _unknown_carrier(trace: Trace, run: RunInfo) -> list[Notice]:
    made = f"{run.carrier_frequency / 1e6:.10g} MHz"
    words = f"The carrier is not known, and the calibration holds at {made} only."
    return [Notice(Code.CARRIER_UNKNOWN, words)] if trace.carrier_hz is None else []


def _volts(path: Path, options: TraceOptions, results: Calibration) -> Trace:
    """A voltage spectrum, converted with the k_φ of the tone."""
    try:
        return read_trace(path, dataclasses.replace(options, k_phi=results["system"].k_phi.value))
    except KindError:
        raise InputError(
            f"{path} is already phase noise, and calibration {results.id[:8]} gives a k_φ, which "
            "is for voltage spectra.",
            "Give the id of `ampm analyzer`, or leave out --calibration.",
        ) from None


def _from_volts(trace: Trace, results: Calibration) -> Trace:
    system = results["system"]
    note = (
        f"k_phi is from calibration {results.id[:8]}: at {system.frequency:g} Hz, with the source "
        f"at {system.run.carrier_power:g} dBm, in the digitizer's own volts. The uncertainty does "
        "not include another FFT analyzer's gain, nor AM that leaks into the phase detector."
    )
    marks = dataclasses.replace(trace.marks, corrected_by=results.id)
    trace = dataclasses.replace(trace, notes=[*trace.notes, note], marks=marks)
    if "response" in results:
        return _with_response(trace, system.k_phi.value, results["response"])
    u_db = DB_PER_NEPER * system.k_phi.u / system.k_phi.value
    words = (
        f"No response is stored for this calibration, so k_phi is known only at "
        f"{system.frequency:g} Hz, with u = {u_db:.2g} dB. Elsewhere the detector may be off by "
        "decibels, and no uncertainty is given. `ampm measure` sweeps the response."
    )
    at_tone = np.abs(trace.offset_hz / system.frequency - 1) <= _AT_THE_TONE
    trace = dataclasses.replace(trace, notes=[*trace.notes, Notice(Code.RESPONSE_UNKNOWN, words)])
    return _with_u(trace, at_tone, u_db, system.k_phi.assumed_share)


def _with_response(trace: Trace, k_phi: float, response: ResponseResult) -> Trace:
    """L(f) = S_v(f)/(2·|K(f)|²), with K the phase detector's gain for φ in V/rad.

    `trace` was converted with the one `k_phi`. Beyond the sweep K is held, and there is no u.
    """
    offset, scale = trace.offset_hz, response.k_phi
    low, high = response.frequency[0], response.frequency[-1]
    inside = (offset >= low * (1 - _AT_THE_TONE)) & (offset <= high * (1 + _AT_THE_TONE))
    level = trace.l_dbc_hz + amplitude_db(k_phi) - amplitudes_db(response.at(offset)[:, 0, 1])

    scale_u = scale.u / scale.value
    _, shape_u = response.between(response.shape_u, offset)
    _, assumed_shape_u = response.between(response.assumed_shape_u, offset)
    u = np.hypot(scale_u, shape_u)
    assumed_share = (scale.assumed_share * scale_u**2 + assumed_shape_u**2) / u**2

    span = f"{low:g} Hz to {high:g} Hz"
    notes = [*trace.notes, f"The response of run {response.run.uid[:8]} is applied, from {span}."]
    if outside := np.count_nonzero(~inside):
        words = f"{outside} point(s) outside {span} take the gain of its end, and have no u."
        notes.append(Notice(Code.RESPONSE_UNKNOWN, words))
    trace = dataclasses.replace(trace, l_dbc_hz=level, notes=notes)
    return _with_u(trace, inside, DB_PER_NEPER * u, assumed_share)


def _with_u(
    trace: Trace, supported: np.ndarray, u_db: Array | float, assumed_share: Array | float
) -> Trace:
    if not supported.any():
        return dataclasses.replace(trace, u_db=None, assumed_share=None)
    return dataclasses.replace(
        trace,
        u_db=np.where(supported, u_db, np.nan),
        assumed_share=np.where(supported, assumed_share, np.nan),
    )


def _of_instrument(trace: Trace, result: AnalyzerResult) -> Trace:
    """A correction belongs to one analyzer. Of that, an export gives the model at most."""
    name = f"calibration {result.run.id[:8]}"
    if not (trace.marks.model and model_in(result.instrument)):
        lacking = name if trace.marks.model else "the file"
        words = f"Check that this is the analyzer that was calibrated: {lacking} names no model."
        notice = Notice(Code.INSTRUMENT_UNKNOWN, words)
        return dataclasses.replace(trace, notes=[*trace.notes, notice])
    if _spelled_out(trace.marks.model) in _spelled_out(result.instrument):
        return trace
    words = (
        f"The file is from a {trace.marks.model}, and {name} is of {result.instrument!r}. A "
        "correction holds only for its own analyzer, so no uncertainty is given."
    )
    notes = [*trace.notes, Notice(Code.OTHER_INSTRUMENT, words)]
    return dataclasses.replace(trace, notes=notes, u_db=None, assumed_share=None)


def _spelled_out(name: str) -> str:
    """With each run of letters or digits between spaces, so that FSWP26 is FSWP-26 and not FSW."""
    return f" {' '.join(re.findall('[a-z]+|[0-9]+', name.lower()))} "


def _phase_noise(path: Path, options: TraceOptions) -> Trace:
    try:
        trace = read_trace(path, options)
    except KindError:
        raise InputError(
            f"{path} is a voltage spectrum, and an analyzer's correction is for phase noise.",
            "Give the id of the calibration that measured its k_φ.",
        ) from None
    if trace.marks.corrected_by:
        raise corrected_already(str(path))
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
