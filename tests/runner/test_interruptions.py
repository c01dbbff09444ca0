"""Pause, abort and stop."""

import contextlib
import itertools
import shutil

import pytest
from bluesky.utils import RunEngineInterrupted

from ampm_bluesky import InputError, MeasurementError, Store, plans, reprocess
from ampm_bluesky.analysis import Analysis
from tests import truth
from tests.cli.commands import remove_run
from tests.direct import Lab, stated_lab
from tests.marks import slow
from tests.primary.test_faults import assert_safe


@contextlib.contextmanager
def pausing(lab, when):
    """Ask for an immediate pause, as a second Ctrl-C does, at each message that `when` picks."""
    engine, seen = lab.engine, set()
    kept = []

    def hook(message):
        if id(message) not in seen:  # a replayed message is not paused at again
            seen.add(id(message))
            kept.append(message)
            if when(message):
                engine.loop.create_task(engine._request_pause_coro(False))

    engine.msg_hook = hook
    try:
        yield engine
    finally:
        engine.msg_hook = None


def run_through_pauses(lab, plan, when):
    pauses = 0
    with pausing(lab, when) as engine:
        with contextlib.suppress(RunEngineInterrupted):
            lab.run(plan)
        while engine.state == "paused":
            pauses += 1
            with contextlib.suppress(RunEngineInterrupted):
                engine.resume()
    return pauses


@pytest.mark.slow
def test_a_pause_at_every_message_changes_nothing(calibrated, capsys):
    lab = Lab()
    pauses = run_through_pauses(lab, plans.calibrate(lab.bench), lambda message: True)
    found = lab.bench.calibration.get()
    assert pauses > 1500
    for name, (error, quantity) in truth.errors(lab.config, found).items():
        assert abs(error) < 4 * quantity.u, name
    assert found.to_json()["readings"] == calibrated.calibration.to_json()["readings"]
    assert not found.warnings
    replayed = Analysis()
    for name, document in lab.documents:
        replayed(name, document)
    assert replayed.results == list(found.values())


@pytest.mark.parametrize("ending", ["abort", "stop"])
@pytest.mark.parametrize("at", [30, 95])
def test_abort_and_stop_leave_the_bench_safe(calibrated, ending, at):
    lab, count = Lab().calibrated(calibrated.calibration), itertools.count()
    with pausing(lab, lambda message: next(count) == at) as engine:
        with pytest.raises(RunEngineInterrupted):
            lab.run(plans.measure_power_ratio(lab.bench))
        getattr(engine, ending)()
    assert_safe(lab)
    assert lab.documents[-1][1]["exit_status"] == "abort"
    assert lab.bench.calibration.get() is calibrated.calibration


def interrupted_store(folder):
    lab = Lab(faults={"nan": "power_meter"})
    with Store(folder).writer(feed_catalog=False) as write:
        lab.subscribers.append(write)
        with pytest.raises(MeasurementError):
            lab.run(plans.calibrate(lab.bench, depth_method="probe-tone"))
    return lab.documents[0][1]["ampm"]["id"]


def test_resume_verifies_the_finished_stages_and_goes_on(tmp_path):
    identifier = interrupted_store(tmp_path)
    with pytest.raises(InputError, match="no complete calibration"):
        reprocess(tmp_path)

    changed = Lab(modulator={"epsilon": -0.03})
    with pytest.raises(MeasurementError, match="does not hold any more"):
        changed.run(plans.resume(changed.bench, data=str(tmp_path)))
    assert not changed.bench.calibration.get()

    lab = Lab(seed=1)
    with Store(tmp_path).writer(feed_catalog=False) as write:
        lab.subscribers.append(write)
        found = lab.run(plans.resume(lab.bench, data=str(tmp_path)))
    stages = [doc["ampm"]["stage"] for name, doc in lab.documents if name == "start"]
    assert stages == ["verification", "pump_phase", "probe_tone", "detector_phase", "system"]
    assert found.id == identifier
    assert found["system"].k_phi.value == pytest.approx(0.3, rel=1.2e-3)
    assert reprocess(tmp_path).to_json() == found.to_json()
    with pytest.raises(InputError, match="no interrupted calibration"):
        lab.run(plans.resume(lab.bench, data=str(tmp_path)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"modulator": {"imbalance_i_a": 45e-6}}, "LO leakage"),
        ({"detector": {"theta_deg": 41}}, "turn of the I-Q detector"),
        ({"modulator": {"theta_deg": 131}, "detector": {"theta_deg": 41}}, "pure PM"),
        ({"modulator": {"theta_deg": -50}}, "half a turn"),
        ({"errors": {"digitizer_gain": 0.98}}, "k_φ has moved"),
        ({"system": {"k_alpha": 0.51}}, "k_α has moved"),
        ({"system": {"am_rejection_db": 22}}, "AM leakage has moved"),
    ],
    ids=str,
)
def test_a_stored_calibration_is_restored_only_if_it_holds(calibrated, change, message):
    lab = Lab(**change)
    with pytest.raises(MeasurementError, match=message):
        lab.run(plans.restore(lab.bench, data=str(calibrated.data)))
    assert not lab.bench.calibration.get()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"system": {"k_phi": 0.3012}}, "k_φ has moved"),
        slow({"system": {"am_rejection_db": 25.5}}, "AM leakage has moved"),
        ({"detector": {"psi_deg": 3.05}}, "ψ or ε"),
    ],
    ids=str,
)
def test_a_small_change_stays_with_the_restored_calibration(stated, change, message):
    lab = stated_lab(**change)
    assert message in " ".join(lab.run(plans.restore(lab.bench, data=str(stated.data))).warnings)
    assert message in " ".join(lab.run(plans.calibrate_system(lab.bench)).run.warnings)


@pytest.mark.parametrize(
    ("a1", "make_lab", "store"), [(0.2024, Lab, "calibrated"), (0.2266, stated_lab, "stated")]
)
def test_resume_notices_a_depth_that_has_changed(request, tmp_path, a1, make_lab, store):
    whole = request.getfixturevalue(store)
    shutil.copytree(whole.data, tmp_path, dirs_exist_ok=True)
    remove_run(tmp_path, whole.calibration["system"].run.uid)
    scale = a1 / 0.2271  # a loss in the modulator's cable, which leaves every ratio alone
    lossy = {"a1": a1, "a3": 0.5834 * scale, "feedthrough_dbm": -56 + truth.db(scale)}
    lab = make_lab(modulator=lossy)
    with pytest.raises(MeasurementError, match="the modulator's gain has moved"):
        lab.run(plans.resume(lab.bench, data=str(tmp_path)))


def test_a_stored_calibration_is_restored(calibrated):
    lab = Lab(seed=5)
    lab.run(plans.restore(lab.bench, data=str(calibrated.data)))
    assert lab.bench.calibration.get() == calibrated.calibration
    assert not lab.bench.calibration.get().warnings
