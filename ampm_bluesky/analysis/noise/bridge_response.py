"""The response of a bridge, whose scale comes from the depth and not from the system's k_φ."""

import numpy as np
from GTC.lib import UncertainReal

from ampm_bluesky.analysis.causes import digitizer, switches
from ampm_bluesky.analysis.noise.response import ResponseCallback, Scale
from ampm_bluesky.analysis.reference.carried import carry_depth
from ampm_bluesky.analysis.reference.corrected_modulator import CorrectedModulator
from ampm_bluesky.analysis.reference.depth import MODULATOR_NEEDS
from ampm_bluesky.analysis.results.response import ResponseResult
from ampm_bluesky.theory.iq import Real
from ampm_bluesky.uncertainty.ledger import Ledger


class BridgeResponseCallback(ResponseCallback):
    """k_α and k_φ are the moduli of the first channel's (I, Q)."""

    stage = "bridge_response"
    title = "Response of the bridge"
    needs = (*MODULATOR_NEEDS, "balance")

    def _stray_gain(self, ledger: Ledger, part: str) -> Real:
        """One part of the complex gain by which the modulator differs from a DUT's noise."""
        error = switches.mixer_stray(self, ledger, part)
        if (pull := self.upstream["pump_phase"].carrier_pull) is not None:
            size = pull.amplitude if part == "gain" else pull.phase
            error += ledger.error(f"pull of the modulator switch, {part}", size, pull.origin)
        return error

    def _impurities_at_tone(self, ledger: Ledger) -> tuple[UncertainReal, UncertainReal]:
        """θ + ψ and the stray phase, in rad, turn the AM into PM as much as the PM into AM."""
        theta, psi = self.upstream["pump_phase"].theta, self.upstream["modulator"].psi
        angle = ledger.load(theta) + ledger.load(psi) + self._stray_gain(ledger, "phase")
        return angle, angle

    def _scale(self, ledger: Ledger, per_volt: ResponseResult) -> Scale:
        """k_α = m_α·v/(g·x) in V, and k_φ = m_φ·v/(g·y) in V/rad, at the tone frequency.

        m is the modulus of (I, Q) for each volt of drive, v the drive, x and y the envelopes that v
        gives, and g the depth for each volt of envelope. This is the calibration that the paper
        outlines in "Application to the bridge (interferometric) instruments".
        """
        frame, tone = CorrectedModulator(self.upstream, ledger), self.settings.tone_frequency
        volts, gain = per_volt.level * frame.working, carry_depth(self, ledger).gain
        if self.evaluation > 1:
            point = self.points("digitizer", "half")[0]
            inl = digitizer.nonlinearity(
                self, ledger, "digitizer's INL", point["step_volts"], point
            )
            gain *= 1 + self._stray_gain(ledger, "gain") + inl
        x, _ = frame.envelope(*frame.drive(volts, 0))
        _, y = frame.envelope(*frame.drive(0, volts))
        moduli = np.linalg.norm(per_volt.at(tone)[:2], axis=0)
        m_alpha, m_phi = moduli.tolist()
        return Scale(tone, m_alpha * volts / (x * gain), m_phi * volts / (y * gain), moduli)
