"""The complex response of a noise measurement system to α and φ, against Fourier frequency."""

import hashlib
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ampm_bluesky.analysis._callback import CALLBACKS, Point, StageCallback
from ampm_bluesky.analysis._depth import MODULATOR_NEEDS, MODULATOR_WANTS, depth_gain
from ampm_bluesky.analysis._modulation import Modulation, flatness_u_db
from ampm_bluesky.analysis._quantity import Ledger, Quantity
from ampm_bluesky.analysis._result import Result
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.theory import tones

Ports = tuple[str, str]  # on the digitizer's channels A and B
Pair = tuple[float, float]

# A channel is two outputs that together determine α and φ.
CHANNELS: dict[str, tuple[Ports, ...]] = {
    "mixer": (("system_pm", "system_am"),),
    "bridge": (("bridge_i1", "bridge_q1"),),
    "dual-bridge": (("bridge_i1", "bridge_q1"), ("bridge_i2", "bridge_q2")),
}
FLAT_BAND = 0.4  # of the digitizer's sample rate
_WORST_CONDITION = 1e4
_WORST_COMPRESSION = 0.01
_ROUGH = 0.01


@dataclass(frozen=True)
class ResponseResult(Result):
    """Volts of the digitizer for unit α and φ, as [frequency][output][α or φ].

    A delay that all outputs share is of no account, so each column is turned to make its strongest
    output real. The uncertainties are relative, in amplitude, as [frequency][α or φ].
    """

    k_alpha: Quantity  # at the tone frequency: the scale of the α column
    k_phi: Quantity
    system: str
    frequency: tuple[float, ...]  # Hz
    real: tuple[tuple[Pair, ...], ...]
    imaginary: tuple[tuple[Pair, ...], ...]
    shape_u: tuple[Pair, ...]  # of the gain, apart from that of its scale
    crosstalk_u: tuple[Pair, ...]  # of what the other quantity leaves after correction
    level: float  # of the swept tone, against the working level
    flatness_db: float  # the half-width taken for its depth away from the tone frequency
    full_scale: float  # the digitizer's range, V

    @property
    def channels(self) -> tuple[Ports, ...]:
        return CHANNELS[self.system]

    @property
    def matrix(self) -> np.ndarray:
        return np.asarray(np.array(self.real) + 1j * np.array(self.imaginary))

    def at(self, frequency: Any) -> np.ndarray:
        """The matrix between the swept points. Beyond the ends it is held."""
        return _interpolate(np.array(self.frequency), self.matrix, frequency)

    def inverse(self, frequency: Any, channel: int = 0) -> np.ndarray:
        """From one channel's two outputs to (α, φ)."""
        return np.linalg.inv(self.at(frequency)[..., 2 * channel : 2 * channel + 2, :])

    def between(self, rows: tuple[Pair, ...], frequency: Any) -> np.ndarray:
        """`shape_u` or `crosstalk_u` at other frequencies, as (α or φ, frequency)."""
        return onto(frequency, self.frequency, np.transpose(rows))


def onto(frequency: Any, known: Any, rows: Any) -> np.ndarray:
    """Each row at other frequencies, on straight lines against log frequency."""
    return np.array([np.interp(np.log(frequency), np.log(known), row) for row in rows])


def _interpolate(swept: np.ndarray, matrix: np.ndarray, frequency: Any) -> np.ndarray:
    from scipy.interpolate import CubicSpline

    within = np.clip(frequency, swept[0], swept[-1])
    return np.asarray(CubicSpline(np.log(swept), matrix)(np.log(within)))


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
    return {**point, **digests(point), "tone": tones.phasors(record, rate, frequencies)}


def demodulated(inverse: np.ndarray, point: Point) -> tuple[np.ndarray, np.ndarray]:
    """The (α, φ) phasors of a reduced record, and the noise in one component of each."""
    phasors = inverse @ point["tone"]
    # The median of a Rayleigh distribution, so that a spur nearby does not count.
    return phasors[:, 0], np.median(np.abs(phasors[:, 1:]), axis=1) / math.sqrt(math.log(4))


def modulation_then(callback: StageCallback[Any]) -> Modulation:
    """The modulator as the run knew it: the θ and ε of another day do not describe its drives."""
    stored = callback.ours["corrections"]
    stages = [stage for stage in (*MODULATOR_NEEDS, "linearity") if stage in stored]
    return Modulation({s: CALLBACKS[s].result_type.load(stored[s]) for s in stages})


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

    def _fit(self, frame: Modulation, points: list[Point]) -> tuple[np.ndarray, np.ndarray]:
        """One channel at one frequency: volts per volt of drive, and the relative u of each row."""
        where = f"{' and '.join(ports_of(points[0]))} at {points[0]['audio_frequency']:g} Hz"
        if points[0]["audio_frequency"] > FLAT_BAND * points[0]["digitizer_sample_rate"]:
            raise MeasurementError(
                f"The digitizer samples too slowly for {where}.", "Ask for a lower top (--high)."
            )
        drive = frame.nominal(points)
        matrix = (np.linalg.pinv(drive) @ np.array([point["tone"][:, 0] for point in points])).T
        unseen = MeasurementError(
            f"The digitizer does not see both the AM and the PM on {where}.",
            "Check those cables, the selectors and the modulator switch, or lower --high.",
        )
        if not np.linalg.cond(matrix) < _WORST_CONDITION:
            raise unseen
        found, noises = zip(*(demodulated(np.linalg.inv(matrix), p) for p in points), strict=True)
        level = np.abs(drive).max()
        noise = np.mean(noises, axis=0) / level
        scatter = np.sqrt(np.mean(np.abs(np.array(found) - drive) ** 2, axis=0)) / level
        if noise.max() > 0.05:
            raise unseen
        if (scatter > self.settings.max_scatter + 4 * noise).any():
            raise MeasurementError(
                f"The digitizer's readings of {where} scatter by {scatter.max():.2%}.",
                "Look for a spur at that frequency, a drifting phase, or a loose cable, and check "
                "that the audio source's sync triggers the digitizer.",
            )
        return matrix, np.maximum(noise, scatter) / math.sqrt(len(points) / 2)

    def _sweep(self, frame: Modulation) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        groups: dict[float, dict[Ports, list[Point]]] = {}
        for point in self.points("digitizer", "sweep"):
            by_ports = groups.setdefault(point["audio_frequency"], {})
            by_ports.setdefault(ports_of(point), []).append(point)
        channels, swept = CHANNELS[self.parameters["system"]], sorted(groups)
        fits = [[self._fit(frame, groups[f][ports]) for ports in channels] for f in swept]
        matrix = np.array([np.vstack([m for m, _ in row]) for row in fits])
        noise = np.array([np.max([u for _, u in row], axis=0) for row in fits])
        strongest = np.abs(matrix).min(axis=0).argmax(axis=0)
        turn = np.exp(-1j * np.angle(matrix[:, strongest, [0, 1]]))
        return np.array(swept), matrix * turn[:, None, :], noise

    def _roughness(self, swept: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        """The error between points, taken as a quarter of that where one point is left out."""
        errors = []
        for k in range(1, len(swept) - 1):
            guess = _interpolate(np.delete(swept, k), np.delete(matrix, k, axis=0), swept[k])
            miss = np.linalg.inv(matrix[k].reshape(-1, 2, 2)) @ guess.reshape(-1, 2, 2) - np.eye(2)
            errors.append(np.abs(miss).max(axis=0) / 4)
        rough = np.array([errors[0], *errors, errors[-1]])
        if rough.max() > _ROUGH:
            self.warn(
                f"The response changes too fast near {swept[rough.max(axis=(1, 2)).argmax()]:g} Hz "
                "for the points of the sweep, and the band is wider there."
            )
        return rough

    def _compression(self, frame: Modulation, response: ResponseResult) -> np.ndarray:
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

    def estimate(self, ledger: Ledger) -> ResponseResult:
        frame = modulation_then(self)
        swept, matrix, noise = self._sweep(frame)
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
            flatness_db=self.parameters["flatness_db"],
            full_scale=self.points("digitizer", "sweep")[-1]["digitizer_full_scale"],
        )
        tone, gains, moduli = self._scale(ledger, per_volt)
        losses = self._compression(frame, per_volt)
        k_alpha, k_phi = (
            ledger.quantity(gain * (1 + ledger.error(f"compression, {name}", loss)), unit)
            for gain, loss, name, unit in zip(gains, losses, "αφ", ("V", "V/rad"), strict=True)
        )
        rough = self._roughness(swept, matrix)
        flatness = 10 ** (flatness_u_db(per_volt.flatness_db, swept, tone) / 20) - 1
        at_tone = per_volt.between(per_volt.shape_u, tone)
        shape = noise**2 + at_tone**2 + rough[:, [0, 1], [0, 1]] ** 2 + flatness[:, None] ** 2
        angles = self.upstream["pump_phase"].theta.u, self.upstream["modulator"].psi.u
        crosstalk = noise**2 + rough[:, [0, 1], [1, 0]] ** 2 + math.hypot(*angles) ** 2
        matrix = matrix * np.array([k_alpha.value, k_phi.value]) / moduli
        return replace(
            per_volt,
            k_alpha=k_alpha,
            k_phi=k_phi,
            real=nested(matrix.real),
            imaginary=nested(matrix.imag),
            shape_u=nested(np.sqrt(shape)),
            crosstalk_u=nested(np.sqrt(crosstalk)),
        )


class BridgeResponseCallback(ResponseCallback):
    """The depth gives the scale. k_α and k_φ are the moduli of the first channel's (I, Q)."""

    stage = "bridge_response"
    title = "Response of the bridge"
    needs = (*MODULATOR_NEEDS, "balance")

    def _scale(self, ledger: Ledger, response: ResponseResult) -> tuple[float, list[Any], Any]:
        frame, tone = Modulation(self.upstream, ledger), self.settings.tone_frequency
        volts, gain = response.level * frame.working, depth_gain(self, ledger)
        x, _ = frame.envelope(*frame.drive(volts, 0))
        _, y = frame.envelope(*frame.drive(0, volts))
        moduli = np.linalg.norm(response.at(tone)[:2], axis=0)
        pairs = zip(moduli.tolist(), (x, y), strict=True)
        return tone, [modulus * volts / (drive * gain) for modulus, drive in pairs], moduli
