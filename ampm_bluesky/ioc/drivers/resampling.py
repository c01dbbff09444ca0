"""From an oscilloscope's raw samples to a record at the rate that was asked for."""

import functools
from fractions import Fraction

import numpy as np

from ampm_bluesky.contract.fields import Status
from ampm_bluesky.ioc.driver import DriverError


@functools.lru_cache(maxsize=2)
def _low_pass(down: int) -> np.ndarray:
    """Flat to 0.42 of the output rate, and 100 dB down for whatever would fold below that."""
    taps = np.arange(-21 * down, 21 * down + 1) / down
    kernel = np.sinc(taps) * np.kaiser(len(taps), 10.1)
    return np.asarray(kernel / kernel.sum())


def resample(raw: np.ndarray, start: int, raw_rate: float, rate: float, count: int) -> np.ndarray:
    """`count` samples at `rate`, of which the first is at the time of `raw[start]`."""
    from scipy.signal import upfirdn  # slow to load, so not while the IOC starts

    # The nearest such fraction is within 5 ppm, a fifth of what an oscilloscope's clock may be off.
    ratio = Fraction(rate / raw_rate).limit_denominator(100_000)
    up, down = ratio.numerator, ratio.denominator
    if not 0 < up <= down:
        raise DriverError(Status.REFUSED, f"{rate:g} Sa/s cannot be had from {raw_rate:g} Sa/s")
    if start * ratio < 21 or (len(raw) - start) * ratio < count + 21:
        raise DriverError(Status.INVALID, "the oscilloscope's record is too short")
    # Leading zeros put the centre of the kernel on raw[start] for one of the outputs.
    lag = -start * up % down
    kernel = np.concatenate([np.zeros(lag), _low_pass(down) * up])
    first = (start * up + lag) // down + 21
    return np.asarray(upfirdn(kernel, raw, up, down)[first : first + count])
