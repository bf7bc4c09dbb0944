"""The covariance of a least-squares fit from the Jacobian of its residuals, as in `curve_fit`."""

import math

import numpy as np

from .._arrays import EPS
from .._oracle.jacobian import PRECISE, Factor
from .._oracle.point import Point
from .._oracle.terms import Terms
from .hessian import ACCEPTABLE, ACCURATE, Hessian
from .lagrangian import ActiveLagrangian
from .valley import Kind, Valley

# A constant that names no source is empirical, and is checked by tests/covariance.

#: A variable moves along a direction if its part is this many times what errors can explain, or
#: above the second number in any case.
CLEAR_PART, LARGE_PART = 10.0, 0.1


def from_residuals(function: ActiveLagrangian, terms: Terms) -> Hessian | None:
    """The Gauss-Newton matrix 2JᵀJ in the Hessian's place. None if there is no usable Jacobian.

    It takes calls only if the run has left none at x, or one that is too rough.
    """
    point, oracle, terms.is_given_up = function.point, function.oracle, False
    if not terms.keeps_jacobian(point.x.size):
        return None
    if (factor := terms.factor_at(point.x)) is not None:
        found, error = _decomposed(function, factor)
        if error < ACCURATE or not oracle.differenced:
            return found
    oracle.run.scheme.use_central()
    oracle.run.last = None  # The cache must not answer.
    if not Point(oracle, point.x, point.f).finite or (factor := terms.factor_at(point.x)) is None:
        return None
    return _decomposed(function, factor)[0]


def _decomposed(function: ActiveLagrangian, factor: Factor) -> tuple[Hessian, float]:
    """With the relative error of its standard deviations."""
    x, R, error = function.point.x, factor.R * math.sqrt(2), max(factor.error, 1e2 * EPS)
    lengths = np.linalg.norm(R, axis=0)
    lengths = np.where(lengths > 0, lengths, 1 / np.where(x, abs(x), 1.0))
    if not len(directions := function.tangent(np.diag(1 / lengths)[function.free])):
        return Hessian(directions), 0.0
    _, sizes, V = np.linalg.svd(R @ directions.T, full_matrices=False)
    directions, is_lost = V @ directions, ACCEPTABLE * sizes < error
    least = min(CLEAR_PART * error / sizes[~is_lost].min(initial=1.0), LARGE_PART)
    kind = Kind.FLAT if error < PRECISE else Kind.UNRESOLVED
    valleys = tuple(Valley(kind, abs(u) * lengths > least) for u in directions[is_lost])
    return Hessian(directions[~is_lost] / sizes[~is_lost, None], valleys), error / sizes[-1]
