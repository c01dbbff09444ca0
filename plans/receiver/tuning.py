"""Puts the receiver's beat where it is wanted, although its LO is not locked to the carrier."""

import contextlib
import math
from collections.abc import Callable, Mapping

import numpy as np

from ampm_bluesky.analysis.reference.beats import (
    NO_BEAT,
    NO_BEAT_REMEDY,
    beat_of,
    is_steady,
    rough_beat,
)
from ampm_bluesky.contract.points import Point, status_of
from ampm_bluesky.contract.roles import FLAT_BAND, MAX_SAMPLES
from ampm_bluesky.devices.signals import Moves
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.plans.runner.control import DIGITIZER_RANGES, Control
from ampm_bluesky.plans.runner.messages import Plan
from ampm_bluesky.theory.heterodyne import beat_for

RECEIVER_USES = ("digitizer", "receiver", "selector_a", "selector_b")
_ATTEMPTS = 6
_MOST_MISS = 60.0  # Hz. The lines are placed 400 Hz from any other, but for the mains
_WEAKER_DB = 3.0
_SEARCH_RATES = (170e3, 85e3, 42e3)  # Hz


class Tuner:
    """Takes the receiver's records on channel B. A step's name ends in the LO's place:

    - "below" and "above" the carrier by the beat;
    - "stepped", a tone further below;
    - "weaker", below the carrier at a lower level;
    - "aside", a little further below, to search for a beat that is not seen;
    - "found", which is below, and only tells where the beat is.
    """

    def __init__(self, control: Control, lo_offset: float = 0.0) -> None:
        self._control, self.lo_offset = control, lo_offset
        self._tone = self._beat = math.nan
        self._narrowed = False
        self._offsets: list[float] = []  # `lo_offset` after each good record

    def prepare(self, tone: float, seconds: float) -> Plan[None]:
        """Set the tone and the digitizer's timing. Raises if either cannot be had."""
        control, bench = self._control, self._control.bench
        self._tone, self._beat = tone, beat_for(tone)
        rate = yield from control.sample_at_least((self._beat + tone + _MOST_MISS) / FLAT_BAND)
        samples = min(1024 * math.ceil(rate * seconds / 1024), MAX_SAMPLES)
        yield from control.set({bench.audio.frequency: tone, bench.digitizer.samples: samples})

    def connect(self) -> Plan[None]:
        """Channel A is not read. It stays on the system, where the later stages want it."""
        control, bench = self._control, self._control.bench
        first = next(r for r in DIGITIZER_RANGES if r >= control.settings.digitizer_range)
        routes: Moves = {bench.selector_a.route: "system_pm", bench.selector_b.route: "receiver"}
        yield from control.set(routes | {bench.digitizer.full_scale: first})

    def tune(self, place: str) -> Plan[float]:
        """Switch the LO on there, and return the carrier's frequency less the LO's, in Hz."""
        control, lo = self._control, self._control.bench.receiver
        beat = self._beat
        apart = {"above": -beat, "stepped": beat + self._tone, "aside": 1.4 * beat}.get(place, beat)
        power = control.settings.receiver_power_dbm - (_WEAKER_DB if place == "weaker" else 0.0)
        frequency = float(round(control.carrier_frequency + self.lo_offset - apart))
        yield from control.set({lo.frequency: frequency, lo.power: power}, {lo.output: "on"})
        return apart

    def read(self, step: str, moves: Moves, attempts: int = _ATTEMPTS) -> Plan[Point]:
        """A steady record with its beat in place. The last record of a step is the one to use."""
        control, digitizer = self._control, self._control.bench.digitizer
        yield from control.set(moves)
        mirrored: float | None = None  # the offset, had the last beat been on the other side
        for _ in range(attempts):
            apart = yield from self.tune(step.rpartition("_")[2])
            point = yield from self._record(step)
            if (status := status_of(point, "digitizer")) != "ok":
                trouble = f"The digitizer reports '{status}': {digitizer.error.get()}."
                if status == "overload":
                    yield from self._widen()
                continue
            heard = None
            with contextlib.suppress(MeasurementError):  # no beat, which is searched for below
                heard = beat_of(point).frequency
            if heard is not None and abs(heard - abs(apart)) <= _MOST_MISS:
                self.lo_offset += math.copysign(heard, apart) - apart
                if is_steady(beat_of(point)):
                    self._offsets.append(self.lo_offset)
                    yield from self._narrow(point)
                    return point
                trouble = "The receiver's beat or its sidebands are not steady within a record."
                continue
            trouble = f"The receiver's beat does not stay within {_MOST_MISS:g} Hz of its place."
            if mirrored is not None:
                self.lo_offset, mirrored = mirrored, None
                continue
            if heard is None:
                apart, heard = yield from self._search()
            beat = math.copysign(heard, apart)
            self.lo_offset, mirrored = self.lo_offset + beat - apart, self.lo_offset - beat - apart
        raise MeasurementError(
            f"{trouble} That was at the step {step}.",
            "Check the receiver's cables. Let the carrier source and the LO warm up, or give them "
            "one frequency reference. Look for dropouts of the sound card, and for too much signal "
            "at the digitizer.",
        )

    def on_known_sides(self, readings: Callable[[], Plan[None]]) -> Plan[None]:
        """Take the readings again if the LO was on the wrong side of the carrier for some.

        An LO that is off by twice the beat gives the right beat, until it goes to another place.
        """
        first = len(self._offsets)
        yield from readings()
        if np.ptp(self._offsets[first:]) > self._beat:
            yield from readings()

    def read_all(self, steps: Mapping[str, Moves], attempts: int = _ATTEMPTS) -> Plan[None]:
        def readings() -> Plan[None]:
            for step, moves in steps.items():
                yield from self.read(step, moves, attempts)

        return self.on_known_sides(readings)

    def _record(self, step: str) -> Plan[Point]:
        point = yield from self._control.attempt(self._control.bench.digitizer, step)
        point.setdefault("audio_frequency", self._tone)  # outside a run, only the meter is read
        return point

    def _search(self) -> Plan[tuple[float, float]]:
        """For a beat beyond the band or near zero: where the LO was put, and the beat, in Hz."""
        control, digitizer = self._control, self._control.bench.digitizer
        rate = digitizer.sample_rate.last_readback
        for fast in _SEARCH_RATES:
            with contextlib.suppress(MeasurementError):
                yield from control.sample_at_least(fast)
                break
        apart = yield from self.tune("aside")
        point = yield from self._record("search")
        yield from control.set({digitizer.sample_rate: rate})
        if status_of(point, "digitizer") != "ok" or (heard := rough_beat(point)) is None:
            raise MeasurementError(NO_BEAT, NO_BEAT_REMEDY)
        return apart, heard

    def _widen(self) -> Plan[None]:
        full_scale = self._control.bench.digitizer.full_scale
        if wider := [r for r in DIGITIZER_RANGES if r > full_scale.last_readback]:
            with contextlib.suppress(MeasurementError):  # a sound card has one range
                yield from self._control.set({full_scale: wider[0]})

    def _narrow(self, point: Point) -> Plan[None]:
        """Go to a range that the beat fills, for a converter of few bits. No ratio changes."""
        control, full_scale = self._control, self._control.bench.digitizer.full_scale
        if "digitizer_range" in control.settings.model_fields_set:
            return
        peak = float(np.abs([point["digitizer_a"], point["digitizer_b"]]).max())
        narrow = next((r for r in DIGITIZER_RANGES if r >= 2 * peak), math.inf)
        if narrow < full_scale.last_readback / 2 and not self._narrowed:
            self._narrowed = True
            with contextlib.suppress(MeasurementError):
                yield from control.set({full_scale: narrow})

    def switch_off(self) -> Plan[None]:
        """Its leakage would be a spur in the system."""
        yield from self._control.set({self._control.bench.receiver.output: "off"})
