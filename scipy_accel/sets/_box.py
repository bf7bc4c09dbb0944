"""Bounds on each variable."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Mask, Vector, dot, real_array
from ._base import ConvexSet, common_size


class Box(ConvexSet):
    """The points with ``lower <= x <= upper``.

    Parameters
    ----------
    lower, upper : float or array_like
        A number holds for every variable. Use ``-inf`` and ``inf`` for no bound.

    Examples
    --------
    >>> Box(0, 1)([-2.0, 0.5, 3.0])
    array([0. , 0.5, 1. ])
    """

    def __init__(self, lower: ArrayLike = -math.inf, upper: ArrayLike = math.inf) -> None:
        low, high = real_array(lower, "lower"), real_array(upper, "upper")
        self.size = common_size(lower=low, upper=high)
        check_interval(low, high, "`bounds`")
        self._lower, self._upper = _collapse(low), _collapse(high)
        self._has_lower = bool(self._lower.ndim or self._lower > -math.inf)
        self._has_upper = bool(self._upper.ndim or self._upper < math.inf)
        self._uniform = self._lower.ndim == self._upper.ndim == 0

    def _project(self, x: Vector) -> Vector:
        if self._uniform:  # clip is the fastest with scalar limits, and the slowest with arrays
            return x.clip(self._lower, self._upper)
        if self._has_lower:
            x = np.maximum(x, self._lower)
            return np.minimum(x, self._upper, out=x) if self._has_upper else x
        return np.minimum(x, self._upper) if self._has_upper else x

    def _projected_gradient(self, x: Vector, g: Vector) -> Vector:
        """x − P(x − g), in a form that does not lose a small g beside a large x."""
        if self._has_lower:
            room = x - self._lower
            g = np.minimum(g, room, out=room)
        if self._has_upper:
            room = x - self._upper
            g = np.maximum(g, room, out=room)
        return g

    def _projected_slope(self, x: Vector, g: Vector, i: int) -> float:
        """The size of one entry of the projected gradient."""
        slope = g.item(i)
        bound = self._lower if slope > 0 else self._upper
        return min(abs(slope), abs(x.item(i) - bound.item(i if bound.ndim else 0)))

    def _blocked(self, x: Vector, g: Vector) -> Mask:
        """The variables that a bound keeps from moving along −g."""
        zero = np.zeros((), g.dtype)
        if not self._has_upper:
            return (x <= self._lower) & (g >= zero)
        blocked = (x >= self._upper) & (g <= zero)
        if self._has_lower:
            blocked |= (x <= self._lower) & (g >= zero)
        return blocked

    def _interior(self, x: Vector) -> Mask:
        if not self._has_upper:
            return x > self._lower
        return (x < self._upper) & (x > self._lower) if self._has_lower else x < self._upper

    def _descent(self, x: Vector, g: Vector) -> float:
        corner = np.where(g > 0, self._lower, np.where(g < 0, self._upper, x))
        return dot(g, x - corner)

    def _hull(self, n: int) -> tuple[Vector, Vector]:
        return np.broadcast_to(self._lower, n), np.broadcast_to(self._upper, n)

    def _within(self, box: "Box") -> "Box":
        return Box(np.maximum(self._lower, box._lower), np.minimum(self._upper, box._upper))

    def _split(self, k: int, n: int) -> tuple["Box", "Box"]:
        lower, upper = self._hull(n)
        return Box(lower[:k], upper[:k]), Box(lower[k:], upper[k:])


def check_interval(lower: Vector, upper: Vector, what: str) -> None:
    """Refuse limits between which no finite number lies."""
    valid = (lower <= upper) & (lower < math.inf) & (upper > -math.inf)
    if np.count_nonzero(valid) == valid.size:
        return
    if np.isnan(lower).any() or np.isnan(upper).any():
        raise ValueError(f"A limit of {what} is NaN: use -inf or inf for no limit.")
    index = int(valid.argmin())
    low, high = (side.ravel()[index] for side in np.broadcast_arrays(lower, upper))
    cause = "is greater than the upper bound" if low > high else "leaves no finite value up to"
    raise ValueError(
        f"In {what}, the lower bound {low:g} {cause} {high:g} at index {index}, so no point fits."
    )


def _collapse(side: Vector) -> Vector:
    """One number for a uniform side, which halves the memory traffic of a projection."""
    first = side.flat[0]
    return np.array(first) if not np.count_nonzero(side != first) else side
