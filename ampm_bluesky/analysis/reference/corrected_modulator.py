"""The corrected modulator: from the wanted (x, y) to the drives, and back with uncertainty.

    (v_I, v_Q) = ½·M(ψ, ε)·R(−θ)·(x, y)

M is the paper's, from "Correction of the I-Q modulator", less its factor 2. R(−θ) is its R, from
"Building the reference AM-PM modulator". (x, y) is the modulation in the carrier's frame, in peak
volts of an ideal drive. Times the depth's `gain` it is the peak (α, φ).

Each drive v is then raised by what its mixer loses to compression, and lowered by the audio
source's own offset of amplitude. The paper keeps the drive small instead.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass

import GTC
import numpy as np

from ampm_bluesky.analysis.readings import drives
from ampm_bluesky.analysis.results.by_stage import ResultsByStage
from ampm_bluesky.analysis.results.primary import LinearityResult
from ampm_bluesky.analysis.results.receiver import FlatnessResult
from ampm_bluesky.contract.points import Point
from ampm_bluesky.errors import InputError
from ampm_bluesky.theory import iq
from ampm_bluesky.theory.iq import Real
from ampm_bluesky.uncertainty.basis import MEASURED, assumed
from ampm_bluesky.uncertainty.ledger import Ledger
from ampm_bluesky.uncertainty.quantity import Quantity

# Without a sweep: the paper's 1e-3 at the working current, times 1.5 for a sinusoid.
_UNKNOWN_COMPRESSION = ("uncorrected mixer compression", 1.5e-3, assumed())
_UNSWEPT_REACH = 1.6  # times the working level: room for M, and no more
_UNKNOWN_OFFSET = ("unmeasured amplitude offset of the audio source", 3e-4, assumed())  # V


@dataclass(frozen=True)
class _Arm:
    """One drive and its mixer. The coefficients are floats or uncertain numbers."""

    cubic: Real
    quintic: Real
    offset: Real  # V
    top: float  # V

    def gain(self, drive: float) -> Real:
        share = (drive / self.top) ** 2
        return 1 + (self.cubic + self.quintic * share) * share

    def ratio(self, drive: float) -> Real:
        """The fundamental over that of a linear mixer on an exact source."""
        return self.gain(drive) + (self.offset / abs(drive) if drive else 0.0)


class CorrectedModulator:
    """Built from the results in force. With a ledger, it computes in uncertain numbers.

    `theta`, in rad, replaces the pump phase in force, or stands in where there is none yet.
    """

    def __init__(
        self, results: ResultsByStage, ledger: Ledger | None = None, theta: Real | None = None
    ) -> None:
        def number(quantity: Quantity) -> Real:
            return quantity.value if ledger is None else ledger.load(quantity)

        modulator, linearity = results["modulator"], results.newest(LinearityResult)
        self._results, self._ledger, self._theta = results, ledger, theta
        self.working: float = modulator.amplitude
        self.bias = (modulator.bias_i.value, modulator.bias_q.value)
        angle = number(results["pump_phase"].theta) if theta is None else theta
        matrix = iq.modulator_matrix(number(modulator.psi), number(modulator.epsilon))
        self._to_drive = iq.product(iq.product(matrix, iq.rotation(-angle)), ((0.5, 0), (0, 0.5)))
        self._skew: float | None = modulator.corrected_skew
        self._flatness = results.newest(FlatnessResult)
        if linearity is None:
            cubic: Real = 0.0
            offset: Real = 0.0
            if ledger is not None:
                cubic = ledger.systematic(*_UNKNOWN_COMPRESSION) * _UNSWEPT_REACH**2
                if modulator.run.evaluation > 1:
                    offset = ledger.systematic(*_UNKNOWN_OFFSET)
            self._arms = [_Arm(cubic, 0.0, offset, _UNSWEPT_REACH * self.working)] * 2
            self.residual = 0.0
        else:
            arms = (linearity.arm_i, linearity.arm_q)
            self._arms = [
                _Arm(
                    number(arm.cubic),
                    number(arm.quintic),
                    0.0 if arm.offset is None else number(arm.offset),
                    arm.top,
                )
                for arm in arms
            ]
            self.residual = max(arm.residual for arm in arms)  # against the working level

    @property
    def top(self) -> float:
        """The largest peak drive of known effect, in V."""
        return min(arm.top for arm in self._arms)

    def _linear(self, arm: _Arm, drive: float) -> Real:
        """The drive that would give as much if the arm kept the gain at which ε was measured."""
        return drive * (arm.ratio(drive) / arm.ratio(self.working))

    def lead(self, frequency: float) -> float:
        """The PhaseQ, in rad, that makes up for the delay of the Q drive."""
        lag = float(self._flatness.at(self._flatness.lag, frequency)) if self._flatness else 0.0
        return math.remainder(math.tau * frequency * (self._skew or 0.0) + lag, math.tau)

    def _gains(self, frequency: float) -> np.ndarray:
        """Of the I and Q drives there, against the tone, as far as the receiver has measured."""
        if (found := self._flatness) is None:
            return np.ones(2)
        return np.array([found.at(found.gain_i, frequency), found.at(found.gain_q, frequency)])

    def drive_at(self, frequency: float, x: float, y: float) -> tuple[float, float]:
        """As `drive`, for a tone of that many hertz."""
        volts_i, volts_q = (self.drive(x, y) / self._gains(frequency)).tolist()
        return volts_i, volts_q

    def delivered(self, point: Point) -> tuple[float, float]:
        """The drives that would give at the tone what the point's give at their own frequency."""
        volts_i, volts_q = (drives([point])[0] * self._gains(point["audio_frequency"])).tolist()
        return volts_i, volts_q

    def drive(self, x: float, y: float) -> tuple[float, float]:
        """The peak volts on I and Q, with the compression and the offset of each arm undone."""
        volts = []
        wanted = map(GTC.value, iq.apply(self._to_drive, (x, y)))
        for arm, linear in zip(self._arms, wanted, strict=True):
            reach = GTC.value(self._linear(arm, arm.top))
            if not abs(linear) <= reach:
                raise InputError(
                    f"That depth is {abs(linear) / reach:.3g} times the largest for which the "
                    "mixers are characterised.",
                    "Ask for less, or raise sweep_current and calibrate again.",
                )
            output = abs(linear) * GTC.value(arm.ratio(self.working))
            # No drive gives less than the offset, so zero is the nearest there.
            drive = mixed = max(output - GTC.value(arm.offset), 0.0) if linear else 0.0
            for _ in range(12):  # solves drive·gain(drive) = mixed, as the gain is close to 1
                drive = mixed / GTC.value(arm.gain(drive))
            volts.append(math.copysign(drive, linear) + 0.0)  # the sum turns −0.0 into 0.0
        return volts[0], volts[1]

    def envelope(self, drive_i: float, drive_q: float) -> iq.Vector[iq.Real]:
        """The (x, y) that these drives give."""
        linear = (self._linear(self._arms[0], drive_i), self._linear(self._arms[1], drive_q))
        x, y = iq.apply(iq.inverse(self._to_drive), linear)
        away = abs(float(np.hypot(GTC.value(x), GTC.value(y))) / self.working - 1)
        if self._ledger is None or away < 0.01:
            return x, y
        # What the fit could not explain is unknown anywhere but at the calibrated level.
        misfit = self._ledger.systematic("mixer fit residual", self.residual, MEASURED)
        return x * (1 + min(away, 1) * misfit), y * (1 + min(away, 1) * misfit)

    def nominal(self, points: Sequence[Point]) -> np.ndarray:
        """Rows of (x, y) as plain floats, to regress readings on."""
        exact = CorrectedModulator(self._results, theta=self._theta)
        return np.array([exact.envelope(*self.delivered(point)) for point in points])

    def phasors(self, points: Sequence[Point]) -> np.ndarray:
        """The same as complex numbers, with the skew that each point's PhaseQ left."""
        if self._skew is None:
            return self.nominal(points)
        exact, rows = CorrectedModulator(self._results, theta=self._theta), []
        for point in points:
            drive_i, drive_q = self.delivered(point)
            left = cmath.exp(1j * (point["audio_phase_q"] - self.lead(point["audio_frequency"])))
            of_i, of_q = exact.envelope(drive_i, 0.0), exact.envelope(0.0, drive_q)
            rows.append(np.array(of_i) + left * np.array(of_q))
        return np.array(rows)

    def refer(self, gains: iq.Vector[iq.Real]) -> iq.Vector[iq.Real]:
        """Gains (g_x, g_y) fitted against `nominal`, now with the modulator's own uncertainty.

        A drive meant as (w, 0) truly gives some (x, y), so the fit found (G_x·x + G_y·y)/w for the
        true gains G, and likewise for (0, w). This solves those two equations for G. Only the
        errors of (x, y) enter, since `nominal` has their values.
        """
        rows = []
        for ideal in ((self.working, 0), (0, self.working)):
            x, y = self.envelope(*self.drive(*ideal))
            rows.append((x - GTC.value(x) + ideal[0], y - GTC.value(y) + ideal[1]))
        x, y = iq.apply(iq.inverse((rows[0], rows[1])), gains)
        return x * self.working, y * self.working
