"""Instruments as a lab has them: with other options, other wiring and another user's settings."""

from functools import partial

import numpy as np
import pytest

from ampm_bluesky.ioc import Status
from tests.ioc.back_ends import alone, emulated, says
from tests.ioc.emulators import analyzers, meters, scope, sources
from tests.ioc.emulators.bench import SELECTORS

BARE = partial(sources.E8257D, instrument="synthesizer", options=("520",))


@pytest.mark.parametrize(
    ("name", "make", "options"),
    [
        *((name, None, {}) for name in ("synthesizer", "audio", "lockin", "voltmeter")),
        *((name, None, {}) for name in ("power_meter", "analyzer", "digitizer")),
        ("power_meter", meters.Nrp, {}),
        ("analyzer", analyzers.Fsl, {}),
        ("digitizer", partial(scope.Dho, model="DHO924"), {"trigger": "CHAN3"}),
    ],
)
def test_each_leftover_is_cleared_even_under_a_running_ioc(name, make, options):
    with alone(name, make, **options) as (instrument, emulator):
        assert (instrument.error, emulator.still_left()) == ("", [])
        for key, value in emulator.left_over.items():
            emulator.values[key] = value
            instrument.refresh()
            assert (instrument.error, emulator.still_left()) == ("", [])


def test_a_refresh_keeps_the_settings():
    with emulated() as bench:
        bench.modulate()
        bench.set("power_meter", frequency=3e9)
        bench.set("analyzer", frequency=3e9, bandwidth=30.0)
        for instrument in bench.instruments.values():
            before = dict(instrument.values)
            instrument.refresh()
            assert instrument.values == pytest.approx(before)


@pytest.mark.parametrize(("keep", "dbm"), [(False, 10), (True, 7)])
def test_the_carrier_is_unmodulated_and_leveled_unless_the_file_keeps_its_leveling(keep, dbm):
    with alone("carrier", keep_leveling=keep) as (carrier, emulator):
        assert emulator.state.settings["carrier"]["power"] == dbm
        assert bool(carrier.driver.unchecked) == keep


def test_a_pad_ahead_of_the_sensor_is_stated_in_the_file():
    watts = []
    for offset_db in (0, 20):
        with alone("power_meter", offset_db=offset_db) as (meter, _):
            meter.trigger()
            watts.append(meter.readings["power"])
    assert watts[1] == pytest.approx(100 * watts[0])


def test_a_synthesizer_without_options_works_and_names_what_it_lacks():
    with alone("synthesizer", BARE) as (source, _):
        for setting, value in {"power": -20.0, "modulation": "off", "output": "on"}.items():
            source.set(setting, value)
            assert (source.error, source.values[setting]) == ("", value)
        source.set("modulation", "fm")
        says(source, Status.REFUSED, "UNT")
        source.set("power", -23.0)
        says(source, Status.REFUSED, "1E1", "pad of 3 dB", "synthesizer_loss_db")
        source.set("frequency", 1e8)  # of the same move
        says(source, Status.OK, "pad of 3 dB")
        source.set("power", -19.0)
        assert source.error == ""


@pytest.mark.parametrize(("fault", "value"), [("reference", "INT"), ("frequency_status", 0b10)])
def test_a_synthesizer_off_the_reference_fails_and_can_still_be_switched_off(fault, value):
    with alone("synthesizer") as (source, emulator):
        source.set("output", "on")
        setattr(emulator, fault, value)
        source.refresh()
        says(source, Status.UNLOCKED, "10 MHz")
        source.set("output", "off")
        assert (source.status, emulator.values["OUTP"]) == (Status.OK, "0")
        source.set("output", "on")
        assert (source.status, emulator.values["OUTP"]) == (Status.UNLOCKED, "0")


def test_an_analyzer_that_loses_the_reference_gives_no_reading():
    with alone("analyzer") as (analyzer, emulator):
        emulator.has_reference = False
        analyzer.trigger()
        says(analyzer, Status.UNLOCKED, "10 MHz")


class LeadingAnalyzer(analyzers.Fsw):
    has_reference = False


def leading_synthesizer(state):
    emulator = sources.E8257D(state, "synthesizer")
    emulator.reference = "INT"
    return emulator


@pytest.mark.parametrize(
    ("name", "make"), [("analyzer", LeadingAnalyzer), ("synthesizer", leading_synthesizer)]
)
def test_the_file_can_say_which_instrument_gives_the_reference(name, make):
    with alone(name, make) as (instrument, emulator):
        says(instrument, Status.UNLOCKED, 'timebase = "internal"')
        assert emulator.values.get("ROSC:SOUR") != "EXT"
    with alone(name, make, timebase="internal") as (instrument, _):
        assert instrument.error == ""
        assert "10 MHz" in instrument.driver.unchecked[0]


@pytest.mark.parametrize(
    ("options", "hertz", "status", "words"),
    [("B7", 30.0, "ok", ""), ("B4", 30.0, "refused", "B7"), ("B7", 3.0, "refused", "tone_freq")],
)
def test_an_fsl_names_the_filter_that_it_lacks(options, hertz, status, words):
    with alone("analyzer", partial(analyzers.Fsl, options=options)) as (analyzer, _):
        analyzer.set("bandwidth", hertz)
        says(analyzer, status, words)


def test_the_file_can_name_another_model():
    class Other(meters.Hp34401a):
        name = "KEITHLEY INSTRUMENTS INC.,MODEL 2100,1,01.08"

    with alone("voltmeter", Other, accept_model="Model 2100") as (meter, _):
        meter.trigger()
        assert meter.status == Status.OK


@pytest.mark.parametrize(
    ("name", "model"), [("lockin", meters.Sr830), ("voltmeter", meters.Hp34401a)]
)
def test_a_serial_instrument_works_behind_a_terminal_server(name, model):
    def with_an_old_answer(state):
        emulator = model(state, rs232=True)
        emulator.unread = b"1.234" + emulator.terminator
        return emulator

    with alone(name, with_an_old_answer, rs232=True) as (meter, emulator):
        assert meter.identity == emulator.name
        emulator.bench.measure = lambda: {"x": 0.25, "y": 0.25, "voltage": 0.25}
        meter.trigger()
        assert set(meter.readings.values()) == {0.25}
    with alone(name, partial(model, rs232=True), timeout_s=0.2) as (meter, _):
        meter.trigger()
        says(meter, Status.TIMEOUT, "options.rs232 = true")


def test_closures_that_add_up_are_found_and_the_remedy_works():
    adding = partial(sources.Multiplexer, wiring=SELECTORS, module="34901A")
    with alone("selector", adding) as (selector, _):
        selector.set("route", "detector_i")
        says(selector, Status.INVALID, "102 is closed as well as 101", "ROUT:OPEN")
    with alone("selector", adding, check_closures=False) as (selector, _):
        selector.set("route", "detector_i")
        assert selector.status == Status.OK
    routes = {
        "detector_i": "ROUT:OPEN (@102);:ROUT:CLOS (@101)",
        "detector_q": "ROUT:OPEN (@101);:ROUT:CLOS (@102)",
    }
    with alone("selector", adding, routes=routes) as (selector, emulator):
        selector.set("route", "detector_i")
        assert (selector.error, emulator.closed & {101, 102}) == ("", {101})


def test_a_four_channel_oscilloscope_says_where_the_sync_goes():
    with alone("digitizer", partial(scope.Dho, model="DHO804")) as (digitizer, _):
        says(digitizer, Status.ERROR, 'trigger = "CHAN3"')


def test_the_emulated_oscilloscope_has_the_timing_of_a_real_capture():
    """A DHO824 at 200 µs a division and 10 kpts reported 2.5 MSa/s and an origin of −2 ms."""
    with alone("digitizer") as (_, emulator):
        emulator.values |= {"TIM:SCAL": "2e-4", "ACQ:MDEP": "10000", "TIM:OFFS": "0"}
        assert emulator.get_WAV_PRE("").split(",")[4:6] == ["4.000000E-07", "-2.000000E-03"]


@pytest.mark.parametrize("rate", [2.0**13, 2.0**16, 2.0**18, 2.0**19, 2.0**20, 2.0**22])
@pytest.mark.parametrize("samples", [2**13, 2**17])
def test_a_record_is_oversampled_as_promised_within_the_client_s_deadline(rate, samples):
    with alone("digitizer", oversampling=16) as (digitizer, emulator):
        digitizer.set("sample_rate", rate)
        digitizer.set("samples", samples)
        emulator.has_sync, digitizer.driver.timeout_s = False, 0.01  # the timing is set by then
        digitizer.trigger()
        raw_rate = emulator.get_ACQ_SRAT("")
        seconds = float(emulator.values["ACQ:MDEP"]) / raw_rate
    assert raw_rate >= 16 * rate
    assert samples / rate < seconds < 2 * samples / rate + 1


def test_a_long_record_comes_in_pages_and_states_its_raw_rate():
    with alone("digitizer", oversampling=30) as (digitizer, emulator):
        digitizer.set("samples", 8192.0)
        digitizer.trigger()
        assert digitizer.error == ""
        assert emulator.log.count(":WAV:DATA?") > 2
        assert digitizer.optional_readings["raw_rate"] == emulator.get_ACQ_SRAT("")
        assert np.std(digitizer.readings["a"]) < 1e-3
