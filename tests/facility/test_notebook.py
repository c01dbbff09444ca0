"""`open_session`, and the example notebook on a real kernel."""

import contextlib
import json
import os
import socket
import sys
import types

import nbformat
import psutil
import pytest
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell

import ampm_bluesky
from ampm_bluesky import InputError, MeasurementError, Store, open_session, plans
from ampm_bluesky.loopback import HOST, loopback_environment
from ampm_bluesky.session import served_bench
from tests.direct import Lab
from tests.facility.servers import ROOT, environment, served_simulator, wait_for

EXAMPLE = ROOT / "docs" / "notebook.ipynb"
BEFORE = """
import os, ophyd
assert ophyd.cl.name == "pyepics"
def epics_settings():
    return {key: value for key, value in os.environ.items() if key.startswith(("EPICS", "OPHYD"))}
at_first = epics_settings()
"""
AGAIN = """
first = bench
RE, bench, catalog = ampm.open_session(sim=True, data="ampm-data")
os.mkdir("elsewhere"), os.chdir("elsewhere")
RE(plans.restore(bench))
assert not first.connected and bench.calibration.get().id == first.calibration.get().id
assert epics_settings() == at_first and ophyd.cl.name == "pyepics"
theirs = ophyd.EpicsSignalRO("FACILITY:OWN", name="theirs")
"""
REFUSED = "RE(mv(bench.modulator.phi, 0.005))"
LEFT_PAUSED = """
import bluesky.plan_stubs as bps, bluesky.preprocessors as bpp, psutil
def pausing(msg):
    return None, bps.pause() if msg.command == "trigger" else None
# pyepics leaves a child too, from its try at starting a repeater.
alive = [child for child in psutil.Process().children() if child.status() != "zombie"]
print([child.pid for child in alive if "ampm_bluesky.ioc_sim" in child.cmdline()])
RE(bpp.plan_mutator(plans.calibrate_detector(bench), pausing))
"""


@contextlib.contextmanager
def facility_address():
    """A loopback port that stands for a facility's IOCs. Yields it, and what was sent there."""
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind((HOST, 0))
        listener.setblocking(False)

        def received():
            datagrams = b""
            with contextlib.suppress(BlockingIOError):
                while True:
                    datagrams += listener.recv(2**16)
            return datagrams

        yield listener.getsockname()[1], received


def shown(cell, kind):
    return [each.data[kind] for each in cell.outputs if kind in each.get("data", ())]


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_the_example_runs_on_a_kernel_in_which_pyepics_came_first(tmp_path, monkeypatch):
    notebook = nbformat.read(EXAMPLE, as_version=4)
    cells = {cell.source: cell for cell in notebook.cells if cell.cell_type == "code"}
    assert not any(cell.outputs or cell.execution_count for cell in cells.values())
    failing = {"tags": ["raises-exception"]}
    refused, paused = (new_code_cell(each, metadata=failing) for each in (REFUSED, LEFT_PAUSED))
    notebook.cells = [new_code_cell(BEFORE), *notebook.cells, new_code_cell(AGAIN), refused, paused]

    kernel = tmp_path / "kernels" / "ours"
    kernel.mkdir(parents=True)
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    (kernel / "kernel.json").write_text(json.dumps({"argv": command, "display_name": "ours"}))
    for name in ("JUPYTER_PATH", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.delenv("MPLBACKEND")
    client = NotebookClient(notebook, kernel_name="ours", timeout=250)
    client.km = client.create_kernel_manager()
    # ipykernel waits half a minute for a child that pyepics leaves, so SIGTERM comes first.
    client.km.ip, client.km.shutdown_wait_time = HOST, 30
    with facility_address() as (port, received):
        try:
            client.execute(cwd=tmp_path, env=environment(**loopback_environment(port)))
        finally:
            nbformat.write(notebook, tmp_path / "executed.ipynb")  # to look at
        searches = received()
    assert b"FACILITY:OWN" in searches
    assert b"SIM" not in searches

    def cell(words):
        return next(each for source, each in cells.items() if words in source)

    assert "lock-in amplifier" in shown(cell("open_session"), "text/html")[-1]
    calibration = cell("plans.calibrate")
    assert len(calibration.outputs) == 8 + 8 + 1  # each stage's table and plot, and the summary
    assert len(shown(calibration, "image/png")) == 8
    assert "k_phi" in shown(calibration, "text/html")[-2]
    assert all("monospace" in table for table in shown(calibration, "text/html"))
    assert len(shown(cell("measure_noise"), "image/png")) == 2  # the floor, and the DUT
    assert len(shown(cell("last_result.plot"), "image/png")) == 1
    assert "<iframe" in shown(cell("ampm.report"), "text/html")[0]
    (message,) = shown(refused, "text/plain")
    assert "Error: The modulator is switched out" in message

    assert "Paused. RE.resume()" in shown(paused, "text/plain")[-1]

    # The kernel has ended: the paused stage has cleaned up, and the simulator is gone.
    assert next(Store(tmp_path / "ampm-data").runs()).status == "abort"
    (simulator,) = json.loads(next(each.text for each in paused.outputs if "text" in each))
    wait_for(lambda: not psutil.pid_exists(simulator), "the simulator to end", timeout=30)


@pytest.mark.slow
def test_a_prefix_is_reached_at_its_address_alone_and_a_lost_ioc_is_named(monkeypatch):
    with contextlib.ExitStack() as ioc, facility_address() as (port, received):
        address = ioc.enter_context(served_simulator())["EPICS_CA_ADDR_LIST"]
        monkeypatch.setenv("EPICS_CA_ADDR_LIST", f"{HOST}:{port}")
        before, lab = dict(os.environ), Lab()
        with served_bench("AMPM:", address, settings={"vswr": 1.1}) as bench:
            found = lab.run(plans.calibrate_detector(bench))
            assert found.offset_i.value == pytest.approx(1.2e-3, rel=1e-3)
            assert lab.documents[0][1]["ampm"]["stated"] == ["vswr"]
            seen = []
            bench.carrier.power.subscribe(lambda value, **_: seen.append(value))
            bench.carrier.power.set(3).wait()
            wait_for(lambda: 3 in seen, "the monitor")
            assert dict(os.environ) == before
            assert b"AMPM:" not in received()
            ioc.close()
            with pytest.raises(MeasurementError, match="does not answer"):
                bench.read()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "Choose one bench"),
        ({"bench": "bench.toml", "sim_preset": "small"}, "Choose one bench"),
        ({"sim": True, "address": HOST}, "prefix="),
        ({"bench": 5}, "not a bench"),
        ({"sim": True, "carrier": "10 Hz"}, "cannot be 10 Hz"),
        ({"sim": True, "carrier": "10MHz", "power": "1W"}, "`power=` cannot be 30 dBm"),
        ({"prefix": "AMPM:"}, "does not broadcast"),
        ({"prefix": "AMPM:", "address": f"{HOST}:port"}, "HOST:PORT"),
    ],
)
def test_a_mistake_in_the_call_is_named(given, message, tmp_path, monkeypatch):
    # Not in the process's own environment, where a client that is searching would miss it.
    monkeypatch.setattr("ampm_bluesky.session.os", types.SimpleNamespace(environ={}))
    with pytest.raises(InputError, match=message):
        open_session(**given, data=tmp_path, plots=False)


def test_tab_completion_offers_what_is_promised():
    offered = dir(ampm_bluesky)
    assert {"reprocess", "Recorder", "open_catalog", "simulated_bench", "plans"} <= set(offered)
    assert "records" not in offered
    assert all(hasattr(ampm_bluesky, name) for name in offered)
