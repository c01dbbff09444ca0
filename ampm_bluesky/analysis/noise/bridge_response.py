"""The response of a bridge, whose scale comes from the depth and not from the system's k_φ."""

from typing import Any

import numpy as np

from ampm_bluesky.analysis.causes import digitizer, switches
from ampm_bluesky.analysis.noise.response import ResponseCallback
from ampm_bluesky.analysis.reference.carried import carry_depth
from ampm_bluesky.analysis.reference.corrected_modulator import CorrectedModulator
from ampm_bluesky.analysis.reference.depth import MODULATOR_NEEDS
from ampm_bluesky.analysis.results.response import ResponseResult
from ampm_bluesky.uncertainty.ledger import Ledger


class BridgeResponseCallback(ResponseCallback):
    """k_α and k_φ are the moduli of the first channel's (I, Q)."""

    stage = "bridge_response"
    title = "Response of the bridge"
    needs = (*MODULATOR_NEEDS, "balance")

    def _stray_gain(self, ledger: Ledger, part: str) -> Any:
        """One part of the complex gain by which the modulator differs from a DUT's noise."""
        error = switches.mixer_stray(self, ledger, part)
        if (pull := self.upstream["pump_phase"].carrier_pull) is not None:
            size = pull.amplitude if part == "gain" else pull.phase
            error += ledger.error(f"pull of the modulator switch, {part}", size, pull.origin)
        return error

    def _impurities(self, ledger: Ledger) -> list[Any]:
        theta, psi = self.upstream["pump_phase"].theta, self.upstream["modulator"].psi
        return [ledger.load(theta) + ledger.load(psi) + self._stray_gain(ledger, "phase")] * 2

    def _scale(self, ledger: Ledger, response: ResponseResult) -> tuple[float, list[Any], Any]:
        frame, tone = CorrectedModulator(self.upstream, ledger), self.settings.tone_frequency
        volts, gain = response.level * frame.working, carry_depth(self, ledger).gain
        if self.evaluation > 1:
            point = self.points("digitizer", "half")[0]
            inl = digitizer.nonlinearity(
                self, ledger, "digitizer's INL", point["step_volts"], point
            )
            gain *= 1 + self._stray_gain(ledger, "gain") + inl
        x, _ = frame.envelope(*frame.drive(volts, 0))
        _, y = frame.envelope(*frame.drive(0, volts))
        moduli = np.linalg.norm(response.at(tone)[:2], axis=0)
        pairs = zip(moduli.tolist(), (x, y), strict=True)
        return tone, [modulus * volts / (drive * gain) for modulus, drive in pairs], moduli
