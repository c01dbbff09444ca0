"""Whole plans over Channel Access, through the real drivers, against the emulators."""

import json
import math
import socket
from dataclasses import replace

import pytest
from bluesky import RunEngine
from bluesky.utils import DuringTask
from typer.testing import CliRunner

from ampm_bluesky import plans
from ampm_bluesky.cli.app import app
from ampm_bluesky.contract.bench_file import load_bench
from ampm_bluesky.contract.fields import ReadingField
from ampm_bluesky.contract.roles import DIGITIZER
from ampm_bluesky.devices.base import Instrument
from ampm_bluesky.errors import InputError, MeasurementError
from ampm_bluesky.ioc.launch import is_served
from ampm_bluesky.ioc_sim.config import SimConfig
from ampm_bluesky.loopback import free_port
from ampm_bluesky.session import real_bench
from tests import truth
from tests.ioc.emulators.bench import FACILITY_FAULTS, served, write_toml
from tests.ioc.emulators.scope import DIVISIONS

ABSENT = {"absent": True}


@pytest.fixture(scope="module")
def run():
    engine = RunEngine(call_returns_result=True, context_managers=[], during_task=DuringTask())
    return lambda plan, *subscribers: engine(plan, list(subscribers)).plan_result


def assert_an_ioc_may_lack_an_optional_reading(prefix):
    class Newer(Instrument):
        role = replace(DIGITIZER, optional_readings=(ReadingField("unserved", "Hz", ""),))

    digitizer = Newer(prefix, name="newer")
    digitizer.wait_for_connection(timeout=30)
    assert digitizer.read()["newer_unserved"]["value"] == 0
    assert digitizer.describe().keys() == digitizer.read().keys()
    digitizer.destroy()


def test_a_calibration_meets_the_simulator_s_targets(tmp_path, run):
    # Pure PM then needs less on one arm than the generator can give.
    config = {"modulator": {"theta_deg": 90.0}, "errors": {"attenuator_db": 0.2}}
    documents = []
    with served(tmp_path, config, coupling="AC") as file, real_bench(file) as bench:
        found = run(plans.calibrate(bench), lambda *document: documents.append(document))
        assert_an_ioc_may_lack_an_optional_reading(bench.digitizer.prefix)
        with pytest.raises(MeasurementError, match="Another ampm session"), real_bench(file):
            pass
    limits = {"psi": 2e-4, "epsilon": 2e-4, "theta": 1e-3, "am_rejection": 0.3}
    for name, (error, quantity) in truth.errors(SimConfig(**config), found).items():
        assert abs(error) < 4 * quantity.u, name
        if name.startswith("k_"):
            assert abs(truth.db(1 + error / quantity.value)) < 0.02
        assert abs(error) < limits.get(name.split()[-1], math.inf), name
    records = [d["data"] for name, d in documents if name == "event" and "digitizer_a" in d["data"]]
    assert records
    assert all(record["digitizer_raw_rate"] in DIVISIONS for record in records)
    starts = [document["ampm"] for name, document in documents if name == "start"]
    assert all("E8257D" in start["instruments"]["carrier"] for start in starts)
    assert any("path switch: its route cannot be read back" in note for note in found.warnings)


@pytest.mark.parametrize("layer", ["caproto", "pyepics"])
@pytest.mark.slow
def test_a_facility_s_own_ioc_stands_in_for_the_lock_in(tmp_path, run, layer):
    with (
        served(tmp_path, instruments=FACILITY_FAULTS, facility=layer) as file,
        real_bench(file) as bench,
    ):
        found = run(plans.calibrate_detector(bench))
        with pytest.raises(MeasurementError, match="fixes slope at 24"):
            bench.lockin.slope.set("12").wait()
        for meter, status, words in (
            (bench.counter, "invalid", "RF:BAD:Input is in INVALID alarm"),
            (bench.noise_analyzer, "timeout", "RF:OLD:Flag does not update after the reading"),
        ):
            meter.trigger().wait()
            assert (meter.status.get(), words in meter.error.get()) == (status, True)
        # Each record already holds the value, so only its alarm can tell.
        for signal, value, record in (
            (bench.selector_a.route, "detector_i", "Switch"),
            (bench.selector_b.route, "detector_i", "Readback"),
            (bench.counter.gate_time, 1.0, "Time"),
        ):
            with pytest.raises(MeasurementError, match=f"RF:BAD:{record} is in INVALID alarm"):
                signal.set(value).wait()
    assert found.psi.value == pytest.approx(math.radians(3), abs=2e-4)
    assert found.epsilon.value == pytest.approx(0.05, abs=2e-4)
    (note,) = [note for note in found.run.warnings if "lock-in" in note]
    assert all(words in note for words in ("no overload PV", "no unlocked PV", "slope taken on"))


@pytest.mark.slow
def test_absent_instruments_turn_off_only_their_stages(tmp_path, run):
    missing = dict.fromkeys(("preamp", "dut"), ABSENT)
    models = {"lockin": "sr860", "power_meter": "437b", "coupling": "AC"}
    with served(tmp_path, instruments=missing, **models) as file:
        with real_bench(file) as bench:
            with pytest.raises(InputError, match="without: preamp"):
                run(plans.calibrate(bench, depth_method="power-ratio"))
            found = run(plans.calibrate(bench))
        file.write_text(file.read_text() + "limits = {drive_v = 1.9}\n")
        with pytest.raises(InputError, match="not the IOC of this bench file"), real_bench(file):
            pass
    assert ("power_ratio" in found, "probe_tone" in found) == (False, True)
    assert found["system"].k_phi.value == pytest.approx(0.3, rel=3e-3)


def test_the_ioc_is_started_when_needed_and_a_silent_instrument_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        resource = f"TCPIP::127.0.0.1::{mute.getsockname()[1]}::SOCKET"
        lockin = {"driver": "sr830", "resource": resource, "timeout_s": 0.2}
        lockin["options"] = {"visa_library": "@py"}
        port = free_port()
        ioc = {"port": port, "prefix": f"LAB{port}:"}
        file = write_toml(tmp_path / "bench.toml", instruments={"lockin": lockin}, ioc=ioc)
        result = CliRunner().invoke(app, ["check", "--bench", str(file), "--json"])
    assert isinstance(result.exception, MeasurementError)
    found = {row["item"]: row for row in json.loads(result.stdout)["findings"]}
    assert f"no answer from {resource}" in found["lockin"]["found"]
    assert found["carrier"]["remedy"] == "Add [instruments.carrier] to the file."
    assert found["modulator"]["verdict"] == "skipped"
    assert not is_served(load_bench(file))

    write_toml(file, instruments={"lockin": lockin | {"driver": "sr380"}}, ioc=ioc)
    with pytest.raises(InputError, match="no driver 'sr380'"), real_bench(file):
        pass
