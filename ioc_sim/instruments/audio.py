"""The two-channel audio source: what reaches the modulator, against what it reads back."""

import cmath
import math
from collections.abc import Mapping
from typing import Annotated, NamedTuple

from pydantic import Field

from ampm_bluesky.config import Model
from ampm_bluesky.ioc_sim.fifty_ohm import amplitude

_MISMATCH_HZ = 100e3

Percent = Annotated[float, Field(ge=-50, le=50)]
Millivolts = Annotated[float, Field(ge=-100, le=100)]


class Drive(NamedTuple):
    """Volts at one arm's load."""

    tone: complex  # peak, against the sync
    dc: float


class Audio(Model):
    """Pairs are for I and Q, and are true minus readback."""

    gain_percent: tuple[Percent, Percent] = (0.02, 0.02)  # a difference is part of the ε found
    amplitude_mv: tuple[Millivolts, Millivolts] = (0.002, 0.002)  # on any peak but zero
    offset_mv: tuple[Millivolts, Millivolts] = (0.01, -0.02)
    skew_ns: float = Field(default=2.0, ge=-1e5, le=1e5)  # by which Q is late
    mismatch_db: float = Field(default=0.005, ge=-6, le=6)  # Q against I at 100 kHz; as f² below
    phase_step_deg: float = Field(default=0.001, ge=0, le=10)  # of PhaseQ

    def settable_phase(self, radians: float) -> float:
        step = math.radians(self.phase_step_deg)
        return step * round(radians / step) if step else radians

    def drive(self, settings: Mapping[str, float], arm: str) -> Drive:
        index, asked = "iq".index(arm), settings[f"amplitude_{arm}"]
        gain = 1 + self.gain_percent[index] / 100
        peak = max(gain * abs(asked) + 1e-3 * self.amplitude_mv[index], 0.0) if asked else 0.0
        tone = complex(math.copysign(peak, asked))
        if arm == "q":
            frequency = settings["frequency"]
            square = (frequency / _MISMATCH_HZ) ** 2
            lead = settings["phase_q"] - math.tau * frequency * 1e-9 * self.skew_ns
            tone *= cmath.rect(amplitude(self.mismatch_db * 2 * square / (1 + square)), lead)
        return Drive(tone, gain * settings[f"offset_{arm}"] + 1e-3 * self.offset_mv[index])
