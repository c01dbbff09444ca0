"""A Rigol DHO800 or DHO900 oscilloscope as the digitizer."""

import functools
import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Literal

import numpy as np
from pydantic import Field

from ampm_bluesky.contract.fields import Measured, Status, Value
from ampm_bluesky.contract.roles import DIGITIZER
from ampm_bluesky.ioc.driver import DriverError
from ampm_bluesky.ioc.drivers.visa import ScpiDriver, VisaOptions

_DEPTHS = (10_000, 100_000, 1_000_000, 5_000_000)
_GUARD = 24  # output samples on either side of the record, for the filter
_DIVISIONS = 4  # above the centre of the screen
_CHANNELS = {"a": 1, "b": 2}


class ScopeOptions(VisaOptions):
    trigger: Literal["EXT", "CHAN3", "CHAN4"] = "EXT"  # only two-channel models have EXT
    coupling: Literal["AC", "DC"] = "DC"
    gain: float = Field(default=1.0, ge=1e-3, le=1e5)  # of a preamplifier on each channel
    oversampling: float = Field(default=16.0, ge=1.5, le=1e3)


def _step_above(value: float) -> float:
    """The first of 1, 2, 5, 10... that is not under `value`."""
    decade = 10.0 ** math.floor(math.log10(value))
    return next(step * decade for step in (1, 2, 5, 10) if step * decade >= value * (1 - 1e-9))


@functools.lru_cache(maxsize=2)
def _low_pass(down: int) -> np.ndarray:
    """Flat to 0.42 of the output rate, and 100 dB down for whatever would fold below that."""
    taps = np.arange(-21 * down, 21 * down + 1) / down
    kernel = np.sinc(taps) * np.kaiser(len(taps), 10.1)
    return np.asarray(kernel / kernel.sum())


def resample(raw: np.ndarray, start: int, raw_rate: float, rate: float, count: int) -> np.ndarray:
    """`count` samples at `rate`, of which the first is at the time of `raw[start]`."""
    from scipy.signal import upfirdn  # slow to load, so not while the IOC starts

    ratio = Fraction(rate / raw_rate).limit_denominator(100_000)
    up, down = ratio.numerator, ratio.denominator
    if not math.isclose(up / down, rate / raw_rate, rel_tol=1e-7) or up > down:
        raise DriverError(Status.REFUSED, f"{rate:g} Sa/s cannot be had from {raw_rate:g} Sa/s")
    if start * ratio < 21 or (len(raw) - start) * ratio < count + 21:
        raise DriverError(Status.INVALID, "the oscilloscope's record is too short")
    # Leading zeros put the centre of the kernel on raw[start] for one of the outputs.
    lag = -start * up % down
    kernel = np.concatenate([np.zeros(lag), _low_pass(down) * up])
    first = (start * up + lag) // down + 21
    return np.asarray(upfirdn(kernel, raw, up, down)[first : first + count])


class RigolDho(ScpiDriver):
    """An oscilloscope has few rates and no anti-alias filter, so it oversamples and we filter."""

    Options = ScopeOptions
    options: ScopeOptions
    instruments = ("digitizer",)
    makes = ("DHO8", "DHO9")
    unchecked = ("noise above half its raw sampling rate folds into the record",)

    def __init__(self, resource: str, **options: object) -> None:
        super().__init__(resource, **options)
        self._record: dict[str, float] = {
            name: float(DIGITIZER.setting(name).default) for name in ("sample_rate", "samples")
        }
        self._previous = b""

    def prepare(self) -> None:
        trigger = self.options.trigger
        for n in _CHANNELS.values():
            for command in ("DISP ON", "PROB 1", "BWL 20M", "INV OFF", "OFFS 0"):
                self.send(f":CHAN{n}:{command}")
            self.send(f":CHAN{n}:COUP {self.options.coupling}")
        self.send(f":CHAN2:SCAL {self.number(':CHAN1:SCAL?')}")
        if trigger != "EXT":
            self.send(*(f":{trigger}:{c}" for c in ("DISP ON", "PROB 1", "COUP DC", "SCAL 1")))
        # From 50 ms a division it would otherwise roll, and ignore the trigger.
        self.send(":TIM:ROLL 0", ":TIM:MODE MAIN", ":ACQ:TYPE NORM", ":TRIG:MODE EDGE")
        self.send(f":TRIG:EDGE:SOUR {trigger}", ":TRIG:EDGE:SLOP POS", ":TRIG:EDGE:LEV 1.2")

    def apply(self, setting: str, value: Value) -> None:
        if setting == "full_scale":
            scale = max(1e-3, _step_above(float(value) * self.options.gain / _DIVISIONS))
            self.send(*(f":CHAN{n}:SCAL {scale:g}" for n in _CHANNELS.values()))
        else:
            self._record[setting] = float(round(float(value)))

    def read_back(self, setting: str) -> Value:
        if setting == "full_scale":
            return self.number(":CHAN1:SCAL?") * _DIVISIONS / self.options.gain
        return float(self._record[setting])

    def acquire(self) -> Mapping[str, Measured]:
        rate, count = self._record["sample_rate"], int(self._record["samples"])
        scale = _step_above((count + 3 * _GUARD) / rate / 10)
        wanted = 10 * scale * rate * self.options.oversampling
        depth = next((depth for depth in _DEPTHS if depth >= wanted), _DEPTHS[-1])
        self.send(":RUN", f":TIM:SCAL {scale:g}", f":ACQ:MDEP {depth}")  # no depth while stopped
        self.send(f":TIM:OFFS {5 * scale - _GUARD / rate:.9g}")
        self._capture(10 * scale)
        return {name: self._fetch(n, rate, count) for name, n in _CHANNELS.items()}

    def _capture(self, seconds: float) -> None:
        self.send(":SING")
        self.check_errors()
        self.clock.wait(seconds + 0.1)  # until it is armed, the status is the last record's
        deadline = self.clock.now() + seconds + self.timeout_s
        while self.instrument.ask(":TRIG:STAT?").strip() != "STOP":
            if self.clock.now() > deadline:
                message = f"no trigger: connect the audio source's sync to {self.options.trigger}"
                raise DriverError(Status.TIMEOUT, message)
            self.clock.wait(0.05)

    def _fetch(self, n: int, rate: float, count: int) -> np.ndarray:
        self.send(f":WAV:SOUR CHAN{n}", ":WAV:MODE RAW", ":WAV:FORM WORD", ":WAV:STAR 1")
        self.send(f":WAV:STOP {self.number(':ACQ:MDEP?'):.0f}")
        *_, step_s, origin_s, _, step_v, origin, reference = self.instrument.values(":WAV:PRE?")
        connection = self.instrument.adapter.connection
        codes = connection.query_binary_values(":WAV:DATA?", "H", container=np.array)
        if n == 1:
            previous, self._previous = self._previous, codes.tobytes()
            if previous == self._previous and np.ptp(codes):
                raise DriverError(Status.INVALID, "the oscilloscope sent the last record again")
        volts = (codes - origin - reference) * step_v
        if np.abs(volts).max() >= self.number(f":CHAN{n}:SCAL?") * _DIVISIONS:
            raise DriverError(Status.OVERLOAD, f"channel {'AB'[n - 1]} clips")
        raw_rate = self.number(":ACQ:SRAT?")
        record = resample(volts, round(-origin_s / step_s), raw_rate, rate, count)
        return np.asarray(record / self.options.gain, np.float32)
