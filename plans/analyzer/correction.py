"""The stage that calibrates a closed phase-noise analyzer with known tones."""

import itertools
import math
import select
import sys
from collections.abc import Sequence
from typing import Literal

import numpy as np
from bluesky.utils import Msg

from ampm_bluesky.analysis.analyzer.correction import (
    APPLIED,
    ENTERED,
    AnalyzerCallback,
    AnalyzerTonesCallback,
)
from ampm_bluesky.analysis.evaluation import CURRENT_EVALUATION
from ampm_bluesky.analysis.reference.away import FLAT_HZ, away_from_tone
from ampm_bluesky.analysis.results.analyzer import AnalyzerResult, TonesResult
from ampm_bluesky.contract.documents import Parameters
from ampm_bluesky.contract.fields import Value
from ampm_bluesky.devices import Bench
from ampm_bluesky.errors import InputError
from ampm_bluesky.formats.traces.analyzer_sheet import parse_level
from ampm_bluesky.plans.primary.monitor import monitor_uses, read_monitor
from ampm_bluesky.plans.receiver.flatness import (
    calibrate_flatness,
    covers,
    highest_offset,
    measures_flatness,
)
from ampm_bluesky.plans.runner.messages import Plan, record
from ampm_bluesky.plans.runner.put_back import puts_back
from ampm_bluesky.plans.runner.queue import queueable
from ampm_bluesky.plans.runner.run import C, EstimatorClass, Metadata, R, run_stage, share_id
from ampm_bluesky.plans.runner.snapshot import Snapshot, keys_of, number_key, text_key
from ampm_bluesky.plans.runner.stage import Stage
from ampm_bluesky.records.plan_writer import keeps_store
from ampm_bluesky.theory.tones import mains_clearance
from ampm_bluesky.uncertainty.basis import STATED
from ampm_bluesky.units import amplitude_db

_KINDS = {"pm": (0, 1), "am": (1, 0)}
_READINGS = {"pm": 5, "am": 3}
_REACH_HZ = (1.0, 1e7)
_MOST_OFFSETS = 100
_POLL_S = 0.05


def default_offsets() -> list[float]:
    """Six to a decade, the low ones moved off the harmonics of the mains."""
    offsets = [float(f"{offset:.2g}") for offset in np.geomspace(*FLAT_HZ, 25)]
    return [
        next(g for g in itertools.count(f, 5) if f > 1e4 or mains_clearance(g) >= 4)
        for f in offsets
    ]


def _checked_offsets(offsets: Sequence[float] | None, stated: bool) -> list[float]:
    chosen = sorted(map(float, default_offsets() if offsets is None else offsets))
    if not 1 <= len(chosen) <= _MOST_OFFSETS:
        raise InputError(f"There are {len(chosen)} offsets.", f"Give 1 to {_MOST_OFFSETS}.")
    for offset in chosen:
        if not _REACH_HZ[0] <= offset <= _REACH_HZ[1]:
            raise InputError(f"A tone at {offset:g} Hz cannot be applied.", "Use 1 Hz to 10 MHz.")
        if not (stated or FLAT_HZ[0] <= offset <= FLAT_HZ[1]):
            raise InputError(
                f"Nothing is known of the modulator's depth at {offset:g} Hz.",
                "Keep within 10 Hz to 100 kHz, or state its flatness_db and mismatch.",
            )
    for low, high in itertools.pairwise(chosen):
        if high < 1.001 * low:
            raise InputError(f"The offset {low:g} Hz comes twice.", "Keep offsets 0.1 % apart.")
    return chosen


def _ask(question: str) -> Plan[str]:
    """A line from the operator. At a terminal, the RunEngine can be interrupted meanwhile."""
    print(f"\n{question} ", end="", file=sys.stderr, flush=True)
    while sys.platform != "win32" and sys.stdin.isatty():
        if select.select([sys.stdin], [], [], 0)[0]:
            break
        yield Msg("checkpoint")
        yield Msg("sleep", None, _POLL_S)
    try:
        return input()
    except (EOFError, OSError):
        raise InputError(
            "There is nobody to ask for the analyzer's levels: the input has ended.",
            "Run this at a terminal, or use a sheet with a dwell time.",
        ) from None


def _typed_level(tone: str, kind: str, near: float) -> Plan[float | None]:
    while True:
        answer = yield from _ask(f"{tone} PM spur on the analyzer, in dBc (or none):")
        try:
            return parse_level(answer, kind, near)
        except ValueError as error:
            print(*error.args, end="", file=sys.stderr)


def _sweep(
    stage: Stage, offsets: Sequence[float], source: str, dwell: float | None, near: float
) -> Plan[None]:
    audio, frame = stage.bench.audio, stage.modulation()
    signals = audio.setting_signals.values()
    tone: dict[str, Value] = {}
    typed: dict[str, Value] = {}
    step = {"step": text_key(2)}
    applied = Snapshot(APPLIED, step | keys_of(signals), tone.copy)
    keys = {"offset": number_key("Hz"), "level": number_key("dBc")}
    entered = Snapshot(ENTERED, step | keys, typed.copy)

    yield from stage.start_modulator("through", stage.tone(frame, 0, 1))
    yield from stage.set(stage.deferred)  # a person's reading must wait for the cables too
    for wanted, kind in itertools.product(offsets, _KINDS):
        yield from stage.set({audio.frequency: wanted, **stage.tone(frame, *_KINDS[kind], wanted)})
        tone |= {"step": kind, **{signal.name: signal.last_readback for signal in signals}}
        yield from record(APPLIED, applied)
        offset = audio.frequency.last_readback
        label = f"Pure {kind.upper()} at {offset:.10g} Hz."
        if source == "pv":
            meter = stage.bench.noise_analyzer
            for _ in range(_READINGS[kind]):
                yield from stage.read(meter, kind, {meter.offset: offset})
        elif source == "prompt":
            if (level := (yield from _typed_level(label, kind, near))) is not None:
                typed |= {"step": kind, "offset": offset, "level": level}
                yield from record(ENTERED, entered)
        elif dwell is None:
            yield from _ask(f"{label} Note the PM spur on the analyzer, and press Enter.")
        else:
            yield Msg("sleep", None, dwell)


def _check_modulator(stage: Stage) -> Plan[None]:
    """Show that θ, the modulator's gain and the carrier's level have held to the end."""
    yield from read_monitor(stage, purity=True)
    yield from stage.read_carrier_level()


@keeps_store
@puts_back
@queueable
def calibrate_analyzer(
    bench: Bench,
    *,
    offsets: list[float] | None = None,
    source: Literal["pv", "prompt", "sheet"] = "pv",
    dwell: float | None = None,
    instrument: str = "",
    flatness_db: float | None = None,
    mismatch: float | None = None,
    repeatability_db: float | None = None,
    md: Metadata = None,
) -> Plan[TonesResult | AnalyzerResult]:
    """Apply pure PM and then pure AM at each offset, and compare the spurs that an analyzer shows.

    Parameters
    ----------
    bench : Bench
        The bench, with the depth calibrated.
    offsets : list of float, optional
        In Hz. By default six to a decade, from 10 Hz to 100 kHz.
    source : str, optional
        Of the levels: the analyzer's "pv", a "prompt", or a "sheet" to be filled in afterwards.
    dwell : float, optional
        For a sheet: the seconds for which each tone stays on. By default, until Enter is pressed.
    instrument : str, optional
        The analyzer's make, model and serial number.
    flatness_db : float, optional
        Half-width of the depth's change away from the tone frequency. By default the setting's.
    mismatch : float, optional
        Standard uncertainty of the Q drive over the I drive there. By default `drive_mismatch`.
    repeatability_db : float, optional
        Standard uncertainty of a level that is read only once. 0.1 dB is assumed.
    md : dict, optional
        Metadata for the run.
    """
    if source not in ("pv", "prompt", "sheet"):
        raise InputError(f"There is no source {source!r}.", "Choose from pv, prompt, sheet.")
    if dwell is not None and (source != "sheet" or not 0 <= dwell <= 3600):
        raise InputError("A dwell time is for a sheet, and from 0 to 3600 s.", "Change or omit it.")
    for name, value, limit in (
        ("flatness_db", flatness_db, 3.0),
        ("mismatch", mismatch, 0.1),
        ("repeatability_db", repeatability_db, 3.0),
    ):
        if value is not None and not 0 <= value <= limit:
            raise InputError(f"{name} cannot be {value:g}.", f"Give 0 to {limit:g}.")
    calibration = bench.calibration.get()
    near = amplitude_db(calibration.depth.phi_rms.value / math.sqrt(2))  # one sideband, dBc
    away = away_from_tone(
        bench.settings.get(), calibration, CURRENT_EVALUATION, flatness_db, mismatch
    )
    chosen = _checked_offsets(offsets, away.flatness_origin == away.mismatch_origin == STATED)
    md = share_id(md)
    if measures_flatness(bench):
        if offsets is None:
            top = yield from highest_offset(bench)
            chosen = [offset for offset in chosen if offset <= top]
        if not covers(bench, chosen[0], chosen[-1]) and chosen != [
            bench.settings.get().tone_frequency
        ]:
            yield from calibrate_flatness(bench, offsets=chosen, md=md)

    def body(stage: Stage) -> Plan[None]:
        yield from _sweep(stage, chosen, source, dwell, near)
        yield from _check_modulator(stage)

    uses = ["noise_analyzer"] if source == "pv" else []
    uses += monitor_uses(bench)
    parameters = Parameters(
        offsets=chosen,
        source=source,
        dwell=dwell,
        instrument=instrument,
        flatness_db=flatness_db,
        mismatch=mismatch,
        repeatability_db=repeatability_db,
    )

    def run(estimator: EstimatorClass[C, R]) -> Plan[R]:
        return run_stage(
            bench,
            estimator,
            body,
            plan_name="calibrate_analyzer",
            uses=uses,
            parameters=parameters,
            install=False,
            md=md,
        )

    if source == "sheet":
        return (yield from run(AnalyzerTonesCallback))
    return (yield from run(AnalyzerCallback))
