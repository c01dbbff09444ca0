"""A facility's own PVs as a driver, so that our IOC adds settling, limits and status to them."""

import math
import threading
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from ampm_bluesky.contract.bench_file import InstrumentEntry
from ampm_bluesky.contract.fields import Choice, Measured, Number, Role, Status, Value
from ampm_bluesky.ioc.driver import Driver, DriverError

_INVALID_ALARM = 3
_UNDEFINED = 17  # the alarm status UDF, of a record that has never been processed
_POLL_S = 0.02
_SAME_SCAN_S = 0.1  # records of one scan are processed in any order
_FLAGS = {"unlocked": Status.UNLOCKED, "overload": Status.OVERLOAD}


class _Answer(NamedTuple):
    value: Any  # whatever the facility's record holds: a number, a text or an array
    timestamp: float  # s, on the clock of its IOC
    severity: int
    alarm: int  # its STAT field


class _Channel(Protocol):
    """What ophyd's control layers have in common."""

    def wait_for_connection(self, timeout: float) -> None: ...

    def get_with_metadata(
        self, *, use_monitor: bool, form: str, as_string: bool, timeout: float
    ) -> Mapping[str, Any] | None: ...

    def put(self, value: Value, *, use_complete: bool, callback: Callable[..., None]) -> None: ...


def unchecked(name: str, role: Role, entry: InstrumentEntry) -> tuple[str, ...]:
    """The checks that this PV map does not allow."""
    flags = [*(["overload"] if role.readings else []), *(["unlocked"] if name == "lockin" else [])]
    notes = [f"no {key} PV" for key in (*flags, "identity") if key not in entry.pvs]
    blind = [
        setting.name
        for setting in role.settings
        if setting.name in entry.pvs and not entry.pvs[setting.name].readback
    ]
    if blind:
        notes.append(f"no readback of {', '.join(blind)}")
    if ignored := [key for key, pv in entry.pvs.items() if pv.ignore_alarm]:
        notes.append(f"alarms of {', '.join(ignored)} ignored")
    if undated := [key for key, pv in entry.pvs.items() if pv.on_change]:
        notes.append(f"{', '.join(undated)} taken as current")
    if entry.fixed:
        notes.append(f"{', '.join(entry.fixed)} taken on trust from the bench file")
    return tuple(notes)


class FacilityDriver(Driver):
    """Reaches the PVs through ophyd's control layer, so pyepics and caproto both serve."""

    def __init__(self, name: str, role: Role, entry: InstrumentEntry) -> None:
        import ophyd  # slow to load, and a bench without PVs does not need it

        self._role, self._entry = role, entry
        self.unchecked = unchecked(name, role, entry)
        # A stage sets all that it relies on, but for the carrier. Until then any other
        # setting's record may be undefined, as it is after its IOC has started.
        self._not_yet_set = set() if name == "carrier" else {s.name for s in role.settings}
        names = {name for pv in entry.pvs.values() for name in (pv.pv, pv.readback) if name}
        self._channels = {name: ophyd.cl.get_pv(name, auto_monitor=False) for name in names}

    def _channel(self, name: str) -> _Channel:
        channel = self._channels[name]
        try:
            channel.wait_for_connection(timeout=self.timeout_s)
        except TimeoutError:
            raise DriverError(Status.TIMEOUT, f"no IOC serves {name}") from None
        return channel

    def _get(self, name: str, as_string: bool = False) -> _Answer:
        answer = self._channel(name).get_with_metadata(
            use_monitor=False, form="time", as_string=as_string, timeout=self.timeout_s
        )
        if answer is None:
            raise DriverError(Status.TIMEOUT, f"no answer from {name}")
        return _Answer(answer["value"], answer["timestamp"], answer["severity"], answer["status"])

    def _is_invalid(self, key: str, answer: _Answer) -> bool:
        return answer.severity == _INVALID_ALARM and not self._entry.pvs[key].ignore_alarm

    def _check_alarm(self, key: str, name: str, answer: _Answer) -> None:
        """A record whose hardware fails keeps a plausible value. Only its severity tells."""
        if self._is_invalid(key, answer):
            message = f"{name} is in INVALID alarm: check its IOC's link to the instrument"
            raise DriverError(Status.INVALID, message)

    def _put(self, name: str, value: Value, seconds: float = 0.0) -> None:
        done = threading.Event()
        self._channel(name).put(value, use_complete=True, callback=lambda *_, **__: done.set())
        if not done.wait(self.timeout_s + seconds):
            raise DriverError(Status.TIMEOUT, f"the put to {name} did not complete")

    def identity(self) -> str:
        for name in self._channels:
            self._channel(name)
        if "identity" in self._entry.pvs:
            return str(self._get(self._entry.pvs["identity"].pv, as_string=True).value)
        return f"PVs such as {next(iter(self._entry.pvs.values())).pv}"

    def write(self, setting: str, value: Value) -> None:
        spec = self._role.setting(setting)
        if setting in self._entry.fixed:
            if not spec.matches(value, fixed := self.query(setting)):
                raise DriverError(Status.REFUSED, f"the bench file fixes {setting} at {fixed}")
            return
        pv = self._entry.pvs[setting]
        raw = value if isinstance(spec, Choice) else float(value) / pv.scale
        if pv.values:
            fits = [code for key, code in pv.values.items() if _same(self._ours(spec, key), value)]
            if not fits:
                raise DriverError(Status.REFUSED, f"{setting} {value} is not among its values")
            raw = fits[0]
        before = self._get(pv.readback).value if pv.readback else None
        self._not_yet_set.discard(setting)
        self._put(pv.pv, raw)
        self._check_alarm(setting, pv.pv, self._get(pv.pv))
        if pv.readback:
            self._await_readback(setting, value, before)

    def _await_readback(self, setting: str, value: Value, before: Value | None) -> None:
        """A polled readback lags the put. One that never follows is for the caller to judge."""
        spec, name = self._role.setting(setting), self._entry.pvs[setting].readback
        deadline, stamp = self.clock.now() + self.timeout_s, self._get(name).timestamp
        while self.clock.now() < deadline:
            answer = self._get(name)
            if not self._is_invalid(setting, answer):  # its next scan may clear an alarm
                readback = self.query(setting)
                fresh = answer.value != before or answer.timestamp != stamp
                if _same(readback, value) or (fresh and spec.matches(value, readback)):
                    return
            self.clock.wait(_POLL_S)

    @staticmethod
    def _ours(spec: Number | Choice, value: Value) -> Value:
        return str(value) if isinstance(spec, Choice) else float(value)

    def query(self, setting: str) -> Value:
        if setting in self._entry.fixed:
            return self._ours(self._role.setting(setting), self._entry.fixed[setting])
        spec, pv = self._role.setting(setting), self._entry.pvs[setting]
        name = pv.readback or pv.pv
        codes = pv.values or {choice: choice for choice in getattr(spec, "choices", ())}
        answer = self._get(name, any(isinstance(code, str) for code in codes.values()))
        if not (answer.alarm == _UNDEFINED and setting in self._not_yet_set):
            self._check_alarm(setting, name, answer)
        raw = answer.value
        if not codes:
            return float(raw) * pv.scale
        for key, code in codes.items():
            if _same(code, raw):
                return self._ours(spec, key)
        raise DriverError(
            Status.INVALID, f"{name} holds {raw!r}: add it to the values of {setting}"
        )

    def measure(self) -> Mapping[str, Measured]:
        pvs = self._entry.pvs
        names = {reading.name: pvs[reading.name].pv for reading in self._role.readings}
        seconds = self._role.measure_time(
            {s.name: self.query(s.name) for s in self._role.settings if not s.in_ioc}
        )
        flags = {key: pvs[key].pv for key in _FLAGS if key in pvs}
        # A record that scans by itself may have begun its next reading before the signal settled.
        for _ in range(1 if "trigger" in pvs else 2):
            stamps = {key: self._get(name).timestamp for key, name in (names | flags).items()}
            if "trigger" in pvs:
                self._put(pvs["trigger"].pv, 1, seconds)
            answers = {key: self._newer(key, stamps[key], seconds) for key in names}
        taken = max(answer.timestamp for answer in answers.values())
        for key in flags:
            self._check_flag(key, stamps[key], taken, seconds)
        for key, answer in answers.items():
            self._check_alarm(key, names[key], answer)
        return {key: np.multiply(a.value, pvs[key].scale) for key, a in answers.items()}

    def _check_flag(self, key: str, stamp: float, taken: float, seconds: float) -> None:
        """`stamp` is the flag's time stamp before the reading, and `taken` is the reading's."""
        pv = self._entry.pvs[key]
        answer = self._get(pv.pv) if pv.on_change else self._newer(key, stamp, seconds)
        if not (pv.on_change or answer.value) and answer.timestamp < taken - _SAME_SCAN_S:
            # Its next update follows the reading, even if its IOC has a slow clock.
            answer = self._newer(key, answer.timestamp, seconds)
        self._check_alarm(key, pv.pv, answer)
        if answer.value:
            raise DriverError(_FLAGS[key], f"{pv.pv} is set")

    def _newer(self, key: str, stamp: float, seconds: float) -> _Answer:
        name, deadline = self._entry.pvs[key].pv, self.clock.now() + self.timeout_s + seconds
        while (answer := self._get(name)).timestamp == stamp:
            if self.clock.now() <= deadline:
                self.clock.wait(_POLL_S)
                continue
            self._check_alarm(key, name, answer)
            message = f"{name} does not update"
            if key in _FLAGS:
                message += " after the reading: scan it within timeout_s, or give on_change = true"
            raise DriverError(Status.TIMEOUT, message)
        return answer


def _same(one: Value, other: Value, rtol: float = 1e-6) -> bool:
    if isinstance(one, str) or isinstance(other, str):
        return bool(one == other)
    return math.isclose(one, other, rel_tol=rtol)
