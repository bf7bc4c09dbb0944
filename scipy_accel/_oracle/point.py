"""Points whose value and gradient are fetched when first read."""

import math
from abc import ABC, abstractmethod

from .._arrays import EPS, Vector, is_finite


class Oracle(ABC):
    """A function as the algorithms see it."""

    #: The gradient comes from finite differences: it is dear and inexact.
    differenced = False
    #: Machine precision of the values.
    precision = EPS
    #: Scatter that line searches have found in the values, beyond their last digits.
    scatter = 0.0
    met_minus_inf = False
    #: Calls of the budget that are kept back for the result's value.
    reserved = 0
    _deadline = math.inf

    def at(self, x: Vector) -> "Point":
        """The point `x`, not yet evaluated. Nobody may change `x` afterwards."""
        return Point(self, x)

    def noise(self, f: float) -> float:
        """The size below which a change in a value near `f` means nothing."""
        # Long sums lose a few digits; the power leaves room for them in either precision.
        rounding: float = self.precision**0.85 * abs(f)
        return rounding if rounding > self.scatter else self.scatter

    def gradient_error(self, point: "Point") -> float:
        """How far rounding may have moved an entry of a differenced gradient."""
        return 0.0

    def allow_last_calls(self) -> None:
        """Allow the calls that complete the result."""
        self._deadline, self.reserved = math.inf, 0

    def refine(self) -> bool:
        """Make later gradients more accurate, if there is a way."""
        return False

    @abstractmethod
    def fill_value(self, point: "Point") -> float:
        """Evaluate f, store on `point` all that the call gave, and return f."""

    @abstractmethod
    def fill_gradient(self, point: "Point") -> Vector:
        """Likewise for the gradient."""


class Point:
    """A position with its value `f` and gradient `g`, each evaluated at most once."""

    __slots__ = ("g_is_finite", "known_f", "known_g", "known_optimality", "oracle", "users_g", "x")

    def __init__(
        self, oracle: Oracle, x: Vector, f: float | None = None, g: Vector | None = None
    ) -> None:
        self.oracle = oracle
        self.x = x
        self.known_f = f
        self.known_g = g
        #: The gradient as the user gave it, where `g` had to differ.
        self.users_g: Vector | None = None
        self.g_is_finite = False  # until it has been checked
        self.known_optimality: float | None = None

    @property
    def f(self) -> float:
        return self.oracle.fill_value(self) if self.known_f is None else self.known_f

    @property
    def g(self) -> Vector:
        return self.oracle.fill_gradient(self) if self.known_g is None else self.known_g

    @property
    def finite(self) -> bool:
        """Whether the gradient is finite, and the value too if it is known."""
        if self.known_f is not None and not math.isfinite(self.known_f):
            return False
        g = self.g
        self.g_is_finite = self.g_is_finite or is_finite(g)
        return self.g_is_finite and (self.known_f is None or math.isfinite(self.known_f))
