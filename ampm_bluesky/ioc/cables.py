"""Switches that are only cables."""

from ampm_bluesky.contract.fields import Role, Status, Value
from ampm_bluesky.ioc.driver import Driver, DriverError


class WiredSwitch(Driver):
    """Stands for an absent switch: a cable that stays on the first route."""

    def __init__(self, role: Role) -> None:
        self._route: Value = role.setting("route").default

    def identity(self) -> str:
        return "Absent"

    def write(self, setting: str, value: Value) -> None:
        if value != self._route:
            raise DriverError(Status.REFUSED, "the bench file has no such switch")

    def query(self, setting: str) -> Value:
        return self._route


class ManualSwitch(WiredSwitch):
    """Remembers what the operator last confirmed."""

    unchecked = ("cabled by hand, on the operator's word",)
    confirmed = False  # not in a new IOC, nor once the operator has been asked to move it

    def identity(self) -> str:
        return "Cabled by hand"

    def write(self, setting: str, value: Value) -> None:
        self._route, self.confirmed = value, True
