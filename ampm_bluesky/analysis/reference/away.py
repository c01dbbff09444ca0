"""The reference modulator away from its tone.

The noise response, the analyzer's correction and `bench.modulator.depth()` share this one model.
Where the receiver has measured the drives, they are corrected, and what is left is that
measurement's uncertainty. Elsewhere a figure of the settings grows over the first decade.
"""

import math
from dataclasses import dataclass

import numpy as np
from GTC.lib import UncertainReal
from numpy.typing import ArrayLike

from ampm_bluesky.analysis.results.by_stage import ResultsByStage
from ampm_bluesky.analysis.results.receiver import FlatnessResult
from ampm_bluesky.analysis.settings import Settings
from ampm_bluesky.uncertainty.basis import STATED, Origin
from ampm_bluesky.uncertainty.ledger import Ledger
from ampm_bluesky.units import DB_PER_NEPER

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
    measured: FlatnessResult | None = None

    def _nearest_known(self, frequency: ArrayLike) -> np.ndarray:
        known = self.measured.frequency if self.measured else (self.tone,)
        return np.asarray(np.clip(frequency, known[0], known[-1]))

    def _share(self, frequency: ArrayLike, origin: Origin) -> np.ndarray:
        """None of a figure applies where the depth is known, and all of it from a decade away."""
        hertz = np.asarray(frequency, float)
        share = np.minimum(1.0, np.abs(np.log10(hertz / self._nearest_known(hertz))))
        grown = np.maximum(1.0, hertz / self.flat_up_to) if origin.basis == "assumed" else 1.0
        return np.asarray(share * grown)

    def depth_u_db(self, frequency: ArrayLike) -> np.ndarray:
        """The part that rests on `flatness_db`."""
        return self._share(frequency, self.flatness_origin) * self.flatness_db / math.sqrt(3)

    def mismatch_u(self, frequency: ArrayLike) -> np.ndarray:
        """Of AM in the PM and the reverse: drives that differ by d give d·sin θ·cos θ ≤ d/2."""
        return self._share(frequency, self.mismatch_origin) * self.mismatch / 2

    def measured_u(self, frequency: ArrayLike) -> np.ndarray:
        """The relative u of either drive's measured gain. Beyond the ends, their slope goes on."""
        if (found := self.measured) is None:
            return np.zeros(np.shape(frequency))
        beyond = np.asarray(frequency) / self._nearest_known(frequency)
        errors = [found.at(found.gain_u, frequency)]
        for gain in (found.gain_i, found.gain_q):
            # A pole's droop grows as the square of the frequency, or of its inverse.
            droop = np.abs(found.at(gain, frequency) - 1) * (
                np.maximum(beyond, 1 / beyond) ** 2 - 1
            )
            errors.append(np.hypot(found.between_u(gain, frequency), droop) / math.sqrt(2))
        return np.asarray(np.linalg.norm(errors, axis=0))

    def errors(self, ledger: Ledger, frequency: float) -> tuple[UncertainReal, UncertainReal]:
        """The depth's error in dB there, and the AM in the PM from the drives' mismatch."""
        known = float(self._nearest_known(frequency))
        end = f"the measured {known:g} Hz" if self.measured else "the tone"
        where = f"{'below' if frequency < known else 'above'} {end}"
        flatness, mismatch = float(self.depth_u_db(frequency)), float(self.mismatch_u(frequency))
        depth = ledger.systematic(f"flatness of the depth, {where}", flatness, self.flatness_origin)
        mixed = ledger.systematic(f"mismatch of I and Q, {where}", mismatch, self.mismatch_origin)
        if u := float(self.measured_u(frequency)):
            depth += ledger.error(f"depth measured at {frequency:g} Hz", DB_PER_NEPER * u)
            mixed += ledger.error(f"I against Q at {frequency:g} Hz", u / math.sqrt(2))
        return depth, mixed

    def quadrature_u(self, frequency: ArrayLike) -> np.ndarray:
        """Likewise, from carrying the measured skew to another frequency."""
        carried = (
            math.pi * np.abs(np.asarray(frequency) - self._nearest_known(frequency)) * self.skew_u
        )
        if (found := self.measured) is None:
            return np.asarray(carried)
        lag_u = np.hypot(found.at(found.lag_u, frequency), found.between_u(found.lag, frequency))
        return np.asarray(np.hypot(carried, lag_u / 2))

    def rests_on_settings(self, frequency: ArrayLike) -> bool:
        return bool(np.any(self._share(frequency, STATED)))

    @property
    def ends(self) -> tuple[float, float] | None:
        """Of the offsets at which the depth is measured, in Hz."""
        return self.measured.ends if self.measured else None


def away_from_tone(
    settings: Settings,
    results: ResultsByStage,
    evaluation: int,
    flatness_db: float | None = None,
    mismatch: float | None = None,
) -> AwayFromTone:
    """`flatness_db` and `mismatch` are a plan's own figures, which go before the settings."""
    skew_u, modulator = 0.0, results["modulator"]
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
        measured=results.newest(FlatnessResult),
    )
