"""An ordinary SCPI signal generator, as a source of CW that runs on any reference."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from ampm_bluesky.contract.fields import Status, Value
from ampm_bluesky.contract.roles import CARRIER, SYNTHESIZER
from ampm_bluesky.ioc.driver import DriverError
from ampm_bluesky.ioc.drivers.visa import ScpiDriver

_UNLEVELED = 0b10
_PREFIXES = {"": 1.0, "k": 1e3, "M": 1e6, "G": 1e9}
_BEYOND_CW = ("phase", "modulation", "deviation", "rate")


@dataclass(frozen=True)
class _Dialect:
    """The makes agree on :FREQ and :OUTP, and on little else."""

    makers: tuple[str, ...]
    required: Mapping[str, str]  # settings that every model has
    optional: tuple[str, ...] = ()  # commands that a model without the function rejects
    level: str = ":POW"
    has_error_queue: bool = True
    has_level_limit: bool = False  # which holds the output back, and not the readback
    reports_unleveled: bool = False
    unchecked: tuple[str, ...] = ("that its output is leveled",)


_KEYSIGHT = _Dialect(
    ("KEYSIGHT", "AGILENT"),
    {":UNIT:POW": "DBM", ":FREQ:MODE": "CW", ":POW:MODE": "FIX", ":POW:OFFS": "0"},
    (
        *(":OUTP:MOD OFF", ":FREQ:OFFS:STAT OFF", ":FREQ:REF:STAT OFF", ":FREQ:MULT 1"),
        *(":POW:REF:STAT OFF", ":POW:ALC ON", ":POW:ATT:AUTO ON", ":CORR OFF"),
    ),
    reports_unleveled=True,
    unchecked=(),
)
_ROHDE = _Dialect(
    ("ROHDE",),
    {":UNIT:POW": "DBM", ":FREQ:MODE": "CW", ":POW:MODE": "CW", ":MOD:STAT": "OFF"},
    (":FREQ:OFFS 0", ":FREQ:MULT 1", ":POW:OFFS 0", ":POW:ALC AUTO", ":CORR OFF"),
    has_level_limit=True,
)
_SIGLENT = _Dialect(
    ("SIGLENT",),
    {":MOD": "OFF", ":SWE:STAT": "OFF"},
    (":FREQ:OFFS 0", ":POW:OFFS 0", ":POW:ALC AUTO"),
    has_error_queue=False,
    unchecked=("that its output is leveled", "that its offsets and flatness correction are off"),
)
_RIGOL = _Dialect(
    ("RIGOL",),
    {":MOD:STAT": "OFF", ":SWE:STAT": "OFF"},
    level=":LEV",
    has_error_queue=False,
    unchecked=_SIGLENT.unchecked,
)
_PLAIN_SCPI = _Dialect(
    (),
    {},
    (
        *(":UNIT:POW DBM", ":FREQ:MODE CW", ":POW:MODE FIX", ":FREQ:OFFS 0", ":POW:OFFS 0"),
        *(f":{kind}:STAT OFF" for kind in ("AM", "FM", "PM", "PULM")),
    ),
    unchecked=("that its output is leveled", "that its modulation, sweeps and offsets are off"),
)


class ScpiGenerator(ScpiDriver):
    """Never reset, since a carrier's frequency, level and output are the lab's to set."""

    instruments: tuple[str, ...] = ("carrier", "receiver")
    makes = (",SMA1", ",SMB1", ",SMC1", "N517", "N518", ",SSG", ",DSG8", ",DSG3")
    _dialect = _PLAIN_SCPI
    _blind_spots: tuple[str, ...] = ()  # of the role, whatever the make

    def identify(self) -> str:
        name = super().identify()
        known = (_KEYSIGHT, _ROHDE, _SIGLENT, _RIGOL)
        fitting = (each for each in known if name.upper().startswith(each.makers))
        self._dialect = next(fitting, _PLAIN_SCPI)
        self.unchecked = self._dialect.unchecked + self._blind_spots
        return name

    def check_errors(self) -> None:
        # Without a queue, the readback that follows each command is the only check.
        if self._dialect.has_error_queue:
            super().check_errors()

    def prepare(self) -> None:
        dialect = self._dialect
        self.send(*(f"{header} {value}" for header, value in dialect.required.items()))
        self.send_if_fitted(*dialect.optional)
        if not dialect.has_error_queue:
            for header in dialect.required:
                if self._is_on(header):
                    message = f"it ignores '{header} OFF': switch its modulation and sweep off"
                    raise DriverError(Status.ERROR, message)

    def identity(self) -> str:
        name = super().identity()
        self._check_level()
        return name

    def write(self, setting: str, value: Value) -> None:
        super().write(setting, value)
        if not CARRIER.setting(setting).matches(value, held := self.query(setting)):
            message = f"it holds {setting} at {held}, not {value}: check its range and its limits"
            raise DriverError(Status.REFUSED, message)
        try:
            self._check_level()
        except DriverError:
            if setting == "output":
                super().write("output", "off")
            raise

    def _check_level(self) -> None:
        """A readback is only the setting. This asks whether a live output follows it."""
        with self._connected():
            dialect = self._dialect
            if not self._is_on(":OUTP"):
                return
            if dialect.reports_unleveled and int(self.number(":STAT:QUES:POW:COND?")) & _UNLEVELED:
                raise DriverError(Status.INVALID, "the output is unleveled: ask for less power")
            if dialect.has_level_limit and self.number(":POW?") > self.number(":POW:LIM?"):
                message = "its own level limit holds the output back: raise it, or ask for less"
                raise DriverError(Status.INVALID, message)

    def apply(self, setting: str, value: Value) -> None:
        if setting == "output":
            self.send(f":OUTP {str(value).upper()}")
        elif setting == "frequency":
            self.send(f":FREQ {value:.2f}")
        else:
            self.send(f"{self._dialect.level} {value:.2f}dBm")

    def read_back(self, setting: str) -> Value:
        if setting == "output":
            return "on" if self._is_on(":OUTP") else "off"
        if setting == "power":
            return self.number(f"{self._dialect.level}?")
        answer = self.instrument.ask(":FREQ?").strip()
        if with_unit := re.fullmatch(r"([\d.]+) ?([kMG]?)Hz", answer):  # as a Rigol answers
            return round(float(with_unit[1]) * _PREFIXES[with_unit[2]], 3)
        return float(answer)

    def _is_on(self, header: str) -> bool:
        return self.instrument.ask(f"{header}?").strip().upper() not in ("0", "+0", "OFF")


class ScpiSynthesizer(ScpiGenerator):
    """The second synthesizer, without the phase and the FM that only the cross-check uses."""

    instruments = ("synthesizer",)
    _blind_spots = ("that it shares its 10 MHz reference",)

    def write(self, setting: str, value: Value) -> None:
        if setting not in _BEYOND_CW:
            super().write(setting, value)
        elif value != self.query(setting):
            message = "this driver gives only CW: leave out the cross-check's FM methods"
            raise DriverError(Status.REFUSED, message)

    def query(self, setting: str) -> Value:
        if setting in _BEYOND_CW:
            return SYNTHESIZER.setting(setting).default
        return super().query(setting)
