"""What the body of a stage works with: verified sets, recorded readings and ranging.

Messages are yielded bare: each of bluesky's stubs formats a stack trace, which
would be a quarter of a point's cost.
"""

import contextlib
import math
from collections.abc import Generator, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from bluesky.utils import FailedStatus, Msg, short_uid

from ampm_bluesky.analysis.readings import PORTS, lockin_phasors
from ampm_bluesky.analysis.reference.corrected_modulator import CorrectedModulator
from ampm_bluesky.analysis.stage import Estimator
from ampm_bluesky.contract.points import Point
from ampm_bluesky.contract.roles import LOCKIN_SETTLING
from ampm_bluesky.devices.drive import drive
from ampm_bluesky.errors import AmpmError, MeasurementError
from ampm_bluesky.plans.runner.snapshot import Snapshot, keys_of, text_key

T = TypeVar("T")
Plan = Generator[Msg, Any, T]
Moves = Mapping[Any, Any]  # from signal to value

# Opposite signs follow each other, so that pick-up cancels even when it wanders.
AXES = ((1, 0), (-1, 0), (0, -1), (0, 1))
_ATTEMPTS = 2
_LOCKIN_RANGES = [float(f"{m}e{e}") for e in range(-5, 0) for m in (1, 2, 5)] + [1.0]
_DIGITIZER_RANGES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0)
_REMEDIES = {
    "overload": "Lower the signal, and check the switches and cables on its input.",
    "unlocked": "Check the reference cable, the reference selector, and the source that feeds it.",
    "invalid": "Check the instrument's input, or restart it.",
}


@contextlib.contextmanager
def explained() -> Iterator[None]:
    """Replace the RunEngine's `FailedStatus` by the error that a user can act on."""
    try:
        yield
    except FailedStatus as failure:
        if isinstance(failure.__cause__, AmpmError):
            raise failure.__cause__ from None
        signal = failure.args[0].obj
        raise signal.parent.no_answer(getattr(signal, "pvname", signal.name)) from None


def move(moves: Moves) -> Plan[None]:
    """Set the signals together, and wait for all of them."""
    group = short_uid("move")
    with explained():
        for signal, value in moves.items():
            yield Msg("set", signal, value, group=group)
        if moves:
            yield Msg("wait", group=group)


def record(stream: str, *readables: Any) -> Plan[None]:
    """One event, fenced so that a pause soon after does not take it again."""
    yield Msg("create", name=stream)
    try:
        for readable in readables:
            yield Msg("read", readable)
    except Exception:
        yield Msg("drop")
        raise
    yield Msg("save")
    yield Msg("checkpoint")


def _lockin_range(volts: float) -> float:
    return next((full_scale for full_scale in _LOCKIN_RANGES if full_scale >= volts), 1.0)


def _peak(point: Point) -> float:
    return float(np.abs([point["digitizer_a"], point["digitizer_b"]]).max())


class Stage:
    """One open run. Every event carries its step's name and the readbacks of `signals`."""

    def __init__(
        self,
        bench: Any,
        callback: Estimator,
        meters: Sequence[Any],
        signals: Sequence[Any],
    ) -> None:
        self.bench, self.settings = bench, bench.settings.get()
        self.callback: Any = callback
        self.asked: dict[Any, Any] = {}
        # The safe routes of manual switches: due before the first reading, unless set otherwise.
        self.deferred: dict[Any, Any] = {}
        self._primary, self._signals = meters[0], signals
        self._step = ""
        keys = {"step": text_key(32), **keys_of(signals)}
        self._state = Snapshot("state", keys, self._readbacks)

    def _readbacks(self) -> dict[str, Any]:
        return {"step": self._step} | {
            signal.name: signal.last_readback for signal in self._signals
        }

    @property
    def carrier_frequency(self) -> float:
        return float(self.callback.ours["carrier_frequency"])

    @property
    def tone_sample_rate(self) -> float:
        """A power of two that leaves the tone and the probe's lines in the flat band."""
        return float(2 ** math.ceil(math.log2(12 * self.settings.tone_frequency)))

    def modulation(self, theta: float | None = None) -> CorrectedModulator:
        """The modulator under the corrections in force."""
        return CorrectedModulator(self.callback.upstream, theta=theta)

    def tone(
        self, frame: CorrectedModulator, x: float, y: float, frequency: float | None = None
    ) -> dict[Any, float]:
        """The moves for a tone of x (AM) and y (PM), in units of the working level.

        `frequency` is the audio source's, where that is not the tone frequency.
        """
        lead = frame.lead(frequency or self.settings.tone_frequency)
        return drive(
            self.bench, frame.drive(x * frame.working, y * frame.working), frame.bias, lead
        )

    def dc_step(self, frame: CorrectedModulator, x: float, y: float) -> dict[Any, float]:
        """The moves for a constant step towards (x, y), small enough for a bench's bias limit."""
        i, q = frame.drive(x * frame.working / 2, y * frame.working / 2)
        return drive(self.bench, (0.0, 0.0), (frame.bias[0] + i, frame.bias[1] + q))

    def synthesizer(self, offset: float, level_db: float) -> dict[Any, Any]:
        """The moves for a tone `offset` Hz from the carrier, at about `level_db` dBc."""
        power = self.callback.ours["carrier_power"] + self.settings.synthesizer_loss_db + level_db
        source = self.bench.synthesizer
        return {
            source.frequency: self.carrier_frequency + offset,
            source.power: power,
            source.modulation: "off",
        }

    def set(self, *batches: Moves) -> Plan[None]:
        """Make the moves of each batch together, and the batches in turn."""
        for moves in batches:
            self.deferred = {s: value for s, value in self.deferred.items() if s not in moves}
            changes = {s: value for s, value in moves.items() if self.asked.get(s) != value}
            if changes:
                yield Msg("checkpoint")
                # A move that fails leaves its signal in no known state.
                for signal in changes:
                    self.asked.pop(signal, None)
                yield from move(changes)
                self.asked |= changes

    def start_modulator(self, path: str, moves: Moves) -> Plan[None]:
        """Route the carrier, set the drive, and only then switch it on."""
        bench, audio = self.bench, self.bench.audio
        switches = {bench.path.route: path, bench.injection.route: "on"}
        if self._primary.name == "lockin":
            switches[bench.reference.route] = "sync"
        tone = {audio.frequency: self.settings.tone_frequency}
        yield from self.set(switches | tone | dict(moves), {audio.output: "on"})

    def attempt(self, meter: Any, step: str) -> Plan[Point]:
        """One recorded reading, whatever its status."""
        self._step = step
        yield from self.set(self.deferred)
        yield Msg("checkpoint")
        group = short_uid("trigger")
        with explained():
            yield Msg("trigger", meter, group=group)
            yield Msg("wait", group=group)
        yield from record("primary" if meter is self._primary else meter.name, meter, self._state)
        # From the callback, since the responses to replayed messages never reach a plan.
        point: Point = self.callback.events(meter.name)[-1]
        return point

    def read(self, meter: Any, step: str, *batches: Moves) -> Plan[Point]:
        """Make the moves, and take a good reading."""
        yield from self.set(*batches)
        for _ in range(_ATTEMPTS):
            point = yield from self.attempt(meter, step)
            status = point[f"{meter.name}_status"]
            if status == "ok":
                return point
        raise MeasurementError(
            f"The {meter.role.name} reports '{status}' at the {step} step: {meter.error.get()}.",
            _REMEDIES.get(status, "Check the instrument and its connection to the IOC."),
        )

    def range_lockin(self, step: str, *points: Moves, headroom: float = 1.3) -> Plan[None]:
        """Read `points` on the widest range, then choose one that holds their quadrature sum.

        A stage keeps that range, because two ranges differ in gain.
        """
        lockin = self.bench.lockin
        yield from self.prepare_lockin(1.0)
        square = 0.0
        for moves in points:
            point = yield from self.read(lockin, step, moves)
            square += point["lockin_x"] ** 2 + point["lockin_y"] ** 2
        yield from self.prepare_lockin(_lockin_range(headroom * square**0.5))

    def range_detector(self, volts: float) -> Plan[list[float]]:
        """Range the lock-in for a peak drive of `volts` on the I-Q detector.

        Returns what its I and Q outputs give for a drive on the I arm, up to a factor.
        """
        if gains := self.callback.upstream["modulator"].detector_gain:
            yield from self.prepare_lockin(_lockin_range(2 * volts * math.hypot(*gains)))
            return list(gains)
        # A result that release 1.0.0 stored has no gains.
        on_i = drive(self.bench, (volts, 0.0), self.modulation(theta=0).bias)
        outputs = ({self.bench.selector.route: port, **on_i} for port in PORTS)
        yield from self.range_lockin("survey", *outputs, headroom=2.0)
        return list(abs(lockin_phasors(self.callback.points("lockin", "survey")[-2:])))

    def prepare_lockin(self, full_scale: float) -> Plan[None]:
        """Set all of the lock-in's state, since its last user may have left any."""
        lockin = self.bench.lockin
        filters = {lockin.time_constant: self.settings.time_constant, lockin.slope: "24"}
        yield from self.set(filters | {lockin.settling: LOCKIN_SETTLING})
        if self.asked.get(lockin.sensitivity) != full_scale:
            yield from self.set({lockin.sensitivity: full_scale})
            yield from self.attempt(lockin, "range")  # the first reading on a range may glitch

    def range_digitizer(self, sample_rate: float, samples: int) -> Plan[None]:
        """Set the digitizer's timing, and the first range from `digitizer_range` that holds."""
        digitizer = self.bench.digitizer
        yield from self.set({digitizer.sample_rate: sample_rate}, {digitizer.samples: samples})
        for full_scale in (r for r in _DIGITIZER_RANGES if r >= self.settings.digitizer_range):
            yield from self.set({digitizer.full_scale: full_scale})
            point = yield from self.attempt(digitizer, "range")
            if point["digitizer_status"] != "overload":
                return

    def narrow_digitizer(self) -> Plan[None]:
        """After `range_digitizer`, go down to the range that just holds its record.

        That is for ratios within a record, which a converter of few bits gives far better so. A
        `digitizer_range` that the lab gave stands, and so does the range if no other works.
        """
        digitizer, point = self.bench.digitizer, self.callback.events("digitizer")[-1]
        if "digitizer_range" in self.settings.model_fields_set or point["digitizer_status"] != "ok":
            return
        wide = self.asked[digitizer.full_scale]
        narrow = next((r for r in _DIGITIZER_RANGES if r >= 1.2 * _peak(point)), wide)
        if narrow < wide:
            with contextlib.suppress(MeasurementError):
                yield from self.set({digitizer.full_scale: narrow})
                point = yield from self.attempt(digitizer, "range")
                if _peak(point) < 0.95 * point["digitizer_full_scale"]:  # an overload reads NaN
                    return
            yield from self.set({digitizer.full_scale: wide})

    def read_carrier_level(self) -> Plan[None]:
        """Read the bare carrier on the power meter, by which later stages notice drift."""
        bench, meter = self.bench, self.bench.power_meter
        yield from self.set(
            {bench.audio.output: "off", meter.frequency: self.carrier_frequency},
            {bench.injection.route: "off", bench.preamp.route: "bypassed"},
            {bench.path.route: "through"},
        )
        first = (yield from self.read(meter, "level"))["power_meter_power"]
        second = (yield from self.read(meter, "level"))["power_meter_power"]
        if abs(first - second) > 1e-3 * abs(first):
            yield from self.read(meter, "level")  # the median of three survives an outlier
