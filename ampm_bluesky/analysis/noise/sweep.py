"""The sweep of the reference tone: the response's shape, in volts for each volt of drive."""

from dataclasses import dataclass

import numpy as np

from ampm_bluesky.analysis.causes import pickup
from ampm_bluesky.analysis.noise.records import ports_of
from ampm_bluesky.analysis.noise.swept_point import SweptPoint, fit_point
from ampm_bluesky.analysis.reference.corrected_modulator import CorrectedModulator
from ampm_bluesky.analysis.results.response import CHANNELS, Ports, interpolate
from ampm_bluesky.analysis.stage import Estimator
from ampm_bluesky.contract.points import Point
from ampm_bluesky.errors import MeasurementError

FLAT_BAND = 0.4  # of the digitizer's sample rate


@dataclass(frozen=True, eq=False)
class Sweep:
    frequency: np.ndarray  # Hz
    matrix: np.ndarray  # (frequency, output, α or φ)
    noise_u: np.ndarray  # relative, as (frequency, α or φ), of the worse channel
    pickup: np.ndarray  # before it was subtracted, likewise

    def roughness(self) -> np.ndarray:
        """The spline's relative error between the points, as (frequency, 2, 2).

        It is taken as |M⁻¹·M̃ − 1|/4, where M̃ is what the spline gives at a point that is left out.
        The diagonal is an error of gain, and the rest is crosstalk.
        """
        errors = []
        for k in range(1, len(self.frequency) - 1):
            others = np.delete(self.frequency, k), np.delete(self.matrix, k, axis=0)
            guess = interpolate(*others, self.frequency[k]).reshape(-1, 2, 2)  # by channel
            miss = np.linalg.inv(self.matrix[k].reshape(-1, 2, 2)) @ guess - np.eye(2)
            errors.append(np.abs(miss).max(axis=0) / 4)
        return np.array([errors[0], *errors, errors[-1]])


def fit_sweep(callback: Estimator, frame: CorrectedModulator) -> Sweep:
    records: dict[float, dict[Ports, list[Point]]] = {}
    for point in callback.points("digitizer", "sweep", pickup.STEP):
        by_ports = records.setdefault(point["audio_frequency"], {})
        by_ports.setdefault(ports_of(point), []).append(point)
    channels, swept = CHANNELS[callback.parameters["system"]], sorted(records)
    fits = [[_fit(callback, frame, records[f][ports]) for ports in channels] for f in swept]
    matrix = np.array([np.vstack([fit.matrix for fit in row]) for row in fits])
    return Sweep(
        np.array(swept),
        _without_common_delay(matrix),
        noise_u=np.array([np.max([fit.u for fit in row], axis=0) for row in fits]),
        pickup=np.array([np.max([fit.pickup for fit in row], axis=0) for row in fits]),
    )


def _fit(callback: Estimator, frame: CorrectedModulator, points: list[Point]) -> SweptPoint:
    frequency = points[0]["audio_frequency"]
    where = f"{' and '.join(ports_of(points[0]))} at {frequency:g} Hz"
    if frequency > FLAT_BAND * points[0]["digitizer_sample_rate"]:
        raise MeasurementError(
            f"The digitizer samples too slowly for {where}.", "Ask for a lower top (--high)."
        )
    return fit_point(callback, frame, points, where)


def _without_common_delay(matrix: np.ndarray) -> np.ndarray:
    """Each column is turned to make its strongest output real, which leaves the spline smooth."""
    strongest = np.abs(matrix).min(axis=0).argmax(axis=0)  # an output for α, and one for φ
    turn = np.exp(-1j * np.angle(matrix[:, strongest, [0, 1]]))
    return np.asarray(matrix * turn[:, None, :])
