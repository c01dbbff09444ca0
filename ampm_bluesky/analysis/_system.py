"""Stage 6: the 2×2 response of the system under calibration, through its own digitizer."""

import math
from dataclasses import dataclass
from typing import Any

import GTC
import numpy as np

from ampm_bluesky.analysis._callback import Point, StageCallback
from ampm_bluesky.analysis._depth import MODULATOR_NEEDS, MODULATOR_WANTS, depth_gain
from ampm_bluesky.analysis._modulation import Modulation
from ampm_bluesky.analysis._pump_phase import THETA_MOVED
from ampm_bluesky.analysis._quantity import Ledger, Quantity
from ampm_bluesky.analysis._result import Result
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.theory import tones
from ampm_bluesky.theory.fitting import fit_complex

Complex = tuple[Any, Any]  # real and imaginary parts, as uncertain numbers


@dataclass(frozen=True)
class SystemResult(Result):
    """The gains are moduli, in the digitizer's own volts, at `frequency`."""

    k_phi: Quantity
    k_alpha: Quantity
    am_rejection: Quantity
    k_leak: Quantity  # of the phase detector to α; positive when in step with its response to φ
    k_cross: Quantity  # of the AM detector to φ, likewise
    frequency: float  # Hz
    full_scale: float  # the digitizer's range, V
    residual_am_db: float  # in the pure PM, on the power detector afterwards


def tone(point: Point, channel: str) -> complex:
    """The peak phasor of the audio source's tone in one digitizer record."""
    record, rate = point[f"digitizer_{channel}"], point["digitizer_sample_rate"]
    return complex(tones.phasors(record, rate, point["audio_frequency"])[0])


def modulus(gain: Complex) -> Any:
    return GTC.sqrt(gain[0] ** 2 + gain[1] ** 2)


def _along(gain: Complex, reference: Complex) -> Any:
    return (gain[0] * reference[0] + gain[1] * reference[1]) / modulus(reference)


def residual_am_db(callback: StageCallback[Any]) -> float:
    """Check on the power detector that θ still holds, from records of AM and then of PM."""
    am, pm = points = callback.points("digitizer", "purity")[-2:]
    (am_x, _), (pm_x, _) = Modulation(callback.upstream).nominal(points)
    full = tone(am, "a")
    noise = tones.phasor_noise(
        pm["digitizer_a"], pm["digitizer_sample_rate"], pm["audio_frequency"]
    )
    if abs(full) < 30 * noise:
        raise MeasurementError(
            "The digitizer sees no AM at the power detector.",
            "Check the power detector's cable, the modulator switch and the channel A selector.",
        )
    ratio, noise = (tone(pm, "a") / full).real, noise / abs(full)
    what = "AM that the power detector now sees in the pure PM"
    level = callback.check_residual(what, ratio, THETA_MOVED, noise)
    moved = ratio - pm_x / am_x  # less what a rounded drive explains
    theta = callback.upstream["pump_phase"].theta
    callback.note_change("The pump phase θ", moved, math.hypot(noise, theta.u))
    return level


class SystemCallback(StageCallback[SystemResult]):
    stage = "system"
    title = "System under calibration"
    result_type = SystemResult
    needs = MODULATOR_NEEDS
    wants = MODULATOR_WANTS

    def _gains(self, ledger: Ledger, channel: str, name: str) -> tuple[Complex, Complex]:
        """One output's response to α and to φ."""
        points = self.points("digitizer", "response")
        frame = Modulation(self.upstream, ledger)
        design = np.c_[frame.nominal(points), np.ones(len(points))]
        fit = fit_complex(design, [tone(point, channel) for point in points])
        scale = float(np.hypot(*fit.parameters.reshape(2, 3)[:, :2]).max()) * frame.working
        self.accept(fit, "digitizer", f"modulation at the system's {name}", scale)
        x_re, y_re, _, x_im, y_im, _ = ledger.fitted(f"digitizer noise, {name}", fit)
        gain = depth_gain(self, ledger)
        real, imaginary = frame.refer((x_re, y_re)), frame.refer((x_im, y_im))
        return (real[0] / gain, imaginary[0] / gain), (real[1] / gain, imaginary[1] / gain)

    def _check_selector(self) -> None:
        """Any output that answers to AM would pass for the AM detector, so prove that B moves."""
        diode = self.points("digitizer", "purity")[-2]
        if diode["selector_b_route"] != "power_detector":
            return
        if not 0.8 < abs(tone(diode, "b") / tone(diode, "a")) < 1.25:
            raise MeasurementError(
                "The digitizer's two channels differ while both are on the power detector.",
                "Check that the channel B selector moves, and its cables.",
            )
        am = self.points("digitizer", "response")[0]
        if abs(tone(am, "b") / tone(diode, "b") - 1) < self.settings.max_scatter:
            self.warn(
                "k_α is the power detector's own gain. Unless that is the system's AM detector, "
                "the channel B selector is stuck."
            )

    def estimate(self, ledger: Ledger) -> SystemResult:
        leak, phi = self._gains(ledger, "a", "phase detector")
        alpha, cross = self._gains(ledger, "b", "AM detector")
        if modulus(leak) > modulus(phi) or modulus(cross) > modulus(alpha):
            raise MeasurementError(
                "On the digitizer, the system's phase detector answers more to AM than to PM, or "
                "its AM detector more to PM than to AM.",
                "Check that the phase detector is in quadrature and reaches channel A, and that "
                "the AM detector reaches channel B.",
            )
        last = self.points("digitizer", "response")[-1]
        residual = residual_am_db(self)
        self._check_selector()
        if modulus(leak).x < 3 * modulus(leak).u:
            self.warn("The AM leakage is lost in noise: the AM rejection is only a lower bound.")
        return SystemResult(
            k_phi=ledger.quantity(modulus(phi), "V/rad"),
            k_alpha=ledger.quantity(modulus(alpha), "V"),
            am_rejection=ledger.quantity(20 * GTC.log10(modulus(phi) / modulus(leak)), "dB"),
            k_leak=ledger.quantity(_along(leak, phi), "V"),
            k_cross=ledger.quantity(_along(cross, alpha), "V/rad"),
            frequency=last["audio_frequency"],
            full_scale=last["digitizer_full_scale"],
            residual_am_db=residual,
        )
