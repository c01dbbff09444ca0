"""Noise runs that fail or are killed, and the room that a long one needs."""

import json
import shutil
import types

import numpy as np
import pytest
from typer.testing import CliRunner

from ampm_bluesky import Store, plans, reprocess
from ampm_bluesky.analysis.noise.cut_short import VouchedRecords
from ampm_bluesky.analysis.results.response import CHANNELS
from ampm_bluesky.cli.app import app
from ampm_bluesky.errors import InputError, MeasurementError
from ampm_bluesky.formats.traces.exports import read_trace
from ampm_bluesky.formats.traces.trace import TraceOptions
from benchmarks.noise import covered
from tests.direct import Lab
from tests.marks import slow


def failed(swept, data, after, strike, *, killed=0, floor=False, records=4):
    """`strike(lab)` comes after that many of the DUT's records: F S F F F F F F S F and so on.

    The journal ends with record `killed`. It holds only the measurement, whose start documents
    keep copies of the rest. Returns the run.
    """
    lab, seen = Lab(1).calibrated(swept), types.SimpleNamespace(stage="", records=0)
    with Store(data).writer(feed_catalog=False) as write:

        def watch(name, doc):
            if not 0 < killed <= seen.records:
                write(name, doc)
            if name == "start":
                seen.stage = doc["ampm"]["stage"]
            noise = name == "event" and doc["data"].get("step") in ("fast", "slow")
            if seen.stage == "noise" and (noise or name == "start"):
                seen.records += noise
                if seen.records == after:
                    strike(lab)
                if 0 < killed == seen.records:
                    digitizer_fails(lab)

        lab.subscribers.append(watch)
        plan = plans.measure_noise(lab.bench, records=records, floor=floor, floor_records=1)
        with pytest.raises(MeasurementError):
            lab.run(plan)
    return next(Store(data).runs())


def digitizer_fails(lab):
    lab.inject(nan="digitizer")


def change(lab, table, **values):
    changed = getattr(lab.config, table).model_copy(update=values)
    lab.state.config = lab.config.model_copy(update={table: changed})


def test_a_late_failure_gives_its_good_records_marked_in_every_output(swept, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = failed(swept, "d", 4, digitizer_fails, floor=True)
    identifier = run.start["ampm"]["id"][:8]
    assert f'reprocess(data, "{identifier}")' in run.reason
    line = f"reprocess {identifier} --data d --json --csv n.csv --plot n.svg"
    done = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    found = json.loads(done.stdout)
    assert (found["stage"], found["records"]) == ("noise", 4)  # with the slow one
    assert "no_closing_check" in found["warning_codes"]
    assert np.median(found["s_phi"][-12:]) == pytest.approx(1e-14, rel=0.03, abs=0)
    for text in (done.stderr, (tmp_path / "n.csv").read_text(), (tmp_path / "n.svg").read_text()):
        assert "NO CLOSING CHECK" in text
    copy = read_trace("n.csv", TraceOptions(("frequency", "s_phi"), "rad2/Hz"))
    assert "no_closing_check" in [notice.code for notice in copy.warnings]
    assert list(reprocess("d", run.uid)["noise"].phi.value) == found["s_phi"]


def test_a_killed_runs_band_covers_a_drift_that_nothing_saw(swept, tmp_path):
    def strike(lab):
        change(lab, "errors", digitizer_gain=0.9)  # 0.92 dB, on all records but the first

    run = failed(swept, tmp_path, 1, strike, killed=9, records=8)
    assert run.status == "unfinished"
    result = reprocess(tmp_path, run.uid)["noise"]
    assert np.mean(result.phi.value[-10:]) < 0.9e-14
    assert covered(result, Lab().config.dut).mean() > 0.9
    phase = np.sqrt(1e-14 * 1e5)
    assert abs(result.phase_rms.value - phase) < result.phase_rms.expanded < 0.25 * phase


def cable_off(lab):
    lab.inject(cable_off="system_pm")


def knob_turned(lab):
    lab.state.settings["carrier"]["frequency"] = 80e6


def both(first, second):
    return lambda lab: (first(lab), second(lab))


@pytest.mark.parametrize(
    ("after", "strike", "killed", "records", "kept"),
    [
        (8, cable_off, 9, 8, 8),  # the second slow record is the last
        slow(8, cable_off, 10, 8, 8),
        (9, knob_turned, 11, 9, 8),  # which no record shows
    ],
)
def test_a_killed_run_keeps_only_what_something_vouches_for(
    swept, tmp_path, after, strike, killed, records, kept
):
    run = failed(swept, tmp_path, after, strike, killed=killed, records=records)
    result = reprocess(tmp_path, run.uid)["noise"]
    assert result.records == kept
    f = np.array(result.frequency)
    ratio = result.phi.value / Lab().config.dut.s_phi(f)
    assert np.mean(ratio[(f > 200) & (f < 2800)]) == pytest.approx(1, abs=0.03)


def test_a_slow_record_needs_a_good_fast_one_after_it():
    noise = np.random.default_rng(0).normal(size=(2, 2**13))
    records = VouchedRecords("mixer", 1.0)
    a, b = CHANNELS["mixer"][0]
    point = {"selector_a_route": a, "selector_b_route": b, "digitizer_sample_rate": 8192.0}
    counts = []
    for step, gain in [("fast", 1), ("slow", 1), ("fast", 1), ("slow", 0.1), ("fast", 0.1)]:
        records.add(point | {"step": step, "digitizer_a": gain * noise[0], "digitizer_b": noise[1]})
        records.settings_held()
        counts.append(records.count)
    assert counts == [1, 1, 3, 3, 4]


@pytest.mark.parametrize(
    ("after", "strike", "options", "message"),
    [
        (0, digitizer_fails, {"floor": True}, "before it had recorded"),
        (5, cable_off, {}, "gain for φ"),
        slow(5, knob_turned, {}, "as it had been set"),
        (3, both(knob_turned, digitizer_fails), {}, "as it had been set"),
        slow(3, knob_turned, {"records": 8}, "as it had been set"),
        (3, cable_off, {"records": 8, "killed": 9}, "mean noise"),
        (1, cable_off, {"killed": 2}, "before it had recorded the noise twice"),
    ],
)
def test_a_run_that_saw_a_change_gives_neither_a_spectrum_nor_its_floor(
    swept, tmp_path, after, strike, options, message
):
    run = failed(swept, tmp_path, after, strike, **options)
    for identifier in (run.start["ampm"]["id"], run.uid):
        with pytest.raises(MeasurementError, match=f"gives no spectrum.*{message}"):
            reprocess(tmp_path, identifier)


def test_a_plan_is_refused_before_its_floor_if_the_dut_would_not_fit(swept, tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: types.SimpleNamespace(free=2e9))
    lab = Lab().calibrated(swept)
    with Store(tmp_path).writer(feed_catalog=False) as write:
        lab.subscribers.append(write)
        # 1000 + 167 records and 6 + 1 of the floor, of 1.049 MB, twice over.
        with pytest.raises(InputError, match=r"need 2\.51 GB.*2 GB free.*fewer `records=`"):
            lab.run(plans.measure_noise(lab.bench, records=1000))
    assert lab.state.readings == 0
    assert not list(Store(tmp_path).runs())
