"""Points whose value and gradient are fetched when first read."""

import math
from abc import ABC, abstractmethod
from typing import Protocol

from .._arrays import Indices, Vector, is_finite
from .hessian import Hessian, HessianSource
from .noise import Noise


class HessianModel(Protocol):
    def diagonal(self) -> Vector | None: ...

    def condition(self, free: Indices) -> float: ...


class Oracle(ABC):
    """A function as the algorithms see it."""

    #: The gradient comes from finite differences: it is dear and inexact.
    differenced = False
    noise: Noise
    #: All of the gradient is the user's, so that it can be wrong.
    is_users_gradient = True
    #: Of the user's function, for a method that takes Newton steps.
    hessian: HessianSource | None = None

    def at(self, x: Vector) -> "Point":
        """The point `x`, not yet evaluated. Nobody may change `x` afterwards."""
        return Point(self, x)

    def hessian_at(self, point: "Point") -> Hessian | None:
        return None if self.hessian is None else self.hessian.at(point.smooth)

    def h_change(self, a: Vector, b: Vector) -> float:
        """h(b) − h(a), if the values include a term h that the gradient leaves out.

        With it added, g·(b − a) is a slope along the step, and h counts as linear there.
        """
        return 0.0

    @property
    def curvature(self) -> Vector | None:
        """Each variable's curvature by the last central differences, if there are any."""
        return None

    @property
    def gradient_error(self) -> float:
        """How far an entry of the last gradient may be off."""
        return 0.0

    @property
    def met_minus_inf(self) -> bool:
        return False

    def interrupt(self) -> None:  # noqa: B027
        """A limit or the callback has ended the run. A longer one would not make the next calls."""

    def allow_last_calls(self) -> None:  # noqa: B027
        """Allow the calls that complete the result."""

    def lowest(self) -> "Point | None":
        """The lowest point evaluated, difference probes apart, if that is kept."""
        return None

    def repeated(self, point: "Point") -> "Point":
        """`point`, or its value anew if a second call shows that f is not repeatable."""
        return point

    def remeasured(self, point: "Point") -> "Point":
        """`point`, with a differenced gradient measured afresh from both sides."""
        return point

    def report_step(self, decrease: float, model: HessianModel) -> None:  # noqa: B027
        """Take in what an iteration achieved. Differences set their accuracy by it."""

    def use_central_differences(self) -> None:  # noqa: B027
        """For later gradients, if they are differenced."""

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
