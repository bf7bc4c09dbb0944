"""The solver's view of a regulariser: all that code outside this package may ask of one."""

import math
from abc import ABC, abstractmethod

from .._arrays import Vector
from ..sets._view import BoxView, Minimiser

#: Values kept, since a search asks again and again for those at its base and its last trial.
REMEMBERED = 4


class Term(ABC):
    """A convex h, with the bounds if there are any. Points are flat and never changed."""

    #: `prox` is right to rounding, so that a bound on the error may rest on it.
    is_exact = True

    def __init__(self) -> None:
        self._recent: list[tuple[Vector, float]] = []

    def __call__(self, x: Vector) -> float:
        for point, value in self._recent:
            if point is x:
                return value
        self._recent = [(x, value := self.value(x)), *self._recent[: REMEMBERED - 1]]
        return value

    @abstractmethod
    def value(self, x: Vector) -> float:
        """h(x), computed afresh."""

    @abstractmethod
    def prox(self, x: Vector, tau: float) -> Vector:
        """The minimiser of h(z) + ‖z − x‖²/(2τ), without regard to bounds."""

    def bounded_prox(self, x: Vector, tau: float, box: BoxView) -> Vector:
        """The same over a box for which `suits` holds."""
        return self.prox(x, tau)

    def suits(self, box: BoxView) -> bool:
        return not box.bounded

    def change(self, a: Vector, b: Vector) -> float:
        return self(b) - self(a)

    def times(self, factor: float) -> "Term | None":
        """factor·h, if h is one of ours."""
        return None

    def minimiser(self) -> Minimiser | None:
        """Without bounds, if it has one."""
        return None

    def nearest_finite(self, x: Vector) -> Vector:
        """x, or a point near it at which h is finite."""
        return x

    def descent(self, x: Vector, g: Vector, box: BoxView) -> float:
        """An upper bound on g·(x − z) + h(x) − h(z) over the box."""
        return math.inf
