"""A whole emulated bench, and the bench file that describes it."""

import json

from ampm_bluesky.ioc._roles import INSTRUMENTS
from ampm_bluesky.ioc_sim.config import SimConfig
from ampm_bluesky.ioc_sim.state import BenchState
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


def emulated_bench(config=None, seed=1, lockin="sr830", power_meter="scpi-power-meter"):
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
    add("digitizer", "dho", meters.Dho(state), oversampling=1.5)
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
