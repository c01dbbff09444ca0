"""Linear least squares with a type A covariance, proof against one wild reading."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import fdtrc

_OUTLIER_CHANCE = 1e-4  # of dropping a sound reading from a fit
OUTLIER_SIZE = 3e-4  # of the largest reading: anything smaller only widens the uncertainty


@dataclass(frozen=True)
class Fit:
    parameters: np.ndarray
    root: np.ndarray  # the covariance is root @ root.T
    dof: int
    scatter: float  # standard deviation of one number about the model
    scale: float  # the largest value that the model takes
    phase: float = 0.0  # common to all readings, in a fit of phasors
    dropped: int | None = None
    ambiguous: bool = False  # leaving out another reading instead would fit as well

    @property
    def values(self) -> list[float]:
        return [float(parameter) for parameter in self.parameters]

    def widened(self, spent: int = 0, noise: float = 0.0) -> "Fit":
        """After `spent` parameters fitted beforehand, and with no less scatter than `noise`.

        A few readings can agree by luck, while a record shows its own noise.
        """
        dof = max(self.dof - spent, 1)
        scatter = max(self.scatter * (self.dof / dof) ** 0.5, noise)
        root = self.root * (scatter / self.scatter if self.scatter else 1.0)
        return dataclasses.replace(self, root=root, dof=dof, scatter=scatter)


def _solve(design: np.ndarray, values: np.ndarray, spent: int = 0) -> Fit:
    norms = np.linalg.norm(design, axis=0)
    if not np.all(norms > 0):
        raise ValueError("The readings do not determine the fit.")
    left, singular, right = np.linalg.svd(design / norms, full_matrices=False)
    dof = len(values) - design.shape[1] - spent
    if dof < 0 or singular[-1] < 1e-9 * singular[0]:
        raise ValueError("The readings do not determine the fit.")
    spread = right.T / singular / norms[:, None]
    parameters = spread @ (left.T @ values)
    model = design @ parameters
    scatter = float(np.sqrt(np.sum((values - model) ** 2) / dof)) if dof else 0.0
    return Fit(parameters, scatter * spread, dof, scatter, float(np.abs(model).max()))


def _without_outlier(solve: Callable[[np.ndarray], Fit], count: int, floor: float | None) -> Fit:
    """Leave out each reading in turn, and keep that fit if an F-test is overwhelming."""
    everything = np.arange(count)
    whole = solve(everything)
    floor = OUTLIER_SIZE * whole.scale if floor is None else floor
    if whole.scatter**2 * whole.dof <= floor**2:
        return whole
    trials = []
    for index in everything:
        try:
            fit = solve(np.delete(everything, index))
        except ValueError:
            continue
        trials.append(dataclasses.replace(fit, dropped=int(index)))
    ranked = sorted((fit for fit in trials if fit.dof > 1), key=lambda fit: fit.scatter)
    if not ranked:
        return whole
    best, *others = ranked
    # Within three standard deviations, as when a parameter has only two readings.
    if others and others[0].scatter ** 2 <= best.scatter**2 * (1 + 9 / best.dof):
        best = dataclasses.replace(best, ambiguous=True)
    freed = whole.dof - best.dof
    gain = (whole.scatter**2 * whole.dof - best.scatter**2 * best.dof) / freed
    chance = fdtrc(freed, best.dof, gain / best.scatter**2) if best.scatter else 0.0
    return best if chance * count < _OUTLIER_CHANCE else whole


def fit_readings(design: ArrayLike, values: ArrayLike, floor: float | None = None) -> Fit:
    """Fit `values ≈ design @ parameters`. A reading is a row, or a block of rows.

    No reading is dropped for a misfit below `floor`.
    """
    a, y = np.asarray(design, float), np.asarray(values, float)
    return _without_outlier(
        lambda keep: _solve(a[keep].reshape(-1, a.shape[-1]), y[keep].ravel()), len(y), floor
    )


def fit_complex(design: ArrayLike, values: ArrayLike, floor: float | None = None) -> Fit:
    """Fit complex parameters to complex readings: all real parts, then all imaginary ones."""
    a, v = np.asarray(design, complex), np.asarray(values, complex)
    blocks = np.stack([np.hstack([a.real, -a.imag]), np.hstack([a.imag, a.real])], axis=1)
    return fit_readings(blocks, np.stack([v.real, v.imag], axis=1), floor)


def common_phase(phasors: ArrayLike) -> float:
    """The phase, within ±π/2, of the line through the origin on which the phasors lie."""
    return float(np.angle(np.sum(np.asarray(phasors, complex) ** 2)) / 2)


def fit_phasors(design: ArrayLike, phasors: ArrayLike) -> Fit:
    """Fit `phasors ≈ e^(j·phase) · design @ parameters`, whose overall sign stays open.

    What lies in quadrature, apart from a constant pick-up, is noise, and so doubles the
    degrees of freedom. The design may have a small imaginary part, which is taken out first.
    """
    if np.iscomplexobj(design):
        rows, read = np.asarray(design), np.asarray(phasors, complex)
        fit = fit_phasors(rows.real, read)
        for _ in range(3):
            known = 1j * np.exp(1j * fit.phase) * (rows.imag @ fit.parameters)
            fit = fit_phasors(rows.real, read - known)
        return fit
    a, v = np.asarray(design, float), np.asarray(phasors, complex)

    def solve(keep: np.ndarray) -> Fit:
        rows = len(keep)
        phase = common_phase(v[keep])
        turned = v[keep] * np.exp(-1j * phase)
        blocks = np.block([[a[keep], np.zeros((rows, 1))], [0 * a[keep], np.ones((rows, 1))]])
        fit = _solve(blocks, np.concatenate([turned.real, turned.imag]), spent=1)
        return dataclasses.replace(
            fit, parameters=fit.parameters[:-1], root=fit.root[:-1], phase=phase
        )

    return _without_outlier(solve, len(v), None)
