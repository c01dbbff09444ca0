"""Stage 1: the dc offsets, ψ and ε of the I-Q detector."""

import cmath
import math
from typing import Any

import GTC
import numpy as np

from ampm_bluesky.analysis.readings import PORTS, lockin_phasors, on_q
from ampm_bluesky.analysis.results.primary import DetectorResult
from ampm_bluesky.analysis.settings import USUAL_TONE
from ampm_bluesky.analysis.stage import Estimator, StageCallback
from ampm_bluesky.contract.points import Point
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.theory import iq
from ampm_bluesky.theory.fitting import fit_readings
from ampm_bluesky.uncertainty.ledger import Ledger

_ORDINARY_SKEW = 3e-4  # rad at the usual tone: two 100 kHz filters that differ by a few percent
_LOWEST_CORNER = 10e3  # Hz, of the filters behind the detector
_SUSPECTS = "its I and Q cables are swapped, or the sideband is on the wrong side of the carrier"


def cable_gain(callback: Estimator, ledger: Ledger) -> Any:
    """One, as far as is known: what takes a reading of Q back to the detector's own output."""
    return 1 + ledger.systematic(
        "gain of the I and Q cables",
        callback.settings.cable_gain_u,
        callback.settings.origin("cable_gain_u"),
    )


def corrected(callback: Estimator, ledger: Ledger, raw: iq.Matrix) -> iq.Matrix:
    """D times a matrix of raw readings. The cables' gain is in both, and cancels."""
    strength = [math.hypot(*map(GTC.value, row)) for row in raw]
    if min(strength) < 0.2 * max(strength):
        dead = "IQ"[strength[0] > strength[1]]
        raise MeasurementError(
            f"The lock-in amplifier sees almost nothing on the I-Q detector's {dead} output.",
            "Check that cable, and the signal selector.",
        )
    cables = ((1.0, 0.0), (0.0, cable_gain(callback, ledger)))
    return iq.product(callback.upstream["detector"].matrix(ledger), iq.product(cables, raw))


def check_plausible(device: str, psi: Any, epsilon: Any, suspects: str) -> None:
    """No working I-Q device is this far out, but a miswired one is."""
    psi, epsilon = GTC.value(psi), GTC.value(epsilon)
    if abs(psi) > math.radians(150):
        raise MeasurementError(
            f"The {device}'s Q has the wrong sign.", f"Check whether {suspects}."
        )
    if abs(psi) > math.radians(40) or not 0.5 < 1 + epsilon < 2:
        raise MeasurementError(
            f"The {device} shows ψ = {math.degrees(psi):.1f}° and ε = {epsilon:.3g}, "
            "which no working device has.",
            "Check its I and Q cables, and that the selectors move.",
        )


class DetectorCallback(StageCallback[DetectorResult]):
    stage = "detector"
    title = "Detector: offsets, ψ and ε"
    result_type = DetectorResult

    def _offset(self, point: Point) -> float:
        return float(point["synthesizer_frequency"] - self.ours["carrier_frequency"])

    def _side(self, point: Point) -> float:
        """A lower sideband flips the sign of Q."""
        return math.copysign(1, self._offset(point))

    def _sideband(self, points: list[Point]) -> tuple[np.ndarray, np.ndarray, float]:
        """One side's design (reading, real or imaginary, parameter), values, and rough lead of Q.

            ln v = ln(1+ε)·[signal is Q] + ln g + j·lead·([signal is Q] − [reference is Q]) + jδ

        The lock-in's gain g and phase δ drop out when its inputs are interchanged. Its squarer
        gives the weaker reference a later phase, so δ has a last parameter for [reference is Q].
        """
        phasors, signal, reference = lockin_phasors(points), on_q(points), on_q(points, "reference")
        turns = signal - reference
        delta = cmath.phase(phasors[turns == 0].sum())
        lead = cmath.phase(phasors[turns == 1].sum()) - delta
        logs = np.log(phasors * np.exp(-1j * (delta + turns * lead)) + 1e-30)
        one, zero = np.ones_like(signal), np.zeros_like(signal)
        rows = [[signal, one, zero, zero, zero], [zero, zero, turns, one, reference]]
        design = np.array(rows).transpose(2, 0, 1)[..., : 5 if self.evaluation > 1 else 4]
        weight = np.abs(phasors) / np.median(np.abs(phasors))
        values = np.stack([logs.real, logs.imag], axis=1)
        return design * weight[:, None, None], values * weight[:, None], lead

    def _fit_sidebands(self, ledger: Ledger) -> tuple[Any, dict[float, Any], float]:
        """1 + ε, the apparent ψ on each side of the carrier, and the scatter. Only ε is shared."""
        points = self.points("lockin", "sideband")
        sides = list(dict.fromkeys(map(self._side, points)))
        designs, values, leads = zip(
            *(self._sideband([p for p in points if self._side(p) == side]) for side in sides),
            strict=True,
        )
        blocks = [
            np.concatenate([d[..., :1], *(d[..., 1:] * (s == side) for s in sides)], axis=2)
            for side, d in zip(sides, designs, strict=True)
        ]
        design, logs = np.concatenate(blocks), np.concatenate(values)
        fit = fit_readings(design, logs, floor=3e-4)
        if self.evaluation > 1:
            # The reference's noise is in the phases alone, and the moduli must not dilute it.
            phases = np.delete(
                (logs - design @ fit.parameters)[:, 1], [] if fit.dropped is None else fit.dropped
            )
            fit = fit.widened(noise=math.sqrt(phases @ phases / (len(phases) - 3 * len(sides))))
        self.accept(fit, "lockin", "sideband at the I-Q detector", scale=1.0)
        log_ratio, *own = ledger.fitted("lock-in noise, detector", fit)
        corrections = own[1 :: len(own) // len(sides)]
        apparent = {
            side: iq.wrap(-side * (lead + correction) - math.pi / 2)
            for side, lead, correction in zip(sides, leads, corrections, strict=True)
        }
        return GTC.exp(log_ratio), apparent, fit.scatter

    def _unread_lag(self, ledger: Ledger, beat: float) -> Any:
        origin = self.settings.origin("cable_phase_u")
        ordinary = self.evaluation > 1 and origin.basis == "assumed"
        u = (_ORDINARY_SKEW if ordinary else self.settings.cable_phase_u) * beat / USUAL_TONE
        return -ledger.systematic("phase of the I and Q cables", u, origin)

    def estimate(self, ledger: Ledger) -> DetectorResult:
        """A lag of the Q output adds to ψ above the carrier, and takes from it below."""
        ratio, apparent, scatter = self._fit_sidebands(ledger)
        beat = abs(self._offset(self.points("lockin", "sideband")[0]))
        epsilon = ratio * cable_gain(self, ledger) - 1
        for angle in apparent.values():
            check_plausible("I-Q detector", angle, epsilon, _SUSPECTS)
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
            image_db=self._image_db(GTC.value(psi), GTC.value(epsilon), GTC.value(lag), scatter),
            skew=ledger.quantity(lag / (2 * math.pi * beat), "s") if self.evaluation > 1 else None,
        )

    def _image_db(self, psi: float, epsilon: float, lag: float, noise: float) -> float | None:
        points = self.points("lockin", "check")
        if len(points) < len(PORTS):
            return None
        in_phase, quadrature = lockin_phasors(points[-2:])
        quadrature *= cmath.exp(1j * lag)
        x, y = iq.apply(iq.detector_matrix(psi, epsilon), (in_phase, quadrature))
        y *= 1j * self._side(points[0])
        return self.check_residual(
            "I-Q detector's image after correction",
            abs(x - y) / abs(x + y),
            "The lock-in's readings changed during the stage: let the bench settle and repeat it.",
            noise,
        )
