"""One frequency of the response's sweep: the 2×2 matrix of one channel, from its records."""

import math
from dataclasses import dataclass

import numpy as np

from ampm_bluesky.analysis.causes import pickup
from ampm_bluesky.analysis.causes.digitizer import COHERENT, record_timing, timing_spread
from ampm_bluesky.analysis.reference.corrected_modulator import CorrectedModulator
from ampm_bluesky.analysis.stage import Estimator
from ampm_bluesky.contract.points import Point
from ampm_bluesky.errors import MeasurementError

_WORST_CONDITION = 1e4
_WORST_NOISE = 0.05


@dataclass(frozen=True)
class SweptPoint:
    matrix: np.ndarray  # (output, x or y): volts for each volt of drive
    u: np.ndarray  # relative, for α and φ
    pickup: np.ndarray  # before it was subtracted, likewise


def demodulated(inverse: np.ndarray, point: Point) -> tuple[np.ndarray, np.ndarray]:
    """The (α, φ) phasors of a reduced record, and the noise in one component of each."""
    phasors = inverse @ point["tone"]
    # The median of a Rayleigh distribution, so that a spur nearby does not count.
    return phasors[:, 0], np.median(np.abs(phasors[:, 1:]), axis=1) / math.sqrt(math.log(4))


def _tones(points: list[Point]) -> np.ndarray:
    return np.array([point["tone"][:, 0] for point in points])


def fit_point(
    callback: Estimator, frame: CorrectedModulator, records: list[Point], where: str
) -> SweptPoint:
    """`records` are ± AM and ± PM, and then AM, −AM and PM with the modulator switched out."""
    points = [point for point in records if point["step"] != pickup.STEP]
    drive, timing = frame.phasors(points), np.zeros(len(points))
    if callback.evaluation > 1:
        timing = record_timing(_tones(points), drive)
        turns = np.exp(-1j * timing)
        points = [{**p, "tone": p["tone"] * turn} for p, turn in zip(points, turns, strict=True)]
    matrix = (np.linalg.pinv(drive) @ _tones(points)).T
    unseen = MeasurementError(
        f"The digitizer does not see both the AM and the PM on {where}.",
        "Check those cables, the selectors and the modulator switch, or lower --high.",
    )
    if not np.linalg.cond(matrix) < _WORST_CONDITION:
        raise unseen
    inverse, level = np.linalg.inv(matrix), np.abs(drive).max()
    found, noises = zip(*(demodulated(inverse, point) for point in points), strict=True)
    noise = np.mean(noises, axis=0) / level
    scatter = np.sqrt(np.mean(np.abs(np.array(found) - drive) ** 2, axis=0)) / level
    if noise.max() > _WORST_NOISE:
        raise unseen
    if (scatter > callback.settings.max_scatter + 4 * noise).any():
        raise MeasurementError(
            f"The digitizer's readings of {where} scatter by {scatter.max():.2%}.",
            "Look for a spur at that frequency, a drifting phase, or a loose cable, and check "
            "that the audio source's sync triggers the digitizer.",
        )
    u = np.maximum(noise, scatter) / math.sqrt(len(points) / 2)
    if not (switched_out := [point for point in records if point["step"] == pickup.STEP]):
        return SweptPoint(matrix, u, np.zeros(2))

    strays = _tones(switched_out) @ inverse.T / level  # (record, α or φ)
    size = np.abs(strays).max(axis=0)
    if size.max() > pickup.LARGEST:
        raise pickup.too_much(where, float(size.max()), " If it is only there, lower --high.")
    spread = timing_spread(timing)
    if spread > COHERENT:
        return SweptPoint(matrix, np.hypot(u, size), size)
    matrix = matrix - (np.linalg.pinv(frame.phasors(switched_out)) @ _tones(switched_out)).T
    unreversed = np.abs(strays[0] + strays[1]) / 2
    left = np.hypot(np.maximum(noise, unreversed), spread * size)
    return SweptPoint(matrix, np.hypot(u, left), size)
