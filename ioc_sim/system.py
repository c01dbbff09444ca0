"""The system under calibration: a saturated mixer that leaks AM, and an AM detector."""

from typing import Any

import numpy as np
from pydantic import Field

from ampm_bluesky.config import Model
from ampm_bluesky.ioc_sim.units import NOMINAL_V0, amplitude

_SATURATION = 3.0


class System(Model):
    k_phi: float = Field(default=0.3, gt=0, le=20)  # V/rad
    k_alpha: float = Field(default=0.5, gt=0, le=20)  # V
    am_rejection_db: float = Field(default=25.0, ge=0, le=200)
    pm_rejection_db: float = Field(default=60.0, ge=0, le=200)  # of the AM detector
    pm_bandwidth_hz: float = Field(default=120e3, ge=1e3, le=1e9)
    am_bandwidth_hz: float = Field(default=200e3, ge=1e3, le=1e9)
    noise_v: float = Field(default=0.5e-9, ge=0, le=1e-4)  # per √Hz at either output
    # 0 is a sinusoidal beat, 1 a triangular one.
    triangularity: float = Field(default=0.9, gt=0, lt=1)
    # The diodes differ, so the slope at the other quadrature point is steeper by this much.
    asymmetry: float = Field(default=2e-3, ge=-0.5, le=0.5)

    def output(self, port: str, envelope: Any) -> Any:
        carrier = envelope / NOMINAL_V0
        level = np.abs(carrier)
        if port == "system_am":
            return self.k_alpha * (level**2 / 2 + amplitude(-self.pm_rejection_db) * carrier.imag)
        angle = np.angle(carrier)
        phase = np.arcsin(self.triangularity * np.sin(angle)) / self.triangularity
        phase = phase * (1 + self.asymmetry * np.sin(angle / 2) ** 2)
        leak = amplitude(-self.am_rejection_db) * (level - 1)
        return self.k_phi * (phase + leak) * np.tanh(_SATURATION * level) / np.tanh(_SATURATION)

    def response(self, port: str, frequency: Any) -> Any:
        corner = self.am_bandwidth_hz if port == "system_am" else self.pm_bandwidth_hz
        return 1 / (1 + 1j * frequency / corner)
