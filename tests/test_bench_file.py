import contextlib
import re
import sys
from pathlib import Path
from types import MappingProxyType

import pytest

from ampm_bluesky.analysis import Settings
from ampm_bluesky.config import validate
from ampm_bluesky.contract.bench_file import load_bench
from ampm_bluesky.errors import InputError
from ampm_bluesky.ioc.bench import bench_instruments, make_driver
from ampm_bluesky.ioc.clock import Clock
from ampm_bluesky.ioc.launch import search_environment
from ampm_bluesky.ioc_sim.config import SimConfig
from ampm_bluesky.ioc_sim.state import BenchState
from tests.ioc.emulators.base import Emulator, Rack

DOCS = Path(__file__).parents[1] / "docs"
OWN_DRIVER = """
from ampm_bluesky.ioc import Driver

class Shifter(Driver):
    def __init__(self, resource, start=0.0):
        self.resource, self.phase = resource, start
    def identity(self):
        return f"Shifter at {self.resource}"
    def write(self, setting, value):
        self.phase = round(value, 2)
    def query(self, setting):
        return self.phase
"""
NOWHERE = 'resource = "TCPIP::127.0.0.1::1::SOCKET"\n'  # refused before it is opened
VOLTMETER = '[instruments.voltmeter]\npvs.voltage = "LAB:V"\n'


def load(tmp_path, text):
    (tmp_path / "bench.toml").write_text(text, "utf-8")
    return load_bench(tmp_path / "bench.toml")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[ioc]", "'instruments' is missing"),
        ("[instruments.lockin]\nabsent = true", "no instrument is described"),
        ("[instruments.lock_in]\ndriver = 'sr830'", "Did you mean 'lockin'"),
        ("[instruments.lockin]\ndriver = 'sr830'\nabsent = true", "exactly one of"),
        ("[instruments.lockin]\ndrivr = 'sr830'", "Did you mean 'driver'"),
        ("[instruments.lockin]\nmanual = true", "only a switch"),
        ("[instruments.lockin]\ndriver = 'sr830'", "no resource"),
        (f"[instruments.lockin]\ndriver = 'sr380'\n{NOWHERE}", "Did you mean 'sr8"),
        (f"[instruments.lockin]\ndriver = 'fsw'\n{NOWHERE}", "is for: analyzer"),
        (f"[instruments.audio]\ndriver = '33500'\n{NOWHERE}", "'load_ohm' is missing"),
        ("[instruments.shifter]\ndriver = 'nothing.py:A'", "cannot be loaded"),
        ("[instruments.shifter]\ndriver = 'math:pi'", "not a driver"),
        (
            f"[instruments.dut]\ndriver = '11713a'\n{NOWHERE}"
            "options.routes = {in = 'A1', bypassed = 'B2'}",
            "same relays",
        ),
        (
            f"[instruments.dut]\ndriver = '11713a'\n{NOWHERE}"
            "options.routes = {in = 'A1', out = 'B1'}",
            "no route 'out'",
        ),
        ("[instruments.audio]\ndriver = 'e8257d'", "is for: carrier, receiver, synthesizer"),
        ("[instruments.carrier]\ndriver = 'oscillator'", "'frequency_hz' is missing"),
        ("[instruments.audio]\ndriver = 'sound-card'", r"Give \[instruments.digitizer"),
        ("[instruments.digitizer]\ndriver = 'sound-card'", r"Give \[instruments.audio"),
        ("[instruments.audio]\ndriver = 'sound-card'\noptions.channels = [1, 1]", "different"),
        ("[instruments.lockin.pvs]\nx = 'A'", "no PV for y"),
        ("[instruments.lockin.pvs]\nx = 'A'\ny = 'B'", "PV for sensitivity"),
        ("[instruments.dut.pvs]\nroute = {pv = 'A', values = {out = 1}}", "in, bypassed"),
        (VOLTMETER + "pvs.triger = 'A'", "Did you mean 'trigger'"),
        (VOLTMETER + "[limits]\ndrive_v = 9", "at most 5"),
        (VOLTMETER + "[ioc]\ninterfaces = ['eth0']", "ioc.interfaces"),
    ],
)
def test_a_faulty_file_gets_cause_and_remedy(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        bench_instruments(load(tmp_path, text), Clock())


def test_defaults_stay_on_this_machine_and_settings_pass_through(tmp_path):
    bench = load(tmp_path, VOLTMETER + "[settings]\nanything = {a = 1}")
    assert bench.ioc.interfaces == ["127.0.0.1"]
    assert bench.settings == {"anything": {"a": 1}}
    with pytest.raises(InputError, match="where to look"):
        search_environment(bench, {})
    found = search_environment(bench, {"EPICS_CA_ADDR_LIST": "127.0.0.1:7000"})
    assert (found["EPICS_CA_ADDR_LIST"], found["EPICS_CA_AUTO_ADDR_LIST"]) == (
        "127.0.0.1:7000",
        "NO",
    )


@pytest.mark.parametrize("name", ["lab_shifter.py:Shifter", "lab_shifter:Shifter", "lab-shifter"])
def test_a_lab_names_its_own_driver(tmp_path, monkeypatch, name):
    (tmp_path / "lab_shifter.py").write_text(OWN_DRIVER)
    installed = tmp_path / "lab-1.0.dist-info"
    installed.mkdir()
    (installed / "METADATA").write_text("Name: lab\nVersion: 1.0\n")
    (installed / "entry_points.txt").write_text(
        "[ampm_bluesky.drivers]\nlab-shifter = lab_shifter:Shifter\n"
    )
    if ".py" not in name:
        monkeypatch.syspath_prepend(tmp_path)
    text = f"[instruments.shifter]\ndriver = '{name}'\nresource = 'left'\noptions.start = 0.5"
    shifter = bench_instruments(load(tmp_path, text), Clock())["shifter"]
    sys.modules.pop("lab_shifter", None)
    assert (shifter.identity, shifter.values["phase"]) == ("Shifter at left", 0.5)
    shifter.set("phase", 1.234)
    assert shifter.values["phase"] == 1.23


@pytest.mark.parametrize("file", ["bench.toml", "small-bench.toml"])
def test_the_manual_s_bench_files_are_valid(file):
    example = load_bench(DOCS / file)
    validate(Settings, example.settings, "the example")
    for name, entry in example.present.items():
        assert make_driver(name, entry)  # a driver connects on first use, so nothing is opened


def test_the_manual_s_examples_are_valid(tmp_path):
    page = (DOCS / "reference" / "drivers.md").read_text("utf-8")
    blocks = dict(re.findall(r"```(toml|python)\n(.*?)```", page, re.S))
    assert load(tmp_path, blocks["toml"]).present["lockin"].pvs["x"].scale == 1e-3

    class Counter(Emulator):
        power_on = MappingProxyType({"FREQ:GATE:TIME": "0.1", "READ": "1e8"})

    (tmp_path / "own.py").write_text(blocks["python"])
    with contextlib.closing(Rack(BenchState(SimConfig(), 0))) as rack:
        rack.add("counter", Counter(rack.state, "counter"))
        text = f"driver = 'own.py:Counter'\nresource = '{rack.resources['counter']}'"
        counter = bench_instruments(load(tmp_path, f"[instruments.counter]\n{text}"), rack)[
            "counter"
        ]
        counter.set("gate_time", 2.0)
        counter.trigger()
    assert (counter.values, counter.readings) == ({"gate_time": 2.0}, {"frequency": 1e8})
