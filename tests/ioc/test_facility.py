"""What a PV map does with records that lag, stall or raise an alarm."""

import types

import ophyd
import pytest

from ampm_bluesky.contract.bench_file import BenchFile
from ampm_bluesky.ioc.bench import bench_instruments
from ampm_bluesky.ioc_sim.state import VirtualClock


class Record:
    """Holds `source(time)`, as of its last scan. With no period it never processes."""

    def __init__(self, clock, source=lambda time: 0.0, period=0.5, severity=0, status=0):
        self.clock, self.source, self.period, self.severity = clock, source, period, severity
        self.status = status

    def wait_for_connection(self, timeout):
        pass

    def get_with_metadata(self, **_):
        stamp = self.period and self.clock.now() // self.period * self.period
        alarm = {"severity": self.severity, "status": self.status}
        return {"value": self.source(stamp), "timestamp": stamp, **alarm}

    def put(self, value, callback, **_):
        before, then = self.source, self.clock.now()
        self.source = lambda time: value if time > then else before(time)
        callback()


@pytest.fixture
def clock():
    return VirtualClock()


@pytest.fixture
def serve(monkeypatch, clock):
    def serve(name, pvs, **records):
        layer = types.SimpleNamespace(get_pv=lambda pv, **_: records[pv])
        monkeypatch.setattr(ophyd, "cl", layer)
        return bench_instruments(BenchFile(instruments={name: {"pvs": pvs}}), clock)[name]

    return serve


def test_a_scanned_reading_began_after_the_signal_settled(serve, clock):
    begun = Record(clock, lambda time: time - 0.5)
    meter = serve("voltmeter", {"voltage": "V"}, V=begun)
    clock.wait(10.2)
    meter.trigger()
    assert meter.readings["voltage"] >= 10.25


@pytest.mark.parametrize(
    ("record", "flag", "status"),
    [({"period": 0}, 0, "timeout"), ({"severity": 3}, 0, "invalid"), ({}, 1, "overload")],
)
def test_a_reading_that_cannot_be_trusted_has_a_status(serve, clock, record, flag, status):
    records = {"V": Record(clock, **record), "O": Record(clock, lambda time: flag)}
    meter = serve("voltmeter", {"voltage": "V", "overload": "O"}, **records)
    meter.trigger()
    assert meter.status == status


def test_a_flag_on_a_slow_scan_is_waited_for(serve, clock):
    overload = Record(clock, lambda time: time > 10, period=4.0)  # last scanned at 8 s
    meter = serve("voltmeter", {"voltage": "V", "overload": "O"}, V=Record(clock), O=overload)
    clock.wait(10.2)
    meter.trigger()
    assert meter.status == "overload"


def test_a_flag_scanned_during_the_reading_does_not_vouch_for_its_end(serve, clock):
    overload = Record(clock, lambda time: time > 3, period=2.5)  # clear at 2.5 s
    records = {"V": Record(clock, period=2.0), "O": overload}  # the reading is that of 4 s
    meter = serve("voltmeter", {"voltage": "V", "overload": "O"}, **records)
    meter.trigger()
    assert meter.status == "overload"


@pytest.mark.parametrize(
    ("record", "key", "status", "note"),
    [
        ({"period": 0}, "on_change", "timeout", "overload taken as current"),
        ({"severity": 3}, "ignore_alarm", "invalid", "alarms of overload ignored"),
    ],
)
def test_the_file_can_vouch_for_a_flag_and_the_result_says_so(
    serve, clock, record, key, status, note
):
    records = {"V": Record(clock), "O": Record(clock, **record)}
    for vouched in (False, True):
        pvs = {"voltage": "V", "overload": {"pv": "O", key: vouched}}
        meter = serve("voltmeter", pvs, **records)
        meter.trigger()
        assert meter.status == ("ok" if vouched else status)
        assert (note in meter.driver.unchecked) == vouched


def test_only_the_carrier_must_be_defined_before_it_is_set(serve, clock):
    undefined = Record(clock, severity=3, status=17)
    assert serve("shifter", {"phase": "P"}, P=undefined).status == "ok"
    pvs = {"frequency": "P", "power": "P", "output": {"pv": "P", "values": {"off": 0, "on": 1}}}
    assert serve("carrier", pvs, P=undefined).status == "invalid"


def test_a_polled_readback_is_waited_for_even_within_its_tolerance(serve, clock):
    setpoint = Record(clock)
    readback = Record(clock, lambda time: round(setpoint.source(time), 1))
    pvs = {"phase": {"pv": "P", "readback": "R", "scale": 0.0174533}}  # in degrees
    shifter = serve("shifter", pvs, P=setpoint, R=readback)
    shifter.set("phase", 0.01)
    assert shifter.values["phase"] == pytest.approx(0.6 * 0.0174533)
    assert clock.now() < 1


def test_a_switch_speaks_the_facility_s_words(serve, clock):
    record = Record(clock, lambda time: "OUT")
    pvs = {"route": {"pv": "S", "readback": "S", "values": {"off": "OUT", "on": "IN"}}}
    switch = serve("injection", pvs, S=record)
    switch.set("route", "on")
    assert (switch.values["route"], record.source(99)) == ("on", "IN")
    record.source = lambda time: "MOVING"
    switch.refresh()
    assert (switch.status, "MOVING" in switch.error) == ("invalid", True)
