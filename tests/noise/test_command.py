import contextlib
import json
import os
import shutil
import signal
import types

import numpy as np
import pytest
from typer.testing import CliRunner

from ampm_bluesky import Store, plans
from ampm_bluesky.cli import bench
from ampm_bluesky.cli.app import app
from ampm_bluesky.errors import InputError, MeasurementError
from ampm_bluesky.formats.tables.table import read_table
from tests.direct import Lab


@pytest.fixture
def ampm(calibrated, tmp_path, monkeypatch):
    """Runs a command in this process, on `ampm.lab` and a copy of the calibrated store."""
    shutil.copytree(calibrated.data, tmp_path / "ampm-data")
    monkeypatch.chdir(tmp_path)

    def run(line):
        return CliRunner().invoke(app, line.split(), catch_exceptions=False)

    run.lab, run.json = Lab(1), lambda line: json.loads(run(f"{line} --json").stdout)
    writer = Store.writer
    monkeypatch.setattr(Store, "writer", lambda self: writer(self, feed_catalog=False))
    monkeypatch.setattr(bench, "open_bench", lambda *_: contextlib.nullcontext(run.lab.bench))
    return run


def stages():
    return [run.start["ampm"]["stage"] for run in Store("ampm-data").runs()][::-1]


def test_measure_and_reprocess(ampm, calibrated, tmp_path):
    first = ampm.json("measure --sim --records 2 --csv n.csv --plot n.svg")
    assert (first["calibration"], first["simulated"]) == (calibrated.calibration.id, True)
    assert np.median(first["s_phi"][-12:]) == pytest.approx(1e-14, rel=0.03, abs=0)
    assert np.median(first["s_alpha"][-12:]) == pytest.approx(1e-15, rel=0.03, abs=0)
    assert first["spurs"][0]["s_phi"]["dbc"] == pytest.approx(-110, abs=0.3)
    assert first["spurs"][1]["s_alpha"]["dbc"] == pytest.approx(-115, abs=0.3)
    assert "SIMULATED" in (tmp_path / "n.svg").read_text()
    assert read_table(tmp_path / "n.csv").numbers("frequency").tolist() == first["frequency"]
    assert ampm.json(f"reprocess {first['id']}") == first
    assert "dB(V/rad)" in ampm(f"reprocess {first['response']['uid']} --csv r.csv").stdout


@pytest.mark.slow
def test_measure_again_and_reprocess_under_a_newer_calibration(ampm):
    first = ampm.json("measure --sim --records 2")
    # A newer calibration, whose digitizer reads 5 % high, makes the same volts less noise.
    newer = Lab(2, errors={"digitizer_gain": 1.05})
    assert "fs rms" in ampm("measure --sim --records 1 --no-floor").stdout
    assert stages()[-6:] == ["verification", "response", "floor", "noise", "verification", "noise"]
    with Store("ampm-data").writer() as write:
        newer.subscribers.append(write)
        other = newer.run(plans.calibrate(newer.bench)).id
    again = ampm.json(f"reprocess {first['id']} --calibration {other}")
    assert again["calibration"] == other
    for key in ("s_phi", "s_alpha"):
        np.testing.assert_allclose(again[key], np.divide(first[key], 1.05**2), rtol=2e-3)
    assert "from the calibration" in again["warnings"][0]


def interrupt_at(lab, reading):
    """Ctrl-C arrives while the digitizer takes that long record."""
    driver, count = lab.served["digitizer"].driver, [0]
    measure = driver.measure

    def interrupting():
        count[0] += lab.state.settings["digitizer"]["samples"] == 2**17
        if count[0] == reading:
            os.kill(os.getpid(), signal.SIGINT)
        return measure()

    driver.measure = interrupting


@pytest.mark.slow
def test_ctrl_c_gives_a_result_only_during_the_averaging_of_the_dut(ampm):
    interrupt_at(ampm.lab, 2)
    with pytest.raises(MeasurementError, match="no result"):
        ampm("measure --sim --records 1000 --high 2e4")
    assert ampm.lab.state.route("dut") == "in"
    ampm.lab = Lab(2)
    interrupt_at(ampm.lab, 6)
    stopped = ampm.json("measure --sim --records 1000 --high 2e4 --no-floor")
    assert stopped["stopped_early"]
    assert ampm.json(f"reprocess {stopped['id']}") == stopped


def test_refusals_come_before_any_run(ampm, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: types.SimpleNamespace(free=1e11))
    before = stages()
    for options, message in [
        ("--data empty", "no complete calibration"),
        ("--calibration zz", "zz"),
        ("--plot a.doc", "kind of plot"),
        ("--csv nowhere/a.csv", "Cannot write"),
        ("--records -1", "records cannot be"),
        ("--records 100000", "need 245 GB"),
    ]:
        with pytest.raises(InputError, match=message):
            ampm(f"measure --sim {options}")
    ampm.lab.bench.carrier.frequency.set(2e8).wait()
    with pytest.raises(InputError, match=r"made at 100 MHz.*200 MHz"):
        ampm("measure --sim")
    assert stages() == before
