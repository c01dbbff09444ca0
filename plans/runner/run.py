"""What all stages share: metadata, baseline, the result stream, and clean-up."""

import time
import uuid
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import bluesky.plan_stubs as bps
from bluesky.utils import RunEngineControlException

from ampm_bluesky.analysis.applicability import check_conditions
from ampm_bluesky.analysis.evaluation import CURRENT_EVALUATION
from ampm_bluesky.analysis.results.base import Result
from ampm_bluesky.analysis.stage import Estimator
from ampm_bluesky.contract.roles import INSTRUMENTS
from ampm_bluesky.devices.bench import connect, is_simulated
from ampm_bluesky.errors import InputError, MeasurementError
from ampm_bluesky.metadata import check_metadata
from ampm_bluesky.notices import warnings_json
from ampm_bluesky.plans.runner.safety import check_settings_held, make_safe
from ampm_bluesky.plans.runner.snapshot import Snapshot, keys_of, number_key, text_key
from ampm_bluesky.plans.runner.stage import Plan, Stage, explained, record
from ampm_bluesky.version import __version__

Metadata = dict[str, Any] | None

_CONNECT_S = 10.0
_ALWAYS = ("carrier", "audio", "path", "injection")


def run_stage(
    bench: Any,
    estimator: type[Estimator],
    body: Callable[[Stage], Plan[None]],
    *,
    plan_name: str,
    uses: Sequence[str],
    parameters: Mapping[str, Any] | None = None,
    install: bool = True,
    md: Metadata = None,
) -> Plan[Any]:
    """Run `body` as one run, and return the result that `estimator` computes from it.

    `uses` names the instruments beyond the carrier, the audio source and their two switches. The
    first is the meter of the primary stream. With `install`, a result comes into force.
    """
    md = share_id(md)
    instruments = _instruments(bench, estimator.stage, [*uses, *_ALWAYS])
    ours = yield from _describe(bench, estimator, instruments)
    ours["parameters"] = dict(parameters or {})
    start = {
        "plan_name": plan_name,
        "plan_args": ours["parameters"],
        "detectors": [instruments[0].name],
        "hints": {"dimensions": [[["time"], "primary"]]},
        **md,
        "ampm": ours | md["ampm"],
    }
    check_metadata(start)

    callback = estimator()
    signals = [signal for instrument in instruments for signal in instrument.settings]
    stage = Stage(bench, callback, instruments, signals)
    with explained():
        result = yield from _run(stage, start, body, signals)
    if install:
        bench.calibration.put(bench.calibration.get().with_result(result))
    return result


def _run(
    stage: Stage, start: dict[str, Any], body: Callable[[Stage], Plan[None]], signals: list[Any]
) -> Plan[Result]:
    token = yield from bps.subscribe("all", stage.callback)
    yield from bps.open_run(start)
    try:
        with explained():
            result = yield from _measure(stage, body, signals)
    except Exception as error:
        # A stopped run would otherwise be stored as a success.
        stopped = isinstance(error, RunEngineControlException)
        yield from make_safe(stage, best_effort=True)
        yield from bps.close_run("abort" if stopped else "fail", str(error))
        yield from bps.unsubscribe(token)
        raise
    yield from bps.close_run()
    yield from bps.unsubscribe(token)
    return result


class _Shared(dict[str, Any]):
    """What `share_id` made, as opposed to a user's metadata."""


def share_id(md: Metadata, identifier: str = "", **ours: Any) -> dict[str, Any]:
    """The user's metadata, checked, for several runs that are to share one id."""
    if isinstance(md, _Shared):
        return md
    check_metadata(md or {})
    if "ampm" in (md or {}):
        raise InputError("The metadata key 'ampm' belongs to the stages.", "Choose another key.")
    return _Shared(md or {}, ampm={"id": identifier or str(uuid.uuid4()), **ours})


def _instruments(bench: Any, stage: str, names: Sequence[str]) -> list[Any]:
    for name in names:
        if name not in bench.instruments:
            raise InputError(
                f"The {stage} stage needs the {INSTRUMENTS[name].name}, which this bench lacks.",
                f"Add [instruments.{name}] to the bench file.",
            )
    instruments = [bench.instruments[name] for name in dict.fromkeys(names)]
    connect(instruments, _CONNECT_S)
    return instruments


def _describe(
    bench: Any, estimator: type[Estimator], instruments: Sequence[Any]
) -> Plan[dict[str, Any]]:
    """All that the analysis needs besides the events."""
    calibration = bench.calibration.get()
    for needed in estimator.needs:
        if needed not in calibration:
            raise InputError(
                f"The {estimator.stage} stage builds on the {needed} stage, which has not run.",
                "Run that stage or the calibrate plan first, or restore a stored calibration.",
            )
    yield from bps.checkpoint()
    carrier = bench.carrier
    frequency, power = carrier.frequency.get(), carrier.power.get()
    if carrier.output.get() != "on":
        raise MeasurementError("The carrier source is off.", "Switch it on.")
    identities = {instrument.name: instrument.identity.get() for instrument in instruments}
    simulated = any(map(is_simulated, identities.values()))
    used = [stage for stage in calibration if stage in estimator.needs + estimator.wants]
    for stage in used:
        check_conditions(calibration[stage].run, frequency, power, simulated)
        made_at, tone = calibration[stage].run.tone_frequency, bench.settings.get().tone_frequency
        if made_at != tone:
            raise InputError(
                f"The {stage} stage was made with a tone of {made_at:g} Hz, not {tone:g} Hz.",
                "Set tone_frequency back, or calibrate again.",
            )
    return {
        "stage": estimator.stage,
        "version": __version__,
        "simulated": simulated,
        "carrier_frequency": frequency,
        "carrier_power": power,
        "instruments": identities,
        "settings": bench.settings.get().model_dump(mode="json"),
        "stated": sorted(bench.settings.get().model_fields_set),
        "evaluation": CURRENT_EVALUATION,
        "in_force_evaluations": {run.stage: run.evaluation for run in calibration.runs},
        "calibration": calibration.id,
        "in_force": [[run.stage, run.uid] for run in calibration.runs],
        "corrections": {stage: calibration[stage].dump() for stage in used},
        **warnings_json([*calibration.notes, *(note for i in instruments for note in i.unchecked)]),
    }


def _measure(stage: Stage, body: Callable[[Stage], Plan[None]], signals: list[Any]) -> Plan[Result]:
    audio = stage.bench.audio

    def everything() -> dict[str, Any]:
        # The audio source is set first and last in every stage, so its clock spans the stage.
        clock = audio.clock.get() or time.time()
        return {"bench_clock": clock} | {signal.name: signal.get() for signal in signals}

    # A facility's SupplementalData has opened "baseline" by now, with devices of its own.
    stream = "bench_baseline" if stage.callback.has_stream("baseline") else "baseline"
    baseline = Snapshot(
        "baseline", {"bench_clock": number_key("s"), **keys_of(signals)}, everything
    )
    yield from make_safe(stage)
    yield from record(stream, baseline)
    stage.asked |= {signal: signal.last_readback for signal in signals}
    try:
        yield from body(stage)
    except MeasurementError:
        # A frozen meter or lost settings explain a failure better than their symptoms do.
        stage.callback.screen()
        yield from check_settings_held(stage, best_effort=True)
        raise
    yield from check_settings_held(stage)
    yield from make_safe(stage)
    yield from record(stream, baseline)
    result: Result = stage.callback.result()
    yield from record("result", _result_snapshot(result))
    return result


def _result_snapshot(result: Result) -> Snapshot:
    text = result.dump()
    keys, values = {"result": text_key(len(text))}, dict[str, Any](result=text)
    for name, quantity in result.quantities().items():
        keys |= {name: number_key(quantity.unit), f"{name}_u": number_key(quantity.unit)}
        values |= {name: quantity.value, f"{name}_u": quantity.u}
    return Snapshot("result", keys, lambda: values)
