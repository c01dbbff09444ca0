"""A sound card, which is both the audio source and the digitizer."""

from typing import Annotated

import numpy as np
from pydantic import Field

from ampm_bluesky.config import Model
from ampm_bluesky.contract.fields import Status, Value
from ampm_bluesky.contract.roles import DIGITIZER
from ampm_bluesky.ioc.driver import DriverError
from ampm_bluesky.ioc_sim.fifty_ohm import amplitude
from ampm_bluesky.ioc_sim.instruments.audio import Drive

_FULL_SCALE = 1.0
_LOWEST_TONE_HZ = 5.0
_FLAT = 0.4  # of the sample rate

Highpass = Annotated[float, Field(gt=0, le=1e3)]
Lowpass = Annotated[float, Field(ge=1e3, le=1e15)]


class SoundCard(Model):
    """What it adds to `[audio]` and `[digitizer]`. Pairs are for I and Q, or for A and B."""

    fitted: bool = False
    rate_hz: float = Field(default=192e3, ge=8e3, le=1e7)
    halvings: int = Field(default=11, ge=0, le=16)  # of that rate, which give its other rates
    clock_ppm: float = Field(default=35.0, ge=-1e3, le=1e3)  # one clock, for outputs and inputs
    latency_ms: float = Field(default=1.37, ge=0, le=1e3)
    output_peak_v: float = Field(default=2.0, gt=0, le=5)
    dc_coupled_outputs: bool = False
    output_highpass_hz: tuple[Highpass, Highpass] = (2.0, 2.2)
    output_lowpass_hz: tuple[Lowpass, Lowpass] = (150e3, 147e3)
    input_highpass_hz: tuple[Highpass, Highpass] = (1.6, 1.5)
    input_lowpass_hz: tuple[Lowpass, Lowpass] = (200e3, 205e3)
    input_mismatch_db: float = Field(default=0.08, ge=-20, le=20)  # B against A

    @property
    def clock(self) -> float:
        """True frequencies over those that are set."""
        return 1 + 1e-6 * self.clock_ppm * self.fitted

    def output(self, drive: Drive, arm: str, tone_hz: float) -> Drive:
        if not self.fitted:
            return drive
        index = "iq".index(arm)
        tone = drive.tone / (1 + 1j * tone_hz / self.output_lowpass_hz[index])
        if self.dc_coupled_outputs:
            return Drive(tone, drive.dc)
        return Drive(tone / (1 - 1j * self.output_highpass_hz[index] / tone_hz), 0.0)

    def response(self, channel: int, frequency: np.ndarray | float) -> np.ndarray | float:
        """Of one input."""
        if not self.fitted:
            return 1.0
        highpass = 1j * frequency / (self.input_highpass_hz[channel] + 1j * frequency)
        lowpass = 1 / (1 + 1j * frequency / self.input_lowpass_hz[channel])
        return np.asarray(amplitude(channel * self.input_mismatch_db) * highpass * lowpass)

    def nearest_rate(self, asked: float) -> float:
        rates = (self.rate_hz / 2**halvings for halvings in range(self.halvings + 1))
        return min(rates, key=lambda rate: abs(rate - asked))

    def taken(self, instrument: str, setting: str, value: Value) -> Value:
        """What a setting becomes on the card, unless it is refused."""
        if not self.fitted or isinstance(value, str):
            return value
        if instrument == "audio":
            self._check_output(setting, value)
        if instrument != "digitizer":
            return value
        offered = {"sample_rate": self.nearest_rate(value), "full_scale": _FULL_SCALE}
        nearest = offered.get(setting, float(round(value)))
        if not DIGITIZER.setting(setting).matches(value, nearest):
            raise DriverError(Status.REFUSED, f"the nearest that the card has is {nearest:g}")
        return nearest

    def _check_output(self, setting: str, value: float) -> None:
        top_hz = _FLAT * self.rate_hz
        if setting == "frequency" and not _LOWEST_TONE_HZ <= value <= top_hz:
            band = f"{_LOWEST_TONE_HZ:g} Hz to {top_hz:g} Hz"
            raise DriverError(Status.REFUSED, f"the card's band is {band}")
        if setting.startswith("offset") and value and not self.dc_coupled_outputs:
            raise DriverError(Status.REFUSED, "the card is ac-coupled, and gives no dc")
        if setting.startswith("amplitude") and abs(value) > self.output_peak_v:
            raise DriverError(Status.REFUSED, f"the card gives at most {self.output_peak_v:g} V")
