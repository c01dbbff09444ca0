"""One PortAudio stream that plays the tone and takes the records, and so on one clock."""

import atexit
import contextlib
import math
import queue
import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ampm_bluesky.contract.fields import Status
from ampm_bluesky.ioc.driver import DriverError
from ampm_bluesky.ioc.drivers.resampling import REACH, decimate
from ampm_bluesky.ioc.drivers.sound.host import HostDevice

if TYPE_CHECKING:
    import sounddevice

_CLIPPING = 0.99  # of full scale: a converter's own filter rounds a clipped peak off
_LONGEST_LATENCY_S = 2.0  # beyond it, PortAudio's figure for a JACK port has wrapped around


class Tone(NamedTuple):
    frequency: float = 1e3  # Hz
    levels: tuple[float, float] = (0.0, 0.0)  # signed peaks of I and Q, in full scales
    lead: float = 0.0  # of Q, rad


class Side(NamedTuple):
    """The input or the output."""

    device: HostDevice
    channels: tuple[int, int]  # counted from 1


class _Block(NamedTuple):
    """One call of the stream's callback."""

    captured: np.ndarray  # frames by the two channels
    tone: Tone
    turns: float  # the tone's phase at the first frame
    dropout: bool


class Duplex:
    """Opens on first use, and stays open: a new stream would have another delay."""

    def __init__(
        self, inputs: Side, outputs: Side, rate: float, latency_s: float, timeout_s: float
    ) -> None:
        self.inputs, self.outputs, self.rate = inputs, outputs, rate
        self._asked_latency_s, self._timeout_s = latency_s, timeout_s
        self._input_columns = [channel - 1 for channel in inputs.channels]
        self._output_columns = [channel - 1 for channel in outputs.channels]
        self._tone, self._turns = Tone(), 0.0
        self._listeners: tuple[queue.SimpleQueue[_Block], ...] = ()
        self._lock = threading.Lock()  # never taken by the callback
        self._stream: sounddevice.Stream | None = None
        self._input_latency_s = self._output_latency_s = 0.0

    def check(self) -> None:
        """Raise `DriverError` unless the stream runs."""
        with self._listening() as blocks:
            next(blocks)

    def play(self, tone: Tone) -> None:
        """Change the tone with no step of phase, and return once that has left the card."""
        audible = tone != self._tone and any(tone.levels + self._tone.levels)
        self._tone = tone
        if audible:
            with self._listening() as blocks:
                next(blocks)  # it may have been made before the change
                self._skip(blocks, self._output_latency_s)

    def record(self, down: int, count: int, settle_s: float) -> np.ndarray:
        """`count` samples of both inputs at `rate / down`, from a crest of the tone as sent."""
        with self._listening() as blocks:
            steady = self._steady(blocks, self._tone)
            self._skip(steady, self._output_latency_s + self._input_latency_s + settle_s)
            first = next(steady)
            step, earliest = first.tone.frequency / self.rate, REACH * down
            start = earliest + -(first.turns + earliest * step) % 1 / step
            samples = decimate(_unclipped(first, steady), start, down, count)
            next(steady)  # a host reports a dropout only with the next block
        return samples

    def _skip(self, blocks: Iterator[_Block], seconds: float) -> None:
        """Waits on the card's clock, which a busy computer cannot shorten."""
        frames = seconds * self.rate
        while frames > 0:
            frames -= len(next(blocks).captured)

    @staticmethod
    def _steady(blocks: Iterator[_Block], tone: Tone) -> Iterator[_Block]:
        next(blocks)  # what it tells of came before the trigger
        for block in blocks:
            if block.dropout:
                raise DriverError(
                    Status.INVALID,
                    "an overflow or underflow broke the record: close other programs, or raise "
                    "options.latency_s",
                )
            if block.tone != tone:
                raise DriverError(Status.INVALID, "the tone was changed during the record")
            yield block

    @contextlib.contextmanager
    def _listening(self) -> Iterator[Iterator[_Block]]:
        """Every block from now on."""
        mine: queue.SimpleQueue[_Block] = queue.SimpleQueue()
        with self._lock:
            self._stream = self._stream or self._open()
            self._listeners += (mine,)
        try:
            yield iter(lambda: self._take(mine), None)
        finally:
            with self._lock:
                self._listeners = tuple(each for each in self._listeners if each is not mine)

    def _take(self, blocks: queue.SimpleQueue[_Block]) -> _Block:
        try:
            return blocks.get(timeout=self._timeout_s + self._asked_latency_s)
        except queue.Empty:
            message = "the sound card has stopped: connect it again, and restart the IOC"
            raise DriverError(Status.TIMEOUT, message) from None

    def _open(self) -> "sounddevice.Stream":
        import sounddevice

        sides = (self.inputs, self.outputs)
        with contextlib.ExitStack() as undo:
            try:
                stream = sounddevice.Stream(
                    samplerate=self.rate,
                    device=tuple(side.device.number for side in sides),
                    channels=tuple(max(side.channels) for side in sides),
                    dtype="float32",
                    latency=self._asked_latency_s,
                    dither_off=True,  # so that silence is silent
                    callback=self._exchange,
                )
                undo.callback(stream.close)
                # A host may take the nearest rate that it has, and every tone would then be off.
                if not math.isclose(stream.samplerate, self.rate, rel_tol=1e-6):
                    raise sounddevice.PortAudioError(f"it runs at {stream.samplerate:g}")
                stream.start()
            except sounddevice.PortAudioError as error:
                raise DriverError(
                    Status.ERROR,
                    f"the sound card does not open at {self.rate:g} Sa/s ({error}): check "
                    "options.rate_hz, and that no other program holds it",
                ) from error
            undo.pop_all()
        self._input_latency_s, self._output_latency_s = (
            seconds if 0 < seconds < _LONGEST_LATENCY_S else self._asked_latency_s
            for seconds in stream.latency
        )
        atexit.register(stream.close)  # while Python can still run the callback
        return stream

    def _exchange(
        self,
        captured: np.ndarray,
        played: np.ndarray,
        frames: int,
        _: object,
        flags: "sounddevice.CallbackFlags",
    ) -> None:
        """Runs in PortAudio's thread against a deadline, so the listeners do all other work."""
        tone, turns = self._tone, self._turns
        step = tone.frequency / self.rate
        self._turns = (turns + frames * step) % 1
        played.fill(0)
        if any(tone.levels):
            phase = math.tau * (turns + step * np.arange(frames)[:, None])
            played[:, self._output_columns] = tone.levels * np.cos(np.add(phase, (0, tone.lead)))
        if listeners := self._listeners:
            block = _Block(captured[:, self._input_columns], tone, turns, bool(flags))
            for listener in listeners:
                listener.put(block)


def _unclipped(first: _Block, others: Iterator[_Block]) -> Iterator[np.ndarray]:
    """Looks ahead of the filter, which could hide a clipped peak."""
    block = first
    while True:
        for name, peak in zip("AB", np.abs(block.captured).max(axis=0, initial=0), strict=True):
            if peak >= _CLIPPING:
                message = f"channel {name} clips: lower the signal, or the card's input gain"
                raise DriverError(Status.OVERLOAD, message)
        yield block.captured
        block = next(others)
