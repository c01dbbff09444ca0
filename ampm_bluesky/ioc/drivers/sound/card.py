"""The two instruments that a sound card stands for."""

from collections.abc import Mapping
from typing import Annotated

import numpy as np
from pydantic import Field, field_validator

from ampm_bluesky.config import Model, validate
from ampm_bluesky.contract.fields import Measured, Status, Value
from ampm_bluesky.contract.roles import AUDIO_SOURCE, DIGITIZER
from ampm_bluesky.errors import InputError
from ampm_bluesky.ioc.driver import Driver, DriverError, Partner
from ampm_bluesky.ioc.drivers.sound.duplex import Duplex, Side, Tone
from ampm_bluesky.ioc.drivers.sound.host import Direction, choose, host_devices

_LOWEST_TONE_HZ = 5.0
_HIGHEST_TONE = 0.45  # of the rate
_Channel = Annotated[int, Field(ge=1, strict=True)]


class SideOptions(Model):
    channels: tuple[_Channel, _Channel] = (1, 2)  # I and Q, or A and B
    full_scale_v: float | None = Field(default=None, ge=1e-3, le=20)  # peak

    @field_validator("channels")
    @classmethod
    def _distinct(cls, channels: tuple[int, int]) -> tuple[int, int]:
        if channels[0] == channels[1]:
            raise ValueError("give two different channels")
        return channels


class InputOptions(SideOptions):
    """The digitizer's table also holds what concerns the whole card."""

    rate_hz: float | None = Field(default=None, ge=8e3, le=1.6e6)  # else the device's default
    latency_s: float = Field(default=0.08, ge=0.005, le=1)  # of each direction's buffer
    settle_s: float = Field(default=0.32, ge=0, le=4)  # ten time constants of a 5 Hz coupling


class _HalfCard(Driver):
    _duplex: Duplex  # once the two have met

    def __init__(self, resource: str, direction: Direction, options: SideOptions) -> None:
        self._resource, self._direction, self._channels = resource, direction, options.channels
        self._full_scale = options.full_scale_v or 1.0
        if options.full_scale_v is None:
            self.unchecked = (f"its volts, since 1 V stands for the card's full {direction}",)
        else:
            stated = f"the bench file's full {direction} of {self._full_scale:g} V peak"
            self.unchecked = (f"its volts, which rest on {stated}",)

    def connect(self, duplex: Duplex) -> None:
        self._duplex = duplex

    def side(self) -> Side:
        device = choose(self._resource, self._direction, host_devices(self._direction))
        if max(self._channels) > device.channels:
            raise InputError(
                f"'{device.name}' has no {self._direction} channel {max(self._channels)}.",
                f"It has {device.channels}. The bench needs two, which options.channels names.",
            )
        return Side(device, self._channels)

    def identity(self) -> str:
        duplex = self._duplex
        duplex.check()
        device, (one, two) = duplex.inputs if self._direction == "input" else duplex.outputs
        ports = f"{self._direction}s {one} and {two}"
        return f"Sound card {device.full_name}, {ports}, {duplex.rate:g} Sa/s"


class CardOutput(_HalfCard, Partner):
    """The audio source. It has no sync, so only the card's own input can follow its phase."""

    instruments = ("audio",)

    def __init__(self, resource: str, **options: object) -> None:
        super().__init__(resource, "output", validate(SideOptions, options, "its options"))
        self._values = {setting.name: setting.default for setting in AUDIO_SOURCE.settings}

    def meet(self, drivers: Mapping[str, Driver]) -> None:
        if not isinstance(drivers.get("digitizer"), CardInput):
            raise _alone("digitizer")

    def write(self, setting: str, value: Value) -> None:
        if reason := self._objection(setting, value):
            raise DriverError(Status.REFUSED, reason)
        if value == "on":
            self._duplex.check()  # or a card that opens later would play, while this reads "off"
        values = self._values = self._values | {setting: value}
        gain = 1 / self._full_scale if values["output"] == "on" else 0.0
        levels = gain * float(values["amplitude_i"]), gain * float(values["amplitude_q"])
        self._duplex.play(Tone(float(values["frequency"]), levels, float(values["phase_q"])))

    def _objection(self, setting: str, value: Value) -> str:
        top_hz = _HIGHEST_TONE * self._duplex.rate
        if setting.startswith("offset") and value != 0:
            return "a sound card is ac-coupled, and gives no dc"
        if setting.startswith("amplitude") and abs(float(value)) > self._full_scale:
            return (
                f"{abs(float(value)):.3g} V is beyond the card's full scale of "
                f"{self._full_scale:g} V: lower sweep_current or drive_current, or state "
                "options.full_scale_v"
            )
        if setting == "frequency" and not _LOWEST_TONE_HZ <= float(value) <= top_hz:
            return f"at its rate the card plays from {_LOWEST_TONE_HZ:g} to {top_hz:g} Hz"
        return ""

    def query(self, setting: str) -> Value:
        return self._values[setting]


class CardInput(_HalfCard, Partner):
    """The digitizer. Its rates are the card's, halved any number of times."""

    instruments = ("digitizer",)

    def __init__(self, resource: str, **options: object) -> None:
        self._options = validate(InputOptions, options, "its options")
        super().__init__(resource, "input", self._options)
        self.unchecked += ("that a dropout leaves the phase at which records start as it was",)
        self._down, self._samples = 1, int(DIGITIZER.setting("samples").default)

    def meet(self, drivers: Mapping[str, Driver]) -> None:
        if not isinstance(audio := drivers.get("audio"), CardOutput):
            raise _alone("audio")
        inputs, outputs = self.side(), audio.side()
        if inputs.device.host_api != outputs.device.host_api:
            raise InputError(
                f"The sound input is under {inputs.device.host_api}, and the output under "
                f"{outputs.device.host_api}.",
                "Name both under the same one.",
            )
        if inputs.device.number != outputs.device.number:  # as Windows lists any card
            self.unchecked += ("that its input and the audio source's output share one clock",)
        rate = self._options.rate_hz or inputs.device.default_rate
        duplex = Duplex(inputs, outputs, rate, self._options.latency_s, self.timeout_s)
        for half in (self, audio):
            half.connect(duplex)

    def write(self, setting: str, value: Value) -> None:
        spec, rate = DIGITIZER.setting(setting), self._duplex.rate
        if setting == "samples":
            self._samples = round(float(value))
        elif setting == "sample_rate":
            downs = [2**k for k in range(16) if spec.allows(rate / 2**k)]
            down = min(downs, key=lambda each: abs(rate / each - float(value)))
            if not spec.matches(value, rate / down):
                message = f"the card runs at {rate:g} Sa/s: raise options.rate_hz if it has more"
                raise DriverError(Status.REFUSED, message)
            self._down = down
        elif not spec.matches(value, self._full_scale):
            volts = f"{self._full_scale:g}"
            message = f"the card has the one range of {volts} V: set digitizer_range = {volts}"
            raise DriverError(Status.REFUSED, message)

    def query(self, setting: str) -> Value:
        if setting == "sample_rate":
            return self._duplex.rate / self._down
        return float(self._samples) if setting == "samples" else self._full_scale

    def measure(self) -> Mapping[str, Measured]:
        record = self._duplex.record(self._down, self._samples, self._options.settle_s)
        a, b = np.ascontiguousarray(record.T * self._full_scale, np.float32)
        return {"a": a, "b": b}


def _alone(missing: str) -> InputError:
    return InputError(
        "A sound card has no sync, so it must be both the audio source and the digitizer.",
        f'Give [instruments.{missing}] driver = "sound-card" too.',
    )
