"""The audio drive, picked up in a baseband output through a shared ground or a stray capacitance.

It follows the drive as the signal does, so reversing the drive does not cancel it. A stage repeats
its drives with the modulator switched out, and fits

    reading = [switched in]·(g₁·s₁ + g₂·s₂) + p_I·v_I + p_Q·v_Q + constant

in complex numbers, where s are its two wanted inputs and v the two drives, all in peak volts. The
readings are a lock-in's rms volts or a digitizer's peak volts. The paper has no such term.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from GTC.lib import UncertainComplex, UncertainReal

from ampm_bluesky.analysis.readings import drive_phasors, lockin_phasors
from ampm_bluesky.analysis.results.causes import Pickup
from ampm_bluesky.analysis.stage import Estimator
from ampm_bluesky.contract.points import Point
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.theory.fitting import OUTLIER_SIZE, Fit, fit_complex
from ampm_bluesky.uncertainty.ledger import Ledger
from ampm_bluesky.units import amplitude_db, amplitude_ratio

STEP = "pickup"
LARGEST = 0.3  # of the signal: beyond this, a small change of the pick-up would rule the result
_ON_A_CARD_DB = -85.0
_RANGE_GAIN = 0.01  # between two ranges of a lock-in


@dataclass(frozen=True)
class OutputFit:
    """One or more outputs, each with the parameters g₁, g₂, constant, and p_I, p_Q if read."""

    fit: Fit
    outputs: int

    @property
    def values(self) -> np.ndarray:
        """As (output, parameter)."""
        real, imaginary = self.fit.parameters.reshape(2, self.outputs, -1)
        return np.asarray(real + 1j * imaginary)

    @property
    def has_pickup(self) -> bool:
        return self.values.shape[1] > 3

    @property
    def gain(self) -> float:
        return float(np.abs(self.values[:, :2]).max())

    @property
    def pickup_db(self) -> float | None:
        """The strongest pick-up against the strongest signal."""
        return (
            amplitude_db(np.abs(self.values[:, 3:]).max() / self.gain) if self.has_pickup else None
        )

    def gains(self, ledger: Ledger, source: str) -> list[tuple[UncertainComplex, UncertainComplex]]:
        """Each output's (g₁, g₂), with their type A uncertainty."""
        numbers = ledger.fitted(source, self.fit)
        # All real parts come first, and each output has `width` parameters.
        half, width = len(numbers) // 2, self.values.shape[1]
        joined = [re + 1j * im for re, im in zip(numbers[:half], numbers[half:], strict=True)]
        return [(joined[k], joined[k + 1]) for k in range(0, half, width)]

    def pickups(self, *ports: str) -> tuple[Pickup, ...]:
        if not self.has_pickup:
            return ()
        noise = np.linalg.norm(self.fit.root, axis=1).reshape(2, self.outputs, -1)[0, :, 3:]
        return tuple(
            Pickup(
                port,
                (float(per_i.real), float(per_i.imag)),
                (float(per_q.real), float(per_q.imag)),
                math.hypot(u.max(), _RANGE_GAIN * max(abs(per_i), abs(per_q))),
            )
            for port, (per_i, per_q), u in zip(ports, self.values[:, 3:], noise, strict=True)
        )

    def check_pickup(self, where: str) -> None:
        """Refuse pick-up that rivals the signal, once it is known that there is a signal."""
        if (ratio := float(np.abs(self.values[:, 3:]).max(initial=0.0)) / self.gain) > LARGEST:
            raise too_much(where, ratio)


def too_much(where: str, ratio: float, advice: str = "") -> MeasurementError:
    return MeasurementError(
        f"With the modulator switched out, the drive is still seen at {where}, "
        f"{amplitude_db(ratio):+.0f} dB from the signal. That is too much pick-up to subtract.",
        "Mend the grounding: give the audio drive its own return, away from that output's cable. "
        f"Check too that the modulator switch opens.{advice}",
    )


def fit_outputs(
    points: Sequence[Point],
    inputs: np.ndarray,
    readings: np.ndarray,
    output: np.ndarray | None = None,
    blur: float = 0.0,
) -> OutputFit:
    """`inputs` has a row (s₁, s₂) for each point, and `output` says which output it read.

    No reading is an outlier within a few times `blur`, a known scatter of some of them.
    """
    switched_in = np.array([point["step"] != STEP for point in points])
    rows = np.c_[inputs * switched_in[:, None], np.ones(len(points))]
    if not switched_in.all():
        rows = np.c_[rows, drive_phasors(points)]
    if output is not None:
        rows = np.hstack([rows * (output == k)[:, None] for k in (0, 1)])
    floor = max(5 * blur, OUTLIER_SIZE * float(np.abs(readings).max()))
    return OutputFit(fit_complex(rows, readings, floor), 1 if output is None else 2)


def without_pickup(points: Sequence[Point], pickups: Sequence[Pickup]) -> np.ndarray:
    """The lock-in's phasors, less the pick-up that an earlier stage found in each output."""
    per_volt = {each.port: (complex(*each.per_i), complex(*each.per_q)) for each in pickups}
    rows = np.array([per_volt.get(point["selector_route"], (0, 0)) for point in points])
    return np.asarray(lockin_phasors(points) - np.sum(rows * drive_phasors(points), axis=1))


def unread_level(callback: Estimator) -> float:
    """Volts for each volt of drive. A sound card has its outputs and inputs on one chip."""
    settings = callback.settings
    on_a_card = (
        "injection" not in callback.ours["instruments"]
        and "pickup_db" not in settings.model_fields_set
    )
    return amplitude_ratio(_ON_A_CARD_DB if on_a_card else settings.pickup_db)


def unread_pickup(callback: Estimator, ledger: Ledger, where: str) -> UncertainReal:
    """One part of the pick-up, in volts for each volt of drive, in a run that did not read it."""
    u = unread_level(callback) / math.sqrt(2)
    return ledger.error(f"unread pick-up, {where}", u, callback.settings.origin("pickup_db"))
