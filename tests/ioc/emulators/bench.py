"""A whole emulated bench, and the bench file that describes it."""

import contextlib
import json
import os
from pathlib import Path
from unittest import mock

from ampm_bluesky.contract.roles import INSTRUMENTS
from ampm_bluesky.ioc.process import ioc_process, wait_until_serving
from ampm_bluesky.ioc_sim.config import SimConfig
from ampm_bluesky.ioc_sim.state import BenchState
from ampm_bluesky.loopback import free_port
from tests.ioc.emulators import meters, sources
from tests.ioc.emulators.base import Rack

PAD_DB = 14.0
RELAYS = {
    "path": {"through": ("", "12"), "attenuator": ("1", "2"), "off": ("12", "")},
    "injection": {"off": ("", "3"), "on": ("3", "")},
    "dut": {"in": ("", "4"), "bypassed": ("4", "")},
    "preamp": {"bypassed": ("", "9"), "in": ("9", "")},
}
SELECTORS = {
    name: INSTRUMENTS[name].setting("route").choices
    for name in ("selector", "reference", "selector_a", "selector_b")
}
LOCKINS = {"sr830": meters.Sr830, "sr860": meters.Sr860}
POWER_METERS = {"scpi-power-meter": meters.ScpiPowerMeter, "437b": meters.Hp437b}
SETTINGS = {"digitizer_range": 0.05}


def _coded(pv, steps):
    values = {f"{step:g}": code for code, step in enumerate(steps) if step <= 30}
    return {"pv": f"RF:SR830:1:{pv}", "readback": f"RF:SR830:1:{pv}_RB", "values": values}


FACILITY_LOCKIN = {
    "timeout_s": 30.0,
    "fixed": {"slope": "24"},
    "pvs": {
        "x": {"pv": "RF:SR830:1:X", "scale": 1e-3},
        "y": {"pv": "RF:SR830:1:Y", "scale": 1e-3},
        "trigger": "RF:SR830:1:read.PROC",
        "sensitivity": _coded("Gain", meters.Sr830.sensitivities),
        "time_constant": _coded("Tau", meters.Sr830.time_constants),
    },
}


@contextlib.contextmanager
def served(folder, config=None, instruments=None, facility="", **models):
    """Yield the bench file of a running emulated bench. `facility` names a control layer."""
    port, path = free_port(), folder / "bench.toml"
    request = {"config": config or {}, "instruments": instruments or {}, "facility": facility}
    request |= {"port": port, "file": str(path), "models": models}
    with contextlib.ExitStack() as stack:
        with mock.patch.dict(os.environ, PYTHONPATH=str(Path(__file__).parents[3])):
            child = stack.enter_context(ioc_process(__package__, port, json.dumps(request)))
        wait_until_serving(child)
        yield path


def emulated_bench(config=None, seed=1, lockin="sr830", power_meter="scpi-power-meter", **scope):
    """The running rack, and the `instruments` table of its bench file."""
    state = BenchState(config or SimConfig(), seed)
    rack, table = Rack(state), {}

    def describe(name, driver, box, **options):
        options["visa_library"] = "@py"
        table[name] = {"driver": driver, "resource": rack.resources[box], "options": options}
        table[name]["timeout_s"] = 60.0

    def add(name, driver, emulator, **options):
        rack.add(name, emulator)
        describe(name, driver, name, **options)

    for name in ("carrier", "synthesizer"):
        add(name, "e8257d", sources.E8257D(state, name))
    add("audio", "33500", sources.Keysight33500(state, PAD_DB), load_ohm=1e3, pad_db=PAD_DB)
    add("lockin", lockin, LOCKINS[lockin](state))
    add("voltmeter", "34401a", meters.Hp34401a(state))
    add("power_meter", power_meter, POWER_METERS[power_meter](state))
    add("analyzer", "fsw", meters.Fsw(state))
    add("digitizer", "dho", meters.Dho(state), **{"oversampling": 1.5} | scope)
    rack.add("relays", sources.Hp11713a(state, RELAYS))
    for name, wiring in RELAYS.items():
        routes = {
            route: "".join(a + relays for a, relays in zip("AB", pair, strict=True) if relays)
            for route, pair in wiring.items()
        }
        describe(name, "11713a", "relays", routes=routes)
    rack.add("multiplexer", sources.Multiplexer(state, SELECTORS))
    for slot, (name, ports) in enumerate(SELECTORS.items(), 1):
        routes = {port: f"ROUT:CLOS (@{100 * slot + n})" for n, port in enumerate(ports, 1)}
        describe(name, "scpi-switch", "multiplexer", routes=routes)
    return rack, table


def write_toml(path, **tables):
    def inline(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f'"{k}" = {inline(v)}' for k, v in value.items()) + "}"
        return json.dumps(value)

    path.write_text("".join(f"{name} = {inline(table)}\n" for name, table in tables.items()))
    return path
