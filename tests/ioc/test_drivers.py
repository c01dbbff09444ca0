"""One contract for every back end of a role, then the traps of each model."""

import asyncio
import contextlib
import math
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ampm_bluesky.contract.bench_file import BenchFile
from ampm_bluesky.ioc import Status
from ampm_bluesky.ioc.bench import bench_instruments
from ampm_bluesky.ioc.drivers.resampling import resample
from ampm_bluesky.ioc.server import build_pvdb
from ampm_bluesky.ioc_sim.faults import Faults
from tests.ioc.back_ends import emulated, simulated
from tests.ioc.emulators.bench import emulated_bench

BACK_ENDS = {
    "simulator": None,
    "sr830 and SCPI meter": {},
    "sr860 and 437B": {"lockin": "sr860", "power_meter": "437b"},
}


@pytest.fixture(params=BACK_ENDS.values(), ids=list(BACK_ENDS))
def bench(request):
    real = request.param is not None
    with emulated(**request.param) if real else contextlib.nullcontext(simulated()) as bench:
        yield bench


@pytest.fixture
def real():
    with emulated() as bench:
        yield bench


SETTINGS = {
    "carrier": {"frequency": 10e9 + 1234.5, "power": 7.25, "output": "off"},
    "synthesizer": {"phase": 5.0, "deviation": 2405.0, "rate": 1e3, "modulation": "fm"},
    "audio": {
        **{"frequency": 1234.0, "output": "on", "amplitude_i": -0.447, "amplitude_q": 0.0123},
        **{"offset_i": -0.038, "offset_q": 0.027, "phase_q": -1.0},
    },
    "lockin": {"sensitivity": 2e-3, "time_constant": 0.1 * 3, "slope": "12"},
    "analyzer": {"frequency": 10e9 + 1234, "bandwidth": 100.0, "reference_level": -20.0},
    "path": {"route": "attenuator"},
    "preamp": {"route": "in"},
    "selector_b": {"route": "system_am"},
}


def test_every_instrument_starts_well_and_names_itself(bench):
    for instrument in bench.instruments.values():
        assert (instrument.status, instrument.error) == (Status.OK, "")
        assert instrument.identity


def test_a_readback_is_what_the_bench_really_gets(bench):
    for name, settings in SETTINGS.items():
        bench.set(name, **settings)
    for name, settings in SETTINGS.items():
        bench[name].refresh()
        for setting, value in settings.items():
            readback, truth = bench[name].values[setting], bench.state.settings[name][setting]
            assert bench[name].role.setting(setting).matches(value, readback)
            if setting == "phase":
                assert math.remainder(readback - truth, math.tau) == pytest.approx(0, abs=1e-9)
            else:
                assert readback == truth or readback == pytest.approx(truth, rel=1e-11)


def test_readings_agree_with_the_physics_read_directly(bench):
    direct = simulated()
    for each in (bench, direct):
        each.modulate()
        each.set("analyzer", frequency=100e6 + 1024, bandwidth=30.0, reference_level=10.0)
        each.set("power_meter", frequency=100.03e6)
    direct.state.relays = bench.state.relays  # which land elsewhere at each closure
    for name, tolerance in {"lockin": 1e-6, "voltmeter": 1e-5, "power_meter": 5e-6}.items():
        assert bench.read(name) == pytest.approx(direct.read(name), abs=tolerance)
    assert bench.read("analyzer") == pytest.approx(direct.read("analyzer"), abs=0.3)


def test_a_record_starts_on_the_sync_whatever_its_length(bench):
    direct = simulated()
    bench.modulate(1.0, 0.8)
    direct.modulate(1.0, 0.8)

    def tone(each, samples):
        each.set("digitizer", sample_rate=16384.0, samples=samples, full_scale=0.8)
        record = each.read("digitizer")["a"]
        assert len(record) == samples
        return np.fft.rfft(record)[int(samples) // 16] / samples

    for samples in (2048.0, 8192.0):
        ratio = tone(bench, samples) / tone(direct, samples)
        assert abs(ratio) == pytest.approx(1, abs=0.01)
        assert np.angle(ratio) == pytest.approx(0, abs=0.15)  # a raw sample, at the lowest rate


@pytest.mark.parametrize(
    ("name", "cause", "status"),
    [
        ("lockin", lambda b: b.set("lockin", sensitivity=1e-4), Status.OVERLOAD),
        ("lockin", lambda b: b.state.inject(Faults(lockin_unlock=True)), Status.UNLOCKED),
        ("voltmeter", lambda b: b.state.inject(Faults(overflow="voltmeter")), Status.OVERLOAD),
        ("power_meter", lambda b: b.state.settings["preamp"].update(route="in"), Status.OVERLOAD),
        ("analyzer", lambda b: b.set("analyzer", frequency=1e8, reference_level=-30.0), "overload"),
        ("digitizer", lambda b: b.set("digitizer", samples=512.0, full_scale=0.1), "overload"),
    ],
)
def test_a_bad_reading_has_a_status_and_no_number(bench, name, cause, status):
    bench.modulate()
    cause(bench)
    bench[name].trigger()
    assert bench[name].status == status
    assert all(np.isnan(value).all() for value in bench[name].readings.values())


def test_an_overload_is_forgotten_once_it_is_over(bench):
    bench.modulate()
    for meter, change, bad, good in (
        ("lockin", lambda value: bench.set("lockin", sensitivity=value), 1e-4, 0.01),
        # Behind the IOC's back, since it refuses this.
        (
            "power_meter",
            lambda value: bench.state.settings["preamp"].update(route=value),
            "in",
            "bypassed",
        ),
    ):
        change(bad)
        bench[meter].trigger()
        change(good)
        assert np.isfinite(list(bench.read(meter).values())).all()


def test_small_amplitudes_read_back_as_put_out_on_one_range(real):
    real.set("audio", output="on")

    @given(st.floats(-1.8, 1.8) | st.floats(-1e-3, 1e-3))
    def check(volts):
        real.set("audio", amplitude_i=volts)
        readback = real["audio"].values["amplitude_i"]
        assert readback == pytest.approx(real.state.settings["audio"]["amplitude_i"], rel=1e-12)
        floor = 1e-3 * 10 ** (-14 / 20) * 1000 / 1050
        assert abs(readback) == pytest.approx(max(abs(volts), floor), rel=5e-4)
        assert readback * volts >= 0

    check()


def test_a_generator_that_was_reset_is_set_up_again(real):
    real.emulators["audio"].set_RST("")  # 50 Ω and autoranging
    real["audio"].refresh()
    real.set("audio", amplitude_q=0.1, output="on")
    assert real.state.settings["audio"]["amplitude_q"] == pytest.approx(0.1, rel=5e-4)


@pytest.mark.parametrize(
    ("name", "setting", "value", "words"),
    [
        ("lockin", "sensitivity", 3e-3, "0.002 is"),
        ("carrier", "frequency", 1e5, "Data out of range"),
        ("carrier", "power", 21.0, "bench's limits"),
        ("audio", "amplitude_i", 1.95, "lower pad_db"),
        ("audio", "offset_q", -0.6, "bench's limits"),
        ("synthesizer", "modulation", "static", "cannot hold"),
    ],
)
def test_a_refusal_says_why_and_leaves_a_true_readback(real, name, setting, value, words):
    real.set("audio", output="on")
    real[name].set(setting, value)
    assert real[name].status == Status.REFUSED
    assert words in real[name].error
    assert real[name].values[setting] == pytest.approx(real.state.settings[name][setting])


def test_an_unleveled_source_is_not_believed(real):
    real["carrier"].set("power", 19.0)
    assert (real["carrier"].status, real.state.settings["carrier"]["power"]) == ("invalid", 17)
    assert math.isnan(real["carrier"].values["power"])


def test_a_level_left_on_the_front_panel_cannot_be_switched_on(real):
    real.emulators["synthesizer"].values["POW"] = 16.0
    real["synthesizer"].set("output", "on")
    assert real["synthesizer"].status == Status.REFUSED
    assert not real.state.is_on("synthesizer")


def test_a_late_answer_is_never_taken_for_the_next(real):
    meter, emulator = real["voltmeter"], real.emulators["voltmeter"]
    meter.driver.instrument.adapter.connection.timeout = 50
    emulator.held = held = []
    meter.trigger()
    assert meter.status == Status.TIMEOUT
    meter.clock.wait(0)
    emulator.held = None
    for stream, answer in held:
        with contextlib.suppress(OSError):
            stream.sendall(answer)
    real.set("selector", route="power_detector")
    assert real.read("voltmeter")["voltage"] == pytest.approx(-0.33, abs=0.02)


def test_an_oscilloscope_without_its_sync_says_so(real):
    real.emulators["digitizer"].has_sync, real["digitizer"].driver.timeout_s = False, 0.5
    real["digitizer"].trigger()
    assert real["digitizer"].status == Status.TIMEOUT
    assert "sync to EXT" in real["digitizer"].error


@pytest.mark.parametrize("name", ["audio", "carrier", "voltmeter", "power_meter", "analyzer"])
def test_the_wrong_model_gets_no_command(name):
    rack, table = emulated_bench(lockin="sr860")
    with contextlib.closing(rack):
        table[name]["resource"] = table["lockin"]["resource"]
        error = bench_instruments(BenchFile(instruments={name: table[name]}), rack)[name].error
        assert "SR860" in error
        assert "accept_model" in error
        assert rack.emulators["lockin"].log == ["*IDN?"]


@pytest.mark.parametrize(("raw_rate", "start"), [(1e5, 77), (625e3, 500)])
def test_resampling_keeps_tones_and_their_phase_and_stops_aliases(raw_rate, start):
    rate, count = 32768.0, 512

    def tones(time):
        return np.cos(math.tau * 1e3 * time + 0.4) + 0.5 * np.sin(math.tau * 0.41 * rate * time)

    time = (np.arange(int(raw_rate / 50)) - start) / raw_rate
    raw = tones(time) + np.cos(math.tau * 0.6 * rate * time)
    record = resample(raw, start, raw_rate, rate, count)
    assert record == pytest.approx(tones(np.arange(count) / rate), abs=3e-5)


def test_a_rate_with_no_small_ratio_is_had_within_the_clock_s_error():
    rate, raw_rate, count, start = 2.0**19, 31.25e6, 512, 2000
    raw = np.cos(math.tau * 0.3 * rate * (np.arange(40_000) - start) / raw_rate)
    record = resample(raw, start, raw_rate, rate, count)
    slip = math.tau * 0.3 * count * 5e-6
    assert record == pytest.approx(np.cos(math.tau * 0.3 * np.arange(count)), abs=slip)


def test_a_blocked_instrument_does_not_hold_up_another(real):
    released = threading.Event()
    real["voltmeter"].driver.acquire = lambda: {"voltage": float(released.wait(60))}

    async def both():
        pvs = build_pvdb(real.instruments, "", blocking=True)
        reading = asyncio.ensure_future(pvs["VOLTMETER:Trigger"].write(1))
        await asyncio.sleep(0.01)
        await pvs["CARRIER:Power"].write(3.0)
        meanwhile = (reading.done(), pvs["CARRIER:Power_RBV"].value)
        released.set()
        await reading
        return *meanwhile, pvs["VOLTMETER:Voltage"].value

    assert asyncio.run(both()) == (False, 3.0, 1.0)
