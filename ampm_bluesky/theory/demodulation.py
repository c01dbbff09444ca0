"""The amplitude and phase fluctuations of a carrier, from its complex envelope."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

# A carrier that fades or jumps more than this between samples could slip a cycle unseen.
_DEEPEST_FADE = 0.1  # of the mean amplitude
_LARGEST_STEP = np.pi / 2


class Demodulator:
    """Reads a run of I + jQ once for its mean amplitude and frequency, and again for α and φ.

    `read` starts the run anew at each call, and gives it in blocks.
    """

    def __init__(self, read: Callable[[], Iterable[NDArray[np.inexact]]]) -> None:
        self._read = read
        # Steps are taken against a first guess, so that they are small at any frequency offset.
        first = next(iter(read()))
        self._guess = float(np.angle(np.vdot(first[:-1], first[1:])))
        count, amplitude, phase, weakest, largest = 0, 0.0, 0.0, np.inf, 0.0
        for modulus, steps in self._polar():
            count += len(steps)
            amplitude += modulus.sum()
            phase += steps.sum()
            weakest, largest = min(weakest, modulus.min()), max(largest, np.abs(steps).max())
        self._amplitude = amplitude / count
        self._mean_step = phase / max(count - 1, 1)
        if weakest <= _DEEPEST_FADE * self._amplitude or largest > _LARGEST_STEP:
            raise ValueError("The carrier is absent, fades or jumps, so its phase is ambiguous.")

    @property
    def offset(self) -> float:
        """The mean frequency of the carrier, as a part of the sample rate."""
        return (self._guess + self._mean_step) / (2 * np.pi)

    def blocks(self) -> Iterator[NDArray[np.float64]]:
        """Blocks with the rows α and φ. The phase is in radians, unwrapped, and starts at 0."""
        last = self._mean_step
        for modulus, steps in self._polar():
            phase = last + np.cumsum(steps - self._mean_step)
            last = phase[-1]
            yield np.array([modulus / self._amplitude - 1, phase])

    def _polar(self) -> Iterator[tuple[NDArray[np.float64], NDArray[np.float64]]]:
        turn, previous = np.exp(1j * self._guess), None
        for z in self._read():
            before = np.concatenate([[z[0] / turn if previous is None else previous], z[:-1]])
            previous = z[-1]
            yield np.abs(z), np.angle(z * np.conj(before * turn))
