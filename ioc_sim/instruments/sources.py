"""The second synthesizer and the noise source, as they arrive at the output."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field

from ampm_bluesky.config import Model
from ampm_bluesky.ioc_sim.fifty_ohm import OHMS, peak_volts, watts

COUPLING_DB = 10.0


class Sources(Model):
    synthesizer_phase_deg: float = Field(default=70.0, ge=-360, le=360)
    synthesizer_level_db: float = Field(default=-0.2, ge=-10, le=10)  # true minus nominal
    synthesizer_white_pm_db: float = Field(default=-125.0, ge=-250, le=-80)
    deviation_gain: float = Field(default=1.03, ge=0.5, le=2)  # why the FM index has to be measured
    noise_density_db: float = Field(default=0.02, ge=-10, le=10)  # true minus nominal
    # What the classic methods have to live with, each true minus nominal.
    deviation_linearity: float = Field(default=5e-4, ge=-0.1, le=0.1)  # for each decade set
    fm_flatness: float = Field(default=2e-3, ge=-0.5, le=0.5)  # sinusoidal against static
    analyzer_scale_db: float = Field(default=0.005, ge=-3, le=3)  # reading of a line 40 dB down
    analyzer_bandwidth_db: float = Field(default=-0.005, ge=-3, le=3)  # its noise bandwidth

    def _deviation_hz(self, synthesizer: Mapping[str, Any]) -> float:
        nominal = synthesizer["deviation"]
        decades = np.log10(max(abs(nominal), 1.0) / 1e3)
        return float(nominal * self.deviation_gain * (1 + self.deviation_linearity * decades))

    def static_hz(self, synthesizer: Mapping[str, Any]) -> float:
        """The synthesizer's frequency, apart from sinusoidal FM."""
        held = synthesizer["modulation"] == "static"
        return float(synthesizer["frequency"] + held * self._deviation_hz(synthesizer))

    def envelope(self, synthesizer: Mapping[str, Any], beat: Any, fm: Any) -> Any:
        """The synthesizer's envelope, given the phases of its beat and of its FM."""
        phase = beat + synthesizer["phase"] + np.radians(self.synthesizer_phase_deg)
        if synthesizer["modulation"] == "fm":
            index = self._deviation_hz(synthesizer) * (1 + self.fm_flatness) / synthesizer["rate"]
            phase = phase + index * np.sin(fm)
        level = synthesizer["power"] + self.synthesizer_level_db - COUPLING_DB
        return peak_volts(level) * np.exp(1j * phase)

    def noise_density(self, noise_source: Mapping[str, Any]) -> float:
        """One-sided density of x, and of y, in V²/Hz: then S_phi = N/P0."""
        return 2 * OHMS * watts(noise_source["density"] + self.noise_density_db - COUPLING_DB)
