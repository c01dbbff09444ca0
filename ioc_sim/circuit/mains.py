"""Hum: the mains and its harmonics."""

import numpy as np
from pydantic import Field

from ampm_bluesky.config import Model
from ampm_bluesky.ioc_sim.circuit.harmonics import Below
from ampm_bluesky.ioc_sim.circuit.lines import Lines

_ORDERS = np.arange(1, 41)
# A rectifier draws short pulses of both signs, so the harmonics fall slowly and the odd ones lead.
_SHAPE = np.where(_ORDERS % 2, 1, 0.3) / _ORDERS * np.exp(1j * _ORDERS**2)


class Mains(Model):
    """Each level is that of the fundamental."""

    frequency_hz: float = Field(default=50.02, ge=10, le=1e3)
    digitizer_uv: float = Field(default=0.0, ge=0, le=1e6)  # rms, in both inputs
    receiver_uv: float = Field(default=1.0, ge=0, le=1e6)  # rms, at the IF amplifier's input
    lo_dbc: Below = -75.0  # each PM sideband of the receiver's LO

    def lines(self, peak: float, now: float, harmonics: int = len(_ORDERS)) -> Lines:
        frequency = self.frequency_hz * _ORDERS[:harmonics]
        return Lines(frequency, peak * _SHAPE[:harmonics] * np.exp(2j * np.pi * frequency * now))

    def hum(self, microvolts: float, now: float) -> Lines:
        return self.lines(2**0.5 * 1e-6 * microvolts, now)
