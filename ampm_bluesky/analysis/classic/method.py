"""What the estimators of the classic methods share."""

import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from GTC.lib import UncertainReal
from pydantic import Field

from ampm_bluesky.analysis.reference.carried import carrier_level
from ampm_bluesky.analysis.stage import R, StageCallback
from ampm_bluesky.config import Model
from ampm_bluesky.contract.points import Point
from ampm_bluesky.contract.roles import INSTRUMENTS
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.notices import Code
from ampm_bluesky.theory import tones
from ampm_bluesky.theory.fitting import fit_readings
from ampm_bluesky.uncertainty.basis import STATED, Origin, assumed
from ampm_bluesky.uncertainty.ledger import Ledger
from ampm_bluesky.uncertainty.quantity import Quantity
from ampm_bluesky.units import amplitude_db

RECTANGULAR = 1 / math.sqrt(3)  # u over the half-width
CHECK_SYSTEM = "Check the cable from the system's phase detector, and the channel A selector."
CHECK_LOCK = "Lock the second synthesizer and the carrier source to one frequency reference."
_MAX_SCATTER_DB = 0.25
_MAX_MISMATCH_DB = 0.2


class Tolerances(Model):
    """The instruments' limits of error, as half-widths of rectangular distributions."""

    analyzer_scale_db: float = Field(default=0.07, ge=0, le=3)  # for each 40 dB between readings
    analyzer_bandwidth_db: float = Field(default=0.045, ge=0, le=3)  # of its noise bandwidth
    noise_bandwidth: float = Field(default=1.0645, ge=0.5, le=2)  # its value, over the 3 dB one
    noise_flatness_db: float = Field(default=0.02, ge=0, le=3)  # across that bandwidth
    deviation_linearity: float = Field(default=2e-3, ge=0, le=0.2)  # for each decade set
    fm_flatness: float = Field(default=5e-3, ge=0, le=0.2)  # at the tone against static
    digitizer_linearity: float = Field(default=7e-4, ge=0, le=0.2)  # between levels and ranges


def tone_level(point: Point, frequency: float, what: str) -> float:
    """The peak volts of a tone on channel A, which must be there, and at that frequency."""
    record, rate = point["digitizer_a"], point["digitizer_sample_rate"]
    level = float(tones.levels(record, rate, frequency)[0])
    if level <= 30 * tones.phasor_noise(record, rate, frequency):
        raise MeasurementError(f"The digitizer sees no {what}.", CHECK_SYSTEM)
    # The whole record is four times as selective as the quarters that gave the level.
    if abs(tones.phasors(record, rate, frequency)[0]) < 0.99 * level:
        raise MeasurementError(
            f"On the digitizer, the {what} is not steady at {frequency:.6g} Hz.", CHECK_LOCK
        )
    return level


def median_power(points: Sequence[Point]) -> float:
    return float(np.median([point["power_meter_power"] for point in points]))


class ClassicCallback(StageCallback[R]):
    """No classic method uses the primary calibration, so that the comparison means something."""

    command = "crosscheck"
    method: ClassVar[str]  # its key in a cross-check
    label: ClassVar[str]
    blind: ClassVar[str]  # what it cannot see

    @property
    def tolerances(self) -> Tolerances:
        return Tolerances.model_validate(self.parameters["tolerances"])

    def origin(self, tolerance: str) -> Origin:
        """A run stores every tolerance, so only one that is off its default counts as stated."""
        default = Tolerances.model_fields[tolerance].default
        stated = getattr(self.tolerances, tolerance) != default
        return STATED if stated else assumed(f"tolerances.{tolerance}")

    def levels_db(
        self, ledger: Ledger, instrument: str, what: str, groups: Sequence[Sequence[float]]
    ) -> list[UncertainReal]:
        """The mean of each group of noisy readings in dB, if they are steady."""
        name = INSTRUMENTS[instrument].name
        design = np.repeat(np.eye(len(groups)), [len(group) for group in groups], axis=0)
        fit = fit_readings(design, np.concatenate(groups), floor=0.0)
        if fit.scatter > _MAX_SCATTER_DB:
            raise MeasurementError(
                f"The {name}'s readings of the {what} scatter by {fit.scatter:.2f} dB, above the "
                f"limit of {_MAX_SCATTER_DB:g} dB.",
                f"Check the {name}'s cable, and that each source is on, steady and connected.",
            )
        if fit.dropped is not None:
            self.warn(
                Code.OUTLIER, f"One outlier among the {name}'s readings of the {what} was left out."
            )
        return ledger.fitted(f"{name} noise", fit)

    def analyzer_db(self, ledger: Ledger, what: str, *steps: str) -> list[UncertainReal]:
        """The level at each step against that at the "carrier" step."""
        groups = [
            [point["analyzer_power"] for point in self.points("analyzer", step)]
            for step in ("carrier", *steps)
        ]
        if np.median(groups[0]) < self.points("analyzer")[0]["analyzer_reference_level"] - 40:
            raise MeasurementError(
                "The spectrum analyzer sees no carrier.",
                "Check the analyzer's cable, the source and the carrier path switch.",
            )
        carrier, *others = self.levels_db(ledger, "analyzer", what, groups)
        limit = self.tolerances.analyzer_scale_db / 40
        origin = self.origin("analyzer_scale_db")
        scale = 1 + ledger.systematic("analyzer scale fidelity", RECTANGULAR * limit, origin)
        return [(level - carrier) * scale for level in others]

    def substitution(self, ledger: Ledger) -> UncertainReal:
        """One, uncertain by as much as the synthesizer's level differs from the carrier's."""
        ratio = max(median_power(self.points("power_meter", "matched")), 0) / carrier_level(self)
        mismatch = amplitude_db(math.sqrt(ratio))
        if abs(mismatch) > _MAX_MISMATCH_DB:
            raise MeasurementError(
                f"The power meter shows the second synthesizer {mismatch:+.2f} dB from the "
                "carrier's level, after it was set to match.",
                "Check both cables, that the level is steady, and that the meter is not frozen.",
            )
        # k_φ goes as the level to a power between 0, when saturated, and 1.
        return 1 + ledger.error("level against the carrier's", RECTANGULAR * (ratio**0.5 - 1))

    def either_slope(
        self, ledger: Ledger, first: UncertainReal, second: UncertainReal
    ) -> UncertainReal:
        """The system works at one of its two quadrature points, and we cannot tell which."""
        return (first + second) / 2 + ledger.error(
            "unequal slopes at the two zero crossings", abs(first.x - second.x) / 2
        )

    def k_phi(self, ledger: Ledger, value: UncertainReal) -> Quantity:
        u = RECTANGULAR * self.tolerances.digitizer_linearity
        error = ledger.error("digitizer linearity and range", u, self.origin("digitizer_linearity"))
        return ledger.quantity(value * (1 + error), "V/rad")
