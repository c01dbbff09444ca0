"""The vocabulary of the PV contract, shared by the servers and the ophyd devices."""

import enum
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Value = float | str  # of a setting: a number, or one of its choices
Measured = float | NDArray[np.floating]  # of a reading: a number, or a record of samples
DEFAULT_PREFIX = "AMPM:"


class Status(enum.StrEnum):
    """How an instrument's last set or trigger ended."""

    OK = "ok"
    OVERLOAD = "overload"
    UNLOCKED = "unlocked"
    INVALID = "invalid"
    REFUSED = "refused"
    TIMEOUT = "timeout"
    ERROR = "error"


def pv_suffix(field: str) -> str:
    """`time_constant` is served as `TimeConstant`."""
    return field.title().replace("_", "")


def pv_prefix(prefix: str, instrument: str) -> str:
    """`lockin` is served under `AMPM:LOCKIN:`."""
    return f"{prefix}{instrument.upper()}:"


@dataclass(frozen=True)
class Number:
    """A numeric setting. A readback within `atol + rtol·|value|` is rounded, not clamped."""

    name: str
    default: float
    unit: str
    limits: tuple[float, float]
    doc: str
    precision: int = 3
    atol: float = 0.0
    rtol: float = 1e-3
    in_ioc: bool = False  # kept by the IOC itself, so no driver sees it

    def allows(self, value: Value) -> bool:
        return not isinstance(value, str) and bool(self.limits[0] <= value <= self.limits[1])

    def matches(self, value: Value, readback: Value) -> bool:
        return abs(float(readback) - float(value)) <= self.atol + self.rtol * abs(float(value))

    @property
    def domain(self) -> str:
        return f"{self.limits[0]:g} to {self.limits[1]:g} {self.unit}".strip()


@dataclass(frozen=True)
class Choice:
    """An enumerated setting. Its first choice is its default, and is the safe one."""

    name: str
    choices: tuple[str, ...]
    doc: str
    in_ioc: bool = False

    @property
    def default(self) -> str:
        return self.choices[0]

    def allows(self, value: Value) -> bool:
        return value in self.choices

    def matches(self, value: Value, readback: Value) -> bool:
        return bool(value == readback)

    @property
    def domain(self) -> str:
        return ", ".join(self.choices)


STATUS = Choice("status", tuple(Status), "")  # which every instrument serves


@dataclass(frozen=True)
class ReadingField:
    """A value that a trigger publishes: a double, or up to `length` floats."""

    name: str
    unit: str
    doc: str
    precision: int = 9
    length: int = 1


def _no_time(values: Mapping[str, Value]) -> float:
    return 0.0


@dataclass(frozen=True)
class Role:
    """What one kind of instrument offers, whatever its make."""

    name: str
    settings: tuple[Number | Choice, ...]
    readings: tuple[ReadingField, ...] = ()
    # Seconds, given the settings: the wait after a trigger, then the measurement itself.
    settle_time: Callable[[Mapping[str, Value]], float] = _no_time
    measure_time: Callable[[Mapping[str, Value]], float] = _no_time
    # Numbers that a driver need not give and an IOC need not serve. They then read zero.
    optional_readings: tuple[ReadingField, ...] = ()

    def setting(self, name: str) -> Number | Choice:
        return {setting.name: setting for setting in self.settings}[name]
