"""Schemes A and B: a sideband or noise is added to the carrier."""

from ampm_bluesky.analysis.classic.superposition import AddedNoiseCallback, SidebandCallback
from ampm_bluesky.analysis.results.classic import AddedNoiseResult, SidebandResult
from ampm_bluesky.contract.documents import Parameters
from ampm_bluesky.contract.roles import MAX_SAMPLES
from ampm_bluesky.devices import Bench
from ampm_bluesky.devices.signals import Moves
from ampm_bluesky.plans.classic.method import (
    TONE_SAMPLES,
    GivenTolerances,
    ratio_line,
    read_lines,
    repeat,
    run_method,
    within,
)
from ampm_bluesky.plans.runner.messages import Plan
from ampm_bluesky.plans.runner.queue import queueable
from ampm_bluesky.plans.runner.run import Metadata
from ampm_bluesky.plans.runner.stage import Stage

# Enough to bring the noise of either scheme under 0.01 dB.
_READINGS = 64
_NOISE_RECORDS = 10
_NOISE_BANDWIDTHS = (3e6, 1e6, 3e5, 1e5, 3e4, 1e4)


@queueable
def calibrate_by_sideband(
    bench: Bench,
    *,
    level_db: float = -40.0,
    tolerances: GivenTolerances = None,
    md: Metadata = None,
) -> Plan[SidebandResult]:
    """Scheme A: k_φ from one sideband, whose ratio to the carrier the analyzer measures.

    Parameters
    ----------
    bench : Bench
        The bench. It needs no calibration.
    level_db : float, optional
        The sideband, in dBc.
    tolerances : dict, optional
        The instruments' limits of error, where they differ from the defaults.
    md : dict, optional
        Metadata for the run.
    """
    level = within("level_db", level_db, -70, -30)

    def body(stage: Stage) -> Plan[None]:
        bench, tone = stage.bench, stage.settings.tone_frequency
        yield from stage.set(stage.offset_tone(tone, level), {bench.synthesizer.output: "on"})
        yield from stage.range_digitizer(stage.tone_sample_rate, TONE_SAMPLES)
        yield from repeat(stage, bench.digitizer, "response", 3)
        yield from read_lines(stage, {"upper": 1}, _READINGS)
        yield from repeat(stage, bench.digitizer, "response", 3)

    options = Parameters(level_db=level)
    return (yield from run_method(bench, SidebandCallback, body, tolerances, md, options))


@queueable
def calibrate_by_noise(
    bench: Bench,
    *,
    density_db: float = -100.0,
    tolerances: GivenTolerances = None,
    md: Metadata = None,
) -> Plan[AddedNoiseResult]:
    """Scheme B: k_φ from added noise, whose density over the carrier the analyzer measures.

    Parameters
    ----------
    bench : Bench
        The bench. It needs no calibration.
    density_db : float, optional
        The noise source's setting against the carrier source's, in dB(1/Hz).
    tolerances : dict, optional
        The instruments' limits of error, where they differ from the defaults.
    md : dict, optional
        Metadata for the run.
    """
    density = within("density_db", density_db, -140, -85)

    def body(stage: Stage) -> Plan[None]:
        bench, source, analyzer = stage.bench, stage.bench.noise_source, stage.bench.analyzer
        on: Moves = {source.output: "on"}
        off: Moves = {source.output: "off"}
        # The wider the filter, the more a reading of noise is averaged.
        width = next(hz for hz in _NOISE_BANDWIDTHS if hz <= stage.carrier_frequency / 10)
        level: Moves = {source.density: stage.carrier_power + density}
        yield from repeat(stage, analyzer, "carrier", _READINGS // 2, ratio_line(stage, 0, width))
        yield from stage.set(level, on)
        yield from stage.range_digitizer(stage.tone_sample_rate, MAX_SAMPLES)
        yield from stage.read(bench.digitizer, "background", off)
        yield from repeat(stage, bench.digitizer, "response", _NOISE_RECORDS, on)
        yield from repeat(stage, analyzer, "noise", _READINGS, {bench.path.route: "off"})
        yield from repeat(stage, analyzer, "floor", 4, off)
        yield from repeat(stage, analyzer, "carrier", _READINGS // 2, {bench.path.route: "through"})

    options = Parameters(density_db=density)
    return (yield from run_method(bench, AddedNoiseCallback, body, tolerances, md, options))
