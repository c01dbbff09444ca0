"""The matrices that correct an I-Q detector and an I-Q modulator.

Both have the pumps cos(ω0t + θ) and −(1+ε) sin(ω0t + θ + ψ), yet their matrices differ.
Every function takes floats or GTC's uncertain numbers.
"""

import math
from typing import TypeVar

from GTC import atan2, cos, sin, sqrt, tan, value
from GTC.lib import UncertainReal

Real = float | UncertainReal
N = TypeVar("N", float, Real)  # floats give floats
Angle = TypeVar("Angle", float, UncertainReal, Real)
Vector = tuple[N, N]
Matrix = tuple[Vector[N], Vector[N]]  # by rows


def apply(matrix: Matrix[N], vector: Vector[N]) -> Vector[N]:
    (a, b), (c, d) = matrix
    return a * vector[0] + b * vector[1], c * vector[0] + d * vector[1]


def transpose(matrix: Matrix[N]) -> Matrix[N]:
    (a, b), (c, d) = matrix
    return (a, c), (b, d)


def product(left: Matrix[N], right: Matrix[N]) -> Matrix[N]:
    return apply(transpose(right), left[0]), apply(transpose(right), left[1])


def inverse(matrix: Matrix[N]) -> Matrix[N]:
    (a, b), (c, d) = matrix
    determinant = a * d - b * c
    return (d / determinant, -b / determinant), (-c / determinant, a / determinant)


def wrap(angle: Angle) -> Angle:
    """The same angle in (−π, π]."""
    return angle - 2 * math.pi * math.ceil((value(angle) - math.pi) / (2 * math.pi))


def rotation(theta: N) -> Matrix[N]:
    """R(θ)."""
    return (cos(theta), -sin(theta)), (sin(theta), cos(theta))


def detector_matrix(psi: N, epsilon: N) -> Matrix[N]:
    """D, such that (x, y) = R(θ)·D·(I', Q'). Its factor 2 undoes the ½ of a product detector."""
    return (2.0, 0.0), (2 * tan(psi), 2 / ((1 + epsilon) * cos(psi)))


def modulator_matrix(psi: N, epsilon: N) -> Matrix[N]:
    """M, such that (v_I, v_Q) = M·R(−θ)·(x, y), with the same factor 2."""
    return (2.0, 2 * tan(psi)), (0.0, 2 / ((1 + epsilon) * cos(psi)))


def modulator_errors(channel: Matrix[N]) -> tuple[N, N, N]:
    """ψ, ε and θ from the matrix that takes a modulator's drives to (x, y), at any gain.

    Its columns are (cos θ, sin θ) and (1+ε)·(−sin(θ+ψ), cos(θ+ψ)): the paper's matrix C, in
    "Correction of the I-Q modulator", whose printed c₁₂ lacks the factor 1+ε.
    """
    (x_i, x_q), (y_i, y_q) = channel
    theta = atan2(y_i, x_i)
    psi = wrap(atan2(-x_q, y_q) - theta)
    return psi, sqrt((x_q**2 + y_q**2) / (x_i**2 + y_i**2)) - 1, wrap(theta)


def rotation_angle(matrix: Matrix[N]) -> N:
    """The angle of the rotation nearest to `matrix`."""
    (a, b), (c, d) = matrix
    return atan2(c - b, a + d)


def image_ratio(matrix: Matrix[Real]) -> float:
    """Image over wanted amplitude for one sideband through `matrix`: zero for a rotation."""
    (a, b), (c, d) = ((value(entry) for entry in row) for row in matrix)
    return math.hypot(a - d, b + c) / math.hypot(a + d, c - b)
