"""A box cut by one linear constraint."""

import math
from bisect import bisect_left

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import EPS, Vector, dot, finite_array, max_norm, real_array
from ._base import ConvexSet, common_size, finite_number
from ._box import Box, check_interval


class BoxHyperplane(ConvexSet):
    """The points with ``lower <= x <= upper`` and ``a @ x == b``, or ``b[0] <= a @ x <= b[1]``.

    Parameters
    ----------
    lower, upper : float or array_like
        As for `Box`.
    a : array_like
        One coefficient for each variable.
    b : float or pair of floats
        The value of ``a @ x``, or its limits, which may be infinite.

    Examples
    --------
    >>> BoxHyperplane(0, 0.5, [1, 1, 1], 1)([2.0, 0.5, 0.5])
    array([0.5 , 0.25, 0.25])
    """

    def __init__(self, lower: ArrayLike, upper: ArrayLike, a: ArrayLike, b: ArrayLike) -> None:
        self._box = Box(lower, upper)
        normal, limits = np.atleast_1d(finite_array(a, "a")), real_array(b, "b").ravel()
        self.size = common_size(
            a=normal, lower=real_array(lower, "lower"), upper=real_array(upper, "upper")
        )
        if limits.size not in (1, 2):
            raise ValueError(f"`b` must be a number or a pair, but it has {limits.size} entries.")
        check_interval(limits[:1], limits[-1:], "`b`")
        self._scale = max_norm(normal) or 1.0
        self._a = normal / self._scale
        self._low, self._high = float(limits[0]) / self._scale, float(limits[-1]) / self._scale
        self._moving = np.flatnonzero(self._a)
        # The bound at which each variable makes a·x least, and the one that makes it most.
        low, high = (side[self._moving] for side in self._box._hull(normal.size))
        rising = self._a[self._moving] > 0
        self._ends = np.array([np.where(rising, low, high), np.where(rising, high, low)])
        terms = self._ends * self._a[self._moving]
        (least, most), slack = terms.sum(axis=1), 8 * EPS * np.abs(terms).sum(axis=1)
        if self._high < least - slack[0] or self._low > most + slack[1]:
            raise ValueError(
                f"The set is empty: within the bounds a @ x runs from {least * self._scale:g} "
                f"to {most * self._scale:g}, which misses `b`."
            )

    def _project(self, x: Vector) -> Vector:
        z, _ = self._shifted(x)
        for _ in range(40):  # far from the set, x − τa loses the digits that make it feasible
            level = dot(self._a, z)
            excess = level - min(max(level, self._low), self._high)
            if abs(excess) <= 8 * EPS * dot(np.abs(self._a), np.abs(z)):
                break
            free = self._a * self._box._interior(z)
            spread = dot(free, free)
            corrected = z - free * (excess / spread) if spread else z
            inside = spread and (self._box._project(corrected) == corrected).all()
            z, previous = corrected if inside else self._shifted(z)[0], z
            if (z == previous).all():
                break
        return z

    def _shifted(self, x: Vector) -> tuple[Vector, float]:
        """The projection clip(x − τa), with τ."""
        a, box = self._a, self._box
        z = box._project(x)
        level = dot(a, z)
        if self._low <= level <= self._high or not self._moving.size:
            return z, 0.0
        b = self._low if level < self._low else self._high
        # a·clip(x − τa) falls with τ, and is linear between the τ at which variables meet bounds.
        leaves, enters = (x[self._moving] - self._ends) / a[self._moving]
        knots = np.concatenate([enters, leaves])
        knots = np.sort(knots[np.isfinite(knots)])
        after = bisect_left(
            range(knots.size), -b, key=lambda i: -dot(a, box._project(x - knots[i] * a))
        )
        left = knots[after - 1] if after else -math.inf
        right = knots[after] if after < knots.size else math.inf
        free = a[self._moving][(enters <= left) & (leaves >= right)]
        tau = min(max(0.0, left), right)
        if spread := dot(free, free):
            tau = min(max(tau + (dot(a, box._project(x - tau * a)) - b) / spread, left), right)
        return box._project(x - tau * a), float(tau)

    def _multiplier(self, x: Vector, g: Vector) -> float:
        """The λ with which g + λa is the gradient of the Lagrangian at a solution x."""
        step = (max_norm(x) or 1.0) / (max_norm(g) or 1.0)
        return self._shifted(x - step * g)[1] / step / self._scale

    def _descent(self, x: Vector, g: Vector) -> float:
        """By duality any multiplier gives a bound; the best is that of a continuous knapsack."""
        a, box = self._a, Box(*self._hull(x.size))

        def bound(multiplier: float) -> float:
            b = self._high if multiplier > 0 else self._low
            rest = multiplier * (b - dot(a, x)) if multiplier else 0.0
            return box._descent(x, g + multiplier * a) + rest

        def slope_after(multiplier: float) -> float:
            at_least = knots_of <= multiplier
            level = np.where(at_least, ends[0], ends[1]) @ a[self._moving]
            return float((self._high if multiplier >= 0 else self._low) - level)

        low, high = (side[self._moving] for side in box._hull(x.size))
        rising = a[self._moving] > 0
        ends = np.where(rising, low, high), np.where(rising, high, low)
        knots_of = -g[self._moving] / a[self._moving]
        knots = np.sort(np.append(knots_of, 0.0))
        best = min(bisect_left(knots, 0.0, key=slope_after), knots.size - 1)
        return bound(float(knots[best]))

    def _hull(self, n: int) -> tuple[Vector, Vector]:
        """The box, tightened by what the constraint leaves each variable."""
        lower, upper = (np.array(side) for side in self._box._hull(n))
        a = self._a[self._moving]
        for terms, b, sign in zip(self._ends * a, (self._high, self._low), (1, -1), strict=True):
            unbounded = np.isinf(terms)
            finite = np.where(unbounded, 0.0, terms)
            known = unbounded.sum() == unbounded  # every other variable is bounded on this side
            reach = (b - (finite.sum() - finite)) / a
            for side, tighten, rows in (
                (upper, np.minimum, sign * a > 0),
                (lower, np.maximum, sign * a < 0),
            ):
                index = self._moving[known & rows]
                side[index] = tighten(side[index], reach[known & rows])
        return np.minimum(lower, upper), upper

    def _within(self, box: Box) -> "BoxHyperplane":
        both = self._box._within(box)
        return BoxHyperplane(both._lower, both._upper, self._a, (self._low, self._high))


class Halfspace(BoxHyperplane):
    """The points with ``a @ x <= b``.

    Parameters
    ----------
    a : array_like
    b : float

    Examples
    --------
    >>> Halfspace([1, 1], 1)([2.0, 1.0])
    array([1., 0.])
    """

    def __init__(self, a: ArrayLike, b: float) -> None:
        super().__init__(-math.inf, math.inf, a, (-math.inf, finite_number(b, "b")))
