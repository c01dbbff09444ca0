"""The reference modulator away from its tone, where nothing has calibrated it.

The noise response, the analyzer's correction and `bench.modulator.depth()` share this one model.
"""

import math
from dataclasses import dataclass

import numpy as np
from GTC.lib import UncertainReal
from numpy.typing import ArrayLike

from ampm_bluesky.analysis.results.primary import ModulatorResult
from ampm_bluesky.analysis.settings import Settings
from ampm_bluesky.uncertainty.basis import STATED, Origin
from ampm_bluesky.uncertainty.ledger import Ledger

FLAT_HZ = (10.0, 1e5)  # where data sheets give an audio source's level within 0.1 dB
_SKEW_MODEL = 0.1  # the share of a skew that may be no pure delay


@dataclass(frozen=True)
class AwayFromTone:
    tone: float  # Hz
    flatness_db: float  # half-width of the depth's change
    flatness_origin: Origin
    mismatch: float  # u of the Q drive over the I drive
    mismatch_origin: Origin
    skew_u: float  # s
    flat_up_to: float  # Hz; beyond it an assumed figure grows as the frequency

    def _share(self, frequency: ArrayLike, origin: Origin) -> np.ndarray:
        """None of a figure applies at the tone, and all of it from a decade away."""
        hertz = np.asarray(frequency, float)
        share = np.minimum(1.0, np.abs(np.log10(hertz / self.tone)))
        grown = np.maximum(1.0, hertz / self.flat_up_to) if origin.basis == "assumed" else 1.0
        return np.asarray(share * grown)

    def depth_u_db(self, frequency: ArrayLike) -> np.ndarray:
        return self._share(frequency, self.flatness_origin) * self.flatness_db / math.sqrt(3)

    def mismatch_u(self, frequency: ArrayLike) -> np.ndarray:
        """Of AM in the PM and the reverse: drives that differ by d give d·sin θ·cos θ ≤ d/2."""
        return self._share(frequency, self.mismatch_origin) * self.mismatch / 2

    def errors(self, ledger: Ledger, frequency: float) -> tuple[UncertainReal, UncertainReal]:
        """The depth's error in dB there, and the AM in the PM from the drives' mismatch."""
        where = f"{'below' if frequency < self.tone else 'above'} the tone"
        flatness, mismatch = float(self.depth_u_db(frequency)), float(self.mismatch_u(frequency))
        return (
            ledger.systematic(f"flatness of the depth, {where}", flatness, self.flatness_origin),
            ledger.systematic(f"mismatch of I and Q, {where}", mismatch, self.mismatch_origin),
        )

    def quadrature_u(self, frequency: ArrayLike) -> np.ndarray:
        """Likewise, from carrying the measured skew to another frequency."""
        return np.asarray(math.pi * np.abs(np.asarray(frequency) - self.tone) * self.skew_u)


def away_from_tone(
    settings: Settings,
    modulator: ModulatorResult,
    evaluation: int,
    flatness_db: float | None = None,
    mismatch: float | None = None,
) -> AwayFromTone:
    """`flatness_db` and `mismatch` are a plan's own figures, which go before the settings."""
    skew_u = 0.0
    if (skew := modulator.skew) is not None:
        corrected = modulator.corrected_skew or 0.0
        skew_u = math.hypot(skew.u, skew.value - corrected, _SKEW_MODEL * corrected)
    return AwayFromTone(
        tone=modulator.run.tone_frequency or settings.tone_frequency,
        flatness_db=settings.flatness_db if flatness_db is None else flatness_db,
        flatness_origin=settings.origin("flatness_db") if flatness_db is None else STATED,
        mismatch=settings.drive_mismatch if mismatch is None else mismatch,
        mismatch_origin=settings.origin("drive_mismatch") if mismatch is None else STATED,
        skew_u=skew_u,
        flat_up_to=FLAT_HZ[1] if evaluation > 1 else math.inf,
    )
