"""A lock-in amplifier: reference, filter settling, noise, ranges and overload."""

import math

import numpy as np

from ampm_bluesky.ioc import DriverError, Status
from ampm_bluesky.ioc_sim.circuit.baseband import baseband
from ampm_bluesky.ioc_sim.circuit.rf import RfPath
from ampm_bluesky.ioc_sim.state import BenchState

_BANDWIDTH = {1: 1 / 4, 2: 1 / 8, 3: 3 / 32, 4: 5 / 64}  # noise bandwidth × time constant
_SMALLEST_REFERENCE_V = 30e-6  # behind a squaring amplifier
_RESOLUTION = 3e-6  # of full scale
_OVERLOAD = 1.09


def unsettled(poles: int, time_constants: float) -> float:
    """The part of a step that the output filter has still to follow."""
    series = sum(time_constants**k / math.factorial(k) for k in range(poles))
    return math.exp(-time_constants) * series


class LockIn:
    def __init__(self, state: BenchState) -> None:
        self._state = state
        self._output = 0j
        self._read_at = 0.0
        self._range = state.settings["lockin"]["sensitivity"]

    def _reference(self, path: RfPath) -> tuple[float, float]:
        """Frequency and phase."""
        state = self._state
        source = state.route("reference")
        if not state.faults.lockin_unlock:
            if source == "sync" and state.is_on("audio"):
                return path.tone_hz, 0.0
            if source != "sync":
                lines = baseband(path, source).lines
                sizes = np.abs(lines.phasor) * (lines.frequency > 0)
                threshold = 1e-6 * state.config.lockin.hysteresis_uv / 2
                if sizes.max(initial=0) > max(_SMALLEST_REFERENCE_V, threshold):
                    strongest = sizes.argmax()
                    # The squarer flips at its threshold, which a smaller tone reaches later.
                    lag = math.asin(threshold / sizes[strongest])
                    return lines.frequency[strongest], np.angle(lines.phasor[strongest]) - lag
        raise DriverError(Status.UNLOCKED, f"no reference from {source}")

    def __call__(self, path: RfPath) -> dict[str, float]:
        state, errors = self._state, self._state.config.errors
        settings = state.settings["lockin"]
        tau, poles = settings["time_constant"], int(settings["slope"]) // 6
        frequency, phase = self._reference(path)
        signal = baseband(path, state.route("selector"))

        lines = signal.lines
        passed = (1 + 2j * np.pi * (lines.frequency - frequency) * tau) ** -poles
        peak = np.sum(lines.phasor * passed * (lines.frequency > 0))
        turn = np.exp(1j * (np.radians(errors.lockin_phase_deg) - phase))
        final = complex(errors.lockin_gain * peak / np.sqrt(2) * turn)
        waited = state.clock.now() - max(state.changed_at, self._read_at)
        self._output = final + (self._output - final) * unsettled(poles, waited / tau)
        self._read_at = state.clock.now()

        density = signal.density(frequency) + state.config.wiring.lockin_noise_v**2
        noise = math.sqrt(density * _BANDWIDTH[poles] / tau) * errors.lockin_gain
        full_scale = settings["sensitivity"]
        value = self._output + state.complex_noise(math.hypot(noise, _RESOLUTION * full_scale))
        if full_scale != self._range:
            self._range = full_scale
            value *= 1 + state.faults.range_glitch
        if state.faults.lockin_overload or abs(value) > _OVERLOAD * full_scale:
            raise DriverError(Status.OVERLOAD, f"overload on the {full_scale:g} V range")
        return {"x": value.real, "y": value.imag}
