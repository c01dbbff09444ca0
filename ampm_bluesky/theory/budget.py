"""Type B budgets of a relative amplitude, such as a modulation depth."""

import math
from dataclasses import dataclass
from typing import Literal

Unit = Literal["dB", "%", "relative"]
Distribution = Literal["normal", "rectangular", "triangular", "u-shaped"]

_DIVISORS = {"normal": 1.0, "rectangular": 3**0.5, "triangular": 6**0.5, "u-shaped": 2**0.5}


@dataclass(frozen=True)
class BudgetRow:
    """One source. `value` is a standard uncertainty if normal, else a half-width."""

    source: str
    value: float
    unit: Unit = "relative"
    distribution: Distribution = "normal"
    dof: float | None = None  # None is infinite

    @property
    def relative(self) -> float:
        """`value` as a fraction of the amplitude."""
        if self.unit == "dB":
            return math.pow(10, self.value / 20) - 1
        return self.value / 100 if self.unit == "%" else self.value

    @property
    def relative_u(self) -> float:
        """The relative standard uncertainty."""
        return self.relative / _DIVISORS[self.distribution]


# The paper states no coverage factor, so its rows are taken as standard uncertainties.
PAPER_BUDGET = (
    BudgetRow("power ratio", 11.6e-3),
    BudgetRow("RF path", 23e-3),
    BudgetRow("reference attenuator", 5.8e-3),
    BudgetRow("mixer and detector linearity", 1e-3),
    BudgetRow("null measurements", 1e-3),
    BudgetRow("signal-to-noise ratio", 1e-3),
)
