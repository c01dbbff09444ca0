"""The Stanford Research SR830 and SR860 lock-in amplifiers."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import ClassVar, Literal

from pymeasure.instruments import srs

from ampm_bluesky.contract.fields import Measured, Status, Value
from ampm_bluesky.ioc.driver import DriverError
from ampm_bluesky.ioc.drivers.visa import VisaDriver, VisaOptions

_UNLOCKED = 0b1000
_BAD_COMMAND = 0b110000  # execution and command errors, in *ESR?
_INPUT_RANGES_V = (1.0, 0.3, 0.1, 0.03, 0.01)


class LockInOptions(VisaOptions):
    reference: Literal["ttl", "sine"] = "ttl"


class Sr860Options(LockInOptions):
    input_range_v: Literal[1.0, 0.3, 0.1, 0.03, 0.01] = 1.0  # type: ignore[valid-type]


class _LockIn(VisaDriver):
    instruments = ("lockin",)
    overloads: ClassVar[int]

    def apply(self, setting: str, value: Value) -> None:
        if setting == "slope":
            self.instrument.write(f"OFSL {int(value) // 6 - 1}")
            return
        # pymeasure moves any other value up to the next step, even 0.1 × 3, and says nothing.
        steps = self.model.SENSITIVITIES if setting == "sensitivity" else self.model.TIME_CONSTANTS
        step = min(steps, key=lambda step: abs(math.log(step / float(value))))
        if not math.isclose(step, float(value), rel_tol=1e-3):
            raise DriverError(Status.REFUSED, f"{setting} {value:g} is not a step; {step:g} is")
        setattr(self.instrument, setting, step)

    def read_back(self, setting: str) -> Value:
        if setting == "slope":
            return str(6 * (int(self.instrument.ask("OFSL?")) + 1))
        return float(getattr(self.instrument, setting))

    def status(self) -> int:
        return int(self.instrument.ask("LIAS?"))

    def acquire(self) -> Mapping[str, Measured]:
        self.status()  # the bits latch, and any switching before the settling time sets them
        x, y = self.instrument.snap("X", "Y")
        status = self.status()
        if status & _UNLOCKED:
            raise DriverError(Status.UNLOCKED, "the reference is unlocked")
        if status & self.overloads:
            raise DriverError(Status.OVERLOAD, f"overload, status bits {status:#b}")
        return {"x": x, "y": y}

    def check_errors(self) -> None:
        if int(self.instrument.ask("*ESR?")) & _BAD_COMMAND:
            raise DriverError(Status.ERROR, "the lock-in rejected a command")

    def _send(self, *commands: str) -> None:
        for command in commands:
            self.instrument.write(command)


class Sr830(_LockIn):
    model = srs.SR830
    Options = LockInOptions
    options: LockInOptions
    makes = ("SR830",)
    serial = MappingProxyType({"read_termination": "\r"})
    overloads = 0b111  # input, filter, output

    def identify(self) -> str:
        self._send(f"OUTX {int(not self.is_serial)}")  # it answers on one interface only
        return super().identify()

    def prepare(self) -> None:
        edge = int(self.options.reference == "ttl")
        self._send("FMOD 0", f"RSLP {edge}", "HARM 1", "PHAS 0")
        # Input A, ac coupled, no notch or synchronous filter, normal reserve.
        self._send("ISRC 0", "ICPL 0", "ILIN 0", "SYNC 0", "RMOD 1")
        # An offset, expansion or ratio on any output or display can set the overload bit.
        self._send("OEXP 1,0,0", "OEXP 2,0,0", "OEXP 3,0,0", "DDEF 1,0,0", "DDEF 2,0,0")


class Sr860(_LockIn):
    model = srs.SR860
    Options = Sr860Options
    options: Sr860Options
    makes = ("SR860", "SR865")
    overloads = 0b10011  # the two outputs, and the input range

    def prepare(self) -> None:
        edge = int(self.options.reference == "ttl")
        self._send("RSRC 1", f"RTRG {edge}", "REFZ 1", "HARM 1", "PHAS 0")
        # The advanced filter settles differently from the RC poles that the role waits for.
        self._send("IVMD 0", "ISRC 0", "ICPL 0", "SYNC 0", "ADVFILT 0")
        self._send(f"IRNG {_INPUT_RANGES_V.index(self.options.input_range_v)}")
        for output in (0, 1, 2):  # X, Y and R
            self._send(f"COFA {output},0", f"CRAT {output},0", f"CEXP {output},0")

    def status(self) -> int:
        return super().status() | int(self.instrument.ask("CUROVLDSTAT?"))
