"""The Agilent E8257D, as the carrier source or as the second synthesizer."""

import math

from pymeasure.instruments.agilent import Agilent8257D

from ampm_bluesky.contract.fields import Status, Value
from ampm_bluesky.ioc.driver import DriverError
from ampm_bluesky.ioc.drivers.visa import ScpiDriver

# pymeasure sends a frequency with seven digits: 10 GHz + 1234 Hz would lose its offset.
_COMMANDS = {
    "frequency": (":FREQ", "{:.3f} Hz"),
    "power": (":POW", "{:.2f} dBm"),
    "phase": (":PHAS", "{:.6f} RAD"),
    "deviation": (":FM:DEV", "{:.3f} Hz"),
    "rate": (":FM:INT:FREQ", "{:.3f} Hz"),
}
_UNLEVELED = 0b10


class CarrierSource(ScpiDriver):
    model = Agilent8257D
    instruments = ("carrier",)

    def prepare(self) -> None:
        self._unmodified_levels()
        self.send(":OUTP:MOD OFF")

    def _unmodified_levels(self) -> None:
        # With an offset or a reference, the level asked for would not be the level put out.
        self.send(":UNIT:POW DBM", ":POW:OFFS 0", ":POW:REF:STAT OFF", ":POW:MODE FIX")
        self.send(":FREQ:MODE CW", ":FREQ:OFFS:STAT OFF", ":FREQ:REF:STAT OFF", ":FREQ:MULT 1")

    def apply(self, setting: str, value: Value) -> None:
        if setting == "output":
            self.instrument.enable() if value == "on" else self.instrument.disable()
        else:
            header, form = _COMMANDS[setting]
            self.send(f"{header} {form.format(value)}")

    def write(self, setting: str, value: Value) -> None:
        super().write(setting, value)
        # The level's readback is only the setting; this bit tells whether it is reached.
        if self.query("unleveled"):
            if setting == "output":
                super().write("output", "off")
            raise DriverError(Status.INVALID, "the output is unleveled: ask for less power")

    def read_back(self, setting: str) -> Value:
        if setting == "output":
            return "on" if self.number(":OUTP?") else "off"
        if setting == "unleveled":
            return int(self.number(":STAT:QUES:POW:COND?")) & _UNLEVELED
        return self.number(f"{_COMMANDS[setting][0]}?")


class Synthesizer(CarrierSource):
    instruments = ("synthesizer",)
    _turns = 0

    def prepare(self) -> None:
        self._unmodified_levels()
        self.send(":AM:STAT OFF", ":PM:STAT OFF", ":FM:SOUR INT", ":FM:INT:FUNC:SHAP SINE")
        self.send(":OUTP:MOD ON")

    def apply(self, setting: str, value: Value) -> None:
        if setting == "modulation":
            if value == "static":
                raise DriverError(Status.REFUSED, "the E8257D cannot hold its own FM at the peak")
            self.send(f":FM:STAT {int(value == 'fm')}")
        elif setting == "phase":
            self._turns = round(float(value) / math.tau)  # the instrument takes ±π
            super().apply(setting, max(-3.141, min(3.141, float(value) - self._turns * math.tau)))
        else:
            super().apply(setting, value)

    def read_back(self, setting: str) -> Value:
        if setting == "modulation":
            return "fm" if self.number(":FM:STAT?") else "off"
        if setting == "phase":
            return self.number(":PHAS?") + self._turns * math.tau
        return super().read_back(setting)
