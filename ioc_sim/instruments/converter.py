"""The digitizer's two converters, and its trigger."""

import math
from typing import Literal

import numpy as np
from pydantic import Field

from ampm_bluesky.config import Model
from ampm_bluesky.ioc_sim.circuit.harmonics import Below, Degrees
from ampm_bluesky.ioc_sim.fifty_ohm import amplitude

_S_CURVE_PEAK = 2 / math.sqrt(27)  # of u - u³


class Converter(Model):
    bits: int = Field(default=24, ge=6, le=48)
    noise_lsb: float = Field(default=0.7, ge=0, le=1e4)  # rms; under 0.5 the codes show through
    inl_lsb: float = Field(default=20.0, ge=-1e5, le=1e5)  # the largest departure from a line
    inl_shape: Literal["bow", "s-curve", "ripple"] = "s-curve"
    ripple_cycles: float = Field(default=2.0, ge=0.5, le=256)  # over the whole range
    ripple_deg: tuple[Degrees, Degrees] = (40.0, -80.0)  # at 0 V, of channels A and B
    jitter_ns: float = Field(default=2.0, ge=0, le=1e6)  # peak to peak, common to both channels
    clock_ppm: float = Field(default=0.0, ge=-1e3, le=1e3)  # against the audio source's
    crosstalk_db: Below = -400.0  # of each channel into the other, at low frequencies
    crosstalk_corner_hz: float = Field(default=5e3, ge=10, le=1e15)  # above which it rises
    dropouts_per_hour: float = Field(default=0.0, ge=0, le=1e6)  # of recording
    dropouts_flagged_percent: float = Field(default=50.0, ge=0, le=100)
    block_samples: int = Field(default=512, ge=1, le=65536)  # what a dropout loses or repeats
    # Without an anti-alias filter, it samples at this rate and filters that digitally.
    raw_rate_hz: float = Field(default=0.0, ge=0, le=1e10)  # 0 is an ideal filter
    raw_memory: float = Field(default=4e6, ge=1e4, le=1e12)  # samples; a long record slows it
    states_raw_rate: bool = True

    def raw_rate(self, rate: float, count: int) -> float:
        """For a record of `count` samples at `rate`, or zero behind a filter."""
        fills_memory = self.raw_memory * rate / count
        return max(rate, min(self.raw_rate_hz, fills_memory)) if self.raw_rate_hz else 0.0

    def crosstalk(self, other: np.ndarray, rate: float) -> np.ndarray:
        """What a channel takes from the other: through their common ground, and a capacitance."""
        slope = np.gradient(other) * rate
        return amplitude(self.crosstalk_db) * (
            other + slope / (math.tau * self.crosstalk_corner_hz)
        )

    def lsb(self, full_scale: float) -> float:
        return math.ldexp(2 * full_scale, -self.bits)

    def _inl(self, u: np.ndarray, channel: int) -> np.ndarray:
        """Of peak 1, for u from -1 to 1."""
        if self.inl_shape == "bow":
            return 1 - u * u
        if self.inl_shape == "s-curve":
            return u * (1 - u * u) / _S_CURVE_PEAK
        return np.sin(np.pi * self.ripple_cycles * u + math.radians(self.ripple_deg[channel]))

    def convert(self, volts: np.ndarray, full_scale: float, channel: int) -> np.ndarray:
        """`volts` has the converter's noise in it already."""
        lsb = self.lsb(full_scale)
        return lsb * np.rint(volts / lsb + self.inl_lsb * self._inl(volts / full_scale, channel))
