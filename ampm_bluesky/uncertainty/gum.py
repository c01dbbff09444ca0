"""The coverage of an uncertainty, by the GUM (JCGM 100, annex G). All intervals are for 95 %."""

import math
from collections.abc import Sequence

from scipy.special import stdtrit

K_NORMAL = 1.96  # the coverage factor of a normal distribution
_AS_GOOD_AS_INFINITE = 1e9  # degrees of freedom


def effective_dof(parts: Sequence[tuple[float, float | None]]) -> float:
    """Welch and Satterthwaite: ν = u⁴ / Σ(uᵢ⁴/νᵢ), for pairs (uᵢ, νᵢ). None is infinite."""
    combined = math.hypot(*(u for u, _ in parts))
    inverse = sum((u / combined) ** 4 / dof for u, dof in parts if dof and u)
    return 1 / inverse if inverse > 1 / _AS_GOOD_AS_INFINITE else math.inf


def coverage_factor(dof: float) -> float:
    """Student's t for 95 %."""
    return float(stdtrit(min(dof, _AS_GOOD_AS_INFINITE), 0.975))
