"""A Rigol DHO800 or DHO900 oscilloscope as the digitizer."""

import math
import re
from collections.abc import Mapping
from typing import Literal

import numpy as np
from pydantic import Field

from ampm_bluesky.contract.fields import Measured, Status, Value
from ampm_bluesky.contract.roles import DIGITIZER
from ampm_bluesky.ioc.driver import DriverError
from ampm_bluesky.ioc.drivers.resampling import resample
from ampm_bluesky.ioc.drivers.visa import ScpiDriver, VisaOptions

_DEPTHS = (10_000, 100_000, 1_000_000, 5_000_000)
_GUARD = 24  # output samples on either side of the record, for the filter
_DIVISIONS = 4  # above the centre of the screen
_MEMORY_DIVISIONS = (10, 20)  # the least and the most that its memory spans; the screen has 10
_PAGE = 125_000  # samples in one transfer: 250 kB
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


class RigolDho(ScpiDriver):
    """An oscilloscope has few rates and no anti-alias filter, so it oversamples and we filter."""

    Options = ScopeOptions
    options: ScopeOptions
    instruments = ("digitizer",)
    makes = ("DHO8", "DHO9")
    unchecked = ("noise above half its raw sampling rate, digitizer_raw_rate, folds into a record",)

    def __init__(self, resource: str, **options: object) -> None:
        super().__init__(resource, **options)
        self._record: dict[str, float] = {
            name: float(DIGITIZER.setting(name).default) for name in ("sample_rate", "samples")
        }
        self._previous = b""
        self._timings: dict[tuple[float, int], tuple[float, int]] = {}

    def prepare(self) -> None:
        trigger = self.options.trigger
        self._check_trigger_input()
        self.send(":REC:WREC:ENAB OFF")  # while it records waveforms, it ignores :SINGle
        for n in _CHANNELS.values():
            for command in ("DISP ON", "PROB 1", "BWL 20M", "INV OFF", "OFFS 0"):
                self.send(f":CHAN{n}:{command}")
            self.send(f":CHAN{n}:COUP {self.options.coupling}")
        self.send(f":CHAN2:SCAL {self.number(':CHAN1:SCAL?')}")
        if trigger != "EXT":
            self.send(*(f":{trigger}:{c}" for c in ("DISP ON", "PROB 1", "COUP DC", "SCAL 1")))
            self.send(f":{trigger}:INV OFF", f":{trigger}:OFFS 0")
        # From 50 ms a division it would otherwise roll, and ignore the trigger.
        self.send(":TIM:ROLL 0", ":TIM:MODE MAIN", ":ACQ:TYPE NORM", ":TRIG:MODE EDGE")
        self.send(f":TRIG:EDGE:SOUR {trigger}", ":TRIG:EDGE:SLOP POS", ":TRIG:EDGE:LEV 1.2")
        self.send(":TIM:DEL:ENAB OFF", ":TRIG:HOLD 8e-9")
        if trigger != "EXT":  # which has neither setting
            self.send(":TRIG:COUP DC", ":TRIG:NREJ OFF")

    def _check_trigger_input(self) -> None:
        if model := re.search(r"DHO\d\d([24])", self.identify()):  # it ends in its channel count
            inputs = ("EXT",) if model[1] == "2" else ("CHAN3", "CHAN4")
            if self.options.trigger not in inputs:
                remedy = (
                    f'connect the sync to {inputs[0]}, and give options.trigger = "{inputs[0]}"'
                )
                message = f"a {model[0]} has no {self.options.trigger}: {remedy}"
                raise DriverError(Status.ERROR, message)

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
        self.send(":RUN")  # it takes no depth while stopped
        if (rate, count) not in self._timings:
            self._timings[rate, count] = self._choose_timing(rate, count)
        scale, depth = self._timings[rate, count]
        seconds = depth / self._set_timing(scale, depth)
        # The offset is the time from the trigger to the middle of the memory.
        self.send(f":TIM:OFFS {seconds / 2 - _GUARD / rate:.9g}")
        self.send(":WAV:MODE NORM", ":WAV:MODE RAW")  # or it keeps the last depth's point count
        self._capture(seconds)
        raw_rate = self.number(":ACQ:SRAT?")
        records = {name: self._fetch(n, raw_rate, rate, count) for name, n in _CHANNELS.items()}
        return {**records, "raw_rate": raw_rate}

    def _choose_timing(self, rate: float, count: int) -> tuple[float, int]:
        """The fastest time base that holds the record, at the least depth that oversamples it.

        The rate is not depth over screen time but one from a list, so the oscilloscope is asked.
        """
        seconds, wanted = (count + 3 * _GUARD) / rate, rate * self.options.oversampling
        slowest, fastest = (_step_above(seconds / divisions) for divisions in _MEMORY_DIVISIONS)
        for depth in [depth for depth in _DEPTHS if depth >= wanted * seconds] or _DEPTHS[-1:]:
            for scale in (fastest, slowest):
                raw_rate = self._set_timing(scale, depth)
                if depth / raw_rate >= seconds:
                    break
            if raw_rate >= wanted:
                break
        return scale, depth

    def _set_timing(self, scale: float, depth: int) -> float:
        """Returns the raw rate."""
        self.send(f":TIM:SCAL {scale:g}", f":ACQ:MDEP {depth}")
        self.check_errors()
        return self.number(":ACQ:SRAT?")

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

    def _fetch(self, n: int, raw_rate: float, rate: float, count: int) -> np.ndarray:
        self.send(f":WAV:SOUR CHAN{n}", ":WAV:FORM WORD", ":WAV:STAR 1")
        *_, step_s, origin_s, _, step_v, origin, reference = self.instrument.values(":WAV:PRE?")
        start = round(-origin_s / step_s)  # the sample on the trigger
        needed = start + math.ceil((count + _GUARD) * raw_rate / rate)
        codes = self._read_memory(min(needed, int(self.number(":ACQ:MDEP?"))))
        if n == 1:
            previous, self._previous = self._previous, codes.tobytes()
            if previous == self._previous and np.ptp(codes):
                raise DriverError(Status.INVALID, "the oscilloscope sent the last record again")
        volts = (codes - origin - reference) * step_v
        if np.abs(volts).max() >= self.number(f":CHAN{n}:SCAL?") * _DIVISIONS:
            raise DriverError(Status.OVERLOAD, f"channel {'AB'[n - 1]} clips")
        record = resample(volts, start, raw_rate, rate, count)
        return np.asarray(record / self.options.gain, np.float32)

    def _read_memory(self, length: int) -> np.ndarray:
        connection, pages = self.instrument.adapter.connection, []
        for done in range(0, length, _PAGE):
            last = min(done + _PAGE, length)
            self.send(f":WAV:STAR {done + 1}", f":WAV:STOP {last}")
            pages.append(connection.query_binary_values(":WAV:DATA?", "H", container=np.array))
            if len(pages[-1]) != last - done:
                message = f"the oscilloscope sent {len(pages[-1])} samples, not {last - done}"
                raise DriverError(Status.INVALID, message)
        return np.concatenate(pages)
