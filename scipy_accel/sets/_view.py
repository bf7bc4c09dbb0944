"""The solver's view of a set: all that code outside this package may ask of one."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Mask, Matrix, Vector
from .._sizes import SHORT_VECTOR_UP_TO

_ZERO = np.zeros(())  # NumPy compares with this faster than with a float.


#: From x, g and a square T, the z of a set that minimises g·(z − x) + ‖T⁻ᵀ(z − x)‖²/2, plus any
#: term h(z); or None if rounding defeats that. It is the prox in the metric of a model.
Minimiser = Callable[[Vector, Vector, Matrix], Vector | None]


class LinearForm(NamedTuple):
    """The points of a box with lower ≤ Ax ≤ upper. A may be sparse."""

    box: "BoxView"
    A: Any
    lower: Vector
    upper: Vector


class SetView(ABC):
    """Points are flat, finite and never changed. Nothing here checks its input."""

    @abstractmethod
    def project(self, x: Vector) -> Vector:
        """The nearest point of the set, which may be `x` itself."""

    @abstractmethod
    def descent(self, x: Vector, g: Vector) -> float:
        """An upper bound on g·(x − z) over the points z of the set."""

    @abstractmethod
    def hull(self, n: int) -> tuple[Vector, Vector]:
        """The lower and upper corner of a box that holds the set."""

    @abstractmethod
    def split(self, k: int, n: int) -> tuple["SetView", "SetView"] | None:
        """The sets of x[:k] and x[k:], if this one is their product."""

    def extent(self) -> float:
        """The size of the set's own numbers, whose rounding enters a projection."""
        return 0.0

    def constraint_multipliers(self, x: Vector, g: Vector) -> Vector:
        """For a set made of linear rows A: the λ for which g + Aᵀλ is normal to its bounds."""
        return np.empty(0)

    def linear_form(self, n: int) -> LinearForm | None:
        return None

    def minimiser(self) -> Minimiser | None:
        """For a curved set that has one."""
        return None


class BoxView(SetView):
    """A box, whose variables can be told apart. A side is a vector or a 0-d array."""

    def __init__(self, lower: Vector, upper: Vector) -> None:
        self.lower, self.upper = lower, upper
        self.has_lower = bool(lower.ndim) or lower.item() > -math.inf
        self.has_upper = bool(upper.ndim) or upper.item() < math.inf
        self.bounded = self.has_lower or self.has_upper
        self._uniform = lower.ndim == upper.ndim == 0

    def project(self, x: Vector) -> Vector:
        if self._uniform and len(x) > SHORT_VECTOR_UP_TO:  # Only here is `clip` the fastest.
            return x.clip(self.lower, self.upper)
        if self.has_lower:
            x = np.maximum(x, self.lower)
            return np.minimum(x, self.upper, out=x) if self.has_upper else x
        return np.minimum(x, self.upper) if self.has_upper else x

    def descent(self, x: Vector, g: Vector) -> float:
        if not self.bounded:
            return math.inf if np.count_nonzero(g) else 0.0
        decreases = np.fmax(np.fmax(g * (x - self.lower), g * (x - self.upper)), _ZERO)
        return float(np.add.reduce(decreases))

    def hull(self, n: int) -> tuple[Vector, Vector]:
        return _as_vector(self.lower, n), _as_vector(self.upper, n)

    def split(self, k: int, n: int) -> tuple["BoxView", "BoxView"]:
        lower, upper = self.hull(n)
        return box_view(lower[:k], upper[:k]), box_view(lower[k:], upper[k:])

    def projected_gradient(self, x: Vector, g: Vector) -> Vector:
        """x − P(x − g), in a form that does not lose a small g beside a large x."""
        if self.has_lower:
            room = x - self.lower
            g = np.minimum(g, room, out=room)
        if self.has_upper:
            room = x - self.upper
            g = np.maximum(g, room, out=room)
        return g

    def blocked(self, x: Vector, g: Vector) -> Mask:
        """The variables that a bound keeps from moving along −g."""
        if not self.has_upper:
            return (x <= self.lower) & (g >= _ZERO)
        blocked = (x >= self.upper) & (g <= _ZERO)
        if self.has_lower:
            blocked |= (x <= self.lower) & (g >= _ZERO)
        return blocked

    def interior(self, x: Vector) -> Mask:
        if not self.has_upper:
            return x > self.lower
        return (x < self.upper) & (x > self.lower) if self.has_lower else x < self.upper


WHOLE_SPACE = BoxView(np.array(-math.inf), np.array(math.inf))


def box_view(lower: Vector, upper: Vector, what: str = "`bounds`") -> BoxView:
    """The box between two sides that nobody will change. An empty one is refused."""
    check_interval(lower, upper, what)
    return BoxView(_collapsed(lower), _collapsed(upper))


def check_interval(lower: Vector, upper: Vector, what: str) -> None:
    """Refuse limits between which no finite number lies."""
    if not np.count_nonzero(~(lower < upper)):  # This settles the usual case in fewer passes.
        return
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


def _collapsed(side: Vector) -> Vector:
    """One number for a uniform side, which halves the memory traffic of a projection."""
    first = side.item(0)
    return side if side.item(-1) != first or np.count_nonzero(side != first) else np.array(first)


def _as_vector(side: Vector, n: int) -> Vector:
    return side if side.ndim else np.full(n, side)
