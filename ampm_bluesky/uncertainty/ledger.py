"""The passage of quantities through GTC, which propagates their errors and correlations."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Literal

import GTC
from GTC.lib import UncertainReal

from ampm_bluesky.theory.fitting import Fit
from ampm_bluesky.theory.iq import Real
from ampm_bluesky.uncertainty.basis import MEASURED, Origin
from ampm_bluesky.uncertainty.budget import BudgetRow
from ampm_bluesky.uncertainty.quantity import Quantity, notable
from ampm_bluesky.uncertainty.terms import Term


class Ledger:
    """Turns quantities and fits into GTC's uncertain numbers, and results back into quantities."""

    def __init__(self, run: str) -> None:
        self._run = run
        self._sources: dict[str, tuple[Term, list[UncertainReal]]] = {}

    def _error(self, term: Term) -> UncertainReal:
        _, errors = self._sources.setdefault(term.key, (term, []))
        errors.extend(GTC.ureal(0.0, 1.0) for _ in range(len(term.parts) - len(errors)))
        return _total(part * error for part, error in zip(term.parts, errors, strict=False))

    def load(self, quantity: Quantity) -> UncertainReal:
        return quantity.value + _total(self._error(term) for term in quantity.terms)

    def fitted(self, source: str, fit: Fit) -> list[UncertainReal]:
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
    ) -> UncertainReal:
        """An error of mean zero that belongs to this run alone, by default one that it saw."""
        key = f"{self._run[:8]}:{source}"
        return self._error(Term(key, source, kind, dof, (float(u),), origin.basis, origin.settings))

    def systematic(self, source: str, u: float, origin: Origin) -> UncertainReal:
        """A type B error of mean zero that is the same in every run."""
        term = Term(source, source, "B", None, (float(u),), origin.basis, origin.settings)
        return self._error(term)

    def factor(
        self, rows: Iterable[BudgetRow], origin_of: Callable[[BudgetRow], Origin], budget: str
    ) -> UncertainReal:
        """One, with a budget's relative uncertainty.

        A row is the same error in every run, but only among the rows of that `budget`: a lab may
        use one name for two things in the budgets of two methods.
        """
        factor = GTC.constant(1.0)
        seen: list[str] = []
        for row in rows:
            key, origin = budget + row.source + "'" * seen.count(row.source), origin_of(row)
            seen.append(row.source)
            factor *= 1 + self._error(
                Term(
                    key, row.source, "B", row.dof, (row.relative_u,), origin.basis, origin.settings
                )
            )
        return factor

    def quantity(self, number: Real, unit: str) -> Quantity:
        terms = []
        if isinstance(number, UncertainReal):
            for _, (term, errors) in sorted(self._sources.items()):
                parts = tuple(float(GTC.reporting.u_component(number, e)) for e in errors)
                terms.append(replace(term, parts=parts))
        return Quantity(float(GTC.value(number)), unit, notable(terms))


def _total(errors: Iterable[UncertainReal]) -> UncertainReal:
    return sum(errors, start=GTC.constant(0.0))
