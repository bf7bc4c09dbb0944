"""What every set has in common."""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Vector, finite_array
from ._view import LinearForm, Minimiser, SetView


class ConvexSet(ABC):
    """A closed convex set. Calling it gives the nearest point of the set.

    Attributes
    ----------
    size : int or None
        The number of variables, or None if the set suits any number.
    """

    size: int | None = None

    def __call__(self, x: ArrayLike) -> Vector:
        """Return the Euclidean projection of `x`, as a new array of the same shape."""
        point = finite_array(x, "x")
        self._check_size(point.size)
        with np.errstate(all="ignore"):
            return self._project(point.ravel()).reshape(point.shape)

    def __repr__(self) -> str:
        where = "any number of" if self.size is None else self.size
        return f"<{type(self).__name__} in {where} variables>"

    def _check_size(self, n: int) -> None:
        if self.size not in (None, n):
            raise ValueError(
                f"The {type(self).__name__} has {self.size} variables, but the point has {n}."
            )

    @abstractmethod
    def _project(self, x: Vector) -> Vector:
        """Project a flat, finite `x` without changing it. The result may be `x` itself."""

    def _descent(self, x: Vector, g: Vector) -> float:
        return math.inf if g.any() else 0.0

    def _hull(self, n: int) -> tuple[Vector | float, Vector | float]:
        return -math.inf, math.inf

    def _split(self, k: int, n: int) -> tuple["ConvexSet", "ConvexSet"] | None:
        return None

    def _extent(self) -> float:
        return 0.0

    def _row_forces(self, x: Vector, g: Vector) -> Vector:
        return np.empty(0)

    def _linear_form(self, n: int) -> LinearForm | None:
        return None

    def _minimiser(self) -> Minimiser | None:
        return None

    def _view(self) -> SetView:
        """It declares the underscored methods above, for the code outside this package."""
        return _View(self)


class _View(SetView):
    def __init__(self, region: ConvexSet) -> None:
        self._region = region

    def project(self, x: Vector) -> Vector:
        return self._region._project(x)

    def descent(self, x: Vector, g: Vector) -> float:
        return self._region._descent(x, g)

    def hull(self, n: int) -> tuple[Vector, Vector]:
        lower, upper = self._region._hull(n)
        return np.broadcast_to(lower, n), np.broadcast_to(upper, n)

    def split(self, k: int, n: int) -> tuple[SetView, SetView] | None:
        halves = self._region._split(k, n)
        return None if halves is None else (halves[0]._view(), halves[1]._view())

    def extent(self) -> float:
        return self._region._extent()

    def constraint_multipliers(self, x: Vector, g: Vector) -> Vector:
        return self._region._row_forces(x, g)

    def linear_form(self, n: int) -> LinearForm | None:
        return self._region._linear_form(n)

    def minimiser(self) -> Minimiser | None:
        return self._region._minimiser()


def finite_number(value: ArrayLike, name: str) -> float:
    number = finite_array(value, name)
    if number.size != 1:
        raise ValueError(f"`{name}` must be one number, but it has shape {number.shape}.")
    return float(number.item())


def non_negative(value: ArrayLike, name: str) -> float:
    number = finite_number(value, name)
    if number < 0:
        raise ValueError(f"`{name}` is {number:g}, so the set is empty: it must be at least 0.")
    return number


def common_size(**arrays: Vector) -> int | None:
    """The length that the vectors among `arrays` share; None if all are scalars."""
    for name, array in arrays.items():
        if array.ndim > 1 or array.size == 0:
            raise ValueError(f"`{name}` must be a number or a vector, not of shape {array.shape}.")
    sizes = {name: array.size for name, array in arrays.items() if array.ndim}
    if len(set(sizes.values())) > 1:
        found = ", ".join(f"`{name}` has {size}" for name, size in sizes.items())
        raise ValueError(f"The lengths differ: {found}.")
    return next(iter(sizes.values()), None)
