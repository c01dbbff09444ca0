"""Stage 6: the 2×2 response of the system under calibration, through its own digitizer."""

import math
from typing import Any

import GTC
import numpy as np

from ampm_bluesky.analysis.causes import digitizer, pickup, switches
from ampm_bluesky.analysis.causes.harmonics import harmonic_error
from ampm_bluesky.analysis.primary.pump_phase import THETA_MOVED
from ampm_bluesky.analysis.primary.system_fit import OUTPUTS, SystemFit, fit_system, tone
from ampm_bluesky.analysis.reference.carried import carry_depth
from ampm_bluesky.analysis.reference.corrected_modulator import CorrectedModulator
from ampm_bluesky.analysis.reference.depth import MODULATOR_NEEDS, MODULATOR_WANTS
from ampm_bluesky.analysis.reference.monitor import Purity, check_purity
from ampm_bluesky.analysis.results.causes import Harmonic
from ampm_bluesky.analysis.results.primary import SystemResult
from ampm_bluesky.analysis.stage import Estimator, StageCallback
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.notices import Code
from ampm_bluesky.theory import tones
from ampm_bluesky.theory.fitting import fit_complex
from ampm_bluesky.uncertainty.ledger import Ledger
from ampm_bluesky.uncertainty.quantity import without
from ampm_bluesky.units import amplitude_db

_UNEVEN = 0.01

Complex = tuple[Any, Any]  # real and imaginary parts, as uncertain numbers


def modulus(gain: Complex) -> Any:
    return GTC.sqrt(gain[0] ** 2 + gain[1] ** 2)


def _along(gain: Complex, reference: Complex) -> Any:
    return (gain[0] * reference[0] + gain[1] * reference[1]) / modulus(reference)


def _plus(gain: Complex, share: Any, other: Complex) -> Complex:
    return gain[0] + share * other[0], gain[1] + share * other[1]


def _recorded_purity(callback: Estimator) -> Purity:
    """Whether θ still holds, from the two records by which release 1.0.0 checked that."""
    am, pm = points = callback.points("digitizer", "purity")[-2:]
    (am_x, _), (pm_x, _) = CorrectedModulator(callback.upstream).nominal(points)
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
    hidden = callback.upstream["pump_phase"].hidden_am
    return Purity(moved, noise, amplitude_db(math.hypot(10 ** (level / 20), hidden)))


class SystemCallback(StageCallback[SystemResult]):
    stage = "system"
    title = "System under calibration"
    result_type = SystemResult
    needs = MODULATOR_NEEDS
    wants = MODULATOR_WANTS

    def _plain_gains(self, ledger: Ledger, channel: str) -> tuple[Complex, Complex]:
        """Evaluation version 1: one output's volts for each volt of x and of y, with no pick-up."""
        points, frame = self.points("digitizer", "response"), CorrectedModulator(self.upstream)
        design = np.c_[frame.nominal(points), np.ones(len(points))]
        fit = fit_complex(design, [tone(point, channel) for point in points])
        scale = float(np.hypot(*fit.parameters.reshape(2, 3)[:, :2]).max()) * frame.working
        self.accept(fit, "digitizer", f"modulation at the system's {OUTPUTS[channel]}", scale)
        source = f"digitizer noise, {OUTPUTS[channel]}"
        x_re, y_re, _, x_im, y_im, _ = ledger.fitted(source, fit)
        return (x_re, x_im), (y_re, y_im)

    def _gains(self, ledger: Ledger, found: SystemFit, channel: str) -> tuple[Complex, Complex]:
        """One output's volts for each volt of x and of y, with the digitizer's own errors."""
        output, name = found.outputs[channel], OUTPUTS[channel]
        ((to_x, to_y),) = output.gains(ledger, f"digitizer noise, {name}")
        if not output.has_pickup:
            own = output.values[0, int(channel == "a")]
            to_x += pickup.unread_pickup(self, ledger, f"{name}, AM") * complex(own / abs(own))
            to_y += pickup.unread_pickup(self, ledger, f"{name}, PM") * complex(own / abs(own))
        point = self.points("digitizer", "response")[0]
        step = digitizer.step_volts(point, channel)
        error = digitizer.nonlinearity(self, ledger, f"digitizer's INL, {name}", step, point)
        noise, working = found.noise[channel], CorrectedModulator(self.upstream).working
        smoothed = 1.6 * math.sqrt(tones.white_variance(noise, len(point[f"digitizer_{channel}"])))
        if (uneven := found.unevenness[channel]) > _UNEVEN + 6 * noise / (output.gain * working):
            self.warn(
                Code.UNEVEN_GAIN,
                f"The gain of the {name} changes with the depth, by {uneven:.1%} on the digitizer, "
                "and the budget holds that. Lower digitizer_range or amplify that output, unless "
                "the system compresses or one record was wild.",
            )
        gains = []
        for gain, axis in ((to_x, "AM"), (to_y, "PM")):
            peak = abs(gain.x) * working
            rounding = digitizer.undithered_u(point, channel, noise, peak, riding=False)
            # An uneven step is more of a weaker tone, until the noise is larger than the tone.
            weaker = max(output.gain * working, smoothed) / max(peak, smoothed)
            u = math.hypot(rounding, weaker * found.unevenness[channel])
            gain *= 1 + error + ledger.error(f"digitizer's steps, {name}, {axis}", u)
            gains.append((gain.real, gain.imag))
        return gains[0], gains[1]

    def _phase_detector(
        self, ledger: Ledger, leak: Complex, phi: Complex, purity: Purity
    ) -> tuple[Complex, Complex]:
        """With what makes its answer to the modulator differ from that to a carrier's own noise.

        Each cause is a small complex gain. Its real part scales k_φ, and its imaginary part turns
        the applied AM into PM.
        """
        modulator, pull = self.upstream["modulator"], self._pull
        scale, turn = (
            switches.mixer_stray(self, ledger, part)
            + ledger.error(f"leak of the modulator switch, {part}", modulator.switch_leak / 2**0.5)
            for part in ("gain", "phase")
        )
        # k_φ goes as the carrier's level to a power from 0 to 1, and the AM leakage as its phase.
        source = "pull of the modulator switch"
        scale += ledger.error(f"{source}, gain", pull.amplitude / math.sqrt(3), pull.origin)
        scale += self._next_closure(ledger) / math.sqrt(3)
        turn += ledger.error(f"{source}, phase", pull.phase / math.sqrt(3), pull.origin)
        turn += ledger.error("drift of the pump phase", math.hypot(purity.moved, purity.noise))
        return _plus(leak, turn, phi), _plus(phi, scale, phi)

    def _am_detector(
        self, ledger: Ledger, alpha: Complex, cross: Complex
    ) -> tuple[Complex, Complex]:
        """Likewise. It is taken for a diode, whose gain goes as the level to a power up to 2."""
        modulator, pull = self.upstream["modulator"], self._pull
        scale = harmonic_error(ledger, modulator.harmonics, "AM detector", Harmonic.of_diode)
        scale += ledger.error("leak of the modulator switch, gain", modulator.switch_leak / 2**0.5)
        source = "pull of the modulator switch, gain"
        scale += 2 * ledger.error(source, pull.amplitude / math.sqrt(3), pull.origin)
        scale += 2 * self._next_closure(ledger) / math.sqrt(3)
        turn = harmonic_error(ledger, modulator.harmonics, "AM detector's null", Harmonic.of_null)
        return _plus(alpha, scale, alpha), _plus(cross, turn, alpha)

    def _next_closure(self, ledger: Ledger) -> Any:
        """The relative change of the carrier when the path switch next closes."""
        origin = self.settings.origin("relay_repeatability_db")
        return ledger.error("path switch's repeatability", switches.relay_u(self.settings), origin)

    @property
    def _pull(self) -> switches.Pull:
        """The gains are measured with the modulator switched in, and used with it out."""
        return self.upstream["pump_phase"].carrier_pull or switches.unread_pull(self.settings)

    def _check_selector(self) -> None:
        """Any output that answers to AM would pass for the AM detector, so prove that B moves."""
        diode = next(iter(self.points("digitizer", "purity")), None)
        if diode is None or diode["selector_b_route"] != "power_detector":
            return
        if not 0.8 < abs(tone(diode, "b") / tone(diode, "a")) < 1.25:
            raise MeasurementError(
                "The digitizer's two channels differ while both are on the power detector.",
                "Check that the channel B selector moves, and its cables.",
            )
        am = self.points("digitizer", "response")[0]
        if abs(tone(am, "b") / tone(diode, "b") - 1) < self.settings.max_scatter:
            self.warn(
                Code.SELECTOR_STUCK,
                "k_α is the power detector's own gain. Unless that is the system's AM detector, "
                "the channel B selector is stuck.",
            )

    def estimate(self, ledger: Ledger) -> SystemResult:
        found = fit_system(self) if self.evaluation > 1 else None
        per_volt = [
            self._gains(ledger, found, channel) if found else self._plain_gains(ledger, channel)
            for channel in OUTPUTS
        ]
        monitored, theta = self.points("lockin", "null"), self.upstream["pump_phase"].theta
        # The monitor has read θ in this very closure of the switches.
        theta = without(theta, switches.RELAY_PHASE) if monitored else theta
        frame = CorrectedModulator(self.upstream, ledger, ledger.load(theta))
        depth = carry_depth(self, ledger)

        def referred(to_x: Complex, to_y: Complex) -> tuple[Complex, Complex]:
            """The volts for unit α, and for unit φ."""
            real, imaginary = (frame.refer(pair) for pair in zip(to_x, to_y, strict=True))
            to_alpha, to_phi = ((real[k] / depth.gain, imaginary[k] / depth.gain) for k in (0, 1))
            return to_alpha, to_phi

        (leak, phi), (alpha, cross) = (referred(*gains) for gains in per_volt)
        if modulus(leak) > modulus(phi) or modulus(cross) > modulus(alpha):
            raise MeasurementError(
                "On the digitizer, the system's phase detector answers more to AM than to PM, or "
                "its AM detector more to PM than to AM.",
                "Check that the phase detector is in quadrature and reaches channel A, and that "
                "the AM detector reaches channel B.",
            )
        last = self.points("digitizer", "response")[-1]
        purity = check_purity(self, THETA_MOVED) if monitored else _recorded_purity(self)
        self._check_selector()
        if found:
            leak, phi = self._phase_detector(ledger, leak, phi, purity)
            alpha, cross = self._am_detector(ledger, alpha, cross)
        if modulus(leak).x < 3 * modulus(leak).u:
            least = amplitude_db(modulus(phi).x / (modulus(leak).x + 2 * modulus(leak).u))
            self.warn(
                Code.LEAKAGE_UNRESOLVED,
                "The AM leakage is lost in its uncertainty. Of the AM rejection, only a lower "
                f"bound of {least:.0f} dB holds.",
            )
        return SystemResult(
            k_phi=ledger.quantity(modulus(phi), "V/rad"),
            k_alpha=ledger.quantity(modulus(alpha), "V"),
            am_rejection=ledger.quantity(20 * GTC.log10(modulus(phi) / modulus(leak)), "dB"),
            k_leak=ledger.quantity(_along(leak, phi), "V"),
            k_cross=ledger.quantity(_along(cross, alpha), "V/rad"),
            frequency=last["audio_frequency"],
            full_scale=last["digitizer_full_scale"],
            residual_am_db=purity.residual_db,
            gain_change_db=depth.change_db,
            unexplained_change=depth.unexplained,
            unexplained_turn=purity.unexplained,
            timing_jitter=found.timing if found else None,
            pickup_db=found.outputs["a"].pickup_db if found else None,
        )
