"""What a back end provides for one instrument, real or simulated."""

import abc
from collections.abc import Mapping
from typing import Any

from ampm_bluesky.ioc._contract import Status, Value


class DriverError(Exception):
    """Raised by a driver to set the instrument's status and error message."""

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(message)
        self.status = status


class Driver(abc.ABC):
    """One instrument, in the names and units of its role. Any call may block."""

    @abc.abstractmethod
    def identity(self) -> str:
        """Make, model and serial number."""

    @abc.abstractmethod
    def write(self, setting: str, value: Any) -> None:
        """Apply a setting, and return when the instrument has taken it."""

    @abc.abstractmethod
    def query(self, setting: str) -> Value:
        """The setting as the instrument holds it now, after its own rounding."""

    def measure(self) -> Mapping[str, Any]:
        """A fresh value for each reading of the role. The signal has settled by now."""
        return {}
