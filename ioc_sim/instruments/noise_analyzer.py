"""A closed phase-noise analyzer, with a hidden ripple and some sensitivity to AM."""

import numpy as np
from pydantic import Field

from ampm_bluesky.config import Model
from ampm_bluesky.ioc_sim.fifty_ohm import amplitude


class NoiseAnalyzer(Model):
    ripple_db: float = Field(default=1.0, ge=0, le=10)
    ripple_decades: float = Field(default=2.3, ge=0.1, le=100)  # its period
    am_rejection_db: float = Field(default=35.0, ge=0, le=200)
    noise_db: float = Field(default=0.01, ge=0, le=3)
    floor_dbc: float = Field(default=-130.0, ge=-250, le=-40)

    def error_db(self, offset_hz: float) -> float:
        return float(self.ripple_db * np.sin(2 * np.pi * np.log10(offset_hz) / self.ripple_decades))

    def spur_dbc(self, offset_hz: float, alpha: complex, phi: complex) -> float:
        """The level that it reports for peak phasors of α and φ, before noise."""
        seen = abs(phi + amplitude(-self.am_rejection_db) * alpha) / 2
        level = np.hypot(seen, amplitude(self.floor_dbc))
        return float(20 * np.log10(level)) + self.error_db(offset_hz)
