"""Settling, limits and status of one instrument: the contract, apart from Channel Access."""

import contextlib
from collections.abc import Iterator, Mapping

import numpy as np

from ampm_bluesky.contract.fields import Measured, ReadingField, Role, Status, Value
from ampm_bluesky.ioc.clock import Clock
from ampm_bluesky.ioc.driver import Driver, DriverError

_SCPI_OVERLOAD = 9e37


def _blank(reading: ReadingField, values: Mapping[str, Value]) -> Measured:
    """NaN in the reading's shape, so that a failed trigger leaves no plausible number."""
    if reading.length == 1:
        return np.nan
    return np.full(int(values["samples"]), np.nan, np.float32)


class ServedInstrument:
    """A driver under its role's contract. Failures end in `status` and `error`, never raise."""

    def __init__(
        self,
        role: Role,
        driver: Driver,
        clock: Clock,
        limits: Mapping[str, tuple[float, float]] | None = None,
    ) -> None:
        self.role = role
        self.driver = driver
        self.clock = clock
        self.limits = limits or {}
        self.status, self.error, self.identity = Status.OK, "", ""
        self.time = clock.now()
        self._failed = ""  # the setting that `error` is about
        self.values: dict[str, Value] = {setting.name: setting.default for setting in role.settings}
        self.refresh()
        self._forget_readings()

    def _forget_readings(self) -> None:
        self.readings = {r.name: _blank(r, self.values) for r in self.role.readings}
        self.optional_readings = {reading.name: 0.0 for reading in self.role.optional_readings}

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        # An exception in a putter would reach a pyepics client as success.
        self._failed = ""
        try:
            yield
            self.status, self.error = Status.OK, ""
        except DriverError as error:
            self.status, self.error = error.status, str(error)
        except Exception as error:
            self.status, self.error = Status.ERROR, f"{type(error).__name__}: {error}"
        self.time = self.clock.now()

    def refresh(self) -> None:
        """Ask the instrument again for its identity and all its settings."""
        with self._reporting():
            self.identity = self.driver.identity()
            for setting in self.role.settings:
                if not setting.in_ioc:
                    self.values[setting.name] = self.driver.query(setting.name)

    def set(self, name: str, value: Value) -> None:
        setting, failed, reason = self.role.setting(name), self._failed, self.error
        with self._reporting():
            if not setting.allows(value):
                raise DriverError(Status.REFUSED, f"{name} {value} is outside {setting.domain}")
            self._check_limit(name, value)
            if (name, value) == ("output", "on"):
                # A level left on the front panel must not get past the limits either.
                for level in self.limits:
                    self._check_limit(level, self.driver.query(level))
            self.values[name] = value if setting.in_ioc else self._write(name, value)
        if self.status is not Status.OK:
            self._failed = name
        elif failed not in ("", name):
            # A client that sets several at once has yet to read why one of them failed.
            self._failed, self.error = failed, reason

    def _check_limit(self, name: str, value: Value) -> None:
        if name in self.limits:
            low, high = self.limits[name]
            if not low <= float(value) <= high:
                message = f"{name} {value} is outside the bench's limits, {low:g} to {high:g}"
                message += " (see [limits] in the bench file)"
                raise DriverError(Status.REFUSED, message)

    def _write(self, name: str, value: Value) -> Value:
        if not isinstance(value, str) and name != "samples":
            self.values[name] = np.nan  # after a failure, the old readback could pass for the new
        try:
            self.driver.write(name, value)
        except DriverError as error:
            # An instrument that refuses may still have moved, to the end of its range.
            if error.status is Status.REFUSED:
                self.values[name] = self.driver.query(name)
            raise
        return self.driver.query(name)

    def trigger(self) -> None:
        """Wait out the whole settling time, so a change made through any IOC has settled too."""
        with self._reporting():
            self.clock.wait(self.role.settle_time(self.values))
            measured = self.driver.measure()
            for reading in self.role.readings:
                value = measured[reading.name]
                if np.isnan(value).any():
                    raise DriverError(Status.INVALID, f"{reading.name} is not a number")
                if np.max(np.abs(value)) > _SCPI_OVERLOAD:
                    raise DriverError(Status.OVERLOAD, f"{reading.name} is out of range")
                if reading.length > 1 and np.size(value) != int(self.values["samples"]):
                    message = f"{reading.name} has {np.size(value)} samples, not those asked for"
                    raise DriverError(Status.INVALID, message)
                self.readings[reading.name] = value
            for name in self.optional_readings:
                self.optional_readings[name] = float(measured.get(name, 0.0))
        if self.status is not Status.OK:
            self._forget_readings()
