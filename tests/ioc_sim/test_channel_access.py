"""The simulator as a real server, and what the plans do when it goes away."""

import contextlib
import os
import signal
import subprocess
import sys
import threading

import bluesky.plan_stubs as bps
import ophyd
import pytest
from bluesky import RunEngine
from bluesky.preprocessors import plan_mutator
from bluesky.suspenders import SuspendWhenChanged
from bluesky.utils import DuringTask, RunEngineInterrupted

from ampm_bluesky import MeasurementError, plans, simulated_bench
from ampm_bluesky.devices import Bench
from ampm_bluesky.ioc.process import wait_until_serving
from ampm_bluesky.ioc_sim.config import SimConfig
from ampm_bluesky.ioc_sim.launch import simulator_process
from ampm_bluesky.loopback import free_port
from ampm_bluesky.plans.runner import run as stage_runner


@pytest.fixture
def engine():
    return RunEngine(call_returns_result=True, context_managers=[], during_task=DuringTask())


@pytest.fixture
def served(monkeypatch):
    """A bench, and a function that starts its IOC on the same port each time."""
    port = free_port()
    monkeypatch.setenv("EPICS_CA_ADDR_LIST", f"127.0.0.1:{port}")
    with contextlib.ExitStack() as stack:

        def start():
            child = stack.enter_context(simulator_process(SimConfig(), 0, port, f"T{port}:"))
            wait_until_serving(child)
            return child

        child, bench = start(), Bench(f"T{port}:", name="bench")
        stack.callback(bench.destroy)
        bench.wait_for_connection(timeout=60)
        yield bench, child, start


def at_reading(engine, number, action):
    def watch(name, doc):
        if "lockin_x" in doc["data"] and doc["seq_num"] == number and not done:
            done.append(action())

    done = []
    engine.subscribe(watch, "event")


def test_several_simulators_run_at_once_and_faults_strike_through_pvs(engine, tmp_path):
    (config := tmp_path / "sim.toml").write_text("[detector]\nepsilon = -0.1")
    with simulated_bench() as first, simulated_bench(config) as second:
        for bench, epsilon in ((first, 0.05), (second, -0.1)):
            found = engine(plans.calibrate_detector(bench)).plan_result
            assert found.epsilon.value == pytest.approx(epsilon, abs=2e-4)
        fault = ophyd.EpicsSignal(f"{first.prefix}FAULTS:Frozen", name="fault", string=True)
        fault.wait_for_connection(30)
        at_reading(engine, 6, lambda: fault.put("lockin", wait=True))
        with pytest.raises(MeasurementError, match="lock-in amplifier is frozen"):
            engine(plans.calibrate_detector(first))
        fault.destroy()

        # The IOC refuses what is out of range, and the put itself looks like a success.
        raw = ophyd.EpicsSignal(first.audio.amplitude_i.setpoint_pvname, name="raw")
        raw.wait_for_connection(30)
        raw.put(50, wait=True)
        assert (first.audio.status.get(), first.audio.amplitude_i.get()) == ("refused", 0)
        assert "outside -5 to 5 V" in first.audio.error.get()
        raw.destroy()


def test_an_absent_ioc_is_named(engine, monkeypatch):
    monkeypatch.setattr(stage_runner, "_CONNECT_S", 0.2)
    bench = Bench("NOBODY:", name="bench")
    with pytest.raises(
        MeasurementError, match="lock-in amplifier does not answer at NOBODY:LOCKIN"
    ):
        engine(plans.calibrate(bench))
    bench.destroy()


def test_an_ioc_that_dies_fails_the_stage(engine, served):
    bench, child, _ = served
    stops = []
    engine.subscribe(lambda name, doc: stops.append(doc["exit_status"]), "stop")
    at_reading(engine, 5, child.kill)
    with pytest.raises(MeasurementError, match=r"does not answer.*IOC is running"):
        engine(plans.calibrate(bench))
    assert stops == ["fail"]
    assert not bench.calibration.get()


@pytest.mark.slow
def test_an_ioc_that_hangs_is_not_waited_for_without_end(engine, served):
    bench, child, _ = served
    for instrument in bench.instruments.values():
        instrument.timeout = 0.2
    at_reading(engine, 5, lambda: child.send_signal(signal.SIGSTOP))
    with pytest.raises(MeasurementError, match="does not answer"):
        engine(plans.calibrate_detector(bench))


@pytest.mark.slow
def test_an_ioc_that_restarts_with_its_settings_lost_fails_the_stage(engine, served):
    bench, child, start = served
    at_reading(engine, 5, lambda: threading.Thread(target=engine.request_pause).start())
    with pytest.raises(RunEngineInterrupted):
        engine(plans.calibrate_detector(bench))
    child.kill()
    child.wait()
    start()
    bench.wait_for_connection(timeout=90)
    with pytest.raises(MeasurementError, match=r"during the stage\. It was restarted"):
        engine.resume()


@pytest.mark.slow
def test_a_suspender_on_carrier_loss_waits_and_goes_on(engine, served, capsys):
    bench, _, _ = served
    output = bench.carrier.output
    engine.install_suspender(SuspendWhenChanged(output, expected_value="on", allow_resume=True))
    statuses = []
    engine.subscribe(lambda _, doc: statuses.append(doc["data"].get("lockin_status")), "event")

    def lose_carrier():
        output.put("off", wait=True)
        threading.Timer(1.5, output.put, ["on"]).start()

    # A real reading takes long enough for the suspender to act: the simulator's takes no time.
    def slowly(message):
        yield from bps.sleep(0.05)
        return (yield message)

    plan = plan_mutator(
        plans.calibrate_detector(bench),
        lambda message: (slowly(message), None) if message.command == "trigger" else (None, None),
    )
    at_reading(engine, 5, lose_carrier)
    found = engine(plan).plan_result
    assert "Suspending" in capsys.readouterr().out
    assert found.epsilon.value == pytest.approx(0.05, abs=2e-4)
    assert set(statuses) == {None, "ok"}


def test_importing_changes_no_epics_setting():
    code = (
        "import os; before = dict(os.environ)\n"
        "import ampm_bluesky, ampm_bluesky.plans, ampm_bluesky.devices\n"
        "print([k for k in os.environ if 'EPICS' in k and os.environ[k] != before.get(k)])"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=os.environ
    )
    assert done.stdout.strip() == "[]", done.stderr
