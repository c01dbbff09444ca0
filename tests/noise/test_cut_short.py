"""Noise runs that fail or are killed, and the room that a long one needs."""

import json
import shutil
import types

import numpy as np
import pytest
from typer.testing import CliRunner

from ampm_bluesky import Store, plans, reprocess
from ampm_bluesky.cli.app import app
from ampm_bluesky.errors import InputError, MeasurementError
from ampm_bluesky.formats.traces.exports import read_trace
from ampm_bluesky.formats.traces.trace import TraceOptions
from benchmarks.noise import covered
from tests.direct import Lab


def failed(swept, data, after, strike, *, killed=False, floor=False):
    """`strike(lab)` comes after that many of the DUT's four fast records. Returns the run.

    The store holds only the measurement, whose start documents keep copies of the rest.
    """
    lab, seen = Lab(1).calibrated(swept), types.SimpleNamespace(stage="", records=0)
    with Store(data).writer(feed_catalog=False) as write:

        def watch(name, doc):
            if not (killed and seen.records == 4):
                write(name, doc)
            if name == "start":
                seen.stage = doc["ampm"]["stage"]
            fast = name == "event" and doc["data"].get("step") == "fast"
            if seen.stage == "noise" and (fast or name == "start"):
                seen.records += fast
                if seen.records == after:
                    strike(lab)

        lab.subscribers.append(watch)
        with pytest.raises(MeasurementError):
            lab.run(plans.measure_noise(lab.bench, records=4, floor=floor, floor_records=1))
    return next(Store(data).runs())


def change(lab, table, **values):
    changed = getattr(lab.config, table).model_copy(update=values)
    lab.state.config = lab.config.model_copy(update={table: changed})


def test_a_late_failure_gives_its_good_records_marked_in_every_output(swept, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = failed(swept, "d", 3, lambda lab: lab.inject(nan="digitizer"), floor=True)
    identifier = run.start["ampm"]["id"][:8]
    assert f"ampm reprocess {identifier}" in run.reason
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
        change(lab, "errors", digitizer_gain=0.9)  # 0.92 dB, on three records in four
        lab.inject(nan="power_meter")

    run = failed(swept, tmp_path, 1, strike, killed=True)
    assert run.status == "unfinished"
    result = reprocess(tmp_path, run.uid)["noise"]
    assert np.mean(result.phi.value[-10:]) < 0.9e-14
    assert covered(result, Lab().config.dut).mean() > 0.9
    phase = np.sqrt(1e-14 * 1e5)
    assert abs(result.phase_rms.value - phase) < result.phase_rms.expanded < 0.25 * phase


def cable_off(lab):
    lab.inject(cable_off="system_pm")


def knob_turned(lab):
    lab.state.settings["carrier"]["frequency"] += 1e4


@pytest.mark.parametrize(
    ("after", "strike", "killed", "message"),
    [
        (0, lambda lab: lab.inject(nan="digitizer"), False, "before it had recorded"),
        (4, cable_off, False, "gain for φ"),
        (4, knob_turned, False, "as it had been set"),
        (2, cable_off, True, "mean noise"),
    ],
)
def test_a_run_that_saw_a_change_gives_neither_a_spectrum_nor_its_floor(
    swept, tmp_path, after, strike, killed, message
):
    run = failed(swept, tmp_path, after, strike, killed=killed, floor=after == 0)
    for identifier in (run.start["ampm"]["id"], run.uid):
        with pytest.raises(MeasurementError, match=f"gives no spectrum.*{message}"):
            reprocess(tmp_path, identifier)


def test_a_plan_is_refused_before_its_floor_if_the_dut_would_not_fit(swept, tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: types.SimpleNamespace(free=2e9))
    lab = Lab().calibrated(swept)
    with Store(tmp_path).writer(feed_catalog=False) as write:
        lab.subscribers.append(write)
        # 1000 + 167 records and 6 + 1 of the floor, of 1.049 MB, twice over.
        with pytest.raises(InputError, match=r"need 2\.51 GB.*2 GB free.*fewer --records"):
            lab.run(plans.measure_noise(lab.bench, records=1000))
    assert lab.state.readings == 0
    assert not list(Store(tmp_path).runs())
