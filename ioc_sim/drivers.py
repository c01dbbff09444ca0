"""The simulated back end of every instrument, with the faults that an instrument can have."""

from collections.abc import Callable, Mapping

import numpy as np

from ampm_bluesky.contract.fields import Measured, Value
from ampm_bluesky.contract.roles import INSTRUMENTS
from ampm_bluesky.ioc import Driver, DriverError, Status
from ampm_bluesky.ioc.instrument import ServedInstrument
from ampm_bluesky.ioc_sim.circuit.rf import RfPath
from ampm_bluesky.ioc_sim.instruments import meters
from ampm_bluesky.ioc_sim.instruments.digitizer import acquire
from ampm_bluesky.ioc_sim.instruments.lockin import LockIn
from ampm_bluesky.ioc_sim.state import BenchState, power_on_settings

_COMMAND_S = 0.02
_LEVELS = ("amplitude", "offset_", "power", "phase")
_METERS: dict[str, Callable[[RfPath], Mapping[str, Measured]]] = {
    "voltmeter": meters.voltmeter,
    "power_meter": meters.power_meter,
    "analyzer": meters.spectrum_analyzer,
    "digitizer": acquire,
    "counter": meters.counter,
    "noise_analyzer": meters.noise_analyzer,
}


class SimulatedDriver(Driver):
    def __init__(self, state: BenchState, name: str) -> None:
        self._state, self._name = state, name
        self._meter = LockIn(state) if name == "lockin" else _METERS.get(name)
        self._pretended: dict[str, Value] = {}
        self._last: Mapping[str, Measured] | None = None

    def identity(self) -> str:
        return f"Simulated {INSTRUMENTS[self._name].name}"

    def write(self, setting: str, value: Value) -> None:
        state, faults = self._state, self._state.faults
        if self._name == "receiver" and value == "off" == state.settings["receiver"]["output"]:
            return  # at once, so that an idle receiver leaves the timing of all else as it is
        state.clock.wait(_COMMAND_S)
        top_hz = state.config.wiring.analyzer_top_hz
        if (self._name, setting) == ("analyzer", "frequency") and float(value) > top_hz:
            raise DriverError(Status.REFUSED, f"it tunes no higher than {top_hz / 1e9:g} GHz")
        value = state.config.card.taken(self._name, setting, value)
        state.changed_at = state.clock.now()
        self._pretended.pop(setting, None)
        if faults.stuck_unseen == self._name:
            self._pretended[setting] = value
        if self._name in (faults.stuck, faults.stuck_unseen):
            return
        if setting.startswith(_LEVELS) and faults.rounded == self._name:
            value = float(f"{float(value) * (1 + 2e-4):.4g}")
        if setting.startswith(_LEVELS) and faults.clamped == self._name:
            value = float(value) / 2
        if setting == "phase_q":
            value = state.config.audio.settable_phase(float(value))
        if setting == "route" and value != state.route(self._name):
            state.relays.close(self._name)
        state.settings[self._name][setting] = value

    def query(self, setting: str) -> Value:
        return self._pretended.get(setting, self._state.settings[self._name][setting])

    def measure(self) -> Mapping[str, Measured]:
        assert self._meter is not None
        state, name, faults = self._state, self._name, self._state.faults
        if faults.reset and state.strikes_once("reset", faults.reset):
            state.settings[faults.reset] = power_on_settings(faults.reset, state.config)
        scale = 1 + faults.outlier_size * state.strikes_once("outlier", name)
        try:
            if faults.frozen != name or self._last is None:
                self._last = self._meter(RfPath(state))
        finally:
            state.clock.wait(INSTRUMENTS[name].measure_time(state.settings[name]))
            state.readings += 1
        if name in (faults.nan, faults.overflow):
            nonsense = np.nan if name == faults.nan else state.rng.choice([-9.9e37, 9.9e37])
            return dict.fromkeys(self._last, nonsense)
        measured = (reading.name for reading in INSTRUMENTS[name].readings)
        return {**self._last, **{reading: self._last[reading] * scale for reading in measured}}


def simulated_instruments(state: BenchState) -> dict[str, ServedInstrument]:
    served = {
        name: ServedInstrument(role, SimulatedDriver(state, name), state.clock)
        for name, role in INSTRUMENTS.items()
        if name not in state.config.instruments.absent
    }
    if "lockin" in served:
        served["lockin"].values["settling"] = state.config.lockin.settling
    return served
