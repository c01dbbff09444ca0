"""What a later stage saw, carried back to the results that it concerns."""

import math
from collections.abc import Mapping
from dataclasses import replace

from ampm_bluesky.analysis.results.base import Result
from ampm_bluesky.analysis.results.primary import (
    DepthResult,
    DetectorPhaseResult,
    ModulatorResult,
    PumpPhaseResult,
    SystemResult,
)
from ampm_bluesky.uncertainty.quantity import Quantity, without
from ampm_bluesky.uncertainty.terms import Term
from ampm_bluesky.units import amplitude_db, amplitude_ratio

_SOURCE = "change of the pump phase, seen later"
_COMPRESSION = "receiver's compression, seen later"


def _with_compression(results: Mapping[str, Result]) -> dict[str, Result]:
    """A receiver that squeezes and shears the AM by u puts as much into ψ, ε and θ."""
    depths = (each for each in results.values() if isinstance(each, DepthResult))
    u, uid = max(((each.seen_compression, each.run.uid) for each in depths), default=(0.0, ""))

    def widened(quantity: Quantity, name: str) -> Quantity:
        term = Term(f"{uid[:8]}:{_COMPRESSION}, {name}", _COMPRESSION, "B", None, (u,), "measured")
        quantity = without(quantity, _COMPRESSION)
        return replace(quantity, terms=(*quantity.terms, term)) if u else quantity

    found = dict(results)
    for stage, result in results.items():
        if isinstance(result, ModulatorResult) and result.receiver:
            psi, epsilon = widened(result.psi, "ψ"), widened(result.epsilon, "ε")
            found[stage] = replace(result, psi=psi, epsilon=epsilon)
        elif isinstance(result, PumpPhaseResult):
            found[stage] = replace(result, theta=widened(result.theta, "θ"))
    return found


def with_hindsight(results: Mapping[str, Result]) -> list[Result]:
    """Both θ widened by the largest change that a stage in force found, and by no other."""
    witnesses = [each for each in results.values() if isinstance(each, DepthResult | SystemResult)]
    turn, uid = max(((w.unexplained_turn, w.run.uid) for w in witnesses), default=(0.0, ""))

    def widened(theta: Quantity) -> Quantity:
        theta = without(theta, _SOURCE)
        if not turn:
            return theta
        term = Term(f"{uid[:8]}:{_SOURCE}", _SOURCE, "B", None, (turn,), "measured")
        return replace(theta, terms=(*theta.terms, term))

    found = _with_compression(results)
    for stage, result in found.items():
        if isinstance(result, PumpPhaseResult) and result.detected_am_db is not None:
            if (theta := widened(result.theta)) != result.theta:
                impurity = math.hypot(
                    amplitude_ratio(result.detected_am_db), result.hidden_am, turn
                )
                found[stage] = replace(result, theta=theta, residual_am_db=amplitude_db(impurity))
        elif isinstance(result, DetectorPhaseResult):
            found[stage] = replace(result, theta=widened(result.theta))
    return list(found.values())
