"""The static curve v(i) of a mixer used as a modulator, and the drive that keeps it linear.

The models are those of the paper's section "Mixer response and linearity":

    v = a1·tanh(a2·i)                pure tanh
    v = a1·tanh(a2·i) + a3·i         with dissipation in the diodes and the transformers
    v = a1·i + a3·i³ + ...           an odd polynomial, of degree 3 to 9

With the waveform "dc", a current is the value on the curve. With "sine", it is the rms of a
sinusoid, and the voltage is the rms of the fundamental that comes out. Coefficients always
describe the static curve. Any consistent units work; the rest of the package uses A and V.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import brentq, minimize_scalar

Waveform = Literal["dc", "sine"]
Array = NDArray[np.float64]

TANH = "tanh"
DISSIPATIVE_TANH = "tanh with dissipation"
MIN_POINTS = 4

# One period as equally weighted samples of unit rms. An odd curve needs only a quarter of the
# sine, where the midpoint rule is exact for the polynomials and converges geometrically for tanh.
_SAMPLES = {
    "dc": np.ones(1),
    "sine": math.sqrt(2) * np.sin((np.arange(32) + 0.5) * math.pi / 64),
}
_CREST = {"dc": 1.0, "sine": math.sqrt(2)}

# Bounds on a2 times the largest current. Below them the curve is a line, or a line and a cubic,
# and a1 only grows; above, it is a step.
_FLATTEST = {TANH: 1e-4, DISSIPATIVE_TANH: 0.02}
_SHARPEST = 20.0


@dataclass(frozen=True)
class MixerFit:
    """One least-squares model of the static curve.

    `coefficients` are (a1, a2) of a1·tanh(a2·i), (a1, a2, a3) of a1·tanh(a2·i) + a3·i, or
    (a1, a3, ...) of an odd polynomial.
    """

    name: str
    coefficients: tuple[float, ...]
    slope: float  # of the tangent at zero, V/A
    residual: float  # standard deviation of the readings about the model, V
    points: int
    peak_current: float  # the largest instantaneous current measured, A


@dataclass(frozen=True)
class DriveLimit:
    """The largest drive, and whether the measured range sets it rather than the tolerance."""

    current: float
    range_limited: bool


def response(fit: MixerFit, current: ArrayLike, waveform: Waveform) -> Array:
    """The model's voltage at each current, in the shape of `current`.

    It is the mean of v(i·s)·s over one period of the waveform s, whose rms is 1.
    """
    samples = _samples(waveform)
    i = np.multiply.outer(np.asarray(current, float), samples)
    a = fit.coefficients
    if fit.name in (TANH, DISSIPATIVE_TANH):
        dissipation = a[2] if fit.name == DISSIPATIVE_TANH else 0.0
        v = a[0] * np.tanh(a[1] * i) + dissipation * i
    else:
        v = i * np.polynomial.polynomial.polyval(i * i, a)
    return v @ samples / samples.size


def linearity_error(fit: MixerFit, current: ArrayLike, waveform: Waveform) -> Array:
    """Δv/v = 1 − v(i)/(slope·i), in the shape of `current`. Compression is positive."""
    tangent = fit.slope * np.asarray(current, float)
    shortfall = tangent - response(fit, current, waveform)
    return np.divide(shortfall, tangent, out=np.zeros_like(tangent), where=tangent != 0)


def fit_models(
    current: ArrayLike, voltage: ArrayLike, *, waveform: Waveform
) -> tuple[MixerFit, ...]:
    """Fit every model that has at least two more distinct currents than parameters.

    `current` and `voltage` have the shape (n,). Each fit minimises S = Σ(v − response)², and
    its residual is √(S/(n − p)) for p parameters.
    """
    i, v = np.asarray(current, float), np.asarray(voltage, float)
    samples = _samples(waveform)
    if i.ndim != 1 or i.shape != v.shape:
        raise ValueError("Current and voltage must be two lists of the same length.")
    if not (np.isfinite(i).all() and np.isfinite(v).all()):
        raise ValueError("Every current and voltage must be a finite number.")
    # The models are odd: zero tells them nothing, and -i no more than +i.
    levels = np.unique(np.abs(i[i != 0]))
    if levels.size < MIN_POINTS:
        raise ValueError(
            f"A fit needs {MIN_POINTS} different non-zero drive levels; there are {levels.size}."
        )
    i_max, v_max = float(levels[-1]), float(np.abs(v[i != 0]).max())
    if v_max == 0:
        raise ValueError("The voltage is zero at every current.")
    if not (1e-30 < i_max < 1e30 and 1e-30 < v_max < 1e30):
        raise ValueError("The currents or the voltages are beyond 1e-30 to 1e30.")

    # Scaled to 1: x is the current at each (point, instant of the period), and y has shape (n,).
    x, y = np.multiply.outer(i / i_max, samples), v / v_max
    # A knee below the first point would fit that point's noise and spoil the slope.
    sharpest = min(_SHARPEST, 2 * i_max / float(levels[0]))
    fits = []

    def keep(name: str, coefficients: Iterable[float], slope: float, squares: float) -> None:
        a = tuple(map(float, coefficients))
        # The floor is rounding error, so that on exact data the simplest exact model wins.
        residual = v_max * max(math.sqrt(squares / (i.size - len(a))), 1e-9)
        fits.append(MixerFit(name, a, float(slope), residual, i.size, i_max * _CREST[waveform]))

    for name, parameters in ((TANH, 2), (DISSIPATIVE_TANH, 3)):
        if levels.size >= parameters + 2:
            knee, c, squares = _fit_tanh(name, x, y, samples, sharpest)
            a = [c[0] * v_max, knee / i_max, *(c[1:] * v_max / i_max)]
            dissipation = a[2] if name == DISSIPATIVE_TANH else 0.0
            keep(name, a, a[0] * a[1] + dissipation, squares)
    for degree in (3, 5, 7, 9):
        powers = np.arange(1, degree + 1, 2)
        if levels.size >= powers.size + 2:
            c, squares = _solve([x**n @ samples / samples.size for n in powers], y)
            a = list(c * v_max / i_max**powers)
            keep(f"polynomial of degree {degree}", a, a[0], squares)
    return tuple(fits)


def best(fits: Iterable[MixerFit]) -> MixerFit:
    """The fit with the lowest Bayesian information criterion, corrected for few points.

    BIC = n·ln(S/n) + p·ln(n)·n/(n − p − 1), with S, n and p as in `fit_models`.
    """

    def criterion(fit: MixerFit) -> float:
        n, p = fit.points, len(fit.coefficients)
        misfit = n * (2 * math.log(fit.residual) + math.log((n - p) / n))
        return misfit + p * math.log(n) * n / (n - p - 1)

    return min(fits, key=criterion)


def largest_drive(fit: MixerFit, tolerance: float, limit: float, waveform: Waveform) -> DriveLimit:
    """The largest current up to which |Δv/v| stays within `tolerance`.

    It exceeds neither `limit` nor the measured range; a sine's peak must fit in that range.
    """
    _samples(waveform)  # refuses an unknown one
    if not 1e-8 <= tolerance < 1:
        raise ValueError(
            f"The tolerance must be a fraction from 1e-8 to below 1, not {tolerance:g}."
        )
    if not limit > 0:
        raise ValueError(f"The current limit must be positive, not {limit:g}.")
    if fit.slope == 0:
        raise ValueError("The fitted curve has no slope at zero current.")
    top = min(float(limit), fit.peak_current / _CREST[waveform])

    def excess(fraction: ArrayLike) -> Array:
        return np.abs(linearity_error(fit, top * np.asarray(fraction), waveform)) - tolerance

    # A polynomial may leave the tolerance and come back: the first crossing counts.
    grid = np.linspace(0, 1, 257)
    beyond = np.flatnonzero(excess(grid) > 0)
    if beyond.size == 0:
        return DriveLimit(top, range_limited=True)
    crossing = brentq(excess, grid[beyond[0] - 1], grid[beyond[0]])
    return DriveLimit(top * float(crossing), range_limited=False)


def _samples(waveform: Waveform) -> Array:
    if waveform not in _SAMPLES:
        raise ValueError(f"The waveform must be 'dc' or 'sine', not {waveform!r}.")
    return _SAMPLES[waveform]


def _solve(columns: list[Array], y: Array) -> tuple[Array, float]:
    """Linear least squares: the coefficients and the sum of squared residuals."""
    design = np.array(columns).T
    c = np.linalg.lstsq(design, y, rcond=None)[0]
    misfit = y - design @ c
    return np.asarray(c, float), float(misfit @ misfit)


def _fit_tanh(
    name: str, x: Array, y: Array, samples: Array, sharpest: float
) -> tuple[float, Array, float]:
    """Search a2 alone and solve for the rest, which needs no starting guess.

    In weak compression a1, a2 and a3 are nearly degenerate, and a joint search stalls.
    Returns a2, the linear coefficients a1 and perhaps a3, and the sum of squared residuals.
    """
    weights = samples / samples.size
    line = [x @ weights] if name == DISSIPATIVE_TANH else []

    def solve(log_knee: float) -> tuple[Array, float]:
        return _solve([np.tanh(math.exp(log_knee) * x) @ weights, *line], y)

    grid = np.linspace(math.log(_FLATTEST[name]), math.log(sharpest), 24)
    start, step = min(grid, key=lambda g: solve(g)[1]), grid[1] - grid[0]
    # The optimiser's precision is relative to its variable, so that is the offset from the grid.
    found = minimize_scalar(
        lambda offset: solve(start + offset)[1],
        bounds=(max(-step, grid[0] - start), min(step, grid[-1] - start)),
        method="bounded",
        options={"xatol": 1e-9},
    )
    return math.exp(start + found.x), *solve(start + found.x)
