"""The sweep of the reference tone: the response's shape, in volts for each volt of drive."""

import math
from dataclasses import dataclass

import numpy as np

from ampm_bluesky.analysis.causes import pickup
from ampm_bluesky.analysis.causes.digitizer import COHERENT, record_timing, timing_spread
from ampm_bluesky.analysis.noise.records import demodulated, ports_of
from ampm_bluesky.analysis.reference.corrected_modulator import CorrectedModulator
from ampm_bluesky.analysis.results.response import CHANNELS, Ports, interpolate
from ampm_bluesky.analysis.stage import Estimator
from ampm_bluesky.contract.points import Point
from ampm_bluesky.contract.roles import FLAT_BAND
from ampm_bluesky.errors import MeasurementError

_WORST_CONDITION = 1e4
_WORST_NOISE = 0.05


@dataclass(frozen=True)
class SweptPoint:
    matrix: np.ndarray  # (output, x or y): volts for each volt of drive
    u: np.ndarray  # relative, for α and φ
    pickup: np.ndarray  # before it was subtracted, likewise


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


def fit_point(
    callback: Estimator, frame: CorrectedModulator, records: list[Point], where: str
) -> SweptPoint:
    """The least-squares M of vₙ = M·dₙ over the records n, less the same for the pick-up.

    vₙ are the two outputs' phasors and dₙ those of the drives x and y, both in volts. It extends
    the gains k_α and k_φ of the paper's "State of the art" to a complex matrix, which is not there.
    `records` are ±AM and ±PM, and then AM, −AM and PM with the modulator switched out.
    """
    points = [point for point in records if point["step"] != pickup.STEP]
    switched_out = [point for point in records if point["step"] == pickup.STEP]
    drive, timing = frame.phasors(points), np.zeros(len(points))
    if callback.evaluation > 1:
        timing = record_timing(_tones(points), drive)
        turns = np.exp(-1j * timing)
        points = [{**p, "tone": p["tone"] * turn} for p, turn in zip(points, turns, strict=True)]
    matrix = _least_squares(drive, points)
    if not np.linalg.cond(matrix) < _WORST_CONDITION:
        raise _unseen(where)

    inverse, level = np.linalg.inv(matrix), np.abs(drive).max()
    found, noises = zip(*(demodulated(inverse, point) for point in points), strict=True)
    noise = np.mean(noises, axis=0) / level
    scatter = np.sqrt(np.mean(np.abs(np.array(found) - drive) ** 2, axis=0)) / level
    if noise.max() > _WORST_NOISE:
        raise _unseen(where)
    if (scatter > callback.settings.max_scatter + 4 * noise).any():
        raise MeasurementError(
            f"The digitizer's readings of {where} scatter by {scatter.max():.2%}.",
            "Look for a spur at that frequency, a drifting phase, a dropout or a loose cable, and "
            "check that the audio source's sync triggers the digitizer.",
        )
    u = np.maximum(noise, scatter) / math.sqrt(len(points) / 2)  # half drive α, and half φ
    if not switched_out and "injection" not in callback.ours["instruments"]:
        # Nothing could stop the modulator. Pick-up through a capacitance grows as the frequency.
        growth = max(1.0, points[0]["audio_frequency"] / callback.settings.tone_frequency)
        unread = growth * pickup.unread_level(callback) * np.abs(inverse).max(axis=1)
        return SweptPoint(matrix, np.hypot(u, unread), np.zeros(2))
    if not switched_out:
        return SweptPoint(matrix, u, np.zeros(2))

    strays = _tones(switched_out) @ inverse.T / level  # (record, α or φ)
    size = np.abs(strays).max(axis=0)
    if size.max() > pickup.LARGEST:
        raise pickup.too_much(where, float(size.max()), " If it is only there, lower --high.")
    spread = timing_spread(timing)
    if spread > COHERENT:  # the pick-up's phase is then unknown, so it is budgeted whole
        return SweptPoint(matrix, np.hypot(u, size), size)
    matrix = matrix - _least_squares(frame.phasors(switched_out), switched_out)
    unreversed = np.abs(strays[0] + strays[1]) / 2  # what does not follow the drive's sign
    left = np.hypot(np.maximum(noise, unreversed), spread * size)
    return SweptPoint(matrix, np.hypot(u, left), size)


def _tones(points: list[Point]) -> np.ndarray:
    """The phasors at the audio frequency, as (record, output)."""
    return np.array([point["tone"][:, 0] for point in points])


def _least_squares(drive: np.ndarray, points: list[Point]) -> np.ndarray:
    return np.asarray((np.linalg.pinv(drive) @ _tones(points)).T)


def _unseen(where: str) -> MeasurementError:
    return MeasurementError(
        f"The digitizer does not see both the AM and the PM on {where}.",
        "Check those cables, the selectors and the modulator switch, or lower --high.",
    )
