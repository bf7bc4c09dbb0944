"""A test problem."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds

from .._arrays import Vector


@dataclass(frozen=True, eq=False)
class Problem:
    """A problem for ``minimize(p.fun, p.x0, jac=True, bounds=p.bounds)``.

    Attributes
    ----------
    name : str
    fun : callable
        Returns the value and the gradient.
    x0 : ndarray
        A feasible start.
    bounds : scipy.optimize.Bounds or None
    L, mu : float or None
        A Lipschitz constant of the gradient and a strong-convexity constant, where known.
    x_opt, f_opt : ndarray, float or None
        A minimiser and the minimum, where known.
    convex : bool
    """

    name: str
    fun: Callable[[Vector], tuple[float, Vector]]
    x0: Vector
    bounds: Bounds | None = None
    L: float | None = None
    mu: float | None = None
    x_opt: Vector | None = None
    f_opt: float | None = None
    convex: bool = True

    def __repr__(self) -> str:
        return f"<Problem {self.name}, n = {self.x0.size}>"

    def value(self, x: Vector) -> float:
        """The value alone, to pass as `fun` with ``jac=p.gradient``."""
        return self.fun(x)[0]

    def gradient(self, x: Vector) -> Vector:
        """The gradient alone."""
        return self.fun(x)[1]


def box(n: int, lower: Vector | float, upper: Vector | float = np.inf) -> Bounds:
    return Bounds(np.full(n, lower, dtype=float), np.full(n, upper, dtype=float))


def require(condition: bool, message: str) -> None:
    if not condition:
        raise ValueError(message)
