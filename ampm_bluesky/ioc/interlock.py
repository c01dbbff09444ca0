"""Holds every client, and every driver that connects, to the rule of contract/safety.py."""

import threading
from collections.abc import Collection, Mapping

from ampm_bluesky.contract.fields import Status, Value
from ampm_bluesky.contract.safety import (
    INTERLOCK,
    SAFE_STATE,
    Key,
    Known,
    is_harmless,
    objection,
    route_on_connecting,
)
from ampm_bluesky.ioc.cables import ManualSwitch
from ampm_bluesky.ioc.driver import Driver, DriverError


class BlindSwitch(Driver):
    """A switch that cannot say where it is, and so must be sent somewhere whenever it connects."""

    name = ""  # on the bench
    commanded = ""  # its route, or nothing after a command that failed
    known: Known | None = None  # of the other switches

    def starting_route(self, routes: Collection[str]) -> str:
        known = self.known or (lambda key: None)
        if route := route_on_connecting(self.name, self.commanded, routes, known):
            return route
        harmless = INTERLOCK[self.name, "route"][0]
        message = f"none of its routes is safe for the amplifier: give it the route '{harmless}'"
        raise DriverError(Status.ERROR, message)


class _Guarded(Driver):
    """One of the two switches. Any call may move a blind one, so the two take turns in all."""

    def __init__(self, name: str, driver: Driver, known: Known, turn: threading.Lock) -> None:
        self._name, self._driver, self._known, self._turn = name, driver, known, turn
        self.unchecked = driver.unchecked

    def identity(self) -> str:
        with self._turn:
            return self._driver.identity()

    def query(self, setting: str) -> Value:
        with self._turn:
            return self._driver.query(setting)

    def write(self, setting: str, value: Value) -> None:
        with self._turn:
            if reason := objection((self._name, setting), value, self._known):
                raise DriverError(Status.REFUSED, reason)
            self._driver.write(setting, value)


def interlocked(drivers: Mapping[str, Driver]) -> dict[str, Driver]:
    """The drivers to serve. A manual switch is never refused: a write to it reports a fact."""

    def known(key: Key) -> Value | None:
        name, setting = key
        if (driver := drivers.get(name)) is None:
            return SAFE_STATE[key]  # a plain cable
        if isinstance(driver, ManualSwitch) and not driver.confirmed:
            return None
        try:
            if isinstance(driver, BlindSwitch):
                if driver.commanded and not is_harmless(key, driver.commanded):
                    return driver.commanded
                # This commands it again: its box may have lost power, or been used by hand.
                driver.identity()
            return driver.query(setting)
        except Exception:  # a lab's own driver may raise anything
            return None

    served, turn = dict(drivers), threading.Lock()
    for name, driver in drivers.items():
        if isinstance(driver, BlindSwitch):
            driver.known = known
        if (name, "route") in INTERLOCK and not isinstance(driver, ManualSwitch):
            served[name] = _Guarded(name, driver, known, turn)
    return served
