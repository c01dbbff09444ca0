"""A plan of several runs keeps the store from its first to its last, and then frees it."""

import contextlib
import shutil

import pytest
from bluesky import Msg, RunEngine
from bluesky.preprocessors import plan_mutator
from bluesky.utils import DuringTask, RunEngineInterrupted

from ampm_bluesky import InputError, MeasurementError, Recorder, Store, plans
from ampm_bluesky.cli.workspace import workspace
from tests.direct import Lab
from tests.marks import slow


def is_free(data):
    try:
        with Store(data).writer(feed_catalog=False):
            return True
    except InputError:
        return False


def statuses(data):
    return [run.status for run in Store(data).runs()][::-1]


def before_run(number, plan, action):
    """The plan, with the plan `action` put in before that run opens."""
    opened = []

    def then(message):
        yield from action
        return (yield message)

    def insert(message):
        if message.command == "open_run":
            opened.append(message)
            if len(opened) == number:
                return then(message), None
        return None, None

    return plan_mutator(plan, insert)


def pausing():
    yield Msg("pause")


def failing(seen, data):
    seen.append(is_free(data))
    yield Msg("null")
    raise MeasurementError("Enough.")


@pytest.fixture(scope="module")
def engine():
    return RunEngine(context_managers=[], during_task=DuringTask())


@pytest.fixture(params=["recorder", "shell or queue server"])
def lab(request, engine, tmp_path):
    """A bench, while `engine` stores its runs in `tmp_path`."""
    lab = Lab()
    if request.param == "recorder":
        engine.subscribe(Recorder(tmp_path))
        yield lab
    else:
        with workspace(contextlib.nullcontext(lab.bench), Store(tmp_path), lambda: engine):
            yield lab
    engine.reset()
    engine.preprocessors.clear()


@pytest.mark.parametrize("ending", ["abort", "stop", "halt"])
def test_a_calibration_paused_between_stages_has_it_until_it_is_ended(
    lab, engine, tmp_path, ending
):
    assert is_free(tmp_path)
    with pytest.raises(RunEngineInterrupted):
        engine(before_run(2, plans.calibrate(lab.bench), pausing()))
    held = not is_free(tmp_path)
    getattr(engine, ending)()
    assert held
    assert is_free(tmp_path)
    assert statuses(tmp_path) == ["success"]


def test_a_run_that_is_halted_still_gets_its_stop(lab, engine, tmp_path):
    def pause(message):
        return (None, pausing()) if message.command == "save" else (None, None)

    with pytest.raises(RunEngineInterrupted):
        engine(plan_mutator(plans.calibrate(lab.bench), pause))
    engine.halt()
    assert is_free(tmp_path)
    assert statuses(tmp_path) == ["abort"]


@pytest.mark.parametrize(
    ("plan", "runs_before"),
    [
        slow(lambda bench, _: plans.calibrate_carriers(bench, [100e6, 80e6]), 8),
        (lambda bench, _: plans.measure_noise(bench, system="bridge", records=1), 1),
        (lambda bench, data: plans.resume(bench, data=str(data)), 1),
    ],
    ids=["carriers", "noise", "resume"],
)
def test_it_is_kept_between_the_parts_of_a_plan_and_freed_on_failure(
    calibrated, tmp_path, plan, runs_before
):
    data, seen = shutil.copytree(calibrated.data, tmp_path / "data"), []
    max(data.glob("journal/*/*.jsonl")).unlink()  # the last stage, so that there is one to resume
    lab = Lab().calibrated(calibrated.calibration)
    lab.subscribers.append(Recorder(data))
    with pytest.raises(MeasurementError, match="Enough"):
        lab.run(before_run(runs_before + 1, plan(lab.bench, data), failing(seen, data)))
    assert seen == [False]
    assert is_free(data)


def test_a_crosscheck_keeps_it_to_its_closing_run_and_frees_it_on_success(calibrated, tmp_path):
    def look():
        seen.append(is_free(tmp_path))
        yield Msg("null")

    lab, seen = Lab().calibrated(calibrated.calibration), []
    lab.subscribers.append(Recorder(tmp_path))
    lab.run(before_run(2, plans.crosscheck(lab.bench, methods=["beat"]), look()))
    assert seen == [False]
    assert is_free(tmp_path)
    assert statuses(tmp_path) == ["success"] * 2


def test_it_is_freed_when_another_callback_keeps_the_stop_from_the_recorder(tmp_path):
    def broken(name, doc):
        if name == "stop":
            raise ConnectionError

    lab = Lab()
    lab.subscribers += [broken, Recorder(tmp_path)]
    with pytest.raises(ConnectionError):
        lab.run(plans.calibrate(lab.bench))
    assert is_free(tmp_path)
