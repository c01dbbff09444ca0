"""A calibration is used only where it applies, and what is let pass is in the uncertainty."""

import dataclasses
import math
import shutil
import time
import types
from datetime import UTC, datetime, timedelta
from unittest import mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ampm_bluesky import InputError, MeasurementError, Store, plans, report, reprocess
from ampm_bluesky.analysis import Settings
from ampm_bluesky.analysis.applicability import Conditions, comparable
from ampm_bluesky.ioc_sim.config import SimConfig
from ampm_bluesky.uncertainty.budget import BudgetRow
from tests import benches
from tests.cli.commands import ampm, ampm_json, flat, real_lab, stored
from tests.direct import Lab

DAY = 86400
STATED = benches.stated(SimConfig())


def lab_with(serial="1", **config):
    lab = real_lab(settings=Settings(**STATED), **config)
    for name, served in lab.served.items():
        served.identity = f"Maker,{name},{serial},v1"
        served.driver.identity = lambda served=served: served.identity
    return lab


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    data, lab = tmp_path_factory.mktemp("item_a"), lab_with()
    calibration = stored(lab, data, plans.calibrate(lab.bench))
    noise = stored(lab, data, plans.measure_noise(lab.bench, records=1, floor=False, high=2e4))
    return types.SimpleNamespace(data=data, calibration=calibration, noise=noise)


@pytest.fixture
def data(made, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = "".join(f"{offset},3e-8\n" for offset in (100, 1225, 1e4))
    (tmp_path / "volts.csv").write_text(f"Frequency (Hz),Density (V/sqrt(Hz))\n{rows}")
    return shutil.copytree(made.data, tmp_path / "ampm-data")


def trace_u_db(calibration, *options):
    found = ampm_json(
        "trace", "volts.csv", "--calibration", calibration.id, "--spot", 1225, *options
    )
    return found["spots"][0]["u_db"], found["warning_codes"]


def test_after_a_failed_calibration_nothing_takes_the_item_before_it(made, data):
    item_b = lab_with(faults={"cable_off": "detector_i"})
    with pytest.raises(MeasurementError):
        stored(item_b, data, plans.calibrate(item_b.bench))
    failed, item_a = next(Store(data).runs()).ours["id"][:8], made.calibration.id[:8]
    message = f"{failed}, is unfinished.*{item_a}.*resume"
    for command in ("report", "reprocess"):
        with pytest.raises(InputError, match=message):
            ampm(command)
    with pytest.raises(InputError, match=message):
        item_b.run(plans.restore(item_b.bench))
    assert ampm("report", item_a).exit_code == 0


def test_simulated_runs_do_not_hide_a_real_benchs_calibration(made, data, calibrated):
    with Store(data).writer(feed_catalog=False) as write:
        for document in calibrated.documents:
            write(*document)
    broken = Lab(faults={"cable_off": "detector_i"})
    with pytest.raises(MeasurementError):
        stored(broken, data, plans.calibrate(broken.bench))
    lab = lab_with()
    assert lab.run(plans.restore(lab.bench)).id == made.calibration.id


def test_other_instruments_are_refused_but_new_firmware_is_not(made, data):
    other = lab_with(serial="2")
    with pytest.raises(InputError, match=r"Maker,carrier,1,v1.*Maker,carrier,2,v1"):
        other.run(plans.restore(other.bench))
    other.calibrated(made.calibration)
    with pytest.raises(InputError, match="Maker,audio,2"):
        other.bench.modulator.depth()

    lab = lab_with().calibrated(made.calibration)
    lab.served["audio"].identity = "Maker,audio,1,v2"
    lab.served["digitizer"].identity = "Maker,digitizer,2,v1"
    assert lab.bench.modulator.depth()[1].value == 0
    with pytest.raises(InputError, match="digitizer 'Maker,digitizer,1,v1'"):
        lab.run(plans.measure_noise(lab.bench))


def test_a_measurement_is_not_reprocessed_under_another_systems_calibration(made, data):
    lab = lab_with(system={"k_phi": 0.6})
    other = stored(lab, data, plans.calibrate(lab.bench, depth_method="probe-tone"))
    with pytest.raises(InputError, match="is not of the system that made run"):
        reprocess(data, made.noise.run.id, calibration_id=other.id)


def test_a_failed_verification_stands_until_one_passes(made, data):
    calibration = made.calibration
    changed = lab_with(system={"k_phi": 0.6}).calibrated(calibration)
    with pytest.raises(MeasurementError, match=r"k_φ has moved by \+6.0"):
        stored(changed, data, plans.restore(changed.bench))
    gone = "NO LONGER HOLDS.*k_φ has moved"
    for use in (
        changed.bench.modulator.depth,
        lambda: changed.run(plans.measure_noise(changed.bench)),
        lambda: trace_u_db(calibration),
        lambda: ampm("report"),
    ):
        with pytest.raises(InputError, match=gone):
            use()
    # What was true on its day can still be had, and says what was found since.
    assert "no_longer_holds" in ampm_json("reprocess")["warning_codes"]
    assert "NO LONGER HOLDS" in ampm("report", calibration.id).stderr
    # The reference itself has not changed, so the new system can be calibrated with it.
    changed.subscribers.clear()
    assert changed.run(plans.calibrate_system(changed.bench)).k_phi.value == pytest.approx(
        0.6, 2e-3
    )
    assert changed.bench.modulator.depth()[1].value == 0

    back = lab_with()
    stored(back, data, plans.restore(back.bench))
    assert "no_longer_holds" not in trace_u_db(calibration)[1]


def test_a_new_system_does_not_lift_the_failure_of_the_reference(made, data):
    lab = lab_with(detector={"psi_deg": 8.0}).calibrated(made.calibration)
    with pytest.raises(MeasurementError, match="calibrate again from the start"):
        lab.run(plans.verify(lab.bench))
    for plan in (plans.calibrate_system, plans.calibrate_analyzer):
        with pytest.raises(InputError, match="NO LONGER HOLDS"):
            lab.run(plan(lab.bench))


@pytest.mark.slow
def test_a_new_system_keeps_the_doubt_about_the_stages_before_it(made, data):
    lab = lab_with(detector={"psi_deg": 3.06})
    stored(lab, data, plans.restore(lab.bench))
    stored(lab, data, plans.calibrate_system(lab.bench))
    live, again = lab.bench.calibration.get()["detector"].psi, reprocess(data)["detector"].psi
    assert again == live
    assert abs(again.value - math.radians(3.06)) < 2 * again.u
    assert "stored result" not in ampm("report").stderr


def test_a_certificate_agrees_with_the_calibration_s_table_or_says_why_not(made, data):
    lab = lab_with(detector={"psi_deg": 3.06})
    stored(lab, data, plans.restore(lab.bench))
    table, identifier = reprocess(data).quoted, made.calibration.id[:8]
    assert report(data, identifier).content.results.quoted == table
    assert report(data).content.results.quoted != table
    assert f"run `ampm report {identifier}`" in flat(ampm("report", "-o", "a.xml").stderr)
    assert "own table" not in flat(ampm("report", identifier, "-o", "b.xml").stderr)


def test_an_instrument_that_fails_a_verification_says_nothing_of_the_calibration(made, data):
    lab = lab_with(faults={"frozen": "lockin"})
    with pytest.raises(MeasurementError, match="frozen"):
        stored(lab, data, plans.restore(lab.bench))
    assert "no_longer_holds" not in trace_u_db(made.calibration)[1]


def test_a_change_that_passes_widens_every_later_result_live_and_stored(made, data):
    lab = lab_with(system={"k_phi": 0.3012, "am_rejection_db": 25.5})
    system = stored(lab, data, plans.restore(lab.bench))["system"]
    before = made.calibration["system"]
    assert abs(before.k_phi.value - 0.3012) > 4 * before.k_phi.u
    assert abs(system.k_phi.value - 0.3012) < 2 * system.k_phi.u
    assert abs(system.am_rejection.value - 25.5) < 2 * system.am_rejection.u
    u_db, codes = trace_u_db(made.calibration)
    assert "moved" in codes

    live = stored(lab, data, plans.calibrate_response(lab.bench, high=2e4))
    assert abs(live.k_phi.value - 0.3012) < 2 * live.k_phi.u
    assert reprocess(data, live.run.id)["response"] == live
    assert u_db > 0.5 * 20 * math.log10(0.3012 / 0.3)


def test_age_widens_and_a_lab_can_limit_it(made, data):
    calibration = made.calibration
    fresh, codes = trace_u_db(calibration)
    later = datetime.now(UTC) + timedelta(days=4 * 365)
    old, old_codes = trace_u_db(calibration, "--date", f"{later:%Y-%m-%d}")
    assert math.sqrt(old**2 - fresh**2) == pytest.approx(0.2, rel=0.01)  # 0.1 dB times √4
    assert set(old_codes) - set(codes) == {"aged"}

    lab = lab_with().calibrated(calibration)
    lab.bench.modulator.mode.set("calibrate").wait()
    lab.bench.modulator.phi.set(5e-3).wait()
    with mock.patch("time.time", return_value=time.time() + 366 * DAY):
        phi = lab.bench.modulator.depth()[1]
        assert phi.u / phi.value == pytest.approx(0.0115, rel=0.03)
        lab.bench.settings.put(Settings(max_age_days=365))
        with pytest.raises(InputError, match="max_age_days"):
            lab.bench.modulator.depth()


@given(days=st.floats(0, 4000), level_db=st.floats(-0.049, 0.049))
def test_applying_moves_no_value_narrows_nothing_and_is_not_cumulative(stated, days, level_db):
    calibration, run = stated.calibration, stated.calibration.runs[-1]
    now = Conditions(run.time + days * DAY, carrier_power=run.carrier_power + level_db)
    once = calibration.applied(now, Settings())
    assert once.applied(now, Settings()).quoted == once.quoted
    for headline, before in calibration.quoted.items():
        assert once.quoted[headline].value == before.value
        assert once.quoted[headline].u >= before.u * (1 - 1e-9)
    k_phi = once["system"].k_phi
    assert k_phi.u / k_phi.value >= 0.99 * abs(10 ** (level_db / 20) - 1)


def test_errors_of_one_name_cancel_only_on_one_bench_within_a_month(made):
    depth = made.calibration["power_ratio"]
    gain, run = depth.gain, depth.run
    for other, cancels in (
        (dataclasses.replace(run, time=run.time + 7 * DAY), True),
        (dataclasses.replace(run, time=run.time + 365 * DAY), False),
        (dataclasses.replace(run, instruments=(("audio", "Maker,audio,2"),)), False),
    ):
        difference = gain.minus(comparable(gain, run, other))
        assert difference.u == pytest.approx(0 if cancels else math.sqrt(2) * gain.u)


def test_a_name_in_both_budgets_does_not_cancel_between_the_methods(made):
    row = [BudgetRow("cables", 0.05)]
    both = reprocess(made.data, made.calibration.id, settings={"budget": row, "probe_budget": row})
    paper, probe = both["power_ratio"].gain, both["probe_tone"].gain
    assert paper.minus(probe).u / probe.value == pytest.approx(0.05 * math.sqrt(2), rel=0.02)


@pytest.mark.parametrize("worse", [{"reference_isolation_db": 30}, {"attenuator_db": 43}])
def test_figures_that_contradict_a_calibration_refuse_it(calibrated, worse):
    lab = Lab(settings=Settings(**worse))
    with pytest.raises(InputError, match=f"your present {next(iter(worse))}.*too small.*k_φ"):
        lab.run(plans.restore(lab.bench, data=str(calibrated.data)))
    assert not lab.documents


def test_better_figures_are_not_passed_over_in_silence(calibrated, caplog):
    lab = Lab(settings=Settings(reference_isolation_db=80))
    lab.run(plans.restore(lab.bench, data=str(calibrated.data)))
    assert "reference_isolation_db, and keeps its larger uncertainty" in caplog.text
