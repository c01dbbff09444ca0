"""The 2×2 channel from the modulator's drives to the I-Q detector, which several stages read.

It is the paper's matrix C, in "Correction of the I-Q modulator". Its rows are the detector's two
outputs, and its columns the two inputs.
"""

import math
from collections.abc import Sequence

import GTC
import numpy as np
from GTC.lib import UncertainReal
from numpy.typing import ArrayLike

from ampm_bluesky.analysis.causes import pickup
from ampm_bluesky.analysis.readings import on_q
from ampm_bluesky.analysis.stage import Estimator
from ampm_bluesky.contract.points import Point
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.theory import iq
from ampm_bluesky.uncertainty.ledger import Ledger


def cable_gain(callback: Estimator, ledger: Ledger) -> UncertainReal:
    """One, as far as is known: what takes a reading of Q back to the detector's own output."""
    return 1 + ledger.systematic(
        "gain of the I and Q cables",
        callback.settings.cable_gain_u,
        callback.settings.origin("cable_gain_u"),
    )


def corrected(callback: Estimator, ledger: Ledger, raw: iq.Matrix[iq.Real]) -> iq.Matrix[iq.Real]:
    """D times a matrix of raw readings. The cables' gain is in both, and cancels."""
    strength = [math.hypot(*map(GTC.value, row)) for row in raw]
    if min(strength) < 0.2 * max(strength):
        dead = "IQ"[strength[0] > strength[1]]
        raise MeasurementError(
            f"The lock-in amplifier sees almost nothing on the I-Q detector's {dead} output.",
            "Check that cable, and the signal selector.",
        )
    cables = ((1.0, 0.0), (0.0, cable_gain(callback, ledger)))
    detector = callback.upstream["detector"]
    matrix = iq.detector_matrix(ledger.load(detector.psi), ledger.load(detector.epsilon))
    return iq.product(matrix, iq.product(cables, raw))


def check_plausible(device: str, psi: float, epsilon: float, suspects: str) -> None:
    """No working I-Q device is this far out, but a miswired one is."""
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


def channel_design(inputs: ArrayLike, second: ArrayLike) -> np.ndarray:
    """The design, (reading, 6), for two outputs that each have two gains and an offset.

    `inputs` is (reading, 2), and `second` is 1 where the second output was read.
    """
    rows = np.c_[np.asarray(inputs), np.ones(len(np.asarray(inputs)))]
    chosen = np.asarray(second, float)[:, None]
    return np.hstack([rows * (1 - chosen), rows * chosen])


def channel_matrix(parameters: Sequence[iq.N]) -> iq.Matrix[iq.N]:
    """The matrix among the parameters of a fit to `channel_design`."""
    return (parameters[0], parameters[1]), (parameters[3], parameters[4])


def detector_phasors(callback: Estimator, points: Sequence[Point]) -> np.ndarray:
    """A later stage's readings of the I-Q detector, less its pick-up and the lag of its Q."""
    phasors = pickup.without_pickup(points, callback.upstream["modulator"].detector_pickup)
    if (skew := callback.upstream["detector"].skew) is None:
        return phasors
    lag = 2 * math.pi * callback.settings.tone_frequency * skew.value
    return np.asarray(phasors * np.exp(1j * lag * on_q(points)))
