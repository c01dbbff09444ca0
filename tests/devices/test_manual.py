"""Cables by hand. The emulated bench moves a cable only when it is confirmed."""

import contextlib
import os
import shutil
import subprocess
import sys
import threading
import time

import pytest
from bluesky import RunEngine
from bluesky.utils import DuringTask, Msg, RunEngineInterrupted
from typer.testing import CliRunner

from ampm_bluesky import plans
from ampm_bluesky.cli.app import app
from ampm_bluesky.devices import manual as manual_switches
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.loopback import free_port
from ampm_bluesky.plans.runner.messages import move
from ampm_bluesky.session import real_bench
from tests.ioc.emulators.bench import served

BY_HAND = {name: {"manual": True} for name in ("path", "injection", "preamp", "dut")}
BY_HAND["digitizer"] = {"absent": True}
STARTUP = """
import contextlib
from ampm_bluesky.session import real_bench
_session = contextlib.ExitStack()
bench = _session.enter_context(real_bench({file!r}))
from bluesky import RunEngine
from bluesky.plan_stubs import mv
RE = RunEngine()
def attenuate():
    yield from mv(bench.path.route, "attenuator")
"""


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    errors = {"attenuator_db": 0, "rf_path_db": 0, "power_ratio_db": 0}
    with served(tmp_path_factory.mktemp("manual"), {"errors": errors}, BY_HAND) as path:
        yield path


@pytest.fixture
def confirm(file, monkeypatch):
    monkeypatch.setenv("EPICS_CA_ADDR_LIST", os.environ["EPICS_CA_ADDR_LIST"])  # to restore it
    return lambda: CliRunner().invoke(app, ["confirm", "--bench", str(file), "--yes"])


def until(condition):
    deadline = time.monotonic() + 120
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    return result


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
@pytest.mark.slow
def test_a_calibration_at_a_terminal_moves_few_cables(file, monkeypatch):
    keyboard, terminal = os.openpty()
    asked = []

    class Operator:
        def write(self, text):
            asked.append(text)
            if text == "Then press Enter.":
                threading.Timer(0.01, os.write, (keyboard, b"\n")).start()

        def flush(self):
            pass

    with open(terminal) as stdin, open(keyboard, "rb"), real_bench(file) as bench:  # noqa: PTH123
        monkeypatch.setattr(sys, "stdin", stdin)
        monkeypatch.setattr(sys, "stderr", Operator())
        monkeypatch.setattr(manual_switches, "_POLL_S", 0.01)
        assert bench.path.route.get() == "unknown"
        engine = RunEngine(call_returns_result=True, context_managers=[], during_task=DuringTask())
        found = engine(plans.calibrate(bench)).plan_result
    cables = [text for text in asked if text.startswith("BY HAND")]
    assert len(cables) <= 20
    assert sum("through the reference attenuator" in text for text in cables) == 1
    assert sum("Put the DUT into" in text for text in cables) == 1  # no stage names this one
    assert found.depth.phi_rms.value == pytest.approx(6.945e-3, rel=2e-3)
    assert "system" not in found
    assert any("operator's word" in note for note in found.warnings)


def test_nothing_but_a_confirmation_ends_the_wait(file, confirm, capsys):
    with real_bench(file) as bench:
        route = bench.path.route
        waiting = route.set("off")
        until(lambda: bench.path.wanted.get() == "off")
        bench.path.refresh.set(1).wait()
        assert (waiting.done, route.get()) == (False, "unknown")
        route.stop()  # as on a pause
        until(lambda: not bench.path.wanted.get())
        assert route.get() == "unknown"

        waiting = route.set("off")
        until(lambda: bench.path.wanted.get() == "off")
        bench.path.route.report("through")
        with pytest.raises(MeasurementError, match="reads back through"):
            waiting.wait(60)
    assert "ampm confirm" in capsys.readouterr().err
    assert "No plan waits" in str(confirm().exception)


def test_a_plan_that_is_paused_asks_again(file):
    def when_asked(action):
        def act():
            until(lambda: bench.injection.wanted.get() == "on")
            action()

        threading.Thread(target=act, daemon=True).start()

    def plan():
        yield Msg("checkpoint")
        yield from move({bench.injection.route: "on"})
        routes.append(bench.injection.route.get())

    engine, routes = RunEngine(context_managers=[], during_task=DuringTask()), []
    with real_bench(file) as bench:
        when_asked(engine.request_pause)
        with pytest.raises(RunEngineInterrupted):
            engine(plan())
        until(lambda: not bench.injection.wanted.get())
        assert routes == []
        when_asked(lambda: bench.injection.route.report("on"))
        engine.resume()
    assert routes == ["on"]


@pytest.mark.skipif(not shutil.which("redis-server"), reason="the Queue Server needs Redis")
@pytest.mark.slow
def test_the_queue_server_waits_for_ampm_confirm(file, confirm, tmp_path):
    comms = pytest.importorskip("bluesky_queueserver.manager.comms")
    redis, control, info = (free_port() for _ in range(3))
    (tmp_path / "startup.py").write_text(STARTUP.format(file=str(file)))

    def ask(method, **params):
        address = f"tcp://127.0.0.1:{control}"
        return comms.zmq_single_request(method, params, zmq_server_address=address)[0] or {}

    manager = [sys.executable, "-c"]
    manager += ["from bluesky_queueserver.manager.start_manager import *; start_manager()"]
    manager += ["--startup-script=startup.py", f"--redis-addr=127.0.0.1:{redis}"]
    manager += [f"--zmq-control-addr=tcp://127.0.0.1:{control}"]
    manager += [f"--zmq-info-addr=tcp://127.0.0.1:{info}"]
    manager += ["--existing-plans-devices=lists.yaml", "--user-group-permissions=groups.yaml"]
    everything = "{allowed_plans: [null], allowed_devices: [null]}"
    groups = f"user_groups: {{root: {everything}, primary: {everything}}}"
    (tmp_path / "groups.yaml").write_text(groups)
    with contextlib.ExitStack() as stack:
        for command in (["redis-server", "--bind", "127.0.0.1", "--port", str(redis)], manager):
            child = subprocess.Popen(command, cwd=tmp_path, start_new_session=True)
            stack.enter_context(child)
            stack.callback(os.killpg, child.pid, 9)
        until(lambda: ask("environment_open").get("success"))
        until(lambda: ask("status").get("re_state") == "idle")
        item = {"item_type": "plan", "name": "attenuate"}
        until(
            lambda: ask("queue_item_execute", item=item, user="a", user_group="primary")["success"]
        )
        answer = until(lambda: (result := confirm()).exit_code == 0 and result)
        assert "through the reference attenuator" in answer.stdout
        (done,) = until(lambda: ask("history_get").get("items"))
    assert done["result"]["exit_status"] == "completed"
