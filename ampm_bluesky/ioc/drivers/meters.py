"""The voltmeter and the power meters."""

import math
from collections.abc import Mapping
from types import MappingProxyType

import numpy as np
from pydantic import Field
from pymeasure.instruments import hp
from pymeasure.instruments.hp.hp437b import Errors

from ampm_bluesky.contract.fields import Measured, Status, Value
from ampm_bluesky.ioc.driver import DriverError
from ampm_bluesky.ioc.drivers.visa import ScpiDriver, VisaDriver, VisaOptions

_RESET_S = 5.0


class Hp34401a(ScpiDriver):
    """An overload reads ±9.9e37 with no error, which the contract turns into a status."""

    model = hp.HP34401A
    instruments = ("voltmeter",)
    makes = ("34401", "3441", "3446")  # its successors take its commands
    serial = MappingProxyType({"stop_bits": 20})  # VISA's code for two

    def prepare(self) -> None:
        if self.is_serial:
            self.instrument.remote_control_enabled = True
        self.send("CONF:VOLT:DC", "VOLT:NPLC 10", "INP:IMP:AUTO ON", "CALC:STAT OFF")

    def acquire(self) -> Mapping[str, Measured]:
        return {"voltage": float(self.instrument.reading)}


class PowerMeterOptions(VisaOptions):
    averages: int = Field(default=8, ge=1, le=512)
    offset_db: float = Field(default=0.0, ge=-60, le=60)  # loss ahead of the sensor

    def corrected(self, watts: float) -> float:
        """The power ahead of that loss. The meter's own offsets are cleared."""
        return watts * math.pow(10, self.offset_db / 10)


class ScpiPowerMeter(ScpiDriver):
    """An R&S NRP, or a Keysight U2000 or EPM."""

    Options = PowerMeterOptions
    options: PowerMeterOptions
    instruments = ("power_meter",)
    makes = ("NRP", "NRX", "U20", "U848", "N191", "E441")

    def prepare(self) -> None:
        # Offsets, holds, ratios and the like differ by make, and a reset clears them all.
        frequency = self.read_back("frequency")
        with self.patience(_RESET_S):
            self.send("*RST")
            self.check_errors()
        self.apply("frequency", frequency)
        if "ROHDE" in self.identify().upper():
            self.send('SENS:FUNC "POW:AVG"', "SENS:AVER:TCON REP")  # a full filter on each trigger
        else:
            self.switch_off_if_fitted("SENS:CORR:CSET2:STAT")  # a table of offsets
        # Watts, since a reading near the zero can be negative. A fixed filter, since an
        # automatic one takes minutes at a low level.
        self.send("INIT:CONT OFF", "TRIG:SOUR IMM", "UNIT:POW W", "SENS:AVER:COUN:AUTO OFF")
        self.send(f"SENS:AVER:COUN {self.options.averages}", "SENS:AVER:STAT ON")

    def apply(self, setting: str, value: Value) -> None:
        self.send(f"SENS:FREQ {value:.0f}")

    def read_back(self, setting: str) -> Value:
        return self.number("SENS:FREQ?")

    def acquire(self) -> Mapping[str, Measured]:
        self.send("INIT")
        with self.patience(0.1 * self.options.averages):
            return {"power": self.options.corrected(self.number("FETC?"))}


class Hp437b(VisaDriver):
    model = hp.HP437B
    Options = PowerMeterOptions
    options: PowerMeterOptions
    instruments = ("power_meter",)
    makes = ("437B",)

    def prepare(self) -> None:
        # Watts; no offset, ratio, duty cycle or limits; automatic range; hold until triggered.
        for command in ("LN", "OF0", "RL0", "DC0", "LM0", "RA", "TR0"):
            self.instrument.write(command)
        self.instrument.write(f"FM{2 ** round(np.log2(self.options.averages))}EN")

    def apply(self, setting: str, value: Value) -> None:
        # pymeasure's setter would read the error queue, and only log what it finds.
        self.instrument.write(f"FR{float(value) / 1e9:08.4f}GZ")

    def read_back(self, setting: str) -> Value:
        return float(self.instrument.frequency)

    def acquire(self) -> Mapping[str, Measured]:
        self.instrument.trigger_delay()  # TR1 would leave old samples in the filter
        with self.patience(0.1 * self.options.averages):
            return {"power": self.options.corrected(float(self.instrument.read()))}

    def check_errors(self) -> None:
        if code := int(float(self.instrument.ask("ERR?"))):
            self.instrument.write("*CLS")
            status = Status.OVERLOAD if code in (11, 17) else Status.ERROR
            raise DriverError(status, f"error {code}: {Errors.get(code, 'see the manual')}")
