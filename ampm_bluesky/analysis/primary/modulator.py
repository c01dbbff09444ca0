"""The LO null, ψ and ε of the I-Q modulator.

The paper's "Correction of the I-Q modulator". Behind the corrected detector, a drive V_m on I and
then on Q gives

    (v_x, v_y) = ½·V_m·(cos θ, sin θ)
    (v_x, v_y) = ½·V_m·(1+ε)·(−sin(θ+ψ), cos(θ+ψ))

The paper prints the second without its minus sign. The two are the columns of the channel, whose
lengths give ε, and whose angles give ψ in rad. This θ is only that against the detector's pump.
"""

import cmath
import math

import GTC
import numpy as np
from GTC.lib import UncertainReal

from ampm_bluesky.analysis.causes import pickup, switches
from ampm_bluesky.analysis.causes.harmonics import harmonic_error, read_harmonics
from ampm_bluesky.analysis.checks import Change, check_residual
from ampm_bluesky.analysis.primary.channel import (
    channel_design,
    channel_matrix,
    check_plausible,
    corrected,
)
from ampm_bluesky.analysis.primary.lo_null import null_bias
from ampm_bluesky.analysis.readings import PORTS, drive_phasors, drives, lockin_phasors, on_q
from ampm_bluesky.analysis.results.causes import Harmonic
from ampm_bluesky.analysis.results.primary import ModulatorResult
from ampm_bluesky.analysis.stage import Estimator, StageCallback
from ampm_bluesky.theory import iq
from ampm_bluesky.theory.fitting import common_phase, fit_phasors
from ampm_bluesky.theory.iq import Real
from ampm_bluesky.uncertainty.ledger import Ledger
from ampm_bluesky.units import watts

_PRODUCT_MISMATCH = 0.2  # between the harmonic products of two mixers of one type


def check_ratio(callback: Estimator, step: str) -> float | None:
    """The amplitude of the analyzer's last `step` reading against the wanted sideband's."""
    wanted, unwanted = callback.points("analyzer", "wanted"), callback.points("analyzer", step)
    return (
        (watts(unwanted[-1]["analyzer_power"]) / watts(wanted[-1]["analyzer_power"])) ** 0.5
        if wanted and unwanted
        else None
    )


class ModulatorCallback(StageCallback[ModulatorResult]):
    stage = "modulator"
    title = "Modulator: LO null, ψ and ε"
    result_type = ModulatorResult
    needs = ("detector",)

    def bias(self) -> tuple[float, float]:
        """The biases that null the LO, as far as the readings go, in V."""
        bias_i, bias_q = self._vertex(Ledger(""))
        return GTC.value(bias_i), GTC.value(bias_q)

    def _vertex(self, ledger: Ledger) -> iq.Vector[Real]:
        points = self.points("analyzer", "null")
        power = np.array([watts(point["analyzer_power"]) for point in points])
        return null_bias(ledger, points, power, "analyzer")

    def turn(self) -> float:
        """θ between modulator and detector, within ±π/2, from the last two readings on I."""
        phasors = lockin_phasors(self.points("lockin", "turn")[-2:])
        raw = (phasors * np.exp(-1j * common_phase(phasors))).real
        x, y = iq.apply(self.upstream["detector"].matrix(), (float(raw[0]), float(raw[1])))
        return common_phase(complex(x, y))

    def harmonics(self) -> tuple[Harmonic, ...]:
        """Raises if they are too strong, which a plan asks before it goes on."""
        return read_harmonics(self) if self.evaluation > 1 else ()

    def _check(self, step: str, what: str, explained: float = 0.0) -> float | None:
        if (ratio := check_ratio(self, step)) is None:
            return None
        remedy = (
            "Check for drift, that the spectrum analyzer's floor is low enough, and that the "
            "carrier path switch really opens."
        )
        return check_residual(
            self, f"modulator's {what}", Change(ratio, allowance=explained), remedy
        )

    def _explained_image(self, psi: Real, epsilon: Real, lag: UncertainReal | None) -> float:
        """What the drive's rounding and our own uncertainty may leave of the lower sideband."""
        if lag is None or not (points := self.points("analyzer", "image")):
            return 0.0
        in_phase, quadrature = drive_phasors(points)[-1]
        quadrature *= cmath.exp(-1j * lag.x)
        pump = 1j * cmath.rect(1 + GTC.value(epsilon), GTC.value(psi))
        rounding = abs(in_phase + pump * quadrature.conjugate()) / abs(in_phase + pump * quadrature)
        return float(
            rounding + 2 * math.hypot(GTC.uncertainty(psi), GTC.uncertainty(epsilon), lag.u)
        )

    def _plain_channel(self, ledger: Ledger) -> iq.Matrix[iq.Real]:
        """Evaluation version 1: no pick-up, and every reading on one line through the origin."""
        points = self.points("lockin", "channel")
        fit = fit_phasors(channel_design(drives(points), on_q(points)), lockin_phasors(points))
        self.accept(fit, "lockin", "modulator at the I-Q detector")
        return channel_matrix(ledger.fitted("lock-in noise, modulator", fit))

    def _skewed_channel(
        self, ledger: Ledger
    ) -> tuple[iq.Matrix[Real], UncertainReal, pickup.OutputFit]:
        """The real matrix from the drives to (I', Q'), the lag of the Q drive, and the fit.

        Each complex gain is a real one, turned by the lock-in's phase, by the lag of the Q output
        (known from the detector's stage) and by the lag of the Q drive.
        """
        points = self.points("lockin", "channel", pickup.STEP)
        inputs, volts = drive_phasors(points), float(np.abs(drives(points)).max())
        found = pickup.fit_outputs(points, inputs, lockin_phasors(points), on_q(points))
        self.accept(found.fit, "lockin", "modulator at the I-Q detector", found.gain * volts)
        found.check_pickup("the I-Q detector")
        at_i, at_q = found.gains(ledger, "lock-in noise, modulator")
        if (skew := self.upstream["detector"].skew) is not None:
            turn = GTC.exp(2j * math.pi * self.settings.tone_frequency * ledger.load(skew))
            at_q = (at_q[0] * turn, at_q[1] * turn)
        # Squaring removes the real gains' signs, so each drive's phase is known within π.
        squares = [at_i[k] * at_i[k] + at_q[k] * at_q[k] for k in (0, 1)]
        phase, lag = GTC.phase(squares[0]) / 2, GTC.phase(squares[0] / squares[1]) / 2
        back = (GTC.exp(-1j * phase), GTC.exp(-1j * (phase - lag)))
        rows = [[(row[k] * back[k]).real for k in (0, 1)] for row in (at_i, at_q)]
        if not found.has_pickup:
            for row, output in zip(rows, "IQ", strict=True):
                for k, arm in enumerate("IQ"):
                    row[k] += pickup.unread_pickup(self, ledger, f"{arm} in {output}") / 2**0.5
        return ((rows[0][0], rows[0][1]), (rows[1][0], rows[1][1])), lag, found

    def _unequal_levels(self, found: pickup.OutputFit) -> float:
        """By how much ε changes at half the drive: it is then not the mixers' alone."""
        if not (points := self.points("lockin", "half")):
            return 0.0
        rows = found.values[on_q(points).astype(int)]  # of the output that each point read
        gains, constant, picked_up = rows[:, :2], rows[:, 2], rows[:, 3:]
        inputs = drive_phasors(points)
        signal = lockin_phasors(points) - constant - np.sum(picked_up * inputs, axis=1)
        expected = np.sum(gains * inputs, axis=1)
        of_i, of_q = np.abs(signal / expected)
        return math.hypot(of_q - of_i, found.fit.scatter / np.abs(expected).min())

    def estimate(self, ledger: Ledger) -> ModulatorResult:
        harmonics = self.harmonics()
        if self.evaluation == 1:
            raw, lag, found = self._plain_channel(ledger), None, None
        else:
            raw, lag, found = self._skewed_channel(ledger)
        psi, epsilon, _ = iq.modulator_errors(corrected(self, ledger, raw))
        suspects = "I and Q are swapped at the modulator or at the detector"
        check_plausible("I-Q modulator", GTC.value(psi), GTC.value(epsilon), suspects)

        # The detector sees the products at 3f₀ as a second channel, with three times each ψ.
        # That is a pure rotation, and harmless here, as far as all four mixers are alike.
        unlike = math.hypot(
            4 * GTC.value(psi), 4 * self.upstream["detector"].psi.value, _PRODUCT_MISMATCH
        )
        psi += unlike * harmonic_error(ledger, harmonics, "in ψ", Harmonic.of_mixer)
        epsilon += unlike * harmonic_error(ledger, harmonics, "in ε", Harmonic.of_mixer)
        if found:
            epsilon += ledger.error("change with the drive's level", self._unequal_levels(found))

        bias_i, bias_q = self._vertex(ledger)
        unshifted = self.points("lockin", "turn")[:2]  # later stages have the shifter at zero
        seen = np.abs(lockin_phasors(unshifted) / drives(unshifted)[:, 0])
        omega = math.tau * self.settings.tone_frequency
        explained = self._explained_image(psi, epsilon, lag)
        return ModulatorResult(
            psi=ledger.quantity(psi, "rad"),
            epsilon=ledger.quantity(epsilon, "1"),
            bias_i=ledger.quantity(bias_i, "V"),
            bias_q=ledger.quantity(bias_q, "V"),
            amplitude=float(np.abs(drives(self.points("lockin", "channel"))).max()),
            leakage_db=self._check("leakage", "LO leakage after the null"),
            image_db=self._check("image", "image after correction", explained),
            skew=None if lag is None else ledger.quantity(lag / omega, "s"),
            harmonics=harmonics,
            detector_pickup=found.pickups(*PORTS) if found else (),
            detector_gain=tuple(seen.tolist()),
            switch_leak=switches.switch_leak(self),
        )
