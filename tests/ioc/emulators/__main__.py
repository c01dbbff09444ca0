"""The emulated bench and its IOC in one process, so that both keep the virtual clock."""

import contextlib
import json
import os
from pathlib import Path

from ampm_bluesky.contract.bench_file import load_bench
from ampm_bluesky.contract.roles import INSTRUMENTS
from ampm_bluesky.ioc.bench import serve_bench
from ampm_bluesky.ioc.cables import ManualSwitch
from ampm_bluesky.ioc.launch import search_environment
from ampm_bluesky.ioc.process import announce, ioc_process, receive_request, wait_until_serving
from ampm_bluesky.ioc_sim.config import SimConfig
from ampm_bluesky.ioc_sim.drivers import SimulatedDriver
from ampm_bluesky.loopback import HOST, free_port
from tests.ioc.emulators.bench import FACILITY_LOCKIN, SETTINGS, emulated_bench, write_toml

request = json.loads(receive_request())
rack, instruments = emulated_bench(SimConfig(**request["config"]), **request["models"])
ioc = {"port": request["port"], "prefix": f"LAB{request['port']}:"}
roles = {id(role): name for name, role in INSTRUMENTS.items()}
remember, start = ManualSwitch.write, ManualSwitch.__init__


def take_cables(self, role):
    start(self, role)
    self.cables = SimulatedDriver(rack.state, roles[id(role)])
    self.cables.write("route", role.setting("route").choices[-1])  # as someone left them


def move_cables(self, setting, value):
    remember(self, setting, value)
    self.cables.write(setting, value)


ManualSwitch.__init__, ManualSwitch.write = take_cables, move_cables

with contextlib.ExitStack() as stack:
    if request["facility"]:
        port, resource = free_port(), instruments["lockin"]["resource"]
        child = ioc_process("tests.ioc.emulators.facility", port, resource.split("::")[2])
        wait_until_serving(stack.enter_context(child))
        instruments["lockin"], ioc["search"] = FACILITY_LOCKIN, [f"{HOST}:{port}"]
        os.environ["OPHYD_CONTROL_LAYER"] = request["facility"]
    instruments |= request["instruments"]
    wiring = rack.emulators["relays"].wiring
    rack.emulators["relays"].wiring = {n: wiring[n] for n in wiring if "driver" in instruments[n]}
    path = write_toml(Path(request["file"]), instruments=instruments, ioc=ioc, settings=SETTINGS)
    described = load_bench(path)
    os.environ.update(search_environment(described, os.environ))
    serve_bench(described, lambda _: announce(), rack)
