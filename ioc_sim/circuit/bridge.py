"""The dual bridge: carrier suppression, then an amplifier and an I-Q detector per channel."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field

from ampm_bluesky.config import Model
from ampm_bluesky.ioc_sim.fifty_ohm import KT, OHMS, amplitude


class Bridge(Model):
    balance_db: float = Field(default=3.7, ge=0.5, le=9.5)  # the settings that cancel the carrier
    balance_deg: float = Field(default=-52.0, ge=-180, le=180)
    low_gain_db: float = Field(default=-10.0, ge=-40, le=20)
    high_gain_db: float = Field(default=36.0, ge=0, le=60)
    noise_figure_db: float = Field(default=2.0, ge=0, le=60)
    saturation_v: float = Field(default=3.0, gt=0, le=100)
    bandwidth_hz: float = Field(default=300e3, ge=1e3, le=1e9)
    psi_deg: tuple[float, float] = (2.0, -3.5)
    epsilon: tuple[float, float] = (0.03, -0.06)
    theta_deg: tuple[float, float] = (25.0, -110.0)

    def residue(self, settings: Mapping[str, Any], envelope: Any, carrier_v: float) -> Any:
        """What each amplifier receives: a hybrid and a splitter each cost 3 dB."""
        turn = np.exp(1j * (settings["phase"] - np.radians(self.balance_deg)))
        arm = carrier_v * amplitude(self.balance_db - settings["attenuation"]) * turn
        return (envelope - arm) / 2

    def output(self, port: str, settings: Mapping[str, Any], residue: Any) -> Any:
        channel = int(port[-1]) - 1
        gain = amplitude(self.high_gain_db if settings["gain"] == "high" else self.low_gain_db)
        z = gain * residue * np.exp(-1j * np.radians(self.theta_deg[channel]))
        z = z / np.sqrt(1 + np.abs(z / self.saturation_v) ** 2)
        if port.startswith("bridge_i"):
            return z.real / 2
        turned = z * np.exp(-1j * np.radians(self.psi_deg[channel]))
        return (1 + self.epsilon[channel]) * turned.imag / 2

    @property
    def noise_density(self) -> float:
        """One-sided density of x, and of y, at an amplifier's input, in V²/Hz."""
        return 2 * OHMS * KT * amplitude(self.noise_figure_db) ** 2

    def response(self, frequency: Any) -> Any:
        return 1 / (1 + 1j * frequency / self.bandwidth_hz)
