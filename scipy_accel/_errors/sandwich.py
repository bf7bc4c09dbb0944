"""The sandwich covariance H⁻¹(Σ ssᵀ)H⁻¹ of Huber and White, where s is the gradient of a term.

With clusters, s is that of a cluster's sum (Liang and Zeger, 1986).
"""

import math
from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import Matrix, Vector
from .._oracle.terms import Terms
from ..sets._view import BoxView
from .measure import Inverse

#: Terms are differenced over this fraction of a standard error. That is far above their noise, and
#: leaves a central difference an error of under 1e-3.
STEP = 0.05
#: If the robust error turns out to be this many times another size, the step is chosen again.
MISSED, MAX_PASSES = 30.0, 8


def robust_root(terms: Terms, inverse: Inverse, box: BoxView, groups: Any) -> Matrix:
    """Rows D with the covariance DᵀD."""
    x, root = inverse.x, inverse.root
    at_x = terms.at(x)
    members = _members(groups, terms)
    if terms.objective.jac is not None and (jacobian := terms.given_jacobian(x)) is not None:
        slopes = (jacobian.rows.T @ root.T).T
    else:
        slopes = np.empty((len(root), at_x.size))
        for row, direction in zip(slopes, root, strict=True):
            row[:] = _slopes(terms, box, x, direction, math.sqrt(2 * inverse.errordef), at_x)
    if terms.are_residuals:
        slopes *= 2 * at_x
    scores = members @ slopes.T
    if not np.isfinite(scores).all():
        return np.full_like(root, math.nan)
    return np.asarray(np.linalg.qr(scores, mode="r") @ root) if len(root) else root


def _slopes(
    terms: Terms, box: BoxView, x: Vector, direction: Vector, error: float, at_x: Vector
) -> Vector:
    """The terms' derivatives along a direction in which f has a curvature of 1."""
    for _ in range(MAX_PASSES):
        s = STEP * error * direction
        # A step that a bound would cut is made to fit, and is taken to the other side alone.
        forth, back = (_room(box, x, side) for side in (s, -s))
        a, b = (1.0, -1.0) if min(forth, back) == 1 else (forth, forth / 2)
        a, b = (-back, -back / 2) if back > forth else (a, b)
        mean_a, mean_b = ((terms.at(box.project(x + t * s)) - at_x) / t for t in (a, b))
        slopes: Vector = (b * mean_a - a * mean_b) / (b - a) / (STEP * error)
        robust = float(np.linalg.norm(slopes * (2 * at_x if terms.are_residuals else 1.0)))
        if not robust or 1 / MISSED < robust / error < MISSED:
            break
        # A step that is far too long can give any estimate, so one that moved x far only shrinks.
        is_far = np.count_nonzero(abs(s) > np.maximum(abs(x), 1.0))
        error = robust if robust < error or (robust < math.inf and not is_far) else error / MISSED
    return slopes


def _room(box: BoxView, x: Vector, s: Vector) -> float:
    fits = (box.project(x + s) - x) / ((x + s) - x)
    return float(np.nanmin(fits, initial=1.0))


def _members(groups: Any, terms: Terms) -> Any:
    """The sparse matrix that sums each group's terms. A complex residual's two parts are one's."""
    count, shape = math.prod(terms.shape), terms.shape
    labels: Any = np.arange(count)
    if groups is not None:
        given = np.asarray(groups)
        if given.shape not in ((count,), shape, shape[:1]):
            raise ValueError(
                f"`groups` must have a label for each term, or for each row of the terms, whose "
                f"shape is {shape}. Its shape is {given.shape}."
            )
        try:
            kinds, labels = np.unique(given.ravel(), return_inverse=True)
            is_missing = any(kind is None or kind != kind for kind in kinds)
        except TypeError:
            is_missing = True
        if is_missing:
            raise ValueError("`groups` has missing labels, or labels of more than one type.")
        if kinds.size < 2:
            raise ValueError("`groups` must hold at least two different labels.")
        labels = np.repeat(labels, count // labels.size)
    labels = np.tile(labels, terms.size // count)
    return sparse.csr_array((np.ones(terms.size), (labels, np.arange(terms.size))))
