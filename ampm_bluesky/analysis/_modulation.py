"""The corrected modulator: from the wanted (x, y) to the drives, and back with uncertainty.

(x, y) is the modulation in the carrier's frame, in peak volts of an ideal drive. Times the
depth's `gain` it is the peak (α, φ).
"""

from collections.abc import Mapping
from typing import Any

import GTC
import numpy as np

from ampm_bluesky.analysis._callback import Point
from ampm_bluesky.analysis._modulator import drives
from ampm_bluesky.analysis._quantity import Ledger, Quantity
from ampm_bluesky.errors import InputError
from ampm_bluesky.theory import iq
from ampm_bluesky.uncertainty.basis import MEASURED, assumed

# Without a sweep: the paper's 1e-3 at the working current, times 1.5 for a sinusoid.
_UNKNOWN_COMPRESSION = ("uncorrected mixer compression", 1.5e-3, assumed())
_UNSWEPT_REACH = 1.6  # times the working level: room for M, and no more
FLATNESS_DB = 0.1  # what data sheets give for an audio source's level up to 100 kHz


def departure(frequency: Any, tone_frequency: float) -> Any:
    """The share of the modulator's unknown response that applies: all of it from a decade away."""
    return np.minimum(1.0, np.abs(np.log10(frequency / tone_frequency)))


def flatness_u_db(half_width_db: float, frequency: Any, tone_frequency: float) -> Any:
    """The standard uncertainty of the depth at a frequency where it was not calibrated."""
    return departure(frequency, tone_frequency) * half_width_db / np.sqrt(3)


class Modulation:
    """Built from the results in force. With a ledger, it computes in uncertain numbers."""

    def __init__(
        self, results: Mapping[str, Any], ledger: Ledger | None = None, theta: float | None = None
    ) -> None:
        def number(quantity: Quantity) -> Any:
            return quantity.value if ledger is None else ledger.load(quantity)

        modulator, linearity = results["modulator"], results.get("linearity")
        self._results, self._ledger, self._theta = results, ledger, theta
        self.working: float = modulator.amplitude
        self.bias = (modulator.bias_i.value, modulator.bias_q.value)
        angle = number(results["pump_phase"].theta) if theta is None else theta
        matrix = iq.modulator_matrix(number(modulator.psi), number(modulator.epsilon))
        self._to_drive = iq.product(iq.product(matrix, iq.rotation(-angle)), ((0.5, 0), (0, 0.5)))
        if linearity is None:
            unknown = 0.0 if ledger is None else ledger.systematic(*_UNKNOWN_COMPRESSION)
            self._arms = [(unknown * _UNSWEPT_REACH**2, 0.0, _UNSWEPT_REACH * self.working)] * 2
            self._residual = 0.0
        else:
            arms = (linearity.arm_i, linearity.arm_q)
            self._arms = [(number(arm.cubic), number(arm.quintic), arm.top) for arm in arms]
            self._residual = max(arm.residual for arm in arms)

    def _gain(self, arm: int, drive: float) -> Any:
        """An arm's gain against its gain at the level where ε was measured."""
        cubic, quintic, top = self._arms[arm]
        here, there = (drive / top) ** 2, (self.working / top) ** 2
        return (1 + (cubic + quintic * here) * here) / (1 + (cubic + quintic * there) * there)

    def drive(self, x: float, y: float) -> tuple[float, float]:
        """The peak volts on I and Q, with the compression of each arm undone."""
        volts = []
        for arm, wanted in enumerate(map(GTC.value, iq.apply(self._to_drive, (x, y)))):
            top = self._arms[arm][2]
            reach = top * GTC.value(self._gain(arm, top))
            if not abs(wanted) <= reach:
                raise InputError(
                    f"That depth is {abs(wanted) / reach:.3g} times the largest for which the "
                    "mixers are characterised.",
                    "Ask for less, or raise sweep_current and calibrate again.",
                )
            drive = wanted
            for _ in range(12):
                drive = wanted / GTC.value(self._gain(arm, drive))
            volts.append(float(drive))
        return volts[0], volts[1]

    def envelope(self, drive_i: float, drive_q: float) -> iq.Vector:
        """The (x, y) that these drives give."""
        linear = (drive_i * self._gain(0, drive_i), drive_q * self._gain(1, drive_q))
        x, y = iq.apply(iq.inverse(self._to_drive), linear)
        away = abs(float(np.hypot(GTC.value(x), GTC.value(y))) / self.working - 1)
        if self._ledger is None or away < 0.01:
            return x, y
        # What the fit could not explain is unknown anywhere but at the calibrated level.
        misfit = self._ledger.systematic("mixer fit residual", self._residual, MEASURED)
        return x * (1 + min(away, 1) * misfit), y * (1 + min(away, 1) * misfit)

    def nominal(self, points: list[Point]) -> np.ndarray:
        """Rows of (x, y) as plain floats, to regress readings on."""
        exact = Modulation(self._results, theta=self._theta)
        return np.array([exact.envelope(*drive) for drive in drives(points).tolist()])

    def refer(self, gains: iq.Vector) -> iq.Vector:
        """Gains fitted against `nominal`, now with the modulator's own uncertainty."""
        columns = [self.envelope(*self.drive(*xy)) for xy in ((self.working, 0), (0, self.working))]
        x, y = iq.apply(iq.inverse((columns[0], columns[1])), gains)
        return x * self.working, y * self.working
