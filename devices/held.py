"""A signal for the settings and the calibration, which live in this process."""

from collections.abc import Callable
from typing import Generic, TypeVar

from event_model import DataKey
from ophyd import Signal
from ophyd.status import Status

from ampm_bluesky.devices.signals import finished

T = TypeVar("T")


class HeldSignal(Signal, Generic[T]):
    """Holds a Python object, and shows a line of text for it."""

    def __init__(self, *, name: str, value: T, text: Callable[[T], str]) -> None:
        self._text = text
        super().__init__(name=name, value=value)

    def get(self, **kwargs: object) -> T:
        held: T = super().get(**kwargs)
        return held

    def put(self, value: T, **kwargs: object) -> None:
        super().put(value, **kwargs)

    def set(self, value: T, **_: object) -> Status:
        self.put(value)
        return finished(self)

    def read(self) -> dict[str, dict[str, object]]:
        return {self.name: {"value": self._text(self.get()), "timestamp": self.timestamp}}

    def describe(self) -> dict[str, DataKey]:
        return {self.name: DataKey(source="soft", dtype="string", shape=[])}
