"""What a back end provides for one instrument, real or simulated."""

import abc
from collections.abc import Mapping

from ampm_bluesky.contract.fields import Measured, Status, Value
from ampm_bluesky.ioc.clock import Clock


class DriverError(Exception):
    """Raised by a driver to set the instrument's status and error message."""

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(message)
        self.status = status


class Driver(abc.ABC):
    """One instrument, in the names and units of its role. Any call may block.

    One named in a bench file is made as `Class(resource, **options)`, and connects on first use.
    """

    instruments: tuple[str, ...] = ()  # the names that it can stand behind; empty for any
    unchecked: tuple[str, ...] = ()  # what it cannot verify, for the result to state
    timeout_s = 5.0  # for any one answer; the bench file sets it
    clock = Clock()  # for any wait of its own

    @abc.abstractmethod
    def identity(self) -> str:
        """Make, model and serial number."""

    @abc.abstractmethod
    def write(self, setting: str, value: Value) -> None:
        """Apply a setting, and return when the instrument has taken it."""

    @abc.abstractmethod
    def query(self, setting: str) -> Value:
        """The setting as the instrument holds it now, after its own rounding."""

    def measure(self) -> Mapping[str, Measured]:
        """A fresh value for each reading of the role. The signal has settled by now."""
        return {}


class Partner(Driver):
    """A driver that shares its hardware with that of another instrument."""

    @abc.abstractmethod
    def meet(self, drivers: Mapping[str, Driver]) -> None:
        """Called with all of the bench's drivers before any is used. May raise `InputError`."""
