"""The complex response of a noise measurement system to α and φ, against Fourier frequency."""

import hashlib
from dataclasses import replace
from typing import Any

import numpy as np

from ampm_bluesky.analysis.causes import digitizer, pickup, switches
from ampm_bluesky.analysis.noise.swept_point import SweptPoint, demodulated, fit_point
from ampm_bluesky.analysis.reference.away import FLAT_HZ, AwayFromTone, away_from_tone
from ampm_bluesky.analysis.reference.corrected_modulator import CorrectedModulator
from ampm_bluesky.analysis.reference.depth import MODULATOR_NEEDS, MODULATOR_WANTS
from ampm_bluesky.analysis.results.by_stage import ResultsByStage
from ampm_bluesky.analysis.results.response import (
    CHANNELS,
    Ports,
    ResponseResult,
    interpolate,
)
from ampm_bluesky.analysis.stage import CALLBACKS, Estimator, StageCallback
from ampm_bluesky.contract.points import Point
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.notices import Code
from ampm_bluesky.theory import tones
from ampm_bluesky.uncertainty.ledger import Ledger
from ampm_bluesky.uncertainty.quantity import Quantity

FLAT_BAND = 0.4  # of the digitizer's sample rate
_WORST_COMPRESSION = 0.01
_ROUGH = 0.01
_PLAN_FLATNESS_DB = 0.1  # the plans' default, which leaves the figure to the settings


def nested(array: np.ndarray) -> Any:
    """An array as the tuples that a result holds."""
    return tuple(array.tolist() if array.ndim == 1 else map(nested, array))


def ports_of(point: Point) -> Ports:
    return point["selector_a_route"], point["selector_b_route"]


def record_of(point: Point) -> np.ndarray:
    return np.array([point["digitizer_a"], point["digitizer_b"]])


def digests(point: Point) -> dict[str, str]:
    """Stand-ins for the two records, which still give a frozen digitizer away."""
    keys = ("digitizer_a", "digitizer_b")
    return {key: hashlib.sha256(np.asarray(point[key]).tobytes()).hexdigest()[:16] for key in keys}


def reduced_to_tone(point: Point) -> Point:
    """`tone` holds each channel's phasor, and then eight of noise from just above it."""
    record, rate = record_of(point), point["digitizer_sample_rate"]
    frequencies = point["audio_frequency"] + 6 * np.arange(9) * rate / record.shape[1]
    kept: dict[str, Any] = {"tone": tones.phasors(record, rate, frequencies)}
    if point["step"] == "half":
        kept["step_volts"] = digitizer.step_volts(point, "a")
    return {**point, **digests(point), **kept}


def given_flatness(flatness_db: float) -> float | None:
    """A plan's `flatness_db`, unless that is its default."""
    return None if flatness_db == _PLAN_FLATNESS_DB else flatness_db


def modulation_then(callback: Estimator) -> CorrectedModulator:
    """The modulator as the run knew it: the θ and ε of another day do not describe its drives."""
    stored = callback.ours["corrections"]
    stages = [stage for stage in (*MODULATOR_NEEDS, "linearity") if stage in stored]
    return CorrectedModulator(
        ResultsByStage(CALLBACKS[s].result_type.load(stored[s]) for s in stages)
    )


class ResponseCallback(StageCallback[ResponseResult]):
    """The sweep gives the shape, and the calibration's k_α and k_φ give the scale."""

    stage = "response"
    title = "Response against Fourier frequency"
    result_type = ResponseResult
    needs = (*MODULATOR_NEEDS, "system")
    wants = MODULATOR_WANTS
    command = "measure"

    def keep(self, instrument: str, seq_num: int, point: Point) -> Point:
        return reduced_to_tone(point) if instrument == "digitizer" else point

    def _fit(self, frame: CorrectedModulator, points: list[Point]) -> SweptPoint:
        where = f"{' and '.join(ports_of(points[0]))} at {points[0]['audio_frequency']:g} Hz"
        if points[0]["audio_frequency"] > FLAT_BAND * points[0]["digitizer_sample_rate"]:
            raise MeasurementError(
                f"The digitizer samples too slowly for {where}.", "Ask for a lower top (--high)."
            )
        return fit_point(self, frame, points, where)

    def _sweep(
        self, frame: CorrectedModulator
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The frequencies, and at each the matrix, its relative u and the pick-up."""
        groups: dict[float, dict[Ports, list[Point]]] = {}
        for point in self.points("digitizer", "sweep", pickup.STEP):
            by_ports = groups.setdefault(point["audio_frequency"], {})
            by_ports.setdefault(ports_of(point), []).append(point)
        channels, swept = CHANNELS[self.parameters["system"]], sorted(groups)
        fits = [[self._fit(frame, groups[f][ports]) for ports in channels] for f in swept]
        matrix = np.array([np.vstack([fit.matrix for fit in row]) for row in fits])
        noise = np.array([np.max([fit.u for fit in row], axis=0) for row in fits])
        stray = np.array([np.max([fit.pickup for fit in row], axis=0) for row in fits])
        strongest = np.abs(matrix).min(axis=0).argmax(axis=0)
        turn = np.exp(-1j * np.angle(matrix[:, strongest, [0, 1]]))
        return np.array(swept), matrix * turn[:, None, :], noise, stray

    def _roughness(self, swept: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        """The error between points, taken as a quarter of that where one point is left out."""
        errors = []
        for k in range(1, len(swept) - 1):
            guess = interpolate(np.delete(swept, k), np.delete(matrix, k, axis=0), swept[k])
            miss = np.linalg.inv(matrix[k].reshape(-1, 2, 2)) @ guess.reshape(-1, 2, 2) - np.eye(2)
            errors.append(np.abs(miss).max(axis=0) / 4)
        rough = np.array([errors[0], *errors, errors[-1]])
        if rough.max() > _ROUGH:
            self.warn(
                Code.ROUGH_RESPONSE,
                f"The response changes too fast near {swept[rough.max(axis=(1, 2)).argmax()]:g} Hz "
                "for the points of the sweep, and the band is wider there.",
            )
        return rough

    def _compression(self, frame: CorrectedModulator, response: ResponseResult) -> np.ndarray:
        """The relative loss of gain at the sweep's level, from a tone of half that level."""
        worst = np.zeros(2)
        for point in self.points("digitizer", "half"):
            channel = response.channels.index(ports_of(point))
            found, noise = demodulated(response.inverse(point["audio_frequency"], channel), point)
            drive = np.abs(frame.nominal([point])[0])
            loss = 4 / 3 * np.abs(np.abs(found) / drive - 1)  # it grows as the level squared
            if (loss > _WORST_COMPRESSION + 8 * noise / drive).any():
                raise MeasurementError(
                    f"The gain to {' and '.join(ports_of(point))} changes by {loss.max():.1%} with "
                    "the level of the reference tone.",
                    "Lower the system's gain, or lower drive_current and calibrate again.",
                )
            worst = np.maximum(worst, loss)
        return worst

    def _scale(self, ledger: Ledger, response: ResponseResult) -> tuple[float, list[Any], Any]:
        """Where k_α and k_φ hold, their values, and the moduli per volt that they stand for."""
        system = self.upstream["system"]
        moduli = np.abs(response.at(system.frequency))[[1, 0], [0, 1]]
        return system.frequency, [ledger.load(system.k_alpha), ledger.load(system.k_phi)], moduli

    def _impurities(self, ledger: Ledger) -> list[Any]:
        """Zeros, uncertain by the φ that the sweep took for α, and the α that it took for φ."""
        system = self.upstream["system"]
        pairs = (system.k_cross, system.k_alpha), (system.k_leak, system.k_phi)
        turned = switches.relay_phase_error(self.settings, ledger)
        return [ledger.load(leak) / own.value + turned for leak, own in pairs]

    def _away(self, top: float) -> AwayFromTone:
        flatness_db = given_flatness(self.parameters["flatness_db"])
        away = away_from_tone(
            self.settings, self.upstream["modulator"], self.evaluation, flatness_db
        )
        if top > FLAT_HZ[1] and away.flatness_origin.basis == "assumed" and self.evaluation > 1:
            self.warn(
                Code.FLATNESS_ASSUMED,
                f"Above {FLAT_HZ[1] / 1e3:g} kHz the depth's flatness is assumed to worsen as the "
                f"frequency, to ±{away.flatness_db * top / FLAT_HZ[1]:.2g} dB at the top. State "
                "flatness_db and drive_mismatch for the whole band.",
            )
        return away

    def _crosstalk(
        self, ledger: Ledger, away: AwayFromTone, swept: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, set[str]]:
        """From the modulator's impurity: the variance, its assumed part, and that part's settings.

        The arrays are (frequency, α or φ).
        """
        if self.evaluation == 1:
            angles = self.upstream["pump_phase"].theta, self.upstream["modulator"].psi
            both = ledger.load(angles[0]) + ledger.load(angles[1])
            variance = np.full((len(swept), 2), angles[0].u ** 2 + angles[1].u ** 2)
            at_tone = [ledger.quantity(both, "1")] * 2
        else:
            at_tone = [ledger.quantity(each, "1") for each in self._impurities(ledger)]
            variance = np.array([[each.u**2 for each in at_tone]] * len(swept))
        assumed = variance * [each.assumed_share for each in at_tone]
        settings = {key for each in at_tone for term in each.terms for key in term.settings}
        if self.evaluation > 1:
            mismatch = away.mismatch_u(swept)[:, None] ** 2
            variance += mismatch + away.quadrature_u(swept)[:, None] ** 2
            assumed += mismatch * (away.mismatch_origin.basis == "assumed")
            settings |= set(away.mismatch_origin.settings)
        return variance, assumed, settings

    def estimate(self, ledger: Ledger) -> ResponseResult:
        frame = modulation_then(self)
        swept, matrix, noise, stray = self._sweep(frame)
        away = self._away(swept[-1])
        unit = Quantity(1.0, "")
        per_volt = ResponseResult(
            unit,
            unit,
            self.parameters["system"],
            nested(swept),
            nested(matrix.real),
            nested(matrix.imag),
            shape_u=nested(noise),
            crosstalk_u=nested(noise),
            level=self.parameters["level"],
            flatness_db=away.flatness_db,
            full_scale=self.points("digitizer", "sweep")[-1]["digitizer_full_scale"],
        )
        tone, gains, moduli = self._scale(ledger, per_volt)
        losses = self._compression(frame, per_volt)
        k_alpha, k_phi = (
            ledger.quantity(gain * (1 + ledger.error(f"compression, {name}", loss)), unit)
            for gain, loss, name, unit in zip(gains, losses, "αφ", ("V", "V/rad"), strict=True)
        )
        rough = self._roughness(swept, matrix)
        flatness = 10 ** (away.depth_u_db(swept) / 20) - 1
        at_tone = per_volt.between(per_volt.shape_u, tone)
        shape = noise**2 + at_tone**2 + rough[:, [0, 1], [0, 1]] ** 2 + flatness[:, None] ** 2
        impurity, assumed, settings = self._crosstalk(ledger, away, swept)
        crosstalk = noise**2 + rough[:, [0, 1], [1, 0]] ** 2
        assumed_flatness = flatness * (away.flatness_origin.basis == "assumed")
        # The modulator's impurity is the same in a later check, but for its switch's phase.
        margin = 4 * np.sqrt(crosstalk + switches.relay_phase_u(self.settings) ** 2) + 2 * stray
        matrix = matrix * np.array([k_alpha.value, k_phi.value]) / moduli
        return replace(
            per_volt,
            k_alpha=k_alpha,
            k_phi=k_phi,
            real=nested(matrix.real),
            imaginary=nested(matrix.imag),
            shape_u=nested(np.sqrt(shape)),
            crosstalk_u=nested(np.sqrt(crosstalk + impurity)),
            assumed_shape_u=nested(np.c_[assumed_flatness, assumed_flatness]),
            assumed_crosstalk_u=nested(np.sqrt(assumed)),
            assumed_settings=tuple(sorted(settings | set(away.flatness_origin.settings))),
            check_margin=nested(margin) if self.evaluation > 1 else (),
        )
