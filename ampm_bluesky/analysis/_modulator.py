"""Stage 2: the LO null, ψ and ε of the I-Q modulator."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ampm_bluesky.analysis._callback import Point, StageCallback, lockin_phasors
from ampm_bluesky.analysis._detector import check_plausible, corrected, on_q
from ampm_bluesky.analysis._quantity import Ledger, Quantity
from ampm_bluesky.analysis._result import Result
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.theory import iq
from ampm_bluesky.theory.fitting import Fit, common_phase, fit_phasors, fit_readings


@dataclass(frozen=True)
class ModulatorResult(Result):
    psi: Quantity
    epsilon: Quantity
    bias_i: Quantity  # the dc that nulls the LO
    bias_q: Quantity
    amplitude: float  # the peak drive at which ε holds, V
    leakage_db: float | None  # of a fresh reading, against one sideband
    image_db: float | None


@dataclass(frozen=True)
class Imbalance(Result):
    psi: Quantity
    epsilon: Quantity
    theta: Quantity


def drives(points: list[Point]) -> np.ndarray:
    """The peak volts on the I and Q inputs, as the audio source read them back."""
    return np.array([(p["audio_amplitude_i"], p["audio_amplitude_q"]) for p in points], float)


def channel_design(inputs: ArrayLike, second: ArrayLike) -> np.ndarray:
    """Rows for a 2×2 matrix and two offsets; `second` is 1 where the second output was read."""
    rows = np.c_[np.asarray(inputs, float), np.ones(len(np.asarray(inputs)))]
    chosen = np.asarray(second, float)[:, None]
    return np.hstack([rows * (1 - chosen), rows * chosen])


def channel_matrix(parameters: list[Any]) -> iq.Matrix:
    return (parameters[0], parameters[1]), (parameters[3], parameters[4])


def fit_imbalance(drive: ArrayLike, response: ArrayLike) -> Imbalance:
    """ψ, ε and θ from rows of (v_I, v_Q) and of the (x, y) that they gave."""
    count = len(np.asarray(drive))
    design = np.stack([channel_design(drive, np.full(count, k)) for k in (0, 1)], axis=1)
    # A recorded table is taken as it is: its owner knows best which rows to leave out.
    fit = fit_readings(design, response, floor=np.inf)
    if fit.dof < 1:
        raise ValueError("At least four rows are needed.")
    channel = channel_matrix(list(fit.parameters))
    if fit.scatter > 0.2 * np.ptp(np.asarray(response), axis=0).max() or not np.any(channel):
        raise ValueError("The responses do not follow the drives.")
    ledger = Ledger("table")
    psi, epsilon, theta = iq.modulator_errors(channel_matrix(ledger.fitted("scatter", fit)))
    return Imbalance(
        ledger.quantity(psi, "rad"), ledger.quantity(epsilon, "1"), ledger.quantity(theta, "rad")
    )


def _watts(point: Point) -> float:
    return float(1e-3 * 10 ** (point["analyzer_power"] / 10))


def check_ratio(callback: StageCallback[Any], step: str) -> float | None:
    """The amplitude of the analyzer's last `step` reading against the wanted sideband's."""
    wanted, unwanted = callback.points("analyzer", "wanted"), callback.points("analyzer", step)
    return (_watts(unwanted[-1]) / _watts(wanted[-1])) ** 0.5 if wanted and unwanted else None


class ModulatorCallback(StageCallback[ModulatorResult]):
    stage = "modulator"
    title = "Modulator: LO null, ψ and ε"
    result_type = ModulatorResult
    needs = ("detector",)

    def _paraboloid(self) -> tuple[Fit, np.ndarray]:
        """Leakage power against the two biases, about the best point so far."""
        points = self.points("analyzer", "null")
        power = np.array([_watts(point) for point in points])
        bias = np.array([(point["audio_offset_i"], point["audio_offset_q"]) for point in points])
        if power.max() < 1.5 * power.min():
            raise MeasurementError(
                "The LO leakage on the spectrum analyzer does not follow the modulator's bias.",
                "Check the audio source's cables, the modulator switch, the carrier path switch "
                "and the analyzer's input.",
            )
        centre = bias[power.argmin()]
        i, q = (bias - centre).T
        # An analyzer's noise is in dB, so each reading is weighted by its own power.
        design = np.c_[i * i, q * q, i * q, i, q, np.ones_like(i)] / power[:, None]
        fit = fit_readings(design, np.ones_like(power), floor=0.05)
        a, b, c = fit.parameters[:3]
        if not (a > 0 and 0.1 < b / a < 10 and c * c < 3 * a * b):
            raise MeasurementError(
                "The LO leakage on the spectrum analyzer has no minimum in the two biases.",
                "Check both cables from the audio source to the modulator, and that the "
                "analyzer's readings are steady.",
            )
        return fit, centre

    def bias(self, ledger: Ledger | None = None) -> iq.Vector:
        """The vertex of the paraboloid."""
        fit, centre = self._paraboloid()
        a, b, c, d, e, _ = ledger.fitted("analyzer noise", fit) if ledger else fit.parameters
        step = iq.apply(iq.inverse(((2 * a, c), (c, 2 * b))), (d, e))
        return float(centre[0]) - step[0], float(centre[1]) - step[1]

    def turn(self) -> float:
        """θ between modulator and detector, within ±π/2, from the last two readings on I."""
        phasors = lockin_phasors(self.points("lockin", "turn")[-2:])
        raw = (phasors * np.exp(-1j * common_phase(phasors))).real
        x, y = iq.apply(self.upstream["detector"].matrix(), (raw[0], raw[1]))
        return common_phase(complex(x, y))

    def _check(self, step: str, what: str) -> float | None:
        ratio = check_ratio(self, step)
        remedy = (
            "Check for drift, that the spectrum analyzer's floor is low enough, and that the "
            "carrier path switch really opens."
        )
        return None if ratio is None else self.check_residual(f"modulator's {what}", ratio, remedy)

    def estimate(self, ledger: Ledger) -> ModulatorResult:
        points = self.points("lockin", "channel")
        fit = fit_phasors(channel_design(drives(points), on_q(points)), lockin_phasors(points))
        self.accept(fit, "lockin", "modulator at the I-Q detector")
        raw = channel_matrix(ledger.fitted("lock-in noise, modulator", fit))
        channel = corrected(self, ledger, raw)
        psi, epsilon, _ = iq.modulator_errors(channel)
        suspects = "I and Q are swapped at the modulator or at the detector"
        check_plausible("I-Q modulator", psi, epsilon, suspects)
        bias_i, bias_q = self.bias(ledger)
        return ModulatorResult(
            psi=ledger.quantity(psi, "rad"),
            epsilon=ledger.quantity(epsilon, "1"),
            bias_i=ledger.quantity(bias_i, "V"),
            bias_q=ledger.quantity(bias_q, "V"),
            amplitude=float(np.abs(drives(points)).max()),
            leakage_db=self._check("leakage", "LO leakage after the null"),
            image_db=self._check("image", "image after correction"),
        )
