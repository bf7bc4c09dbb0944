"""Bounds on each variable."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Vector, real_array
from ._base import ConvexSet, common_size
from ._view import BoxView, box_view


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
        self._box = box_view(low, high)

    def __getstate__(self) -> dict[str, Any]:
        return {"size": self.size, "_lower": self._box.lower, "_upper": self._box.upper}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.size, self._box = state["size"], BoxView(state["_lower"], state["_upper"])

    def _view(self) -> BoxView:
        return self._box

    def _project(self, x: Vector) -> Vector:
        return self._box.project(x)

    def _descent(self, x: Vector, g: Vector) -> float:
        return self._box.descent(x, g)

    def _hull(self, n: int) -> tuple[Vector, Vector]:
        return self._box.hull(n)

    def _within(self, box: BoxView) -> "Box":
        return Box(np.maximum(self._box.lower, box.lower), np.minimum(self._box.upper, box.upper))
