"""Stage 1: the dc offsets, ψ and ε of the I-Q detector."""

import cmath
import math
from dataclasses import dataclass
from typing import Any

import GTC
import numpy as np

from ampm_bluesky.analysis._callback import Point, StageCallback, lockin_phasors
from ampm_bluesky.analysis._quantity import Ledger, Quantity
from ampm_bluesky.analysis._result import Result
from ampm_bluesky.analysis._settings import USUAL_TONE
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.theory import iq
from ampm_bluesky.theory.fitting import fit_readings

PORTS = ("detector_i", "detector_q")


@dataclass(frozen=True)
class DetectorResult(Result):
    psi: Quantity
    epsilon: Quantity
    offset_i: Quantity
    offset_q: Quantity
    image_db: float | None  # of a fresh sideband, after D

    def matrix(self, ledger: Ledger | None = None) -> iq.Matrix:
        """D: with a ledger, in uncertain numbers."""
        if ledger is None:
            return iq.detector_matrix(self.psi.value, self.epsilon.value)
        return iq.detector_matrix(ledger.load(self.psi), ledger.load(self.epsilon))


def on_q(points: list[Point], selector: str = "selector") -> np.ndarray:
    """1 where the selector was on the detector's Q output, else 0."""
    return np.array([point[f"{selector}_route"] == "detector_q" for point in points], float)


def cable_gain(callback: StageCallback[Any], ledger: Ledger) -> Any:
    """One, as far as is known: what takes a reading of Q back to the detector's own output."""
    return 1 + ledger.systematic(
        "gain of the I and Q cables",
        callback.settings.cable_gain_u,
        callback.settings.origin("cable_gain_u"),
    )


def corrected(callback: StageCallback[Any], ledger: Ledger, raw: iq.Matrix) -> iq.Matrix:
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

    def _side(self, point: Point) -> float:
        """A lower sideband flips the sign of Q."""
        return math.copysign(1, point["synthesizer_frequency"] - self.ours["carrier_frequency"])

    def estimate(self, ledger: Ledger) -> DetectorResult:
        points = self.points("lockin", "sideband")
        phasors, signal, reference = lockin_phasors(points), on_q(points), on_q(points, "reference")
        # ln v = ln g + jδ + [signal is Q]·ln(1+ε) + j([signal is Q] − [reference is Q])·lead,
        # so the lock-in's gain g and phase δ drop out when its inputs are interchanged.
        turns = signal - reference
        delta = cmath.phase(phasors[turns == 0].sum())
        lead = cmath.phase(phasors[turns == 1].sum()) - delta
        logs = np.log(phasors * np.exp(-1j * (delta + turns * lead)) + 1e-30)
        one, zero = np.ones_like(signal), np.zeros_like(signal)
        design = np.array([[one, signal, zero, zero], [zero, zero, one, turns]]).transpose(2, 0, 1)
        weight = np.abs(phasors) / np.median(np.abs(phasors))
        values = np.stack([logs.real, logs.imag], axis=1)
        fit = fit_readings(design * weight[:, None, None], values * weight[:, None], floor=3e-4)
        self.accept(fit, "lockin", "sideband at the I-Q detector", scale=1.0)
        _, log_ratio, _, lead_error = ledger.fitted("lock-in noise, detector", fit)

        epsilon = GTC.exp(log_ratio) * cable_gain(self, ledger) - 1
        beat = abs(points[0]["synthesizer_frequency"] - self.ours["carrier_frequency"])
        skew = self.settings.cable_phase_u * beat / USUAL_TONE
        lead_error += ledger.systematic(
            "phase of the I and Q cables", skew, self.settings.origin("cable_phase_u")
        )
        psi = iq.wrap(-self._side(points[0]) * (lead + lead_error) - math.pi / 2)
        suspects = (
            "its I and Q cables are swapped, or the sideband is on the wrong side of the carrier"
        )
        check_plausible("I-Q detector", psi, epsilon, suspects)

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
            image_db=self._image_db(GTC.value(psi), GTC.value(epsilon), fit.scatter),
        )

    def _image_db(self, psi: float, epsilon: float, noise: float) -> float | None:
        points = self.points("lockin", "check")
        if len(points) < len(PORTS):
            return None
        in_phase, quadrature = lockin_phasors(points[-2:])
        x, y = iq.apply(iq.detector_matrix(psi, epsilon), (in_phase, quadrature))
        y *= 1j * self._side(points[0])
        return self.check_residual(
            "I-Q detector's image after correction",
            abs(x - y) / abs(x + y),
            "The lock-in's readings changed during the stage: let the bench settle and repeat it.",
            noise,
        )
