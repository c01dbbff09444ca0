"""The sets and readings that the tests of the signal paths share."""

import math

from ampm_bluesky.contract.safety import in_safe_order
from ampm_bluesky.devices import Bench
from ampm_bluesky.devices.drive import drive
from ampm_bluesky.devices.rack import moves_to
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.plans.primary.survey import SIDEBAND_LEVEL_DBM, analyzer_line
from ampm_bluesky.plans.runner.control import Control
from ampm_bluesky.plans.runner.messages import Plan
from ampm_bluesky.units import power_db, watts

STEP = "test"
_SAFE_SHARE = 1 / 3  # of the working drive
_LEAST_WATTS = 1e-12  # a power meter with no input can read below zero


class Caution(MeasurementError):
    """The path works, but not well enough for every calibration."""


class WiringControl(Control):
    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        # The carrier with its path through, which the first two tests find for the others.
        self.at_meter_dbm = self.at_analyzer_dbm = math.nan
        self.lo_offset = 0.0  # Hz, of the receiver's LO

    def route(self, **routes: str) -> Plan[None]:
        """A switch that the bench lacks is left out."""
        for step in in_safe_order({(name, "route"): route for name, route in routes.items()}):
            yield from self.set(moves_to(self.bench, step))

    def modulate(self, i: float, q: float, path: str = "off") -> Plan[None]:
        volts = _SAFE_SHARE * self.settings.working_volts
        yield from self.start_modulator(path, drive(self.bench, (i * volts, q * volts), (0.0, 0.0)))

    def add_sideband(self) -> Plan[None]:
        """The second synthesizer alone, at the tone frequency above the carrier."""
        tone = self.offset_tone(self.settings.tone_frequency, self.settings.sideband_db)
        yield from self.route(path="off")
        yield from self.set(tone, {self.bench.synthesizer.output: "on"})

    def meter_dbm(self) -> Plan[float]:
        meter = self.bench.power_meter
        point = yield from self.read(meter, STEP, {meter.frequency: self.carrier_frequency})
        return power_db(max(point["power_meter_power"], _LEAST_WATTS) / watts(0))

    def line_dbm(self, sideband: int, level_dbm: float = SIDEBAND_LEVEL_DBM) -> Plan[float]:
        """The analyzer's reading of the carrier (0) or of its upper sideband (1)."""
        moves = analyzer_line(self, 1, sideband, level_dbm)
        return (yield from self.read(self.bench.analyzer, STEP, moves))["analyzer_power"]

    def carrier_dbm(self) -> Plan[float]:
        """The analyzer's reading of the carrier, on a range that holds all of it."""
        return (yield from self.line_dbm(0, math.ceil(self.at_meter_dbm) + 10))

    def phasor(self, port: str) -> Plan[complex]:
        """The lock-in's reading of one output, V rms."""
        point = yield from self.read(self.bench.lockin, STEP, {self.bench.selector.route: port})
        return complex(point["lockin_x"], point["lockin_y"])
