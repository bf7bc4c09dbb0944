"""A box cut by one linear constraint."""

import math
from bisect import bisect_left

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import EPS, LEAST, Vector, dot, finite_array, max_norm, real_array
from ._base import ConvexSet, common_size, finite_number
from ._box import Box
from ._view import BoxView, LinearForm, check_interval

#: The error to allow for in a sum, as a fraction of its terms' sizes.
_SUM_ERROR = 64 * EPS
#: Each repeat of a projection recovers up to 16 digits, of the 600 that a double can span.
_MOST_REPEATS = 40
#: A miss below this fraction of z is rounding, which the free variables can take up.
_SLIGHT_MISS = 1e-6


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
        sides = {"lower": real_array(lower, "lower"), "upper": real_array(upper, "upper")}
        self.size = common_size(a=normal, **sides)
        if limits.size not in (1, 2):
            raise ValueError(f"`b` must be a number or a pair, but it has {limits.size} entries.")
        check_interval(limits[:1], limits[-1:], "`b`")
        self._scale = max_norm(normal) or 1.0
        self._a = normal / self._scale
        self._low, self._high = float(limits[0]) / self._scale, float(limits[-1]) / self._scale
        self._moving = np.flatnonzero(self._a)
        self._ends = self._ends_of(self._box)
        terms = self._ends * self._a[self._moving]
        (least, most), slack = terms.sum(axis=1), 8 * EPS * np.abs(terms).sum(axis=1)
        if self._high < least - slack[0] or self._low > most + slack[1]:
            raise ValueError(
                f"The set is empty: within the bounds a @ x runs from {least * self._scale:g} "
                f"to {most * self._scale:g}, which misses `b`."
            )

    def _ends_of(self, box: Box) -> Vector:
        """The bound at which each variable makes a·x least, and the one that makes it most."""
        low, high = (side[self._moving] for side in box._hull(self._a.size))
        rising = self._a[self._moving] > 0
        return np.array([np.where(rising, low, high), np.where(rising, high, low)])

    def _project(self, x: Vector) -> Vector:
        a, box = self._a, self._box
        z = box._project(x)
        if (b := self._violated_limit(z)) is None:
            return z
        # Far from the set, x − τa loses the digits that make it feasible. But it has the same
        # projection as x and lies nearer, so a repeat recovers them.
        for _ in range(_MOST_REPEATS):
            x = x - self._shift(x, b) * a
            z = box._project(x)
            excess = dot(a, z) - b
            if abs(excess) <= 8 * EPS * dot(np.abs(a), np.abs(z)):
                break
            free = a * box._view().interior(z)
            if spread := dot(free, free):
                corrected = z - free * (excess / spread)
                small = abs(excess) <= _SLIGHT_MISS * max_norm(z)
                if small and (box._project(corrected) == corrected).all():
                    return corrected
        return z

    def _violated_limit(self, z: Vector) -> float | None:
        level = dot(self._a, z)
        return self._low if level < self._low else self._high if level > self._high else None

    def _shift(self, x: Vector, b: float) -> float:
        """The τ with a·clip(x − τa) = b. That falls with τ, and is linear between the knots."""
        a, moving = self._a, self._moving

        def shortfall(tau: float) -> float:
            return b - dot(a, self._box._project(x - tau * a))

        leaves, enters = (x[moving] - self._ends) / a[moving]
        knots = np.concatenate([enters, leaves])
        knots = np.sort(knots[np.isfinite(knots)])
        after = bisect_left(knots, 0.0, key=shortfall)
        left = float(knots[after - 1]) if after else -math.inf
        right = float(knots[after]) if after < knots.size else math.inf
        free = a[moving][(enters <= left) & (leaves >= right)]
        tau = min(max(0.0, left), right)
        if spread := dot(free, free):
            return min(max(tau - shortfall(tau) / spread, left), right)
        if math.isinf(right - left):
            return tau
        # Rounding has merged two knots.
        return left if shortfall((left + right) / 2) > 0 else right

    def _row_forces(self, x: Vector, g: Vector) -> Vector:
        step = max((max_norm(x) or 1.0) / (max_norm(g) or 1.0), LEAST)
        stepped = x - step * g
        b = self._violated_limit(self._box._project(stepped))
        return np.array([0.0 if b is None else self._shift(stepped, b) / step / self._scale])

    def _descent(self, x: Vector, g: Vector) -> float:
        """By duality any multiplier gives a bound; the best is that of a continuous knapsack."""
        a, moving, (lower, upper) = self._a, self._moving, self._hull(x.size)

        def bound(multiplier: float) -> float:
            b = self._high if multiplier > 0 else self._low
            rest = multiplier * (b - dot(a, x)) if multiplier else 0.0
            rest += abs(multiplier) * _SUM_ERROR * dot(abs(a), abs(x))
            # A wide bound magnifies the rounding of a slope. The multiplier stands for the exact
            # ratio that cancels one variable's, so take the widest of those that it may cancel.
            slopes = g + multiplier * a
            errors = 4 * EPS * (abs(g) + abs(multiplier * a)) * ((a != 0) & (multiplier != 0))
            ends = (x - lower, x - upper)
            corners = [(slopes + e) * end for e in (errors, -errors) for end in ends]
            decreases = np.fmax.reduce(corners)
            decreases = np.fmax(decreases, 0.0)
            if (cancelled := moving[knots_of == multiplier]).size:
                decreases[cancelled[decreases[cancelled].argmax()]] = 0.0
            return float(decreases.sum() * (1 + _SUM_ERROR) + rest)

        def slope_after(multiplier: float) -> float:
            at_least = knots_of <= multiplier
            level = np.where(at_least, ends[0], ends[1]) @ a[moving]
            return float((self._high if multiplier >= 0 else self._low) - level)

        ends = self._ends_of(Box(lower, upper))
        knots_of = -g[moving] / a[moving]
        knots = np.unique(np.append(knots_of, 0.0))
        best = min(bisect_left(knots, 0.0, key=slope_after), knots.size - 1)
        # Bounds that cancel in the level can mislead that search by a knot.
        return min(bound(float(knot)) for knot in knots[max(best - 1, 0) : best + 2])

    def _hull(self, n: int) -> tuple[Vector, Vector]:
        """The box, tightened by what the constraint leaves each variable."""
        lower, upper = (np.array(side) for side in self._box._hull(n))
        a = self._a[self._moving]
        for terms, b, sign in zip(self._ends * a, (self._high, self._low), (1, -1), strict=True):
            room = b - _sum_of_others(terms) + sign * _SUM_ERROR * _sum_of_others(abs(terms))
            for side, tighten, rows in (
                (upper, np.fmin, sign * a > 0),
                (lower, np.fmax, sign * a < 0),
            ):
                index = self._moving[rows]
                side[index] = tighten(side[index], (room / a)[rows])
        return np.minimum(lower, upper), upper

    def _linear_form(self, n: int) -> LinearForm:
        limits = np.array([self._low]), np.array([self._high])
        return LinearForm(self._box._view(), np.broadcast_to(self._a, (1, n)), *limits)

    def _within(self, box: BoxView) -> "BoxHyperplane":
        both = self._box._within(box)._view()
        return BoxHyperplane(both.lower, both.upper, self._a, (self._low, self._high))


def _sum_of_others(terms: Vector) -> Vector:
    """With no subtraction, in which a huge term would cancel the others' digits."""
    before, after = (np.append(0.0, side.cumsum()[:-1]) for side in (terms, terms[::-1]))
    sums: Vector = (before + after[::-1])[: terms.size]
    return sums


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
