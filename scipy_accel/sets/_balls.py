"""The Euclidean ball, the simplex, and the ball of the 1-norm."""

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import EPS, Matrix, Vector, dot, finite_array, max_norm, norm
from .._secular import minimum_in_balls
from ._base import ConvexSet, common_size, non_negative
from ._view import BoxView, LinearForm, Minimiser


class _NormBall(ConvexSet):
    def __init__(self, radius: float = 1.0, center: ArrayLike = 0.0) -> None:
        self._radius = non_negative(radius, "radius")
        self._center = finite_array(center, "center")
        self.size = common_size(center=self._center)

    def _hull(self, n: int) -> tuple[Vector, Vector]:
        return self._center - self._radius, self._center + self._radius

    def _extent(self) -> float:
        return max_norm(self._center.ravel()) + self._radius

    def _linear_descent(self, x: Vector, g: Vector, dual_norm: float) -> float:
        """Near a far centre's sphere, the two parts cancel."""
        offset, across = x - self._center, self._radius * dual_norm
        return dot(g, offset) + across + 16 * EPS * (dot(abs(g), abs(offset)) + across)


class Ball(_NormBall):
    """The points with ``‖x − center‖₂ <= radius``.

    Parameters
    ----------
    radius : float
    center : float or array_like

    Examples
    --------
    >>> Ball(5.0)([6.0, 8.0])
    array([3., 4.])
    """

    def _project(self, x: Vector) -> Vector:
        offset = x - self._center
        distance = norm(offset)
        return x if distance <= self._radius else self._center + offset / distance * self._radius

    def _descent(self, x: Vector, g: Vector) -> float:
        return self._linear_descent(x, g, norm(g))

    def _minimiser(self) -> Minimiser | None:
        return self._model_minimum if self._radius else None

    def _model_minimum(self, x: Vector, g: Vector, root: Matrix) -> Vector | None:
        radius = self._radius
        try:
            R = radius * np.linalg.inv(root).T
        except np.linalg.LinAlgError:
            return None
        g, offset, one_group = radius * g, (x - self._center) / radius, np.zeros(x.size, int)
        guess = np.array([max(-dot(g, offset), 0.0)])
        found = minimum_in_balls(R, g, offset, one_group, guess)
        return None if found is None else x + radius * found[0]


class L1Ball(_NormBall):
    """The points with ``‖x − center‖₁ <= radius``.

    Parameters
    ----------
    radius : float
    center : float or array_like

    Examples
    --------
    >>> L1Ball(1.0)([-2.0, 0.5])
    array([-1.,  0.])
    """

    def _project(self, x: Vector) -> Vector:
        offset = x - self._center
        sizes = np.abs(offset)
        if sizes.sum() <= self._radius:
            return x
        return self._center + np.copysign(_onto_simplex(sizes, self._radius), offset)

    def _descent(self, x: Vector, g: Vector) -> float:
        return self._linear_descent(x, g, max_norm(g))


class Simplex(ConvexSet):
    """The points with ``x >= 0`` and ``sum(x) == total``.

    Parameters
    ----------
    total : float

    Examples
    --------
    >>> Simplex()([0.5, 1.0, -3.0])
    array([0.25, 0.75, 0.  ])
    """

    def __init__(self, total: float = 1.0) -> None:
        self._total = non_negative(total, "total")

    def _project(self, x: Vector) -> Vector:
        return _onto_simplex(x, self._total)

    def _descent(self, x: Vector, g: Vector) -> float:
        least = self._total * float(g.min())
        return dot(g, x) - least + 4 * EPS * abs(least)

    def _extent(self) -> float:
        return self._total

    def _hull(self, n: int) -> tuple[float, float]:
        return 0.0, self._total

    def _linear_form(self, n: int) -> LinearForm:
        total = np.array([self._total])
        return LinearForm(BoxView(np.array(0.0), np.array(np.inf)), np.ones((1, n)), total, total)


def _onto_simplex(x: Vector, total: float) -> Vector:
    if total == 0:
        return np.zeros(x.size)
    # A shift that is only rounding would still spoil the zeros and the small entries.
    if abs((present := x.sum()) - total) <= 8 * EPS * total and x.min() >= 0:
        return x * (total / float(present))
    # Measured from the largest entry, those that stay positive keep their digits at any scale.
    x = x - x.max()
    candidates = np.sort(x[x > -total])[::-1]
    shifts = (candidates.cumsum() - total) / np.arange(1, candidates.size + 1)
    z: Vector = np.maximum(x - shifts.max(), 0.0)
    z *= total / z.sum()
    return z
