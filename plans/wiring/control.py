"""Sets and readings outside any run, for testing the wiring."""

import contextlib
from typing import Any

from bluesky.utils import Msg

from ampm_bluesky.devices.drive import drive
from ampm_bluesky.errors import AmpmError, MeasurementError
from ampm_bluesky.plans.runner.stage import Plan, explained, move

_SAFE_SHARE = 1 / 3  # of the working drive


class Tester:
    def __init__(self, bench: Any) -> None:
        self.bench, self.settings = bench, bench.settings.get()
        self.level = _SAFE_SHARE * self.settings.working_volts
        self.found: dict[str, Any] = {}  # what one test leaves for the next

    def set(self, name: str, **settings: Any) -> Plan[None]:
        for setting, value in settings.items():
            yield Msg("checkpoint")
            yield from move({getattr(self.bench.instruments[name], setting): value})

    def route(self, **routes: str) -> Plan[None]:
        """In the order given. A switch that the bench lacks is left out."""
        for name, route in routes.items():
            if name in self.bench.instruments:
                yield from self.set(name, route=route)

    def modulate(self, i: float, q: float, path: str = "off") -> Plan[None]:
        yield from self.route(path=path, injection="on")
        yield from move(drive(self.bench, (i * self.level, q * self.level), (0.0, 0.0)))
        yield from self.set("audio", frequency=self.settings.tone_frequency, output="on")

    def read(self, name: str) -> Plan[Any]:
        """The meter's reading, or a list of them if it has several."""
        meter = self.bench.instruments[name]
        yield Msg("checkpoint")
        with explained():
            yield Msg("trigger", meter, group="test")
            yield Msg("wait", group="test")
        if (status := meter.status.get()) != "ok":
            raise MeasurementError(
                f"The {meter.role.name} reports '{status}': {meter.error.get()}.",
                "Check the cables to its inputs, and its reference if it has one.",
            )
        values = [getattr(meter, reading.name).get() for reading in meter.role.readings]
        return values[0] if len(values) == 1 else values

    def line(self, offset: float, reference_level: float = -10.0) -> Plan[float]:
        """The level in dBm at `offset` Hz from the carrier."""
        frequency = self.bench.carrier.frequency.get() + offset
        bandwidth = 30.0 if self.settings.tone_frequency >= 1e3 else 3.0
        yield from self.set(
            "analyzer", frequency=frequency, bandwidth=bandwidth, reference_level=reference_level
        )
        return float((yield from self.read("analyzer")))

    def range_digitizer(self, sample_rate: float) -> Plan[float]:
        """Choose a range that does not clip, and return the rate that the digitizer took."""
        digitizer, smallest = self.bench.digitizer, self.settings.digitizer_range
        yield from self.set("digitizer", sample_rate=sample_rate, samples=2.0**14)
        for full_scale in (smallest, *(wider for wider in (1.0, 5.0, 20.0) if wider > smallest)):
            yield from self.set("digitizer", full_scale=full_scale)
            with contextlib.suppress(MeasurementError):
                yield from self.read("digitizer")
            if digitizer.status.get() != "overload":
                break
        return float(digitizer.sample_rate.get())

    def phasor(self, port: str) -> Plan[complex]:
        yield from self.route(selector=port)
        return complex(*(yield from self.read("lockin")))

    def rest(self) -> Plan[None]:
        """The sources off, as far as they still answer."""
        for name in ("audio", "synthesizer"):
            if name in self.bench.instruments:
                with contextlib.suppress(AmpmError):
                    yield from self.set(name, output="off")

    def pass_through(self) -> Plan[None]:
        """The carrier returns only once the amplifier is out. Cables by hand stay as they are."""
        instruments = self.bench.instruments
        with contextlib.suppress(AmpmError):
            for name, route in (("preamp", "bypassed"), ("injection", "off"), ("path", "through")):
                if name in instruments and (name == "preamp" or not instruments[name].manual):
                    yield from self.set(name, route=route)
