"""Welch averaging of a stream in constant memory, with decimation for the lower decades."""

from functools import cache, lru_cache

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import ArrayLike, NDArray

from ampm_bluesky.theory.spectra.fine_spectrum import FIRST_BIN, FineSpectrum
from ampm_bluesky.theory.spectra.windows import get_window

DECIMATION = 16
_DECIMATED_BANDWIDTH = 0.25  # of the decimated rate
_GUARD_BINS = 16  # kept above the valid band, so that a spur at its edge is seen whole
_CHUNK = 2**17  # samples worked on at once, which sets the memory used
_ROUNDING = 1e-29  # in power, of double precision
# The filter reads its input in rows: _SPAN rows in succession give _OUTPUTS samples.
_OUTPUTS, _SPAN = 4, 4
_ROW = _OUTPUTS * DECIMATION


class Averager:
    """Averages the spectra of one or two channels, given in blocks of (channel, sample).

    `bandwidth` is the part of the sample rate up to which the source is flat and free of aliases.
    """

    def __init__(
        self,
        sample_rate: float,
        *,
        segment: int = 4096,
        window: str = "nuttall4b",
        bandwidth: float = 0.4,
    ) -> None:
        if not 0 < sample_rate < np.inf:
            raise ValueError(f"The sample rate must be a positive number, not {sample_rate}.")
        if segment % 2 or not 512 <= segment <= 2**16:
            raise ValueError(f"A segment must be an even 512 to 65536 samples, not {segment}.")
        if not 0.05 <= bandwidth <= 0.5:
            raise ValueError(f"The bandwidth must be 0.05 to 0.5 of the rate, not {bandwidth:.3g}.")
        self._first = _Stage(float(sample_rate), segment, window, bandwidth, _Scratch())
        self._channels = 0

    def add(self, block: ArrayLike) -> None:
        """Take samples that follow the last ones without a gap. A refused block changes nothing."""
        self._first.add(self._checked(block))

    def gap(self) -> None:
        """Say that the next samples do not follow the last ones."""
        self._first.gap()

    def add_record(self, record: ArrayLike) -> None:
        """Take one triggered record, which is joined to neither of its neighbours."""
        self.gap()
        self.add(record)
        self.gap()

    def stages(self) -> list[FineSpectrum]:
        """The averages so far, fastest stage first. Adding may go on afterwards."""
        return self._first.results()

    def _checked(self, block: ArrayLike) -> NDArray[np.floating]:
        samples = np.atleast_2d(block)
        if samples.ndim > 2 or len(samples) not in (1, 2) or samples.dtype.kind not in "fiu":
            raise ValueError(
                "A block must be real, with one or two channels as its rows, "
                f"not {samples.dtype} of shape {samples.shape}."
            )
        if self._channels not in (0, len(samples)):
            raise ValueError(f"A block has {len(samples)} channel(s) after {self._channels}.")
        # A sum of squares is the quickest test, and finds what would overflow later as well.
        with np.errstate(all="ignore"):
            if not np.isfinite(np.vecdot(samples, samples)).all():
                raise ValueError("A block holds NaN, infinite or absurdly large samples.")
        self._channels = len(samples)
        return samples


class _Scratch:
    """Work arrays that the stages share: fresh ones cost more in page faults than the FFT."""

    def __init__(self) -> None:
        self._arrays = [np.empty(0), np.empty(0)]

    def array(self, which: int, channels: int, rows: int, columns: int) -> NDArray[np.float64]:
        size = channels * rows * columns
        if self._arrays[which].size < size:
            self._arrays[which] = np.empty(size)
        return self._arrays[which][:size].reshape(channels, rows, columns)


class _Stage:
    """Averages at one rate, and feeds the next stage, which it makes when there is data for it."""

    def __init__(
        self,
        rate: float,
        segment: int,
        window: str,
        bandwidth: float,
        scratch: _Scratch,
        filters: int = 0,
    ) -> None:
        self._filters = filters  # how many lie ahead of this stage
        self._rate, self._segment, self._name, self._scratch = rate, segment, window, scratch
        self._window = get_window(window, segment).samples
        self._top = min(bandwidth * segment, segment // 2 - FIRST_BIN)
        self._bins = min(int(self._top) + _GUARD_BINS, segment // 2)
        self._power = np.zeros((2, self._bins))
        self._cross = np.zeros(self._bins, dtype=complex)
        self._segments = self._overlaps = 0
        self._buffer = np.empty((0, 0))
        # Positions in the buffer: its end, the next segment, and the filter's next input.
        self._end = self._to_average = self._to_filter = 0
        self._joined = False
        self._next: _Stage | None = None

    def add(self, samples: NDArray[np.floating]) -> None:
        channels, count = samples.shape
        if not self._buffer.size:
            self._buffer = np.empty((channels, self._segment + _CHUNK))
        if count > _CHUNK and samples.dtype == float and samples.strides[1] == samples.itemsize:
            # Only the joint with the block before is copied: the rest is used where it lies.
            self._append(samples[:, : self._segment])
            self._work()
            self._work(samples[:, self._segment - self._end :])
            return
        for start in range(0, count, _CHUNK):
            self._append(samples[:, start : start + _CHUNK])

    def _append(self, samples: NDArray[np.floating]) -> None:
        count = samples.shape[1]
        if self._end + count > self._buffer.shape[1]:
            self._work()
        self._buffer[:, self._end : self._end + count] = samples
        self._end += count

    def gap(self) -> None:
        self._work()
        self._end = self._to_average = self._to_filter = 0
        self._joined = False
        if self._next:
            self._next.gap()

    def results(self) -> list[FineSpectrum]:
        self._work()
        if not self._segments:
            return []
        matrix = np.array([[self._power[0], self._cross], [self._cross.conj(), self._power[1]]])
        # A constant channel has no noise, only the rounding errors of its offset.
        varies = self._power[:, FIRST_BIN:].max(axis=1) > _ROUNDING * self._power[:, 0]
        matrix /= _ripple(self._segment, self._bins, self._filters)
        matrix = matrix[..., FIRST_BIN:] * np.outer(varies, varies)[..., None]
        channels = len(self._buffer)
        scale = 2 / (self._rate * (self._window @ self._window) * self._segments)
        own = FineSpectrum(
            self._rate,
            self._segment,
            self._name,
            self._segments,
            self._overlaps,
            high=self._top * self._rate / self._segment,
            matrix=scale * matrix[:channels, :channels].transpose(2, 0, 1),
        )
        return [own, *(self._next.results() if self._next else [])]

    def _work(self, data: NDArray[np.floating] | None = None) -> None:
        """Use up the buffer, or `data` that begins as it does, and keep what is needed again."""
        data = self._buffer[:, : self._end] if data is None else data
        for start in range(0, data.shape[1] - self._segment, _CHUNK) or [0]:
            part = data[:, : start + _CHUNK + self._segment]
            self._decimate(part[:, self._to_filter :])
            self._average(part[:, self._to_average :])
        done = min(self._to_average, self._to_filter)
        self._end = data.shape[1] - done
        self._buffer[:, : self._end] = data[:, done:]
        self._to_average -= done
        self._to_filter -= done

    def _average(self, data: NDArray[np.floating]) -> None:
        hop = self._segment // 2
        count = data.shape[1] // hop - 1
        if count < 1:
            return
        channels, (row, item) = len(data), data.strides
        segments = as_strided(data, (channels, count, self._segment), (row, hop * item, item))
        windowed = np.multiply(segments, self._window, out=self._scratch.array(0, *segments.shape))
        transform = self._scratch.array(1, channels, count, self._segment + 2).view(complex)
        x = np.fft.rfft(windowed, out=transform)[..., : self._bins]
        parts = x.view(float)
        squares = np.einsum("csk,csk->ck", parts, parts)
        self._power[:channels] += squares[:, ::2] + squares[:, 1::2]
        if channels == 2:
            self._cross += np.vecdot(x[1].T, x[0].T)
        self._segments += count
        self._overlaps += count - 1 + self._joined
        self._joined = True
        self._to_average += count * hop

    def _decimate(self, data: NDArray[np.floating]) -> None:
        """Only outputs whose inputs all exist are made, so that no transient is averaged."""
        channels, rows = len(data), data.shape[1] // _ROW
        count = rows - _SPAN + 1
        if count < 1:
            return
        data = data[:, : rows * _ROW]
        # One matrix product gives each row's share of each output; the shares lie on diagonals.
        shares = self._scratch.array(0, channels, _SPAN * _OUTPUTS, rows)
        np.matmul(_low_pass(), data.reshape(channels, rows, _ROW).swapaxes(1, 2), out=shares)
        plane, row, item = shares.strides
        diagonals = as_strided(
            shares, (channels, _SPAN, _OUTPUTS, count), (plane, _OUTPUTS * row + item, row, item)
        )
        output = diagonals.sum(axis=1).swapaxes(1, 2).reshape(channels, -1)
        self._to_filter += count * _ROW
        if self._next is None:
            rate = self._rate / DECIMATION
            self._next = _Stage(
                rate,
                self._segment,
                self._name,
                _DECIMATED_BANDWIDTH,
                self._scratch,
                self._filters + 1,
            )
        self._next.add(output)


@cache
def _taps() -> NDArray[np.float64]:
    """Passes a quarter of the decimated rate, and is 160 dB down on all that folds into it.

    The least-squares fit leaves the other bands free, and allows a ripple of 0.03 dB, which
    `_ripple` undoes. A filter that needs neither takes half as long again.
    """
    band = _DECIMATED_BANDWIDTH * np.sin(np.linspace(-np.pi / 2, np.pi / 2, 33))
    frequency = np.add.outer(np.arange(DECIMATION // 2 + 1), band).ravel() / DECIMATION
    passes = frequency < 0.5 / DECIMATION
    delays = np.arange((_SPAN * _ROW - (_OUTPUTS - 1) * DECIMATION) // 2) + 0.5
    gains = 2 * np.cos(2 * np.pi * np.outer(frequency, delays))
    half = np.linalg.lstsq(gains * np.where(passes, 1, 3e5)[:, None], passes.astype(float))[0]
    return np.concatenate([half[::-1], half])


@lru_cache(maxsize=32)
def _ripple(segment: int, bins: int, filters: int) -> NDArray[np.float64]:
    """The power gain of that many filters in succession, on the bins of the stage behind them."""
    gain = np.ones(bins)
    for depth in range(1, filters + 1):
        delay = np.exp(-2j * np.pi * np.arange(bins) / (segment * float(DECIMATION) ** depth))
        gain *= np.abs(np.polyval(_taps(), delay)) ** 2
    return gain


@cache
def _low_pass() -> NDArray[np.float64]:
    """The taps as the matrix that takes one row of input to its shares of the outputs."""
    taps = _taps()
    shifted = np.zeros((_OUTPUTS, _SPAN * _ROW))
    for output, row in enumerate(shifted):
        row[output * DECIMATION :][: len(taps)] = taps
    return shifted.reshape(_OUTPUTS, _SPAN, _ROW).swapaxes(0, 1).reshape(-1, _ROW)
