"""The command as a user runs it, and what it leaves in the store."""

import json
import math
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from typer.testing import CliRunner

from ampm_bluesky import InputError, Store, open_catalog, reprocess
from ampm_bluesky.cli.app import app
from tests.records.runs import compose, save
from tests.truth import db

SWISSFEL = Path(__file__).parents[3] / "shared/samples/swissfel_iq_modulator.csv"
AMPM = [sys.executable, "-m", "ampm_bluesky"]


def ampm(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.usefixtures("feeder")
def test_one_command_calibrates_over_channel_access_into_databroker(tmp_path, monkeypatch):
    from databroker import Broker
    from tiled.queries import Key

    (config := tmp_path / "sim.toml").write_text(
        "[modulator]\ntheta_deg = -100\n[system]\nk_phi = 0.4"
    )
    data = tmp_path / "my data"
    monkeypatch.setenv("OPHYD_CONTROL_LAYER", "pyepics")  # the other tests use caproto's client
    done = subprocess.run(
        [*AMPM, "calibrate", "--sim", "--sim-config", config, "--data", data, "--json"],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "[8/8] System under calibration" in done.stderr
    live = json.loads(done.stdout)
    assert live["simulated"]
    assert live["modulator"]["theta"]["value"] == pytest.approx(math.radians(-100), abs=1e-3)
    assert live["system"]["k_phi"]["unit"] == "V/rad"
    assert abs(db(live["system"]["k_phi"]["value"] / 0.4)) < 0.01
    assert json.loads(ampm("reprocess", "--data", data, "--json")) == live
    assert json.loads(ampm("reprocess", live["id"][:6], "--data", data, "--json")) == live

    catalog = open_catalog(data)
    assert catalog[-1].start["uid"] == live["runs"]["system"]
    assert len(catalog.search(Key("start.ampm.id") == live["id"])) == 8
    assert catalog[-1]["result"].read()["k_phi"].item() == live["system"]["k_phi"]["value"]
    assert list(Broker(catalog)[-1].table()["step"]).count("response") == 8


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
@pytest.mark.slow
def test_a_signal_leaves_a_sound_store_and_no_simulator(tmp_path, number):
    command = [*AMPM, "calibrate", "--sim", "--data", tmp_path]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as run:
        while "[2/8]" not in run.stderr.readline():
            assert run.poll() is None
        children = psutil.Process(run.pid).children()
        next(doc for doc in iter(lambda: run.stderr.read(1), "") if doc == ".")  # the third started
        run.send_signal(number)
        out, err = run.communicate()
    alive = psutil.wait_procs(children, timeout=30)[1]
    assert len(children) == 1
    assert not [child for child in alive if child.status() != psutil.STATUS_ZOMBIE]
    last = next(Store(tmp_path).runs())
    if number == signal.SIGKILL:
        assert last.status == "unfinished"
        resumed = subprocess.run([*command, "--resume", "--json"], capture_output=True, text=True)
        assert json.loads(resumed.stdout)["id"] == last.start["ampm"]["id"]
    else:
        assert (run.returncode, last.status, out) == (1, "abort", "")
        assert "Interrupted" in err
        assert "Traceback" not in err


def test_another_attenuator_and_budget_re_evaluate_and_leave_the_store_alone(stated, tmp_path):
    before, first = contents(stated.data), stated.calibration["power_ratio"].phi_rms
    (budget := tmp_path / "b.csv").write_text(
        "source;value;unit;distribution;dof\nmeter;0,3;%;normal;5\ncable;0,4;%;normal;\n"
    )
    again = reprocess(stated.data, attenuator_db=40.5, budget=budget)
    second = again["power_ratio"].phi_rms
    assert db(second.value / first.value) == pytest.approx(-0.5)
    assert second.u / second.value == pytest.approx(5e-3, rel=5e-3)
    assert second.dof == pytest.approx(5 * (5 / 3) ** 4, rel=2e-2)
    assert "DISAGREE" in again.warnings[0]
    assert again["system"].k_phi.u > 20 * stated.calibration["system"].k_phi.u
    assert contents(stated.data) == before


def test_the_table_is_in_degrees_and_db_and_says_simulated(stated):
    text = ampm("reprocess", "--data", stated.data, "--show-budgets")
    assert "(SIMULATED)" in text
    assert re.search(r"Modulator θ +(130\.00|129\.99)\d+ +0\.00\d+ +°", text)
    assert re.search(r"System k_φ +0\.(299|300)\d+ +0\.000\d+ +V/rad +0\.0\d+", text)
    assert "digitizer linearity" in text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["calibrate"], "Give --sim, or --bench"),
        (["calibrate", "--bench", "b.toml", "--seed", "1"], "describe the simulator"),
        (["calibrate", "--sim", "--sim-config", "missing.toml"], "missing.toml"),
        (["reprocess"], "no complete calibration"),
    ],
)
def test_bad_input_is_refused_by_name(tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        ampm(*arguments, "--data", tmp_path / "data")


def test_a_loss_that_is_no_number_is_refused_by_name(calibrated):
    with pytest.raises(InputError, match="attenuator_db"):
        ampm("reprocess", "--attenuator-db", "nan", "--data", calibrated.data)


def test_reprocessing_says_what_it_shows(calibrated, tmp_path):
    data = shutil.copytree(calibrated.data, tmp_path / "data")
    assert reprocess(data, attenuator_db=40.1).to_json()["changed_settings"] == ["attenuator_db"]
    assert "RE-EVALUATED" in ampm("reprocess", "--data", data, "--attenuator-db", 40.1)

    def remove(stage):
        for path in data.rglob(f"*+{calibrated.calibration[stage].run.uid}+*"):
            path.unlink()

    remove("power_ratio")
    assert "not in this store" in reprocess(data).warnings[0]
    with pytest.raises(InputError, match="cannot be evaluated with other settings"):
        reprocess(data, attenuator_db=40.5)
    remove("system")
    assert "INCOMPLETE: it lacks" in reprocess(data, calibrated.calibration.id).warnings[-1]


def test_a_foreign_run_gets_a_clear_answer(tmp_path):
    documents = list(compose())
    save(Store(tmp_path), documents)
    with pytest.raises(InputError, match="not by an ampm stage"):
        reprocess(tmp_path, documents[0][1]["uid"][:8])


def test_imbalance_fits_a_table(tmp_path):
    # ψ = 30°, ε = 1 and θ = 90°, by hand: I gives (0, 1), and Q gives 2·(−sin 120°, cos 120°).
    rows = [
        (i, q, -(3**0.5) * q + 0.1, i - q) for i, q in ((1, 0), (0, 1), (-1, 0), (0, -1), (1, 1))
    ]
    (path := tmp_path / "t.csv").write_text(
        "Drive I,Drive Q,X,Y\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)
    )
    found = json.loads(ampm("imbalance", path, "--json"))
    values = [found[name]["value"] for name in ("psi", "epsilon", "theta")]
    assert values == pytest.approx([math.pi / 6, 1, math.pi / 2])
    path.write_text("drive_i,drive_q,x,y\n1,1,1,0\n2,2,2,0\n3,3,3,0\n4,4,4,0\n")
    with pytest.raises(InputError, match="one line"):
        ampm("imbalance", path)


@pytest.mark.skipif(not SWISSFEL.exists(), reason="the sample files are not beside the checkout")
def test_imbalance_agrees_with_swissfels_own_calibration():
    found = json.loads(ampm("imbalance", SWISSFEL, "--json"))
    values = [found[name]["value"] for name in ("psi", "epsilon", "theta")]
    assert values == pytest.approx([0.0165077, 0.0112620, -2.953446], abs=5e-7)
