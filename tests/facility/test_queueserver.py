"""Against a real Queue Server and Redis, on loopback."""

import importlib
import json
import os
import shutil
import sys

import pytest

from ampm_bluesky import InputError, Store, plans, reprocess
from ampm_bluesky.loopback import HOST, free_port
from tests.facility.servers import environment, started, wait_for

EVERYTHING = {"allowed_plans": [None], "allowed_devices": [None]}
USER = {"user": "test", "user_group": "primary"}
REQUIRED = {"calibrate_carriers": {"frequencies": [80e6, 100_000_000]}}


@pytest.fixture
def ask(tmp_path):
    if not shutil.which("redis-server"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("redis-server is not installed")
    from bluesky_queueserver import ZMQCommSendThreads

    redis, control, info = free_port(), free_port(), free_port()
    permissions = {"user_groups": {"root": EVERYTHING, "primary": EVERYTHING}}
    (tmp_path / "permissions.yaml").write_text(json.dumps(permissions))
    manager = [
        *(sys.executable, "-c"),
        "from bluesky_queueserver.manager.start_manager import start_manager; start_manager()",
        *("--startup-module", "ampm_bluesky.queueserver"),
        *("--redis-addr", f"{HOST}:{redis}"),
        *("--zmq-control-addr", f"tcp://{HOST}:{control}"),
        *("--zmq-info-addr", f"tcp://{HOST}:{info}"),
        *("--existing-plans-devices", tmp_path / "existing.yaml"),
        *("--user-group-permissions", tmp_path / "permissions.yaml"),
    ]
    env = environment(AMPM_OPTIONS="--sim --data 'queued runs'")
    with (
        started(["redis-server", "--bind", HOST, "--port", redis, "--save", ""], cwd=tmp_path),
        started(manager, cwd=tmp_path, env=env),
    ):
        client = ZMQCommSendThreads(zmq_server_address=f"tcp://{HOST}:{control}", timeout_recv=5000)
        try:
            yield lambda method, **params: client.send_message(
                method=method, params=params, raise_exceptions=False
            )
        finally:
            client.close()


@pytest.mark.slow
def test_every_plan_validates_and_a_queued_calibration_completes(ask, tmp_path):
    def settled():
        status = ask("status")
        return status.get("manager_state") == "idle" and status

    def add(name, *args, **kwargs):
        item = {"item_type": "plan", "name": name, "args": args, "kwargs": kwargs}
        return ask("queue_item_add", item=item, **USER)

    wait_for(settled, "the manager")
    assert ask("environment_open")["success"]
    assert wait_for(settled, "the worker")["worker_environment_exists"]
    wait_for(lambda: ask("plans_allowed", user_group="primary")["plans_allowed"], "the plans")
    for name in plans.__all__:
        answer = add(name, "bench", **REQUIRED.get(name, {}))
        assert answer["success"], (name, answer["msg"])
    assert not add("calibrate", 5)["success"]
    assert not add("calibrate", "bench", depth_method="guess")["success"]

    ask("queue_clear")
    add("calibrate", "bench", md={"operator": "queue"})
    add("restore", "bench")  # from this session's store, which is not the plan's own default
    add("mv", "bench.carrier.frequency", 80e6)
    add("verify", "bench")
    assert ask("queue_start")["success"]
    wait_for(lambda: (status := settled()) and status["items_in_history"], "the queue")
    results = [item["result"] for item in ask("history_get")["items"]]
    assert [r["exit_status"] for r in results] == ["completed"] * 3 + ["failed"], results[-1]
    assert "the carrier is at 80 MHz" in results[-1]["msg"]

    calibration = reprocess(tmp_path / "queued runs")
    assert [run.uid for run in calibration.runs] == results[0]["run_uids"]
    assert calibration["system"].k_phi.value == pytest.approx(0.3, rel=2e-3)
    with Store(tmp_path / "queued runs").writer(feed_catalog=False):
        pass  # the last plan failed, and the store is free while the worker waits
    ask("environment_close")
    assert not wait_for(settled, "the worker's end")["worker_environment_exists"]


@pytest.mark.parametrize("options", ["", "--sim --sed 1", "--sim --data 'open", "--seed x"])
def test_bad_options_name_the_variable(monkeypatch, options):
    monkeypatch.setenv("AMPM_OPTIONS", options)
    with pytest.raises(InputError, match="AMPM_OPTIONS"):
        importlib.import_module("ampm_bluesky.queueserver")
