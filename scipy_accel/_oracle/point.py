"""Points whose value and gradient are fetched when first read."""

import math
from abc import ABC, abstractmethod
from typing import Protocol

from .._arrays import Vector, is_finite
from .hessian import Hessian, HessianSource
from .noise import Noise
from .run import Run


class Oracle(ABC):
    """A function as the algorithms see it: the user's f, or one that is built from it."""

    #: All of the gradient is the user's, so a disagreement with the values can be blamed on it.
    is_users_gradient = True

    def __init__(self, run: Run, noise: Noise | None = None) -> None:
        """`noise` is the function's own level, if it is noisier than f."""
        self.run, self.noise = run, noise or run.noise
        #: The gradient comes from finite differences, so it costs n calls and is inexact.
        self.differenced = run.scheme.is_differenced

    def at(self, x: Vector) -> "Point":
        """The point `x`, not yet evaluated. Nobody may change `x` afterwards."""
        return Point(self, x)

    @property
    def hessian(self) -> HessianSource | None:
        return self.run.hessian

    def hessian_at(self, point: "Point") -> Hessian | None:
        return None if self.hessian is None else self.hessian.at(point.x, point.g)

    def h_change(self, a: Vector, b: Vector) -> float:
        """h(b) − h(a), if the values include a term h that the gradient leaves out.

        With it added, g·(b − a) is a slope along the step, and h counts as linear there.
        """
        return 0.0

    @abstractmethod
    def remeasured(self, point: "Point") -> "Point":
        """`point`, with any differenced derivatives taken afresh by central differences."""

    @abstractmethod
    def fill_value(self, point: "Point") -> float:
        """Evaluate f, store on `point` all that the call gave, and return f."""

    @abstractmethod
    def fill_gradient(self, point: "Point") -> Vector:
        """Likewise for the gradient."""


class Feasibility(Protocol):
    """How an iterate with multipliers stands to the constraints."""

    @property
    def violation(self) -> float:
        """The largest that rounding does not explain."""

    @property
    def infeasibility(self) -> float:
        """The larger of that and the relative complementarity. `ctol` limits it."""

    @property
    def meets_tolerances(self) -> bool: ...

    @property
    def rounding(self) -> float:
        """The error in the merit function from rounding in the constraints."""

    def rise_to(self, other: "Point") -> float:
        """The change in the merit function: f plus the violations, by this iterate's weights."""


class Point:
    """A position with its value `f` and gradient `g`, each evaluated at most once."""

    __slots__ = ("g_is_finite", "known_f", "known_g", "known_optimality", "oracle", "users_g", "x")

    #: Only the iterates of a solver for constraints have one.
    feasibility: Feasibility | None = None

    def __init__(
        self, oracle: Oracle, x: Vector, f: float | None = None, g: Vector | None = None
    ) -> None:
        self.oracle = oracle
        self.x = x
        self.known_f = f
        self.known_g = g
        #: The gradient as the user gave it, where `g` had to differ.
        self.users_g: Vector | None = None
        self.g_is_finite = False  # This stays False until the gradient has been checked.
        self.known_optimality: float | None = None

    @property
    def f(self) -> float:
        return self.oracle.fill_value(self) if self.known_f is None else self.known_f

    @property
    def g(self) -> Vector:
        return self.oracle.fill_gradient(self) if self.known_g is None else self.known_g

    @property
    def smooth(self) -> "Point":
        """The same position on the function whose gradient is `g`."""
        return self

    @property
    def finite(self) -> bool:
        """Whether the gradient is finite, and the value too if it is known."""
        if self.g_is_finite:
            return self.known_f is None or math.isfinite(self.known_f)
        if self.known_f is not None and not math.isfinite(self.known_f):
            return False
        g = self.g
        self.g_is_finite = self.g_is_finite or is_finite(g)
        return self.g_is_finite and (self.known_f is None or math.isfinite(self.known_f))
