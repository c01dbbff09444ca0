"""The Agilent E8257D, as the carrier source, the receiver's LO or the second synthesizer."""

import math
import re
from typing import Literal

from pymeasure.instruments.agilent import Agilent8257D

from ampm_bluesky.contract.fields import Status, Value
from ampm_bluesky.contract.roles import SYNTHESIZER
from ampm_bluesky.ioc.driver import DriverError
from ampm_bluesky.ioc.drivers.visa import ScpiDriver, VisaOptions

# pymeasure sends a frequency with seven digits: 10 GHz + 1234 Hz would lose its offset.
_COMMANDS = {
    "frequency": (":FREQ", "{:.3f} Hz"),
    "power": (":POW", "{:.2f} dBm"),
    "phase": (":PHAS", "{:.6f} RAD"),
    "deviation": (":FM:DEV", "{:.3f} Hz"),
    "rate": (":FM:INT:FREQ", "{:.3f} Hz"),
}
_FM_SETTINGS = ("modulation", "deviation", "rate")
_UNLEVELED = 0b10
_UNLOCKED = 0b1100111  # the synthesizer, the 10 MHz and 1 GHz references, the sampler and YO loops


class CarrierOptions(VisaOptions):
    timebase: Literal["internal", "external"] = "internal"  # only "external" is checked
    keep_leveling: bool = False  # leave the ALC, the attenuator hold and user flatness alone


class SynthesizerOptions(CarrierOptions):
    timebase: Literal["internal", "external"] = "external"


class CarrierSource(ScpiDriver):
    """Never reset, since its frequency, level and output are the lab's to set."""

    model = Agilent8257D
    Options = CarrierOptions
    options: CarrierOptions
    instruments: tuple[str, ...] = ("carrier", "receiver")
    makes = ("E8257", "E8663")

    def __init__(self, resource: str, **options: object) -> None:
        super().__init__(resource, **options)
        if self.options.keep_leveling:
            self.unchecked += ("its leveling is left as it was found",)

    def prepare(self) -> None:
        self._clear()
        if self._has("UNT"):
            self.send(":OUTP:MOD OFF")

    def _clear(self) -> None:
        # Other series have their modulation as standard, or under other names.
        self._is_d_series = bool(re.search(r"E8\d{3}D", self.identify()))
        self._fitted = self.fitted_options()
        # With an offset or a reference, the level asked for would not be the level put out.
        self.send(":UNIT:POW DBM", ":POW:OFFS 0", ":POW:REF:STAT OFF", ":POW:MODE FIX")
        self.send(":FREQ:MODE CW", ":FREQ:OFFS:STAT OFF", ":FREQ:REF:STAT OFF", ":FREQ:MULT 1")
        if not self.options.keep_leveling:
            self.send(":POW:ALC:SOUR INT", ":POW:ALC ON", ":CORR OFF")
            if "1E1" in self._fitted:
                self.send(":POW:ATT:AUTO ON")
        if self._has("UNU", "UNW"):
            self.switch_off_if_fitted(":PULM:STAT")

    def _has(self, *options: str) -> bool:
        return not self._is_d_series or not self._fitted.isdisjoint(options)

    def apply(self, setting: str, value: Value) -> None:
        if setting == "output":
            self.instrument.enable() if value == "on" else self.instrument.disable()
            return
        if setting == "power":
            self._check_floor(float(value))
        header, form = _COMMANDS[setting]
        self.send(f"{header} {form.format(value)}")

    def _check_floor(self, dbm: float) -> None:
        lowest = self.number(":POW? MIN")
        if round(dbm, 2) < lowest:
            why = "" if "1E1" in self._fitted else " without the step attenuator, option 1E1"
            remedy = f"fit a pad of {math.ceil(lowest - dbm)} dB or more to its output"
            if "synthesizer" in self.instruments:
                remedy += ", and add the pad's loss to synthesizer_loss_db"
            raise DriverError(Status.REFUSED, f"it stops at {lowest:g} dBm{why}: {remedy}")

    def identity(self) -> str:
        name = super().identity()
        self._check_output()
        return name

    def write(self, setting: str, value: Value) -> None:
        super().write(setting, value)
        if (setting, value) == ("output", "off"):
            return  # whatever is wrong, the bench must be able to become safe
        try:
            self._check_output()
        except DriverError:
            if setting == "output":
                super().write("output", "off")
            raise

    def _check_output(self) -> None:
        """A readback is only the setting. The status tells whether the output follows it."""
        with self._connected():
            if self.options.timebase == "external" and "EXT" not in self.instrument.ask(
                ":ROSC:SOUR?"
            ):
                raise DriverError(
                    Status.UNLOCKED,
                    "it runs on its own reference: connect the shared 10 MHz, or give "
                    'options.timebase = "internal" if the others follow this one',
                )
            if int(self.number(":STAT:QUES:FREQ:COND?")) & _UNLOCKED:
                message = "it is unlocked: check the level and frequency of its 10 MHz reference"
                raise DriverError(Status.UNLOCKED, message)
            if int(self.number(":STAT:QUES:POW:COND?")) & _UNLEVELED:
                raise DriverError(Status.INVALID, "the output is unleveled: ask for less power")

    def read_back(self, setting: str) -> Value:
        if setting == "output":
            return "on" if self.number(":OUTP?") else "off"
        return self.number(f"{_COMMANDS[setting][0]}?")


class Synthesizer(CarrierSource):
    Options = SynthesizerOptions
    instruments = ("synthesizer",)
    _turns = 0

    def __init__(self, resource: str, **options: object) -> None:
        super().__init__(resource, **options)
        if self.options.timebase == "internal":
            self.unchecked += ("that it shares its 10 MHz reference",)

    def prepare(self) -> None:
        self._clear()
        if self._has("UNT"):
            # The master switch makes live whatever path has been left enabled.
            self.send(":AM:STAT OFF", ":PM:STAT OFF")
            self.switch_off_if_fitted(":AM2:STAT", ":FM2:STAT", ":PM2:STAT")
            self.send(":FM:SOUR INT", ":FM:INT:FUNC:SHAP SINE", ":OUTP:MOD ON")

    def apply(self, setting: str, value: Value) -> None:
        if setting in _FM_SETTINGS and not self._has("UNT"):
            if value != self.read_back(setting):
                message = "it has no FM, option UNT: leave out the cross-check's FM methods"
                raise DriverError(Status.REFUSED, message)
        elif setting == "modulation":
            if value == "static":
                raise DriverError(Status.REFUSED, "the E8257D cannot hold its own FM at the peak")
            self.send(f":FM:STAT {int(value == 'fm')}")
        elif setting == "phase":
            self._turns = round(float(value) / math.tau)  # the instrument takes ±π
            super().apply(setting, max(-3.141, min(3.141, float(value) - self._turns * math.tau)))
        else:
            super().apply(setting, value)

    def read_back(self, setting: str) -> Value:
        if setting in _FM_SETTINGS and not self._has("UNT"):
            return SYNTHESIZER.setting(setting).default
        if setting == "modulation":
            return "fm" if self.number(":FM:STAT?") else "off"
        if setting == "phase":
            return self.number(":PHAS?") + self._turns * math.tau
        return super().read_back(setting)
