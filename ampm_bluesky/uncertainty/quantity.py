"""A value with its named uncertainty budget, and its passage through GTC."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal

import GTC
from scipy.special import stdtrit

from ampm_bluesky.theory.fitting import Fit
from ampm_bluesky.uncertainty.basis import MEASURED, Basis, Origin
from ampm_bluesky.uncertainty.budget import BudgetRow


@dataclass(frozen=True)
class Term:
    """What one source adds to a quantity.

    A source is a set of independent errors of unit variance, and `parts` are the quantity's
    sensitivities to them. Two quantities are correlated through the terms whose `key` they share.
    """

    key: str
    source: str
    kind: Literal["A", "B"]
    dof: float | None  # None is infinite
    parts: tuple[float, ...]
    basis: Basis = "assumed"  # release 1.0.0 stored none
    settings: tuple[str, ...] = ()  # to state, for an assumed term to become a stated one

    def __post_init__(self) -> None:
        if self.kind == "A":
            object.__setattr__(self, "basis", "measured")

    @property
    def u(self) -> float:
        return math.hypot(*self.parts)


@dataclass(frozen=True, repr=False)
class Quantity:
    """A value in SI units (angles in radians), with its budget."""

    value: float
    unit: str
    terms: tuple[Term, ...] = ()

    @property
    def u(self) -> float:
        """The standard uncertainty."""
        return math.hypot(*(term.u for term in self.terms))

    @property
    def dof(self) -> float:
        """Effective degrees of freedom, by Welch and Satterthwaite."""
        u = self.u
        weight = sum((term.u / u) ** 4 / term.dof for term in self.terms if term.dof)
        return 1 / weight if weight > 1e-9 else math.inf

    @property
    def k(self) -> float:
        """The coverage factor for 95 %."""
        return float(stdtrit(min(self.dof, 1e9), 0.975))

    @property
    def expanded(self) -> float:
        """The half-width of the 95 % interval."""
        return self.k * self.u

    @property
    def assumed_share(self) -> float:
        """The part of the variance that rests on our defaults, from 0 to 1."""
        assumed = math.hypot(*(term.u for term in self.terms if term.basis == "assumed"))
        return (assumed / self.u) ** 2 if assumed else 0.0

    def budget(self) -> list[Term]:
        """The terms, largest first."""
        return sorted(self.terms, key=lambda term: -term.u)

    def minus(self, other: "Quantity") -> "Quantity":
        """The difference, in which the errors that both share cancel."""
        ledger = Ledger("")
        return ledger.quantity(ledger.load(self) - ledger.load(other), self.unit)

    def to_json(self) -> dict[str, Any]:
        return {
            "value": self.value,
            "u": self.u,
            "unit": self.unit,
            "dof": self.dof if math.isfinite(self.dof) else None,
            "k": self.k,
            "expanded": self.expanded,
            "assumed_share": self.assumed_share,
            "budget": [
                {
                    "source": term.source,
                    "type": term.kind,
                    "u": term.u,
                    "dof": term.dof,
                    "basis": term.basis,
                    "settings": list(term.settings),
                }
                for term in self.budget()
            ],
        }

    def __repr__(self) -> str:
        return f"Quantity({self.value:.8g} ± {self.u:.2g} {self.unit})"

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        from ampm_bluesky.reports.console.tables import mimebundle, terms_table

        return mimebundle(terms_table(repr(self), self))


class Ledger:
    """Turns quantities and fits into GTC's uncertain numbers, and results back into quantities."""

    def __init__(self, run: str) -> None:
        self._run = run
        self._sources: dict[str, tuple[Term, list[Any]]] = {}

    def _error(self, term: Term) -> Any:
        _, errors = self._sources.setdefault(term.key, (term, []))
        errors.extend(GTC.ureal(0.0, 1.0) for _ in range(len(term.parts) - len(errors)))
        return sum(part * error for part, error in zip(term.parts, errors, strict=False))

    def load(self, quantity: Quantity) -> Any:
        return quantity.value + sum(self._error(term) for term in quantity.terms)

    def fitted(self, source: str, fit: Fit) -> list[Any]:
        """The parameters of a fit: a type A source that belongs to this run alone."""
        key = f"{self._run[:8]}:{source}"
        return [
            float(value) + self._error(Term(key, source, "A", fit.dof, tuple(map(float, row))))
            for value, row in zip(fit.parameters, fit.root, strict=True)
        ]

    def error(
        self,
        source: str,
        u: float,
        origin: Origin = MEASURED,
        *,
        kind: Literal["A", "B"] = "B",
        dof: float | None = None,
    ) -> Any:
        """An error of mean zero that belongs to this run alone, by default one that it saw."""
        key = f"{self._run[:8]}:{source}"
        return self._error(Term(key, source, kind, dof, (float(u),), origin.basis, origin.settings))

    def systematic(self, source: str, u: float, origin: Origin) -> Any:
        """A type B error of mean zero that is the same in every run."""
        term = Term(source, source, "B", None, (float(u),), origin.basis, origin.settings)
        return self._error(term)

    def factor(self, rows: Iterable[BudgetRow], origin_of: Callable[[BudgetRow], Origin]) -> Any:
        """One, with a budget's relative uncertainty. Rows of one name are the same in every run."""
        factor = 1.0
        seen: list[str] = []
        for row in rows:
            key, origin = row.source + "'" * seen.count(row.source), origin_of(row)
            seen.append(row.source)
            factor *= 1 + self._error(
                Term(
                    key, row.source, "B", row.dof, (row.relative_u,), origin.basis, origin.settings
                )
            )
        return factor

    def quantity(self, number: Any, unit: str) -> Quantity:
        terms = []
        if isinstance(number, GTC.lib.UncertainReal):
            for _, (term, errors) in sorted(self._sources.items()):
                parts = tuple(float(GTC.reporting.u_component(number, e)) for e in errors)
                terms.append(replace(term, parts=parts))
        # What cancels analytically leaves rounding errors, which are not worth a line.
        negligible = 1e-9 * max((term.u for term in terms), default=0.0)
        kept = tuple(term for term in terms if term.u > negligible)
        return Quantity(float(GTC.value(number)), unit, kept)


def without(quantity: Quantity, *sources: str) -> Quantity:
    """The quantity less the terms that a reading is about to replace."""
    return replace(quantity, terms=tuple(t for t in quantity.terms if t.source not in sources))


def normalised_error(first: Quantity, second: Quantity) -> float:
    """E_n: the difference over its expanded uncertainty. Beyond 1, the two disagree."""
    difference = first.minus(second)
    return abs(difference.value) / difference.expanded if difference.u else 0.0
