"""The 2×2 response of the system under calibration, through its own digitizer.

The last step of the paper's "Calibration checklist". For peak phasors α and φ at the tone,

    phase detector = k_leak·α + k_φ·φ        AM detector = k_α·α + k_cross·φ

in the digitizer's peak volts, with (α, φ) = gain·(x, y) from the depth. The four gains are complex.
k_φ and k_α are given as moduli, k_leak and k_cross as their parts in step with those, and the AM
rejection is 20·log|k_φ/k_leak|.
"""

import math

import GTC
import numpy as np
from GTC.lib import UncertainReal

from ampm_bluesky.analysis.causes import digitizer, pickup, switches
from ampm_bluesky.analysis.causes.harmonics import harmonic_error
from ampm_bluesky.analysis.causes.unseen import unseen_by_receiver
from ampm_bluesky.analysis.primary.system_fit import OUTPUTS, OWN_AXIS, SystemFit, fit_system
from ampm_bluesky.analysis.readings import tone_phasor
from ampm_bluesky.analysis.reference.carried import carry_depth
from ampm_bluesky.analysis.reference.corrected_modulator import CorrectedModulator
from ampm_bluesky.analysis.reference.depth import MODULATOR_NEEDS, MODULATOR_WANTS
from ampm_bluesky.analysis.reference.monitor import (
    Purity,
    by_receiver,
    check_purity,
    check_recorded_null,
)
from ampm_bluesky.analysis.results.causes import Harmonic
from ampm_bluesky.analysis.results.primary import SystemResult
from ampm_bluesky.analysis.stage import StageCallback
from ampm_bluesky.contract.points import Channel, samples
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.notices import Code
from ampm_bluesky.theory import tones
from ampm_bluesky.theory.fitting import fit_complex
from ampm_bluesky.theory.iq import Real
from ampm_bluesky.uncertainty.ledger import Ledger
from ampm_bluesky.uncertainty.quantity import without
from ampm_bluesky.units import amplitude_db

_UNEVEN = 0.01

Complex = tuple[Real, Real]  # real and imaginary parts


def _modulus(gain: Complex) -> Real:
    return GTC.sqrt(gain[0] ** 2 + gain[1] ** 2)


def _size(gain: Complex) -> float:
    return GTC.value(_modulus(gain))


def _along(gain: Complex, reference: Complex) -> Real:
    """The part of `gain` that is in step with `reference`."""
    return (gain[0] * reference[0] + gain[1] * reference[1]) / _modulus(reference)


def _plus(gain: Complex, share: Real, other: Complex) -> Complex:
    """gain + share·other."""
    return gain[0] + share * other[0], gain[1] + share * other[1]


class SystemCallback(StageCallback[SystemResult]):
    stage = "system"
    title = "System under calibration"
    result_type = SystemResult
    needs = MODULATOR_NEEDS
    wants = MODULATOR_WANTS

    def _plain_gains(self, ledger: Ledger, channel: Channel) -> tuple[Complex, Complex]:
        """Evaluation version 1: one output's volts for each volt of x and of y, with no pick-up."""
        points, frame = self.points("digitizer", "response"), CorrectedModulator(self.upstream)
        design = np.c_[frame.nominal(points), np.ones(len(points))]
        fit = fit_complex(design, [tone_phasor(point, channel) for point in points])
        scale = float(np.hypot(*fit.parameters.reshape(2, 3)[:, :2]).max()) * frame.working
        self.accept(fit, "digitizer", f"modulation at the system's {OUTPUTS[channel]}", scale)
        source = f"digitizer noise, {OUTPUTS[channel]}"
        x_re, y_re, _, x_im, y_im, _ = ledger.fitted(source, fit)
        return (x_re, x_im), (y_re, y_im)

    def _gains(self, ledger: Ledger, found: SystemFit, channel: Channel) -> tuple[Complex, Complex]:
        """One output's volts for each volt of x and of y, with the digitizer's own errors."""
        output, name = found.outputs[channel], OUTPUTS[channel]
        ((to_x, to_y),) = output.gains(ledger, f"digitizer noise, {name}")
        if not output.has_pickup:
            own = output.values[0, OWN_AXIS[channel]]
            to_x += pickup.unread_pickup(self, ledger, f"{name}, AM") * complex(own / abs(own))
            to_y += pickup.unread_pickup(self, ledger, f"{name}, PM") * complex(own / abs(own))
        point = self.points("digitizer", "response")[0]
        step = digitizer.step_volts(point, channel)
        error = digitizer.nonlinearity(self, ledger, f"digitizer's INL, {name}", step, point)
        noise, working = found.noise[channel], CorrectedModulator(self.upstream).working
        # Noise spreads a record over steps as a tone of this peak would.
        smoothed = 1.6 * math.sqrt(tones.white_variance(noise, len(samples(point, channel))))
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

    def _next_closure(self, ledger: Ledger) -> UncertainReal:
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
        if not 0.8 < abs(tone_phasor(diode, "b") / tone_phasor(diode, "a")) < 1.25:
            raise MeasurementError(
                "The digitizer's two channels differ while both are on the power detector.",
                "Check that the channel B selector moves, and its cables.",
            )
        am = self.points("digitizer", "response")[0]
        if abs(tone_phasor(am, "b") / tone_phasor(diode, "b") - 1) < self.settings.max_scatter:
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
        monitored = by_receiver(self) or self.points("lockin", "null")
        theta = self.upstream["pump_phase"].theta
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
        if _size(leak) > _size(phi) or _size(cross) > _size(alpha):
            raise MeasurementError(
                "On the digitizer, the system's phase detector answers more to AM than to PM, or "
                "its AM detector more to PM than to AM.",
                "Check that the phase detector is in quadrature and reaches channel A, and that "
                "the AM detector reaches channel B.",
            )
        last = self.points("digitizer", "response")[-1]
        purity = check_purity(self) if monitored else check_recorded_null(self)
        self._check_selector()
        if found:
            leak, phi = self._phase_detector(ledger, leak, phi, purity)
            alpha, cross = self._am_detector(ledger, alpha, cross)
        if by_receiver(self):
            scale, turn = unseen_by_receiver(self, ledger, _size(cross) / _size(alpha))
            leak, phi, alpha = (
                _plus(leak, turn, phi),
                _plus(phi, scale, phi),
                _plus(alpha, scale, alpha),
            )
        leak_u = GTC.uncertainty(_modulus(leak))
        if _size(leak) < 3 * leak_u:
            least = amplitude_db(_size(phi) / (_size(leak) + 2 * leak_u))
            self.warn(
                Code.LEAKAGE_UNRESOLVED,
                "The AM leakage is lost in its uncertainty. Of the AM rejection, only a lower "
                f"bound of {least:.0f} dB holds.",
            )
        return SystemResult(
            k_phi=ledger.quantity(_modulus(phi), "V/rad"),
            k_alpha=ledger.quantity(_modulus(alpha), "V"),
            am_rejection=ledger.quantity(20 * GTC.log10(_modulus(phi) / _modulus(leak)), "dB"),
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
