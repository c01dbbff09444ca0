"""What the plans of the classic methods share."""

import math
from collections.abc import Callable, Mapping
from typing import TypeVar

from ampm_bluesky.analysis.classic.method import ClassicCallback, Tolerances, median_power
from ampm_bluesky.analysis.reference.carried import carrier_level
from ampm_bluesky.analysis.results.classic import ClassicResult
from ampm_bluesky.config import validate
from ampm_bluesky.contract.documents import Parameters
from ampm_bluesky.devices import Bench
from ampm_bluesky.devices.base import Instrument
from ampm_bluesky.devices.signals import Moves
from ampm_bluesky.errors import InputError, MeasurementError
from ampm_bluesky.plans.runner.messages import Plan
from ampm_bluesky.plans.runner.run import EstimatorClass, Metadata, run_stage
from ampm_bluesky.plans.runner.stage import Stage
from ampm_bluesky.units import amplitude_db

GivenTolerances = dict[str, float] | None
C = TypeVar("C", bound=ClassicCallback[ClassicResult])
R = TypeVar("R", bound=ClassicResult)

_SYSTEM = ("digitizer", "selector_a", "selector_b")
_SUBSTITUTE = (*_SYSTEM, "synthesizer", "power_meter", "preamp")
USES = {
    "sideband": (*_SYSTEM, "synthesizer", "analyzer"),
    "noise": (*_SYSTEM, "noise_source", "analyzer"),
    "beat": _SUBSTITUTE,
    "fm_counter": (*_SUBSTITUTE, "counter"),
    "bessel_null": (*_SUBSTITUTE, "analyzer"),
    "sideband_ratio": (*_SUBSTITUTE, "analyzer"),
}
TONE_SAMPLES = 2**14
_START_DB = -10.0  # low enough that a wrong synthesizer_loss_db harms nothing
_MAX_SHORTFALL_DB = 15.0


def checked(tolerances: GivenTolerances) -> dict[str, float]:
    return validate(Tolerances, tolerances or {}, "the tolerances").model_dump()


def within(name: str, value: float, low: float, high: float) -> float:
    if not (isinstance(value, int | float) and low <= value <= high):
        raise InputError(f"{name} cannot be {value!r}.", f"Give a number from {low:g} to {high:g}.")
    return float(value)


def run_method(
    bench: Bench,
    estimator: EstimatorClass[C, R],
    body: Callable[[Stage[C]], Plan[None]],
    tolerances: GivenTolerances,
    md: Metadata,
    parameters: Parameters | None = None,
) -> Plan[R]:
    """One classic method, with the digitizer on the system. Its result never comes into force."""

    method = estimator().method

    def routed(stage: Stage[C]) -> Plan[None]:
        yield from stage.set(
            {bench.selector_a.route: "system_pm", bench.selector_b.route: "system_am"}
        )
        yield from body(stage)

    return (
        yield from run_stage(
            bench,
            estimator,
            routed,
            plan_name=f"calibrate_by_{method}",
            uses=USES[method],
            parameters={"tolerances": checked(tolerances), **(parameters or {})},
            install=False,
            md=md,
        )
    )


def repeat(stage: Stage, meter: Instrument, step: str, count: int, *moves: Moves) -> Plan[None]:
    yield from stage.set(*moves)
    for _ in range(count):
        yield from stage.read(meter, step)


def ratio_line(stage: Stage, sideband: int = 0, bandwidth: float | None = None) -> Moves:
    """The analyzer on the carrier or a sideband, always at one reference level for one gain."""
    analyzer, tone = stage.bench.analyzer, stage.settings.tone_frequency
    return {
        analyzer.frequency: stage.carrier_frequency + sideband * tone,
        analyzer.bandwidth: bandwidth or (30.0 if tone >= 1e3 else 10.0 if tone >= 300 else 3.0),
        analyzer.reference_level: float(math.ceil(stage.carrier_power)),
    }


def read_lines(stage: Stage, sidebands: Mapping[str, int], count: int) -> Plan[None]:
    """`count` readings of the carrier and as many of its sidebands, mirrored against drift."""
    analyzer = stage.bench.analyzer
    yield from repeat(stage, analyzer, "carrier", count // 2, ratio_line(stage))
    for step, sideband in sidebands.items():
        yield from repeat(
            stage, analyzer, step, count // len(sidebands), ratio_line(stage, sideband)
        )
    yield from repeat(stage, analyzer, "carrier", count // 2, ratio_line(stage))


def substitute_synthesizer(stage: Stage) -> Plan[None]:
    """Put the second synthesizer in the carrier's place, at the same power."""
    bench, source = stage.bench, stage.bench.synthesizer
    yield from stage.read_carrier_level()
    wanted = carrier_level(stage.callback)

    def level_db(step: str, *moves: Moves) -> Plan[float]:
        yield from repeat(stage, bench.power_meter, step, 3, *moves)
        watts = median_power(stage.callback.points("power_meter", step)[-3:])
        return amplitude_db(math.sqrt(max(watts, 0) / wanted))  # finite even with no power

    if (yield from level_db("blocked", {bench.path.route: "off"})) > -20:
        # Readings under a third setting let the screening tell a frozen meter from a stuck switch.
        yield from level_db("blocked", stage.offset_tone(0, 2 * _START_DB))
        raise MeasurementError(
            "The power meter still sees the carrier with its path off.",
            "Check the carrier path switch.",
        )
    yield from stage.set(stage.offset_tone(0, _START_DB), {source.output: "on"})
    # First to 1 dB under the carrier, and then the rest of the way.
    for expected, shortfall_db, aim in ((_START_DB, _MAX_SHORTFALL_DB, -1.0), (-1.0, 1.0, 0.0)):
        seen = yield from level_db("matching")
        # Never turn the level up on the word of a meter that does not see the synthesizer.
        if expected - seen > shortfall_db:
            raise MeasurementError(
                "The power meter sees little or nothing of the second synthesizer.",
                "Check the synthesizer's and the meter's cables, and synthesizer_loss_db.",
            )
        power = round(float(stage.asked[source.power]) + aim - seen, 2)
        if not source.power.field.allows(power):
            raise MeasurementError(
                f"The second synthesizer would need {power - aim:.1f} dBm to match the carrier.",
                "Lower the loss in its path, or calibrate at a lower carrier power.",
            )
        yield from stage.set({source.power: power})
    yield from level_db("matched")


def start_slow_beat(stage: Stage) -> Plan[None]:
    """A beat slow enough for 30 harmonics to pass, and a range that holds its whole swing."""
    offset = round(stage.settings.tone_frequency / 7)
    yield from stage.set({stage.bench.synthesizer.frequency: stage.carrier_frequency + offset})
    yield from stage.range_digitizer(stage.tone_sample_rate, TONE_SAMPLES)
