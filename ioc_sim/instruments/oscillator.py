"""The signal generator that pumps the receiver. It is not locked to the carrier."""

import math

import numpy as np
from pydantic import Field

from ampm_bluesky.config import Model
from ampm_bluesky.ioc_sim.fifty_ohm import NOMINAL_HZ, amplitude


class ReceiverLo(Model):
    """Against the carrier. Its noise holds at 100 MHz, and rises with its frequency."""

    offset_ppm: float = Field(default=1.7, ge=-1e3, le=1e3)
    drift_ppb_per_s: float = Field(default=0.05, ge=-1e4, le=1e4)
    wander_ppb: float = Field(default=0.5, ge=0, le=1e4)  # a random walk: its rms after 1 s
    phase_noise_dbc: float = Field(default=-118.0, ge=-400, le=-60)  # L(f), within its loop
    flicker_corner_hz: float = Field(default=3e3, ge=0, le=1e6)
    loop_hz: float = Field(default=100e3, ge=100, le=1e9)
    level_db: float = Field(default=-0.3, ge=-20, le=20)  # true minus nominal
    flatness_db: float = Field(default=0.1, ge=0, le=3)  # each frequency's level is within this

    def s_phi(self, offset_hz: np.ndarray, lo_hz: float) -> np.ndarray:
        plateau = 2 * (amplitude(self.phase_noise_dbc) * lo_hz / NOMINAL_HZ) ** 2
        flicker = 1 + self.flicker_corner_hz / np.maximum(offset_hz, 1e-2)
        return plateau * flicker / (1 + (offset_hz / self.loop_hz) ** 2)


class Oscillator:
    """Where the LO has wandered to. It moves on whenever a record looks at it."""

    def __init__(self, lo: ReceiverLo, seed: int) -> None:
        self._lo, self._seed = lo, seed
        self._rng = np.random.default_rng([seed, 3])
        self._time = 0.0
        self.error = 1e-6 * lo.offset_ppm  # of its frequency, as a fraction

    def level_error_db(self, set_hz: float) -> float:
        at_this_frequency = np.random.default_rng([self._seed, 4, round(1e3 * set_hz)])
        return self._lo.level_db + self._lo.flatness_db * at_this_frequency.uniform(-1, 1)

    def wander(self, now: float, rate: float, count: int) -> np.ndarray:
        """The seconds that it gains by each sample of a record, beyond what `error` gave."""
        lo, gap = self._lo, max(now - self._time, 0.0)
        steps = lo.wander_ppb / math.sqrt(rate) * self._rng.standard_normal(count)
        steps += lo.drift_ppb_per_s / rate
        steps[0] += lo.drift_ppb_per_s * gap + self._rng.normal(0, lo.wander_ppb * math.sqrt(gap))
        moved = 1e-9 * np.cumsum(steps)
        self.error, self._time = self.error + float(moved[-1]), now + count / rate
        return np.cumsum(moved) / rate
