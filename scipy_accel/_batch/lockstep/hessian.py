"""Each run's Hessian, by differences along directions that are conjugate in its model.

There it is near the identity, so its inverse does not magnify the errors of the differences.
"""

from typing import NamedTuple

import numpy as np

from ..._arrays import Mask, Matrix, Vector
from .linalg import (
    cholesky,
    diagonal,
    forward,
    inner,
    inverse,
    positive_definite,
    times,
    times_transposed,
)
from .runs import Objective, Runs

# A constant that names no source is empirical, and is checked by examples/benchmarks/lockstep.py
# and tests/batch.

#: Curvatures within this factor of the model's show that the steps had a fit length and direction.
NEAR_ONE = 30.0
#: A bound holds its variable firmly if f rises over one step by this many second differences.
FIRM = 3.0
#: A measurement lowers a curvature of the model to no less than this fraction.
LEAST_CURVATURE = 1e-4


class Hessian(NamedTuple):
    """In the variables z = Lᵀx, where the model's matrix is about the identity."""

    L: Matrix
    #: L⁻¹. Its rows are the directions.
    D: Matrix
    H: Matrix
    #: The gradient, from the values alone. So a wrong `jac` cannot feign a minimum.
    slopes: Matrix
    #: The variables that a bound holds, and those that it holds firmly.
    held: Mask
    firm: Mask

    def where(self, chosen: Mask) -> "Hessian":
        return Hessian(*(each.compress(chosen, -1) for each in self))

    def decrease_left(self) -> Vector:
        """A bound on it, or NaN unless the matrix shows a minimum."""
        root = cholesky(self.H, ~self.firm)
        diagonal(root)[self.firm] = 1.0
        z = forward(root, self.slopes * ~self.held)
        if (self.held != self.firm).any():  # The direction of such a variable is not conjugate.
            root = cholesky(self.H, ~self.held)
        is_near = (diagonal(root) ** 2 > 1 / NEAR_ONE) & (diagonal(self.H) < NEAR_ONE)
        return np.where((is_near | self.firm).all(axis=0), inner(z, z) / 2, np.nan)

    def gradient(self) -> Matrix:
        return times(self.L, self.slopes)

    def model(self, least: Matrix | None = None) -> Matrix:
        """A positive definite matrix for x. `least` is for the diagonal of H."""
        least = np.full_like(self.slopes, LEAST_CURVATURE) if least is None else least
        return times_transposed(self.L, times_transposed(self.L, positive_definite(self.H, least)))

    def covariance(self) -> Matrix:
        """The inverse Hessian of the variables that no bound holds, and NaN for the others."""
        root = inverse(cholesky(self.H, ~self.held)) * ~self.held
        root = times_transposed(self.D.swapaxes(0, 1), np.nan_to_num(root, False))
        return np.where(self.held | self.held[:, None], np.nan, times_transposed(root, root))


def cost(n: int, has_gradient: bool) -> int:
    """The rows that a measurement takes."""
    return n if has_gradient else n * (n + 3) // 2


def measure(objective: Objective, runs: Runs, aim: Vector) -> Hessian:
    """By the model, each step has the second difference `aim`."""
    length, (below, above) = np.sqrt(aim), (runs.x - runs.lower, runs.upper - runs.x)
    room, is_fixed = np.minimum(below, above), runs.lower == runs.upper
    # A variable at or near a bound has a direction of its own, with steps to one side.
    one_sided = room == 0
    D = inverse(L := cholesky(runs.B, ~one_sided))
    if (is_near := ~one_sided & (room < 2 * length * abs(D).max(axis=0))).any():
        one_sided |= is_near
        D = inverse(L := cholesky(runs.B, ~one_sided))
    if one_sided.any():
        fit = np.minimum(np.maximum(below, above) / (2 * length * diagonal(D)), 1.0)
        factors = np.where(one_sided & ~is_fixed, np.where(above < below, -fit, fit), 1.0)
        diagonal(L)[:] /= factors
        diagonal(D)[:] *= factors * ~is_fixed
    S = length * D
    if objective.has_gradient:
        values, gradients = objective(runs.moved(S), runs.rows)
        H = times_transposed(S, gradients - runs.g)
        H, rises = (H + H.swapaxes(0, 1)) / 2, values - runs.f
    else:
        H, rises = _from_values(objective, runs, S, np.where(one_sided, 2.0, -1.0))
    slopes = (rises - diagonal(H) / 2) / length
    held = is_fixed | ((room == 0) & (slopes > 0))
    firm = is_fixed | (held & (rises > FIRM * aim))
    H /= aim
    diagonal(H)[firm] = np.maximum(abs(diagonal(H)[firm]), LEAST_CURVATURE)
    return Hessian(L, D, H, slopes, held, firm)


def _from_values(objective: Objective, runs: Runs, S: Matrix, b: Matrix) -> tuple[Matrix, Matrix]:
    """The second differences, and the rise over each step. Each is also taken b times."""

    def rises(steps: Matrix) -> Matrix:
        return objective(runs.moved(steps), runs.rows)[0] - runs.f

    first, H = rises(S), np.empty_like(S)
    diagonal(H)[:] = rises(S * b[:, None]) - b * first
    for i in range(1, len(S)):
        H[i, :i] = H[:i, i] = rises(S[i] + S[:i]) - first[i] - first[:i]
    objective.njev[runs.rows] += 1
    return H, first
