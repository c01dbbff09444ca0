"""Schemes A and B of the paper's "State of the art": a sideband or noise is added to the carrier.

    A:  k_φ = V / √(P_s/P₀)          V is the beat's peak volts
    B:  k_φ = √(S_v / (N/P₀))        S_v is the output's density in V²/Hz, and N the noise's in W/Hz

Both are in V/rad. Each makes as much AM as PM, and so takes a system's AM leakage for PM.
"""

import math

import GTC
import numpy as np

from ampm_bluesky.analysis.classic.method import (
    CHECK_SYSTEM,
    RECTANGULAR,
    ClassicCallback,
    tone_level,
)
from ampm_bluesky.analysis.results.classic import AddedNoiseResult, SidebandResult
from ampm_bluesky.contract.points import Point
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.theory.classic import band_densities, one_pole_at
from ampm_bluesky.theory.fitting import fit_readings
from ampm_bluesky.uncertainty.ledger import Ledger
from ampm_bluesky.units import NEPER_PER_DB

_BLIND = "AM leakage, which it takes for PM"
_LEVEL_WINDOW_DB = 10.0
_MIN_EXCESS = 10.0  # of the added noise over what is there without it
_MAX_MISFIT = 0.03  # the bands' own noise is 0.013


class SidebandCallback(ClassicCallback[SidebandResult]):
    stage = "classic_sideband"
    title = "Scheme A: one sideband"
    result_type = SidebandResult
    method, label, blind = "sideband", "A: sideband", _BLIND

    def estimate(self, ledger: Ledger) -> SidebandResult:
        asked = self.parameters["level_db"]
        seen = [
            np.median([point["analyzer_power"] for point in self.points("analyzer", step)])
            for step in ("carrier", "upper")
        ]
        if seen[0] > seen[1] + _LEVEL_WINDOW_DB - asked:
            raise MeasurementError(
                f"The spectrum analyzer finds the sideband at {seen[1] - seen[0]:.0f} dBc, far "
                f"below the {asked:g} dBc asked for.",
                "Check the second synthesizer's cable and frequency, and synthesizer_loss_db.",
            )
        (ratio,) = self.analyzer_db(ledger, "carrier and the sideband", "upper")
        if ratio.x > asked + _LEVEL_WINDOW_DB:
            raise MeasurementError(
                f"The spectrum analyzer finds the sideband at {ratio.x:.0f} dBc, far above the "
                f"{asked:g} dBc asked for.",
                "Check the carrier's path, and synthesizer_loss_db.",
            )
        points = self.points("digitizer", "response")
        beat = points[0]["synthesizer_frequency"] - self.ours["carrier_frequency"]
        what = "beat of the sideband at the phase detector"
        fit = fit_readings(np.ones((len(points), 1)), [tone_level(p, beat, what) for p in points])
        (volts,) = ledger.fitted("digitizer noise", self.accept(fit, "digitizer", what))
        peak_phi = GTC.exp(NEPER_PER_DB * ratio)
        # φ departs from a sinusoid, and the detector from a line, by the square of the ratio.
        volts *= 1 + ledger.error("finite sideband", RECTANGULAR * peak_phi.x**2 / 2)
        k_phi = self.k_phi(ledger, volts / peak_phi)
        return SidebandResult(k_phi, beat, ledger.quantity(ratio, "dB"))


class AddedNoiseCallback(ClassicCallback[AddedNoiseResult]):
    stage = "classic_noise"
    title = "Scheme B: added noise"
    result_type = AddedNoiseResult
    method, label, blind = "noise", "B: noise", _BLIND

    def _output_db(self, point: Point, background: np.ndarray) -> float:
        """What the added noise gives at the tone's frequency, in dB(V²/Hz)."""
        frequency, density = band_densities(point["digitizer_a"], point["digitizer_sample_rate"])
        if np.median(density) <= _MIN_EXCESS * np.median(background):
            raise MeasurementError(
                "The digitizer sees little or none of the added noise at the phase detector.",
                f"{CHECK_SYSTEM} If they are sound, raise the noise density.",
            )
        level, misfit = one_pole_at(frequency, density - background, self.settings.tone_frequency)
        if misfit > _MAX_MISFIT * math.sqrt(2**18 / len(point["digitizer_a"])):
            raise MeasurementError(
                f"On the digitizer, the added noise departs from one pole by {misfit:.0%}.",
                "Look for a varying spur or a filter after the phase detector, or move "
                "tone_frequency into its flat band.",
            )
        return 10 * math.log10(level)

    def estimate(self, ledger: Ledger) -> AddedNoiseResult:
        limits = self.tolerances
        on, off = self.analyzer_db(ledger, "carrier and the added noise", "noise", "floor")
        if on.x - off.x < 10 * math.log10(_MIN_EXCESS):
            raise MeasurementError(
                f"The spectrum analyzer sees the noise source only {on.x - off.x:.1f} dB above "
                "what is there without it.",
                "Check the noise source's cable and the carrier path switch, or raise the density.",
            )
        hertz = limits.noise_bandwidth * self.points("analyzer")[0]["analyzer_bandwidth"]
        density = 10 * GTC.log10((10 ** (on / 10) - 10 ** (off / 10)) / hertz)
        for source, key in (
            ("analyzer noise bandwidth", "analyzer_bandwidth_db"),
            ("flatness of the noise source", "noise_flatness_db"),
        ):
            density += ledger.systematic(
                source, RECTANGULAR * getattr(limits, key), self.origin(key)
            )

        quiet = self.points("digitizer", "background")[-1]
        _, background = band_densities(quiet["digitizer_a"], quiet["digitizer_sample_rate"])
        levels = [self._output_db(p, background) for p in self.points("digitizer", "response")]
        (output,) = self.levels_db(ledger, "digitizer", "added noise", [levels])
        k_phi = self.k_phi(ledger, GTC.exp(NEPER_PER_DB * (output - density)))  # S_φ = N/P0
        frequency = self.settings.tone_frequency
        return AddedNoiseResult(k_phi, frequency, ledger.quantity(density, "dB(1/Hz)"))
