"""From a converter's raw samples to a record at the rate that was asked for."""

import functools
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ampm_bluesky.contract.fields import Status
from ampm_bluesky.ioc.driver import DriverError

REACH = 21  # output samples that the filter needs on either side


@functools.lru_cache(maxsize=2)
def _low_pass(down: int, delay: float = 0.0) -> np.ndarray:
    """Flat to 0.42 of the output rate, and 100 dB down for whatever would fold below that.

    Its centre is `delay` raw samples, at most one, after its middle tap.
    """
    taps = (np.arange(-REACH * down, REACH * down + 1) - delay) / down
    kernel = np.sinc(taps) * np.i0(10.1 * np.sqrt(np.clip(1 - (taps / REACH) ** 2, 0, 1)))
    return np.asarray(kernel / kernel.sum())


def resample(raw: np.ndarray, start: int, raw_rate: float, rate: float, count: int) -> np.ndarray:
    """`count` samples at `rate`, of which the first is at the time of `raw[start]`."""
    from scipy.signal import upfirdn  # slow to load, so not while the IOC starts

    # The nearest such fraction is within 5 ppm, a fifth of what an oscilloscope's clock may be off.
    ratio = Fraction(rate / raw_rate).limit_denominator(100_000)
    up, down = ratio.numerator, ratio.denominator
    if not 0 < up <= down:
        raise DriverError(Status.REFUSED, f"{rate:g} Sa/s cannot be had from {raw_rate:g} Sa/s")
    if start * ratio < REACH or (len(raw) - start) * ratio < count + REACH:
        raise DriverError(Status.INVALID, "the oscilloscope's record is too short")
    # Leading zeros put the centre of the kernel on raw[start] for one of the outputs.
    lag = -start * up % down
    kernel = np.concatenate([np.zeros(lag), _low_pass(down) * up])
    first = (start * up + lag) // down + REACH
    return np.asarray(upfirdn(kernel, raw, up, down)[first : first + count])


def decimate(blocks: Iterator[np.ndarray], start: float, down: int, count: int) -> np.ndarray:
    """`count` samples, one for every `down` frames of the blocks, the first at frame `start`.

    `start` need not be whole, and is `REACH * down` or more. A block is frames by channels. Each
    is filtered as it comes, since a slow record's raw samples would fill the memory.
    """
    kernel, spent = _low_pass(down, start % 1), int(start) - REACH * down
    held, parts = next(blocks), []
    while True:
        if len(held) - spent >= len(kernel):
            windows = sliding_window_view(held[spent:], len(kernel), axis=0)[::down][:count]
            parts.append(np.einsum("nct,t->nc", windows, kernel))
            held, spent, count = held[spent + len(windows) * down :], 0, count - len(windows)
        if not count:
            return np.concatenate(parts)
        held = np.concatenate([held, next(blocks)], dtype=float)
