"""The PVs of one instrument."""

import asyncio
import functools
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor

import caproto
import numpy as np

from ampm_bluesky.contract.fields import (
    Choice,
    Measured,
    Number,
    ReadingField,
    Status,
    Value,
    pv_suffix,
)
from ampm_bluesky.ioc.cables import ManualSwitch
from ampm_bluesky.ioc.instrument import ServedInstrument

_TEXT_BYTES = 255


class _ReadOnly:
    def check_access(self, hostname: str, username: str) -> caproto.AccessRights:
        return caproto.AccessRights.READ


class _Writable:
    """Completes a put when its action has ended."""

    action: Callable[[Value], Awaitable[None]]

    async def verify_value(self, value: Value) -> Value:
        choices = getattr(self, "enum_strings", None)
        if choices and not isinstance(value, str):
            value = choices[int(value)]
        await self.action(value)
        return value


def _channel(access: type, base: type, **fields: object) -> caproto.ChannelData:
    return type(base.__name__, (access, base), {})(**fields)


def _setting(access: type, setting: Number | Choice, value: Value) -> caproto.ChannelData:
    if isinstance(setting, Choice):
        return _channel(access, caproto.ChannelEnum, value=value, enum_strings=setting.choices)
    # Display limits only: caproto would raise on a control limit, where no client hears it.
    low, high = setting.limits
    return _channel(
        access,
        caproto.ChannelDouble,
        value=float(value),
        units=setting.unit,
        precision=setting.precision,
        lower_disp_limit=low,
        upper_disp_limit=high,
    )


def _reading(reading: ReadingField, value: Measured) -> caproto.ChannelData:
    return _channel(
        _ReadOnly,
        caproto.ChannelDouble if reading.length == 1 else caproto.ChannelFloat,
        value=value,
        units=reading.unit,
        precision=reading.precision,
        max_length=reading.length,
    )


def _terminated(text: str) -> str:
    # The null keeps an empty text from becoming an empty array, which clients treat differently.
    return text.encode("ascii", "replace").decode()[:_TEXT_BYTES] + "\0"


def text_channel(text: str) -> caproto.ChannelData:
    return _channel(
        _ReadOnly, caproto.ChannelChar, value=_terminated(text), max_length=_TEXT_BYTES + 1
    )


class InstrumentGroup:
    """Serves a `ServedInstrument`. With `blocking`, its calls run in a thread of their own."""

    def __init__(self, prefix: str, instrument: ServedInstrument, *, blocking: bool) -> None:
        self._instrument = instrument
        self._thread = ThreadPoolExecutor(1) if blocking else None
        self._lock = asyncio.Lock()
        statuses = tuple(str(status) for status in Status)
        self._pvs = {
            "Identity": text_channel(instrument.identity),
            "Unchecked": text_channel("; ".join(instrument.driver.unchecked)),
            "Error": text_channel(instrument.error),
            "Status": _channel(
                _ReadOnly, caproto.ChannelEnum, value=str(instrument.status), enum_strings=statuses
            ),
            "Clock": _reading(ReadingField("clock", "s", "", 3), instrument.time),
        }
        self._command("Refresh", self._refresh)
        for setting in instrument.role.settings:
            self._add_setting(setting)
        for reading in instrument.role.readings:
            value = instrument.readings[reading.name]
            self._pvs[pv_suffix(reading.name)] = _reading(reading, value)
        for reading in instrument.role.optional_readings:
            self._pvs[pv_suffix(reading.name)] = _reading(reading, 0.0)
        if instrument.role.readings:
            self._command("Trigger", self._trigger)
        if isinstance(instrument.driver, ManualSwitch):
            self._add_wanted(instrument.driver)
        self.pvdb = {prefix + suffix: channel for suffix, channel in self._pvs.items()}

    def _command(self, suffix: str, action: Callable[[Value], Awaitable[None]]) -> None:
        self._pvs[suffix] = _channel(_Writable, caproto.ChannelInteger, value=0)
        self._pvs[suffix].action = action

    def _add_wanted(self, switch: ManualSwitch) -> None:
        """The route that a plan waits for. Writing Route confirms it, and empties this."""

        async def ask(route: Value) -> None:
            if route:
                switch.confirmed = False

        self._pvs["Wanted"] = _channel(_Writable, caproto.ChannelString, value="")
        self._pvs["Wanted"].action = ask

    def _add_setting(self, setting: Number | Choice) -> None:
        async def put(value: Value) -> None:
            plain = value if isinstance(value, str) else float(value)
            await self._run(functools.partial(self._instrument.set, setting.name, plain))
            if "Wanted" in self._pvs:
                await self._pvs["Wanted"].write("")

        suffix, value = pv_suffix(setting.name), self._instrument.values[setting.name]
        self._pvs[suffix] = _setting(_Writable, setting, value)
        self._pvs[suffix].action = put
        self._pvs[f"{suffix}_RBV"] = _setting(_ReadOnly, setting, value)

    async def _refresh(self, _: Value) -> None:
        await self._run(self._instrument.refresh)

    async def _trigger(self, _: Value) -> None:
        await self._run(self._instrument.trigger)
        for name, value in (self._instrument.readings | self._instrument.optional_readings).items():
            served = np.asarray(value, np.float32) if np.ndim(value) else float(value)
            await self._pvs[pv_suffix(name)].write(served, verify_value=False)

    async def _run(self, call: Callable[[], None]) -> None:
        instrument = self._instrument
        async with self._lock:
            if self._thread is None:
                call()
            else:
                await asyncio.get_running_loop().run_in_executor(self._thread, call)
            state = {f"{pv_suffix(name)}_RBV": value for name, value in instrument.values.items()}
            state["Status"] = str(instrument.status)
            state["Error"] = _terminated(instrument.error)
            state["Identity"] = _terminated(instrument.identity)
            state["Unchecked"] = _terminated("; ".join(instrument.driver.unchecked))
            state["Clock"] = instrument.time
            for suffix, value in state.items():
                if self._pvs[suffix].value != value:
                    await self._pvs[suffix].write(value, verify_value=False)
