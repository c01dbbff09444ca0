"""Putting stored work back on the bench, after checking that it still holds."""

from ampm_bluesky.analysis import Calibration
from ampm_bluesky.analysis.calibration import CHECKLIST
from ampm_bluesky.analysis.checks import ChangedError
from ampm_bluesky.analysis.evaluation import CURRENT_EVALUATION
from ampm_bluesky.analysis.primary.verification import VerificationCallback
from ampm_bluesky.analysis.readings import PORTS
from ampm_bluesky.analysis.receiver.verification import ReceiverVerificationCallback
from ampm_bluesky.analysis.results.verification import VerificationResult
from ampm_bluesky.devices import Bench
from ampm_bluesky.devices.rack import by_receiver
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.notices import Code
from ampm_bluesky.plans.primary.calibrate import run_chain
from ampm_bluesky.plans.primary.modulator import one_sideband, read_line
from ampm_bluesky.plans.primary.monitor import read_monitor
from ampm_bluesky.plans.primary.restated import check_restated
from ampm_bluesky.plans.primary.system import read_system, system_uses
from ampm_bluesky.plans.receiver.readings import run_by_receiver
from ampm_bluesky.plans.runner.messages import Plan
from ampm_bluesky.plans.runner.put_back import puts_back
from ampm_bluesky.plans.runner.queue import queueable
from ampm_bluesky.plans.runner.run import Metadata, run_stage
from ampm_bluesky.plans.runner.stage import AXES, Stage
from ampm_bluesky.records.plan_writer import keeps_store
from ampm_bluesky.records.reprocess import find_unfinished, reprocess
from ampm_bluesky.records.responses import with_stored_flatness
from ampm_bluesky.records.selection import latest_calibration
from ampm_bluesky.records.source import STORE_IN_USE, Stored, open_source, or_store_in_use


def _read_modulator(stage: Stage) -> Plan[None]:
    bench, upstream, selector = stage.bench, stage.callback.upstream, stage.bench.selector.route
    frame, modulator = stage.modulation(theta=0), upstream["modulator"]
    yield from stage.start_modulator("off", one_sideband(stage, frame.bias, modulator))
    yield from read_line(stage, "wanted", 1)
    yield from read_line(stage, "leakage", 0)

    yield from stage.set(stage.tone(frame, 1, 0))
    yield from stage.range_detector(frame.working)
    for port in reversed(PORTS):
        for x, y in AXES:
            yield from stage.read(
                bench.lockin, "channel", {selector: port, **stage.tone(frame, x, y)}
            )


def _read_gains(stage: Stage) -> Plan[None]:
    bench, upstream = stage.bench, stage.callback.upstream
    if "system" in upstream:
        yield from read_system(stage, AXES)
    elif "pump_phase" in upstream:
        yield from read_monitor(stage, purity=True)
    if bench.calibration.get().has_depth:
        yield from stage.read_carrier_level()


def _uses(bench: Bench, calibration: Calibration) -> list[str]:
    uses = ["lockin", "analyzer", "selector", "reference"]
    if calibration.has_depth:
        uses += ["power_meter", "preamp"]
    if "system" in calibration:
        uses += system_uses(bench)
    return uses


@queueable
def verify(bench: Bench, *, md: Metadata = None) -> Plan[VerificationResult]:
    """Check with fresh readings that the calibration in force still holds, and fail if not.

    Parameters
    ----------
    bench : Bench
        The bench, calibrated at least as far as the modulator.
    md : dict, optional
        Metadata for the run.
    """
    calibration = bench.calibration.get()
    callbacks: list[VerificationCallback] = []

    def body(stage: Stage[VerificationCallback]) -> Plan[None]:
        callbacks.append(stage.callback)
        if not by_receiver(bench):
            yield from _read_modulator(stage)
        yield from _read_gains(stage)

    if by_receiver(bench):
        plan = run_by_receiver(
            bench, ReceiverVerificationCallback, body, "verify", md, install=False
        )
    else:
        uses = _uses(bench, calibration)
        plan = run_stage(
            bench, VerificationCallback, body, plan_name="verify", uses=uses, install=False, md=md
        )
    try:
        found = yield from plan
    except ChangedError as error:
        bench.calibration.put(calibration.verified(callbacks[-1].failure(error)))
        raise
    bench.calibration.put(calibration.verified(found))
    bench.calibration.put(bench.applied_calibration())
    return found


def _verified(bench: Bench, calibration: Calibration, md: Metadata) -> Plan[Calibration]:
    """The calibration with what its verification found. The one in force stays in force."""
    earlier = bench.calibration.get()
    bench.calibration.put(calibration)
    try:
        yield from verify(bench, md=md)
        return bench.calibration.get()
    finally:
        # A failure counts against the earlier one too, if that is the same calibration.
        same = earlier.id and earlier.id == calibration.id
        bench.calibration.put(
            earlier.verified(bench.calibration.get().verification) if same else earlier
        )


@queueable
def restore(
    bench: Bench,
    calibration_id: str | None = None,
    *,
    data: Stored = STORE_IN_USE,
    md: Metadata = None,
) -> Plan[Calibration]:
    """Put a stored calibration in force, if fresh readings show that it still holds.

    Parameters
    ----------
    bench : Bench
        The bench.
    calibration_id : str, optional
        The calibration's id, or its first characters. By default the latest of this bench
        and carrier, unless a newer one is unfinished.
    data : str, optional
        The folder of stored runs, or a Tiled catalog as its URL or its client. By default the
        store of the session or the Recorder.
    md : dict, optional
        Metadata for the run.
    """
    source = open_source(or_store_in_use(data))
    identifier = calibration_id or latest_calibration(source, bench.conditions())
    # What is measured today must not rest on an older version's smaller uncertainty.
    stored = reprocess(source, identifier, evaluation=CURRENT_EVALUATION)
    calibration, settings = stored.only(CHECKLIST), bench.settings.get()
    if calibration:
        check_restated(source, calibration, settings)
    if calibration and "tone_frequency" not in settings.model_fields_set:
        tone = {"tone_frequency": calibration.runs[-1].tone_frequency}
        adopted = settings.model_copy(update=tone)
        adopted.model_fields_set.discard("tone_frequency")  # the next restore may adopt another
        bench.settings.put(adopted)
    try:
        calibration = yield from _verified(bench, calibration, md)
    except BaseException:
        bench.settings.put(settings)
        raise
    bench.calibration.put(with_stored_flatness(source, calibration))
    return bench.calibration.get()


@keeps_store
@puts_back
@queueable
def resume(bench: Bench, *, data: Stored = STORE_IN_USE, md: Metadata = None) -> Plan[Calibration]:
    """Go on with an interrupted calibration, if its finished stages still hold.

    Parameters
    ----------
    bench : Bench
        The bench.
    data : str, optional
        The folder of stored runs, or a Tiled catalog as its URL or its client. By default the
        store of the session or the Recorder.
    md : dict, optional
        Metadata for every run.
    """
    done, chain = find_unfinished(open_source(or_store_in_use(data)), bench.settings.get())
    if ("heterodyne" if by_receiver(bench) else "modulator") in done:
        verification = (yield from _verified(bench, done, md)).verification
        assert verification is not None
        if moves := [notice for notice in verification.run.notices if notice.code == Code.MOVED]:
            raise MeasurementError(" ".join(moves), "Calibrate again from the start.")
        done = done.verified(verification)
    else:
        done = Calibration()  # measuring the first stages again is their own quickest check
    return (
        yield from run_chain(
            bench, chain["stages"], phase_shifter=chain["phase_shifter"], done=done, md=md
        )
    )
