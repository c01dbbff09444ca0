"""The device under test: white and flicker noise of phase and amplitude, and spurs."""

from typing import Any, Literal

import numpy as np
from pydantic import Field

from ampm_bluesky.config import Model


class DutSpur(Model):
    frequency_hz: float = Field(gt=0, le=1e7)
    level_dbc: float = Field(ge=-200, le=-30)  # one sideband
    kind: Literal["pm", "am"] = "pm"

    @property
    def peak(self) -> float:
        """Peak φ or α."""
        return float(2 * 10 ** (self.level_dbc / 20))


class Dut(Model):
    white_pm_db: float = Field(default=-140.0, ge=-250, le=-80)  # S_phi, dB(rad²/Hz)
    white_am_db: float = Field(default=-150.0, ge=-250, le=-80)  # S_alpha, dB(1/Hz)
    # Corners rather than levels, so that white noise rules above 5 kHz whatever its level.
    flicker_pm_corner_hz: float = Field(default=40.0, ge=0, le=1e6)
    flicker_am_corner_hz: float = Field(default=20.0, ge=0, le=1e6)
    spurs: tuple[DutSpur, ...] = (
        DutSpur(frequency_hz=150.0, level_dbc=-110.0),
        DutSpur(frequency_hz=2170.0, level_dbc=-105.0),
        DutSpur(frequency_hz=730.0, level_dbc=-115.0, kind="am"),
    )

    def s_phi(self, frequency: Any) -> Any:
        return _density(self.white_pm_db, self.flicker_pm_corner_hz, frequency)

    def s_alpha(self, frequency: Any) -> Any:
        return _density(self.white_am_db, self.flicker_am_corner_hz, frequency)


def _density(white_db: float, corner_hz: float, frequency: Any) -> Any:
    return 10 ** (white_db / 10) * (1 + corner_hz / np.maximum(frequency, 1e-2))
