"""Signals that never wait for ever, and never report a set as done when it was not."""

import contextlib
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from ophyd import EpicsSignal, EpicsSignalRO, Signal
from ophyd.status import Status
from ophyd.utils import InvalidState

from ampm_bluesky.contract.fields import Choice, Number, ReadingField
from ampm_bluesky.errors import InputError, MeasurementError


def finish(status: Status, error: Exception | None) -> None:
    with contextlib.suppress(InvalidState):  # its time-out, or a lost connection, came first
        status.set_finished() if error is None else status.set_exception(error)


def in_thread(owner: Any, action: Callable[[], None]) -> Status:
    """A status for a sequence of blocking sets, each of which has its own time-out."""
    status = Status(owner)

    def run() -> None:
        try:
            action()
        except Exception as error:
            finish(status, error)
        else:
            finish(status, None)

    threading.Thread(target=run, daemon=True).start()
    return status


def description(field: Number | Choice | ReadingField, source: str) -> dict[str, Any]:
    """A scalar's data key, from the contract: ophyd's own would cost a round trip."""
    if isinstance(field, Choice):
        return {"source": source, "dtype": "string", "shape": [], "dtype_numpy": "<U32"}
    units = {"units": field.unit, "precision": field.precision}
    return {"source": source, "dtype": "number", "shape": [], "dtype_numpy": "<f8", **units}


class _Remote:
    """Reads unmonitored, since a monitored value is stale just after a put completes."""

    parent: Any
    name: str
    pvname: str
    field: Any

    def get(self, **kwargs: Any) -> Any:
        try:
            value = super().get(**{"use_monitor": False, **kwargs})  # type: ignore[misc]
        except Exception as error:  # each control layer has its own
            raise self.parent.no_answer(self.pvname) from error
        return self._converted(value)

    def _converted(self, value: Any) -> Any:
        return value if isinstance(value, str) else float(value)

    def describe(self) -> dict[str, Any]:
        return {self.name: description(self.field, f"PV:{self.pvname}")}


class ReadingSignal(_Remote, EpicsSignalRO):
    def __init__(self, read_pv: str, *, field: ReadingField | Choice, **kwargs: Any) -> None:
        self.field = field
        super().__init__(read_pv, string=isinstance(field, Choice), **kwargs)


class RecordSignal(ReadingSignal):
    """A digitizer's waveform."""

    def _converted(self, value: Any) -> Any:
        return np.array(value, np.float32)  # Channel Access delivers big-endian numbers

    def describe(self) -> dict[str, Any]:
        key = super().describe()[self.name]
        array = {"dtype": "array", "shape": [len(self.get())], "dtype_numpy": "<f4"}
        return {self.name: key | array}


class TextSignal(_Remote, EpicsSignalRO):
    def __init__(self, read_pv: str, **kwargs: Any) -> None:
        super().__init__(read_pv, string=True, **kwargs)

    def describe(self) -> dict[str, Any]:
        return {self.name: {"source": f"PV:{self.pvname}", "dtype": "string", "shape": []}}


class CommandSignal(EpicsSignal):
    """A put that completes when the IOC has done the work, or fails if the IOC goes away."""

    def __init__(self, read_pv: str, write_pv: str | None = None, **kwargs: Any) -> None:
        self._pending: Status | None = None
        super().__init__(read_pv, write_pv, put_complete=True, **kwargs)
        self.subscribe(self._connection_changed, event_type=self.SUB_META, run=False)

    def _connection_changed(self, *, connected: bool, **_: Any) -> None:
        if not connected and self._pending is not None and not self._pending.done:
            finish(self._pending, self.parent.no_answer(self.pvname))

    def set(self, value: Any, *, timeout: float | None = None, **_: Any) -> Status:
        self.check_value(value)
        status = self._pending = Status(self, timeout=timeout or self.parent.timeout)

        def completed(*args: Any, **kwargs: Any) -> None:
            try:
                self.confirm(value)
            except MeasurementError as error:
                finish(status, error)
            else:
                finish(status, None)

        try:
            self.put(value, use_complete=True, callback=completed)
        except Exception:  # each control layer has its own
            finish(status, self.parent.no_answer(self.pvname))
        return status

    def confirm(self, value: Any) -> None:
        """Raise if the completed put did not take effect."""


class RefreshSignal(CommandSignal):
    """Fails when the instrument does not answer, since its readbacks are then old ones."""

    def confirm(self, value: Any) -> None:
        instrument = self.parent
        if instrument.status.get() != "ok":
            raise MeasurementError(
                f"The {instrument.role.name} fails: {instrument.error.get()}.",
                "Check that it is on and connected, and its address in the bench file.",
            )


class SettingSignal(_Remote, CommandSignal):
    """A setting whose `set` accepts a rounded readback, and fails on any other."""

    def __init__(
        self, read_pv: str, write_pv: str, *, field: Number | Choice, **kwargs: Any
    ) -> None:
        self.field = field
        self.last_readback: Any = field.default
        super().__init__(read_pv, write_pv, string=isinstance(field, Choice), **kwargs)

    def get(self, **kwargs: Any) -> Any:
        self.last_readback = super().get(**kwargs)
        return self.last_readback

    def check_value(self, value: Any) -> None:
        if not self.field.allows(value):
            raise InputError(
                f"The {self.parent.role.name}'s {self.field.name} cannot be {value!r}.",
                f"It takes {self.field.domain}.",
            )

    def confirm(self, value: Any) -> None:
        readback = self.get()
        if not self.field.matches(value, readback):
            reason = self.parent.error.get() or "it is clamped or stuck"
            raise MeasurementError(
                f"The {self.parent.role.name}'s {self.field.name} reads back {readback} after "
                f"being set to {value}: {reason}.",
                "Check the instrument's range and limits, and that it is in remote mode.",
            )


class HeldSignal(Signal):
    """Holds a Python object, and shows a line of text for it."""

    def __init__(self, *, text: Callable[[Any], str], **kwargs: Any) -> None:
        self._text = text
        super().__init__(**kwargs)

    def set(self, value: Any, **_: Any) -> Status:
        self.put(value)
        status = Status(self)
        status.set_finished()
        return status

    def read(self) -> dict[str, Any]:
        return {self.name: {"value": self._text(self.get()), "timestamp": self.timestamp}}

    def describe(self) -> dict[str, Any]:
        return {self.name: {"source": "soft", "dtype": "string", "shape": []}}
