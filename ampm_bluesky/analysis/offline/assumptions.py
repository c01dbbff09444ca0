"""What a set of results assumes, and whether that is too much for a certificate."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from ampm_bluesky.analysis.settings import Settings
from ampm_bluesky.uncertainty.quantity import Quantity, assumed_shares
from ampm_bluesky.uncertainty.terms import Term

DRAFT_ABOVE = 0.1  # of the variance of any result
# Given to `ampm analyzer` itself, and no key of a settings file: its meaning and its default.
_OPTIONS = {"repeatability_db": ("u of an analyzer's level that is read only once, dB", 0.1)}


@dataclass(frozen=True)
class Assumption:
    key: str
    meaning: str
    value: object  # as in `Settings`. Of a budget, only the rows that are assumed.
    share: float  # the largest that it has in any result


@dataclass(frozen=True)
class Assumptions:
    """All of them are listed: once the large ones are stated, the small ones come to matter."""

    settings: tuple[Assumption, ...]  # most important first
    unmeasured: tuple[str, ...]  # sources that no setting lifts
    worst: tuple[str, float]  # the result with the largest assumed share, and that share
    evaluation: int

    @property
    def too_large(self) -> bool:
        return self.worst[1] > DRAFT_ABOVE

    @property
    def matter(self) -> bool:
        return self.evaluation == 1 or self.too_large


def assumptions(
    results: Sequence[tuple[str, Quantity]],
    used: Sequence[Settings],
    evaluation: int,
    depths: Sequence[Quantity] = (),
) -> Assumptions:
    """`used` holds the settings of each run behind the results, and `depths` each method's."""
    quantities = [quantity for _, quantity in results]
    shares = assumed_shares(quantities)
    shares |= {key: 0.0 for key in assumed_shares(_rivals(depths, shares)) if key not in shares}
    terms = [term for quantity in quantities for term in quantity.terms if term.basis == "assumed"]
    unmeasured = (term.source for term in terms if not term.settings)
    terms += [term for depth in depths for term in depth.terms if term.basis == "assumed"]
    return Assumptions(
        tuple(_assumption(key, share, used, terms) for key, share in shares.items()),
        tuple(dict.fromkeys(unmeasured)),
        max(((label, q.assumed_share) for label, q in results), key=lambda pair: pair[1]),
        evaluation,
    )


def _rivals(depths: Sequence[Quantity], listed: Collection[str]) -> list[Quantity]:
    """The methods that smaller figures for the `listed` settings could put in force."""

    def least(depth: Quantity) -> float:
        fixed = (term.u for term in depth.terms if not set(term.settings) & set(listed))
        return math.hypot(*fixed) / depth.value

    ranked = sorted(depths, key=lambda depth: depth.u / depth.value)
    return [other for other in ranked[1:] if least(other) < ranked[0].u / ranked[0].value]


def _assumption(
    key: str, share: float, used: Sequence[Settings], terms: Sequence[Term]
) -> Assumption:
    if key not in Settings.model_fields:
        meaning, default = _OPTIONS.get(key, ("An option of the plan", "its default"))
        return Assumption(key, meaning, default, share)
    silent = next((each for each in used if key not in each.model_fields_set), Settings())
    value, meaning = getattr(silent, key), Settings.model_fields[key].description or ""
    meaning = meaning.replace("`", "")
    if isinstance(value, tuple):
        sources = {term.source for term in terms if key in term.settings}
        value = tuple(row for row in Settings.model_fields[key].default if row.source in sources)
        meaning += ". Give a row of your own under each name that is listed"
    return Assumption(key, meaning, value, share)
