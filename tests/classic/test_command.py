import contextlib
import csv
import json
import shutil
import types

import pytest
from typer.testing import CliRunner

from ampm_bluesky import Store
from ampm_bluesky.cli.app import app
from ampm_bluesky.cli.commands.bench import crosscheck as command
from ampm_bluesky.errors import InputError, MeasurementError
from tests.direct import Lab, stated_lab


@pytest.fixture
def ampm(tmp_path, monkeypatch):
    """Runs a command line, with `lab` as its bench."""
    monkeypatch.chdir(tmp_path)

    def invoke(line, lab=None):
        @contextlib.contextmanager
        def running(where):
            with Store(where.data).writer(feed_catalog=False) as write:
                lab.subscribers.append(write)
                yield types.SimpleNamespace(bench=lab.bench, run=lab.run)

        monkeypatch.setattr(command, "running", running)
        return CliRunner().invoke(app, line.split())

    return invoke


@pytest.mark.slow
def test_a_leaky_system_sets_schemes_a_and_b_apart_and_reprocesses_alike(ampm, tmp_path):
    lab = stated_lab(system={"am_rejection_db": 15})
    live = json.loads(ampm("crosscheck --sim --json --plot p.svg", lab).stdout)
    methods = live["methods"]
    assert " ".join(methods) == "primary sideband noise beat fm_counter bessel_null sideband_ratio"
    assert live["simulated"]
    assert live["leakage_bias_db"] == pytest.approx(0.135, abs=0.001)
    assert methods["primary"]["k_phi"]["value"] == pytest.approx(0.3, rel=1e-3)
    for name, method in methods.items():
        leaky = name in ("sideband", "noise")
        assert method["difference_db"] == pytest.approx(
            0.135 * leaky, abs=0.025 if leaky else 0.035
        )
        assert (method["e_n"] > 1) == leaky
        assert method["k_phi"]["unit"] == "V/rad"
    assert "SIMULATED" in (tmp_path / "p.svg").read_text()
    assert json.loads(ampm(f"reprocess {live['id'][:8]} --json").stdout) == live
    assert ampm(f"reprocess {live['id']} --show-budgets").stdout.count("combined") == len(methods)


def test_a_stored_calibration_is_verified_and_a_failure_is_kept(ampm, calibrated, tmp_path):
    shutil.copytree(calibrated.data, tmp_path / "ampm-data")
    lab, stored = Lab(faults={"frozen": "counter"}), calibrated.calibration.id[:8]
    run = ampm(f"crosscheck --sim --calibration {stored} --method beat --method fm_counter", lab)
    assert isinstance(run.exception, MeasurementError)
    assert f"--calibration {stored} --method fm_counter" in run.exception.remedy
    assert "(SIMULATED)" in run.stdout
    assert "counter is frozen" in run.stderr
    starts = [doc["ampm"] for name, doc in lab.documents if name == "start"]
    assert starts[0]["stage"] == "verification"

    assert ampm(f"reprocess {starts[-1]['id']} --csv t.csv --plot p.png").stdout == run.stdout
    primary, beat, counter = csv.DictReader(
        (tmp_path / "t.csv").read_text("utf-8").splitlines()[1:]
    )
    assert float(beat["k_phi (V/rad)"]) == pytest.approx(float(primary["k_phi (V/rad)"]), rel=3e-3)
    assert (counter["status"], counter["k_phi (V/rad)"]) == ("failed", "")


@pytest.mark.parametrize(
    "options",
    [
        "--method fm",
        "--plot p.txt",
        "--csv nowhere/t.csv",
        "--csv p.svg --plot p.svg",
        "--tolerances missing.toml",
        "",
    ],
)
def test_what_cannot_work_is_refused_before_calibrating(ampm, options):
    lab = Lab(absent=[] if options else ["digitizer"])
    assert isinstance(ampm(f"crosscheck --sim {options}", lab).exception, InputError)
    assert not lab.documents
