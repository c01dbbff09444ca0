"""The sources of CW: one contract for every make and role, then the traps of each."""

import contextlib

import pytest

from ampm_bluesky.contract.bench_file import BenchFile
from ampm_bluesky.ioc import Status
from ampm_bluesky.ioc.bench import bench_instruments
from ampm_bluesky.ioc.clock import Clock
from ampm_bluesky.ioc_sim.config import SimConfig
from ampm_bluesky.ioc_sim.state import BenchState
from tests.ioc.back_ends import says
from tests.ioc.emulators.base import Rack
from tests.ioc.emulators.generators import Dsg, Exg, Generator, Smb, Smc, Ssg
from tests.ioc.emulators.sources import E8257D

MAKES = (Exg, Smb, Smc, Ssg, Dsg, Generator)


@contextlib.contextmanager
def served(make, name="receiver", **options):
    with contextlib.closing(Rack(BenchState(SimConfig(), 0))) as rack:
        rack.add(name, emulator := make(rack.state, name))
        options |= {"visa_library": "@py"} | (
            {"accept_model": "APSIN"} if make is Generator else {}
        )
        driver = "e8257d" if make is E8257D else "scpi-generator"
        entry = {"driver": driver, "resource": rack.resources[name], "options": options}
        described = BenchFile(
            instruments={name: entry | {"timeout_s": 60}}, limits={f"{name}_dbm": 25}
        )
        yield bench_instruments(described, rack)[name], emulator
    assert getattr(emulator, "unanswered", []) == []


@pytest.mark.parametrize("name", ["carrier", "receiver", "synthesizer"])
@pytest.mark.parametrize("make", [*MAKES, E8257D])
def test_a_readback_is_what_the_bench_really_gets(make, name):
    with served(make, name) as (source, emulator):
        assert (source.error, source.identity) == ("", make.name)
        for wanted in (
            {"frequency": 2e9 + 3001.25, "power": 7.25, "output": "on"},
            {"frequency": 99_996_999.5, "power": -41.0, "output": "off"},
        ):
            for setting, value in wanted.items():
                source.set(setting, value)
                says(source, Status.OK)
            source.refresh()
            truth = emulator.state.settings[name]
            assert {key: source.values[key] for key in wanted} == wanted
            assert {key: truth[key] for key in wanted} == wanted


@pytest.mark.parametrize("make", MAKES)
def test_leftovers_are_cleared_and_the_lab_s_carrier_is_kept(make):
    untouched = BenchState(SimConfig(), 0).settings["carrier"]
    with served(make, "carrier") as (source, emulator):
        assert emulator.state.settings["carrier"] == untouched == source.values
        for key, value in emulator.left_over.items():
            emulator.values[key] = value
            source.refresh()
            assert (source.error, emulator.still_left()) == ("", [])


@pytest.mark.parametrize("make", MAKES)
def test_a_value_beyond_its_range_is_refused_with_or_without_an_error_queue(make):
    with served(make) as (source, _):
        for setting, value, held in (("frequency", 4e9, 3e9), ("power", 20.0, 18.0)):
            source.set(setting, value)
            says(source, Status.REFUSED, "range")
            assert source.values[setting] == held


@pytest.mark.parametrize(("make", "words"), [(Exg, "unleveled"), (Smb, "level limit")])
def test_an_output_that_cannot_follow_its_setting_does_not_stay_on(make, words):
    with served(make) as (source, emulator):
        source.set("power", 16.0)
        source.set("output", "on")
        says(source, Status.INVALID, words)
        assert not emulator.state.is_on("receiver")
        emulator.values["OUTP"] = "1"  # on its panel
        source.refresh()
        says(source, Status.INVALID, words)
        source.set("output", "off")
        says(source, Status.OK)


def test_a_sweep_that_will_not_stop_is_an_error_without_an_error_queue():
    class Stuck(Dsg):
        def set_SWE_STAT(self, _):
            pass

    with served(Stuck) as (source, _):
        says(source, Status.ERROR, "SWE:STAT", "sweep off")


def test_an_unknown_model_gets_no_command_until_the_file_accepts_it():
    class Other(Ssg):
        name = "Siglent Technologies,SDG1032X,SIMULATED,1.01"

    with served(Other) as (source, emulator):
        says(source, Status.ERROR, "SDG1032X", "accept_model")
        assert emulator.log == ["*IDN?"]
    with served(Generator) as (source, _):
        assert "modulation" in source.driver.unchecked[-1]


def test_as_the_synthesizer_it_gives_only_cw_and_does_not_vouch_for_its_reference():
    with served(Exg, "synthesizer") as (source, _):
        source.set("modulation", "off")
        says(source, Status.OK)
        for setting, value in {"modulation": "fm", "phase": 1.0, "deviation": 10.0}.items():
            source.set(setting, value)
            says(source, Status.REFUSED, "only CW")
        assert source.driver.unchecked == ("that it shares its 10 MHz reference",)


def test_a_fixed_oscillator_is_as_stated_and_refuses_any_change():
    entry = {"driver": "oscillator", "options": {"frequency_hz": 10e6, "power_dbm": 7}}
    carrier = bench_instruments(BenchFile(instruments={"carrier": entry}), Clock())["carrier"]
    stated = {"frequency": 10e6, "power": 7.0, "output": "on"}
    for setting, other in {"frequency": 10e6 + 1, "power": 4.0, "output": "off"}.items():
        carrier.set(setting, other)
        says(carrier, Status.REFUSED, "fixed oscillator")
        assert carrier.values == stated
        carrier.set(setting, stated[setting])
        says(carrier, Status.OK)
    assert "bench file" in carrier.driver.unchecked[0]
