"""Whether the bench is still what an earlier stage found. Every such check is judged here.

A check reads again something that a result rests on, and has one of three outcomes:

- The change is within what noise and the switches explain, which the budget already holds.
- It is larger, but within the lab's limit. The stage warns, and `Change.unexplained` is the
  standard uncertainty by which its caller widens the results.
- It is beyond the limit by more than can be explained, and the stage fails.
"""

from dataclasses import dataclass

from ampm_bluesky.analysis.stage import Estimator
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.notices import Code
from ampm_bluesky.units import amplitude_db, amplitude_ratio

NOISE_EXPLAINS = 4  # standard deviations
_NOISE_HIDES = 2.5
NOTABLE = 5  # standard uncertainties, beyond which a change is worth a warning


class ChangedError(MeasurementError):
    """The readings are sound, and they show that the bench is not as it was."""


@dataclass(frozen=True)
class Change:
    """A relative change of amplitude, an angle in rad, or a ratio that should be zero."""

    size: float
    noise: float = 0.0  # the standard deviation of `size`
    allowance: float = 0.0  # the most that known causes, such as a switch, can add to it

    @property
    def explained(self) -> float:
        return NOISE_EXPLAINS * self.noise + self.allowance

    @property
    def unexplained(self) -> float:
        """The whole change if it is more than can be explained, and else zero."""
        return float(abs(self.size)) if abs(self.size) > self.explained else 0.0

    @property
    def shown(self) -> float:
        """As `unexplained`, from less noise, for a change that may be only a part of an error."""
        return float(abs(self.size)) if abs(self.size) > _NOISE_HIDES * self.noise else 0.0

    @property
    def db(self) -> float:
        """As a change of gain."""
        return amplitude_db(1 + self.size)

    def gain_beyond(self, limit_db: float) -> bool:
        return abs(self.db) - amplitude_db(1 + self.explained) > limit_db

    def beyond(self, limit: float) -> bool:
        return abs(self.size) - self.explained > limit


def check_residual(callback: Estimator, what: str, residual: Change, remedy: str) -> float:
    """The level in dB of what should be nulled. Fails beyond `max_residual_db`."""
    limit_db, level_db = callback.settings.max_residual_db, amplitude_db(residual.size)
    if residual.beyond(amplitude_ratio(limit_db)):
        raise ChangedError(
            f"The {what} is {level_db:.1f} dB, above the limit of {limit_db:g} dB.", remedy
        )
    return level_db


def note_move(callback: Estimator, what: str, size: float, tolerated: float) -> None:
    """Warn of a change that is within its limit, yet more than its uncertainty explains."""
    if abs(size) > tolerated:
        callback.warn(
            Code.MOVED,
            f"{what} has moved by {abs(size):.1e} since its stage, more than its uncertainty "
            "explains.",
        )
