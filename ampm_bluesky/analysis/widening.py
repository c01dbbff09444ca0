"""A doubt as one more term in the budget of each result that it concerns."""

from dataclasses import replace

from ampm_bluesky.analysis.results.analyzer import AnalyzerResult
from ampm_bluesky.analysis.results.base import Result
from ampm_bluesky.analysis.results.primary import (
    DepthResult,
    DetectorPhaseResult,
    DetectorResult,
    ModulatorResult,
    PumpPhaseResult,
    SystemResult,
)
from ampm_bluesky.analysis.results.response import ResponseResult
from ampm_bluesky.analysis.results.verification import Doubt
from ampm_bluesky.uncertainty.basis import Origin
from ampm_bluesky.uncertainty.quantity import Quantity
from ampm_bluesky.uncertainty.terms import Term
from ampm_bluesky.units import DB_PER_NEPER, amplitude_ratio


def widened(result: Result, source: str, origin: Origin, doubt: Doubt) -> Result:
    """The result with this term in place of any that `source` gave it before."""

    def wider(quantity: Quantity, what: str, u: float) -> Quantity:
        """Quantities with the same `what` share the error, as the two depth methods do."""
        key = f"{source}: {what}"
        terms = [term for term in quantity.terms if term.key != key]
        if u:
            terms.append(Term(key, source, "B", None, (u,), origin.basis, origin.settings))
        return replace(quantity, terms=tuple(terms))

    def gain(quantity: Quantity, what: str, relative_u: float) -> Quantity:
        return wider(quantity, what, relative_u * quantity.value)

    match result:
        case DetectorResult() | ModulatorResult():
            psi = wider(result.psi, f"{result.run.stage} ψ", doubt.imbalance)
            epsilon = wider(result.epsilon, f"{result.run.stage} ε", doubt.imbalance)
            return replace(result, psi=psi, epsilon=epsilon)
        case PumpPhaseResult():
            return replace(result, theta=wider(result.theta, "θ", doubt.theta))
        case DetectorPhaseResult():
            return replace(result, theta=wider(result.theta, "detector θ", doubt.detector_theta))
        case DepthResult():
            return replace(
                result,
                phi_rms=gain(result.phi_rms, "depth", doubt.depth),
                alpha_rms=gain(result.alpha_rms, "depth", doubt.depth),
                gain=gain(result.gain, "depth", doubt.depth),
            )
        case SystemResult():
            # The rejection is −20·log of the leakage, which is k_φ over this ratio.
            rejection = amplitude_ratio(result.am_rejection.value)
            return replace(
                result,
                k_phi=gain(result.k_phi, "k_φ", doubt.k_phi),
                k_alpha=gain(result.k_alpha, "k_α", doubt.k_alpha),
                k_leak=wider(result.k_leak, "leakage", doubt.leak * result.k_phi.value),
                am_rejection=wider(
                    result.am_rejection, "rejection", DB_PER_NEPER * doubt.leak * rejection
                ),
            )
        case ResponseResult():
            return replace(
                result,
                k_phi=gain(result.k_phi, "response's k_φ", doubt.k_phi),
                k_alpha=gain(result.k_alpha, "response's k_α", doubt.k_alpha),
            )
        case AnalyzerResult():
            u_db = DB_PER_NEPER * doubt.k_phi
            points = (
                replace(p, correction=wider(p.correction, "analyzer", u_db)) for p in result.points
            )
            return replace(result, points=tuple(points))
    return result
