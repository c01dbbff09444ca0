"""The system under calibration: a saturated mixer that leaks AM, and an AM detector."""

from typing import Any

import numpy as np
from pydantic import Field

from ampm_bluesky.config import Model
from ampm_bluesky.ioc_sim.fifty_ohm import NOMINAL_V0, amplitude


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
    # The mixer's gain goes as tanh(saturation × level). The less it saturates, the more AM it
    # passes for each radian off quadrature.
    saturation: float = Field(default=3.0, ge=0.01, le=20)
    am_pad_db: float = Field(default=7.5, ge=0, le=200)  # sets the level at the diode, not the gain

    def am_output(self, envelope: np.ndarray, rectified_v: np.ndarray) -> np.ndarray:
        """`rectified_v` is the peak of the sinusoid that its diode takes the input for."""
        leak = amplitude(-self.pm_rejection_db) * envelope.imag / NOMINAL_V0
        return self.k_alpha * ((rectified_v / NOMINAL_V0) ** 2 / 2 + leak)

    def pm_output(self, envelope: np.ndarray, third: np.ndarray) -> np.ndarray:
        """Both against the reference arm. `third` is 3f₀, times the mixer's response to it."""
        level, angle = np.abs(envelope) / NOMINAL_V0, np.angle(envelope)
        phase = np.arcsin(self.triangularity * np.sin(angle)) / self.triangularity
        phase = phase * (1 + self.asymmetry * np.sin(angle / 2) ** 2)
        leak = amplitude(-self.am_rejection_db) * (level - 1)
        gain = np.tanh(self.saturation * level) / np.tanh(self.saturation)
        return self.k_phi * ((phase + leak) * gain + third.imag / NOMINAL_V0)

    def response(self, port: str, frequency: Any) -> Any:
        corner = self.am_bandwidth_hz if port == "system_am" else self.pm_bandwidth_hz
        return 1 / (1 + 1j * frequency / corner)
