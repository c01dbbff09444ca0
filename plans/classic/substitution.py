"""Schemes C and D: the second synthesizer takes the carrier's place, offset or modulated."""

import math

from ampm_bluesky.analysis.classic.beat import BeatCallback
from ampm_bluesky.analysis.classic.fm import (
    SLOPES,
    BesselNullCallback,
    CounterCallback,
    FmCallback,
    SidebandRatioCallback,
)
from ampm_bluesky.analysis.results.classic import BeatResult, BesselNullResult, FmResult
from ampm_bluesky.contract.documents import Parameters
from ampm_bluesky.devices import Bench
from ampm_bluesky.devices.signals import Moves
from ampm_bluesky.plans.classic.method import (
    GivenTolerances,
    ratio_line,
    read_lines,
    repeat,
    run_method,
    start_slow_beat,
    substitute_synthesizer,
    within,
)
from ampm_bluesky.plans.runner.messages import Plan
from ampm_bluesky.plans.runner.queue import queueable
from ampm_bluesky.plans.runner.run import Metadata
from ampm_bluesky.plans.runner.stage import Stage
from ampm_bluesky.theory.classic import FIRST_NULL

# Two indices, to extrapolate the phase detector's compression away. Its fifth order is below 1e-5.
_SMALL, _LARGE = 0.05, 0.2
_PHASES = 8
# Nominal indices that stay short of the null if the deviation is twice what is set.
_BLIND_STEPS = (0.0, 0.8, 1.15)
_APPROACH = (1.7, 2.1)
_FLANKS = (0.98, 1.02, 1.02, 0.98) * 2


def _fm(stage: Stage, index: float, modulation: str = "fm") -> tuple[Moves, Moves]:
    source, tone = stage.bench.synthesizer, stage.settings.tone_frequency
    deviation: Moves = {source.rate: tone, source.deviation: round(index * tone, 1)}
    return deviation, {source.modulation: modulation}


def _read_response(stage: Stage[FmCallback[FmResult]]) -> Plan[None]:
    """Find the two quadrature points, and read the phase detector under small FM at each."""
    source, digitizer = stage.bench.synthesizer, stage.bench.digitizer
    yield from stage.set({source.modulation: "off"})
    yield from start_slow_beat(stage)
    yield from stage.set({source.frequency: stage.carrier_frequency}, *_fm(stage, 0))
    for step in range(_PHASES):
        phase = math.remainder(math.tau * step / _PHASES, math.tau)
        yield from stage.read(digitizer, "quadrature", {source.phase: phase})
    rising = stage.callback.rising_phase()
    for slope, phase in zip(SLOPES, (rising, rising + math.pi), strict=True):
        yield from stage.set({source.phase: math.remainder(phase, math.tau)})
        for index in (_SMALL, _LARGE):
            yield from repeat(stage, digitizer, slope, 3, *_fm(stage, index))
    yield from stage.set({source.modulation: "off"})


@queueable
def calibrate_by_beat(
    bench: Bench, *, tolerances: GivenTolerances = None, md: Metadata = None
) -> Plan[BeatResult]:
    """Scheme C: k_φ from the slope of the beat note at its zero crossings.

    Parameters
    ----------
    bench : Bench
        The bench. It needs no calibration.
    tolerances : dict, optional
        The instruments' limits of error, where they differ from the defaults.
    md : dict, optional
        Metadata for the run.
    """

    def body(stage: Stage) -> Plan[None]:
        source, digitizer = stage.bench.synthesizer, stage.bench.digitizer
        yield from substitute_synthesizer(stage)
        yield from start_slow_beat(stage)
        yield from repeat(stage, digitizer, "slope", 4)
        at_tone: Moves = {source.frequency: stage.carrier_frequency + stage.settings.tone_frequency}
        yield from repeat(stage, digitizer, "response", 6, at_tone)

    return (yield from run_method(bench, BeatCallback, body, tolerances, md))


@queueable
def calibrate_by_fm_counter(
    bench: Bench, *, gate_time: float = 1.0, tolerances: GivenTolerances = None, md: Metadata = None
) -> Plan[FmResult]:
    """Scheme D: k_φ from the synthesizer's FM, whose deviation is counted while held still.

    Parameters
    ----------
    bench : Bench
        The bench. It needs no calibration.
    gate_time : float, optional
        The counter's, in seconds.
    tolerances : dict, optional
        The instruments' limits of error, where they differ from the defaults.
    md : dict, optional
        Metadata for the run.
    """
    gate = within("gate_time", gate_time, 1e-3, 100)

    def body(stage: Stage[CounterCallback]) -> Plan[None]:
        counter = stage.bench.counter
        yield from substitute_synthesizer(stage)
        yield from stage.set({counter.gate_time: gate})
        for sign in (1, -1, -1, 1) * 2:
            yield from stage.read(counter, "static", *_fm(stage, sign * _LARGE, "static"))
        yield from _read_response(stage)

    options = Parameters(gate_time=gate)
    return (yield from run_method(bench, CounterCallback, body, tolerances, md, options))


@queueable
def calibrate_by_bessel_null(
    bench: Bench, *, tolerances: GivenTolerances = None, md: Metadata = None
) -> Plan[BesselNullResult]:
    """Scheme D: k_φ from the synthesizer's FM, whose index is 2.405 at the carrier's first null.

    Parameters
    ----------
    bench : Bench
        The bench. It needs no calibration.
    tolerances : dict, optional
        The instruments' limits of error, where they differ from the defaults.
    md : dict, optional
        Metadata for the run.
    """

    def body(stage: Stage[BesselNullCallback]) -> Plan[None]:
        def read(step: str, index: float) -> Plan[None]:
            yield from stage.read(stage.bench.analyzer, step, ratio_line(stage), *_fm(stage, index))

        yield from substitute_synthesizer(stage)
        for index in _BLIND_STEPS:
            yield from read("approach", index)
        for index in _APPROACH:
            yield from read("approach", index / stage.callback.rough_gain())
        for flank in _FLANKS:
            yield from read("bracket", flank * FIRST_NULL / stage.callback.rough_gain())
        yield from read("null", FIRST_NULL / stage.callback.rough_gain())
        yield from _read_response(stage)

    return (yield from run_method(bench, BesselNullCallback, body, tolerances, md))


@queueable
def calibrate_by_sideband_ratio(
    bench: Bench, *, tolerances: GivenTolerances = None, md: Metadata = None
) -> Plan[FmResult]:
    """Scheme D: k_φ from the synthesizer's FM, whose index follows from J1/J0 on the analyzer.

    Parameters
    ----------
    bench : Bench
        The bench. It needs no calibration.
    tolerances : dict, optional
        The instruments' limits of error, where they differ from the defaults.
    md : dict, optional
        Metadata for the run.
    """

    def body(stage: Stage[SidebandRatioCallback]) -> Plan[None]:
        yield from substitute_synthesizer(stage)
        yield from stage.set(*_fm(stage, _LARGE))
        yield from read_lines(stage, {"lower": -1, "upper": 1}, 48)
        yield from _read_response(stage)

    return (yield from run_method(bench, SidebandRatioCallback, body, tolerances, md))
