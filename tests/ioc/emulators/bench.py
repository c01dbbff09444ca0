"""A whole emulated bench, and the bench file that describes it."""

import contextlib
import functools
import json
import os
from pathlib import Path
from unittest import mock

from ampm_bluesky.contract.roles import INSTRUMENTS
from ampm_bluesky.ioc.process import ioc_process, wait_until_serving
from ampm_bluesky.ioc_sim.config import SimConfig
from ampm_bluesky.ioc_sim.state import BenchState
from ampm_bluesky.loopback import free_port
from tests.ioc.emulators import analyzers, meters, scope, sources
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


def _meter_with_flag(reading, flag):
    return {reading: "RF:SR830:1:X", "trigger": "RF:SR830:1:read.PROC", "overload": flag}


# Instruments that a detector's calibration leaves alone, on that IOC's faulty records.
_PORTS = {"detector_i": 0, "detector_q": 1}
FACILITY_FAULTS = {
    "selector_a": {"pvs": {"route": {"pv": "RF:BAD:Switch", "values": _PORTS}}},
    "selector_b": {
        "pvs": {"route": {"pv": "RF:GOOD:Switch", "readback": "RF:BAD:Readback", "values": _PORTS}}
    },
    "counter": {
        "pvs": _meter_with_flag("frequency", "RF:BAD:Input") | {"gate_time": "RF:BAD:Time"}
    },
    "noise_analyzer": {"pvs": _meter_with_flag("spur", "RF:OLD:Flag"), "fixed": {"offset": 1e3}},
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


def emulated_bench(
    config=None,
    seed=1,
    lockin="sr830",
    power_meter="scpi-power-meter",
    emulators=None,
    **scope_options,
):
    """The running rack, and the `instruments` table of its bench file.

    `emulators` has, by instrument, a function of the state that makes another than the usual one.
    """
    emulators = emulators or {}
    state = BenchState(config or SimConfig(), seed)
    rack, table = Rack(state), {}

    def describe(name, driver, box, **options):
        options["visa_library"] = "@py"
        table[name] = {"driver": driver, "resource": rack.resources[box], "options": options}
        table[name]["timeout_s"] = 60.0

    def add(name, driver, emulator, **options):
        rack.add(name, emulators[name](state) if name in emulators else emulator)
        describe(name, driver, name, **options)

    for name in ("carrier", "synthesizer"):
        add(name, "e8257d", sources.E8257D(state, name))
    add("audio", "33500", sources.Keysight33500(state, PAD_DB), load_ohm=1e3, pad_db=PAD_DB)
    add("lockin", lockin, LOCKINS[lockin](state))
    add("voltmeter", "34401a", meters.Hp34401a(state))
    add("power_meter", power_meter, POWER_METERS[power_meter](state))
    add("analyzer", "fsw", analyzers.Fsw(state))
    add("digitizer", "dho", scope.Dho(state), **{"oversampling": 1.5} | scope_options)
    rack.add("relays", sources.Hp11713a(state, RELAYS))
    for name, wiring in RELAYS.items():
        routes = {
            route: "".join(a + relays for a, relays in zip("AB", pair, strict=True) if relays)
            for route, pair in wiring.items()
        }
        describe(name, "11713a", "relays", routes=routes)
    usual = functools.partial(sources.Multiplexer, wiring=SELECTORS)
    rack.add("multiplexer", emulators.get("multiplexer", usual)(state))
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
