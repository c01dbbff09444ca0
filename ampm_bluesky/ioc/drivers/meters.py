"""The voltmeter, the power meters and the spectrum analyzers."""

from collections.abc import Mapping
from types import MappingProxyType

import numpy as np
from pydantic import Field
from pymeasure.instruments import hp
from pymeasure.instruments.hp.hp437b import Errors
from pymeasure.instruments.rohdeschwarz.fsseries import FSSeries

from ampm_bluesky.contract.fields import Measured, Status, Value
from ampm_bluesky.contract.roles import SPECTRUM_ANALYZER
from ampm_bluesky.ioc.driver import DriverError
from ampm_bluesky.ioc.drivers.visa import ScpiDriver, VisaDriver, VisaOptions


class Hp34401a(ScpiDriver):
    """An overload reads ±9.9e37 with no error, which the contract turns into a status."""

    model = hp.HP34401A
    instruments = ("voltmeter",)
    serial = MappingProxyType({"stop_bits": 20})  # VISA's code for two

    def prepare(self) -> None:
        if self.is_serial:
            self.instrument.remote_control_enabled = True
        self.send("CONF:VOLT:DC", "VOLT:NPLC 10", "INP:IMP:AUTO ON", "CALC:STAT OFF")

    def acquire(self) -> Mapping[str, Measured]:
        return {"voltage": float(self.instrument.reading)}


class PowerMeterOptions(VisaOptions):
    averages: int = Field(default=8, ge=1, le=512)


class ScpiPowerMeter(ScpiDriver):
    """Keeps to the commands that R&S NRP and Keysight U2000 and EPM have in common."""

    Options = PowerMeterOptions
    options: PowerMeterOptions
    instruments = ("power_meter",)

    def prepare(self) -> None:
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
            return {"power": self.number("FETC?")}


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
            return {"power": float(self.instrument.read())}

    def check_errors(self) -> None:
        if code := int(float(self.instrument.ask("ERR?"))):
            self.instrument.write("*CLS")
            status = Status.OVERLOAD if code in (11, 17) else Status.ERROR
            raise DriverError(status, f"error {code}: {Errors.get(code, 'see the manual')}")


class RohdeSchwarzAnalyzer(ScpiDriver):
    """An FSL or FSW at zero span, as a tuned power meter."""

    model = FSSeries
    instruments = ("analyzer",)
    _HEADERS = MappingProxyType(
        {"frequency": "FREQ:CENT", "bandwidth": "BAND:RES", "reference_level": "DISP:TRAC:Y:RLEV"}
    )
    _OVERLOADS = 0b1101  # RF, IF and input

    def prepare(self) -> None:
        self.send("INST SAN", "INIT:CONT OFF", "FREQ:SPAN 0", "DET RMS", "DISP:TRAC:MODE WRIT")
        self.send("UNIT:POW DBM", "DISP:TRAC:Y:RLEV:OFFS 0", "INP:ATT:AUTO ON", "FORM ASC")

    def apply(self, setting: str, value: Value) -> None:
        self.send(f"{self._HEADERS[setting]} {value:.3f}")

    def read_back(self, setting: str) -> Value:
        return self.number(f"{self._HEADERS[setting]}?")

    def acquire(self) -> Mapping[str, Measured]:
        seconds = SPECTRUM_ANALYZER.measure_time({"bandwidth": self.read_back("bandwidth")})
        self.instrument.sweep_time = max(seconds, 0.01)
        self.number("STAT:QUES:POW?")  # reading clears what has latched
        with self.patience(2 * seconds):
            self.instrument.single_sweep()
            trace_dbm = np.array(self.instrument.values("TRAC? TRACE1"), float)
        status = int(self.number("STAT:QUES:POW?")) | int(self.number("STAT:QUES:POW:COND?"))
        if status & self._OVERLOADS:
            raise DriverError(Status.OVERLOAD, "the signal is above the reference level")
        return {"power": 10 * np.log10(np.mean(10 ** (trace_dbm / 10)))}
