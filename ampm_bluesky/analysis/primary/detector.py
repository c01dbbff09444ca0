"""The dc offsets, ψ and ε of the I-Q detector.

The paper's "Measurement of the errors ψ (orthogonality) and ε (symmetry)". One sideband at ω_b
above the carrier gives

    v_I = ½·cos(ω_b·t)        v_Q = ½·(1+ε)·sin(ω_b·t − ψ)

so that 1 + ε = |Q/I|, and Q leads I by −π/2 − ψ. Below the carrier that lead changes its sign. A
lag λ of the Q output's cable does not, so the two sides give ψ + λ and ψ − λ, in rad.
"""

import cmath
import math
from dataclasses import dataclass

import GTC
import numpy as np
from GTC.lib import UncertainReal

from ampm_bluesky.analysis.checks import Change, check_residual
from ampm_bluesky.analysis.primary.channel import cable_gain, check_plausible
from ampm_bluesky.analysis.readings import (
    PORTS,
    lockin_phasors,
    on_q,
    reference_on_q,
)
from ampm_bluesky.analysis.results.primary import DetectorResult
from ampm_bluesky.analysis.settings import USUAL_TONE
from ampm_bluesky.analysis.stage import StageCallback
from ampm_bluesky.contract.points import Point
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.theory import iq
from ampm_bluesky.theory.fitting import fit_readings
from ampm_bluesky.uncertainty.ledger import Ledger

_ORDINARY_SKEW = 3e-4  # rad at the usual tone: two 100 kHz filters that differ by a few percent
_LOWEST_CORNER = 10e3  # Hz, of the filters behind the detector
_SUSPECTS = "its I and Q cables are swapped, or the sideband is on the wrong side of the carrier"


@dataclass(frozen=True)
class _Side:
    """The readings on one side of the carrier, ready to be fitted."""

    sign: float  # +1 above the carrier
    design: np.ndarray  # (reading, real or imaginary, parameter)
    values: np.ndarray  # (reading, real or imaginary)
    rough_lead: float  # of Q over I, rad. It is taken out first, so that no phase wraps


class DetectorCallback(StageCallback[DetectorResult]):
    stage = "detector"
    title = "Detector: offsets, ψ and ε"
    result_type = DetectorResult

    def _offset(self, point: Point) -> float:
        return float(point["synthesizer_frequency"] - self.ours["carrier_frequency"])

    def _side(self, point: Point) -> float:
        """A lower sideband flips the sign of Q."""
        return math.copysign(1, self._offset(point))

    def _sideband(self, points: list[Point]) -> _Side:
        """The logarithm of a lock-in's phasor v is linear in all that is unknown:

            ln v = ln(1+ε)·S + ln g + j·(lead·(S − R) + δ + δ_Q·R)

        S is 1 where its signal is the Q output, and R where its reference is. Its own gain g and
        phase δ drop out, since its inputs are interchanged. δ_Q is the later phase that its squarer
        gives the weaker reference, which evaluation version 1 leaves out.
        """
        phasors, signal, reference = lockin_phasors(points), on_q(points), reference_on_q(points)
        turns = signal - reference
        delta = cmath.phase(phasors[turns == 0].sum())
        lead = cmath.phase(phasors[turns == 1].sum()) - delta
        logs = np.log(phasors * np.exp(-1j * (delta + turns * lead)) + 1e-30)
        one, zero = np.ones_like(signal), np.zeros_like(signal)
        # The parameters are ln(1+ε), ln g, lead, δ and δ_Q.
        real, imaginary = [signal, one, zero, zero, zero], [zero, zero, turns, one, reference]
        design = np.array([real, imaginary]).transpose(2, 0, 1)
        if self.evaluation == 1:
            design = design[..., :-1]
        weight = np.abs(phasors) / np.median(np.abs(phasors))  # the noise of ln v goes as 1/|v|
        values = np.stack([logs.real, logs.imag], axis=1)
        return _Side(
            self._side(points[0]), design * weight[:, None, None], values * weight[:, None], lead
        )

    def _fit_sidebands(
        self, ledger: Ledger
    ) -> tuple[UncertainReal, dict[float, UncertainReal], float]:
        """1 + ε, the apparent ψ by the sign of each side, and the readings' relative scatter."""
        points = self.points("lockin", "sideband")
        signs = dict.fromkeys(map(self._side, points))
        sides = [self._sideband([p for p in points if self._side(p) == sign]) for sign in signs]
        # The sides share their first parameter, and each has its own copy of the others.
        shared = np.concatenate([side.design[..., :1] for side in sides])
        copies = [
            np.concatenate([side.design[..., 1:] * (side is owner) for side in sides])
            for owner in sides
        ]
        design = np.concatenate([shared, *copies], axis=2)
        logs = np.concatenate([side.values for side in sides])
        fit = fit_readings(design, logs, floor=3e-4)
        if self.evaluation > 1:
            # The reference's noise is in the phases alone, and the moduli must not dilute it.
            phases = (logs - design @ fit.parameters)[:, 1]
            if fit.dropped is not None:
                phases = np.delete(phases, fit.dropped)
            dof = len(phases) - 3 * len(sides)
            fit = fit.widened(noise=math.sqrt(phases @ phases / dof))
        self.accept(fit, "lockin", "sideband at the I-Q detector", scale=1.0)
        log_ratio, *own = ledger.fitted("lock-in noise, detector", fit)
        leads = own[1 :: len(own) // len(sides)]  # the second of each side's own parameters
        apparent = {
            side.sign: iq.wrap(-side.sign * (side.rough_lead + lead) - math.pi / 2)
            for side, lead in zip(sides, leads, strict=True)
        }
        return GTC.exp(log_ratio), apparent, fit.scatter

    def _unread_lag(self, ledger: Ledger, beat: float) -> UncertainReal:
        """Zero, as far as is known: λ in a run that read one side of the carrier only."""
        origin = self.settings.origin("cable_phase_u")
        ordinary = self.evaluation > 1 and origin.basis == "assumed"
        u = (_ORDINARY_SKEW if ordinary else self.settings.cable_phase_u) * beat / USUAL_TONE
        return -ledger.systematic("phase of the I and Q cables", u, origin)

    def estimate(self, ledger: Ledger) -> DetectorResult:
        ratio, apparent, scatter = self._fit_sidebands(ledger)
        beat = abs(self._offset(self.points("lockin", "sideband")[0]))
        epsilon = ratio * cable_gain(self, ledger) - 1
        for angle in apparent.values():
            check_plausible("I-Q detector", angle.x, epsilon.x, _SUSPECTS)
        if len(apparent) == 2:
            psi, lag = (apparent[1] + apparent[-1]) / 2, (apparent[1] - apparent[-1]) / 2
            # Two poles that differ in phase by `lag` differ in gain by lag·f/corner.
            droop = abs(lag.x) * beat / _LOWEST_CORNER / math.sqrt(3)
            epsilon += ledger.error("unequal filters of I and Q", droop)
        else:
            ((side, angle),) = apparent.items()
            lag = self._unread_lag(ledger, beat)
            psi = angle - side * lag

        dc = self.points("voltmeter", "offset")
        offsets = fit_readings(np.c_[1 - on_q(dc), on_q(dc)], [p["voltmeter_voltage"] for p in dc])
        if offsets.scatter > 1e-5 + self.settings.max_scatter * offsets.scale:
            raise MeasurementError(
                f"The voltmeter's readings of the offsets scatter by {offsets.scatter:.2g} V.",
                "Let the I-Q detector warm up, and check the voltmeter's cable.",
            )
        offset_i, offset_q = ledger.fitted("voltmeter noise", offsets)
        return DetectorResult(
            psi=ledger.quantity(psi, "rad"),
            epsilon=ledger.quantity(epsilon, "1"),
            offset_i=ledger.quantity(offset_i, "V"),
            offset_q=ledger.quantity(offset_q, "V"),
            image_db=self._image_db(psi.x, epsilon.x, lag.x, scatter),
            skew=ledger.quantity(lag / (2 * math.pi * beat), "s") if self.evaluation > 1 else None,
        )

    def _image_db(self, psi: float, epsilon: float, lag: float, noise: float) -> float | None:
        """In a fresh reading of one sideband, y is a quarter turn from x. The rest is image."""
        points = self.points("lockin", "check")
        if len(points) < len(PORTS):
            return None
        in_phase, quadrature = lockin_phasors(points[-2:])
        quadrature *= cmath.exp(1j * lag)
        (d11, d12), (d21, d22) = iq.detector_matrix(psi, epsilon)
        x, y = d11 * in_phase + d12 * quadrature, d21 * in_phase + d22 * quadrature
        turned = 1j * self._side(points[0]) * y
        return check_residual(
            self,
            "I-Q detector's image after correction",
            Change(abs(x - turned) / abs(x + turned), noise),
            "The lock-in's readings changed during the stage: let the bench settle and repeat it.",
        )
