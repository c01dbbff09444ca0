import contextlib
import json
import types

import pytest
from typer.testing import CliRunner

from ampm_bluesky.cli.app import app
from tests.direct import Lab


@pytest.fixture
def ampm(tmp_path):
    """Runs a command with an attenuator of 40.5 dB at 100 MHz, and gives its JSON."""
    rows = [f"{mhz} -40 0 {db} 0 {db} 0 -40 0" for mhz, db in ((50, -40.2), (150, -40.8))]
    (tmp_path / "a.s2p").write_text("\n".join(["# MHz S DB R 50", *rows, ""]))
    options = ["--attenuator", str(tmp_path / "a.s2p"), "--json"]
    return lambda *words: json.loads(
        CliRunner().invoke(app, [*words, *options], catch_exceptions=False).stdout
    )


def test_reprocess_takes_the_loss_at_the_carrier(ampm, calibrated):
    depth = ampm("reprocess", "--data", str(calibrated.data))["depth"]["power_ratio"]
    before = calibrated.calibration["power_ratio"].phi_rms.value
    assert depth["phi_rms"]["value"] == pytest.approx(before * 10 ** (-0.5 / 20))


def test_calibrate_records_the_loss_at_the_carrier(ampm, monkeypatch):
    lab = Lab(wiring={"attenuator_db": 40.5})
    session = contextlib.nullcontext(types.SimpleNamespace(bench=lab.bench, run=lab.run))
    monkeypatch.setattr(
        "ampm_bluesky.cli.commands.bench.calibrate.running", lambda *_, **__: session
    )
    assert ampm("calibrate", "--sim")["depth"]["e_n"] < 0.3
    assert lab.documents[0][1]["ampm"]["settings"]["attenuator_db"] == pytest.approx(40.5)
