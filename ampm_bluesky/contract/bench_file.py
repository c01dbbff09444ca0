"""`bench.toml`: what stands behind each instrument of a real bench."""

import difflib
import hashlib
import ipaddress
import math
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from ampm_bluesky.config import Model, load
from ampm_bluesky.contract.fields import DEFAULT_PREFIX, Choice, Role, Value
from ampm_bluesky.contract.roles import INSTRUMENTS
from ampm_bluesky.loopback import HOST

# Beside a role's settings and readings, a PV map may name these.
FLAG_PVS = ("overload", "unlocked")
SERVICE_PVS = ("trigger", *FLAG_PVS, "identity")


class Pv(Model):
    """A facility's PV. Our value is `scale` times the PV's, or a key of `values`."""

    pv: str = Field(min_length=1)
    readback: str = ""
    scale: float = 1.0
    values: dict[str, float | str] = Field(default_factory=dict)
    ignore_alarm: bool = False  # for a record that is right although its severity is INVALID
    on_change: bool = False  # for a flag that is processed only when it changes

    @field_validator("scale")
    @classmethod
    def _not_zero(cls, scale: float) -> float:
        if not scale:
            raise ValueError("it cannot be zero")
        return scale


class InstrumentEntry(Model):
    """One of: a driver, a facility's PVs, a switch moved by hand, or nothing."""

    driver: str = ""
    resource: str = ""
    options: dict[str, object] = Field(default_factory=dict)
    pvs: dict[
        str, Annotated[Pv, BeforeValidator(lambda v: {"pv": v} if isinstance(v, str) else v)]
    ] = Field(default_factory=dict)
    fixed: dict[str, float | str] = Field(default_factory=dict)
    timeout_s: float = Field(default=5.0, gt=0, le=600)  # for any one answer
    manual: bool = False
    absent: bool = False

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(map(bool, (self.driver, self.pvs, self.manual, self.absent))) != 1:
            raise ValueError("give exactly one of driver, pvs, manual = true and absent = true")
        if (self.resource or self.options) and not self.driver:
            raise ValueError("resource and options go with a driver")
        if self.fixed and not self.pvs:
            raise ValueError("fixed goes with pvs")
        return self


class BenchLimits(Model):
    """What the IOC refuses to exceed, whoever asks."""

    carrier_dbm: float = Field(default=13.0, ge=-130, le=25)
    synthesizer_dbm: float = Field(default=13.0, ge=-130, le=25)
    receiver_dbm: float = Field(default=13.0, ge=-130, le=25)  # the receiver's LO
    drive_v: float = Field(default=2.0, gt=0, le=5)  # peak, on each arm of the modulator
    bias_v: float = Field(default=0.5, gt=0, le=5)

    def of(self, instrument: str) -> dict[str, tuple[float, float]]:
        drive, bias = (-self.drive_v, self.drive_v), (-self.bias_v, self.bias_v)
        return {
            "carrier": {"power": (-130.0, self.carrier_dbm)},
            "synthesizer": {"power": (-130.0, self.synthesizer_dbm)},
            "receiver": {"power": (-130.0, self.receiver_dbm)},
            "audio": {
                "amplitude_i": drive,
                "amplitude_q": drive,
                "offset_i": bias,
                "offset_q": bias,
            },
        }.get(instrument, {})


class Ioc(Model):
    prefix: str = Field(default=DEFAULT_PREFIX, pattern=r"^[A-Za-z0-9_:{}-]{1,24}$")
    # Not 5064: another IOC on this machine would take a share of the searches.
    port: int = Field(default=5164, ge=1024, le=65535)
    interfaces: list[str] = Field(default=[HOST], min_length=1)
    # Where a facility's IOCs are. Empty leaves it to EPICS_CA_ADDR_LIST.
    search: tuple[str, ...] = ()

    @field_validator("interfaces")
    @classmethod
    def _addresses(cls, interfaces: list[str]) -> list[str]:
        return [str(ipaddress.IPv4Address(interface)) for interface in interfaces]


class BenchFile(Model):
    instruments: dict[str, InstrumentEntry]
    limits: BenchLimits = BenchLimits()
    ioc: Ioc = Ioc()
    settings: dict[str, object] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _fits_the_roles(self) -> Self:
        for name, entry in self.instruments.items():
            if name not in INSTRUMENTS:
                raise ValueError(f"there is no instrument '{name}'. {suggest(name, INSTRUMENTS)}")
            if entry.manual and not is_switch(name):
                raise ValueError(f"instruments.{name}: only a switch can be manual")
            if entry.pvs:
                _check_map(f"instruments.{name}", INSTRUMENTS[name], entry)
        if not self.present:
            raise ValueError("no instrument is described. Add a table like [instruments.lockin]")
        return self

    @property
    def present(self) -> dict[str, InstrumentEntry]:
        """An instrument that the file does not name is absent too."""
        return {name: entry for name, entry in self.instruments.items() if not entry.absent}

    @property
    def manual(self) -> list[str]:
        return [name for name, entry in self.instruments.items() if entry.manual]

    @property
    def wired(self) -> list[str]:
        """Absent switches that the stages still set. Each is a cable on its first route."""
        return ["preamp"] if "power_meter" in self.present and "preamp" not in self.present else []

    @property
    def digest(self) -> str:
        """Tells whether a running IOC was started from the same description."""
        # Without a receiver, it is the digest that an IOC from before that role serves.
        unused = set() if "receiver" in self.present else {"receiver_dbm"}
        text = self.model_dump_json(exclude={"settings": True, "limits": unused})
        return hashlib.sha256(text.encode()).hexdigest()

    @property
    def digest_pv(self) -> str:
        return f"{self.ioc.prefix}BenchDigest"


def load_bench(path: str | Path) -> BenchFile:
    """Read a bench file. A driver in a `.py` file is looked for beside it."""
    bench = load(BenchFile, path)
    for name, entry in bench.instruments.items():
        source, _, attribute = entry.driver.rpartition(":")
        if source.endswith(".py"):
            driver = f"{(Path(path).parent / source).resolve()}:{attribute}"
            bench.instruments[name] = entry.model_copy(update={"driver": driver})
    return bench


def is_switch(instrument: str) -> bool:
    return [setting.name for setting in INSTRUMENTS[instrument].settings] == ["route"]


def suggest(word: str, words: Collection[str]) -> str:
    if close := difflib.get_close_matches(word.lower(), list(words), 1):
        return f"Did you mean '{close[0]}'? The choices are {', '.join(words)}"
    return f"The choices are {', '.join(words)}"


def _check_map(table: str, role: Role, entry: InstrumentEntry) -> None:
    settings = {setting.name: setting for setting in role.settings if not setting.in_ioc}
    readings = [reading.name for reading in role.readings]
    known = [*settings, *readings, *(SERVICE_PVS if readings else ["identity"])]
    for part, keys, allowed in (("pvs", entry.pvs, known), ("fixed", entry.fixed, settings)):
        for key in keys:
            if key not in allowed:
                raise ValueError(f"unknown key '{table}.{part}.{key}'. {suggest(key, allowed)}")
    if any(pv.on_change and key not in FLAG_PVS for key, pv in entry.pvs.items()):
        raise ValueError(f"{table}.pvs: on_change goes with {' and '.join(FLAG_PVS)}")
    if missing := [key for key in readings if key not in entry.pvs]:
        raise ValueError(f"{table}.pvs has no PV for {', '.join(missing)}")
    for key, setting in settings.items():
        if (key in entry.pvs) == (key in entry.fixed):
            raise ValueError(f"{table} needs either a PV for {key}, or its value under fixed")
        values: list[Value] = [entry.fixed[key]] if key in entry.fixed else [*entry.pvs[key].values]
        for value in values:
            if not setting.allows(value if isinstance(setting, Choice) else _number(value)):
                raise ValueError(f"{table}: {key} cannot be {value!r}. It takes {setting.domain}")


def _number(text: float | str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
