"""The points at which a function of x has a given value, found with no call of f."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from .._arrays import EPS, Matrix, Vector
from .likelihood import STEP, Quantity

#: The search for a sign change starts at this many half-widths, and tries this many steps.
FIRST_STEP, MAX_STEPS = 1e-2, 60


class OffTheSet(Exception):
    """There is no such point within the bounds."""


class LevelSet:
    """It is reached along one direction, so a curved function costs no more than a variable."""

    def __init__(
        self, quantity: Quantity, direction: Vector, is_inside: Callable[[Vector], bool]
    ) -> None:
        """Along `direction`, the quantity rises by about half of its interval."""
        self._quantity, self._direction, self._is_inside = quantity, direction, is_inside

    def reached_from(self, x: Vector, value: float) -> Vector:
        def miss(t: float) -> float:
            z = x + t * self._direction
            with np.errstate(all="ignore"):
                return self._quantity(z) - value if self._is_inside(z) else math.nan

        if not math.isfinite(first := miss(0.0)):
            raise OffTheSet
        near, step, last = 0.0, math.copysign(FIRST_STEP, -first), first
        for _ in range(MAX_STEPS if first else 0):
            if (found := miss(near + step)) * first <= 0:
                root = brentq(miss, near, near + step, xtol=EPS, rtol=4 * EPS, disp=False)
                return np.asarray(x + root * self._direction)
            if abs(found) < abs(last):
                near, step, last = near + step, 4 * step, found
            else:  # The step has passed a bound, a pole or a turning point.
                step /= 4
        if first:
            raise OffTheSet
        return x

    def tangents(self, x: Vector, basis: Matrix) -> Matrix:
        """The rows of the basis, each with the move along the direction that keeps the value."""
        rows = np.vstack([basis, self._direction])
        if not all(self._is_inside(x + side * STEP * row) for row in rows for side in (1, -1)):
            raise OffTheSet
        q = self._quantity
        slopes = np.array([q(x + STEP * row) - q(x - STEP * row) for row in rows])
        if not (np.isfinite(slopes).all() and slopes[-1]):
            raise OffTheSet
        return np.asarray(basis - np.outer(slopes[:-1] / slopes[-1], self._direction))
