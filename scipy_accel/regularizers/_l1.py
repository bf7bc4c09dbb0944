"""The weighted 1-norm."""

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Vector, dot
from ..sets._view import BoxView
from ._base import Regularizer, brief, checked_weight
from ._term import Term


class L1(Regularizer):
    """The lasso's penalty, ``h(x) = Σ weightᵢ·|xᵢ|``. It combines exactly with any `bounds`.

    Parameters
    ----------
    weight : float or array_like
        One for all variables, or one for each. A weight of 0 leaves an intercept free.

    Examples
    --------
    >>> L1([1, 1, 0]).prox([3.0, 0.5, 0.5], 1.0)
    array([2. , 0. , 0.5])
    """

    def __init__(self, weight: ArrayLike = 1.0) -> None:
        self._weight = checked_weight(weight)

    def __repr__(self) -> str:
        return f"L1({brief(self._weight)})"

    def _term(self, n: int) -> Term:
        if self._weight.ndim and self._weight.size != n:
            raise ValueError(f"`weight` has length {self._weight.size}, but x has {n} variables.")
        return L1Term(np.full(n, self._weight))


class L1Term(Term):
    def __init__(self, weights: Vector) -> None:
        super().__init__()
        self.weights = weights
        self._last_change: tuple[Vector | None, Vector | None, float] = None, None, 0.0

    def value(self, x: Vector) -> float:
        return dot(self.weights, np.abs(x))

    def prox(self, x: Vector, tau: float) -> Vector:
        threshold = tau * self.weights
        return x - np.maximum(np.minimum(x, threshold), -threshold)

    def bounded_prox(self, x: Vector, tau: float, box: BoxView) -> Vector:
        return box.project(self.prox(x, tau))

    def times(self, factor: float) -> Term:
        return L1Term(factor * self.weights)

    def suits(self, box: BoxView) -> bool:
        return True

    def change(self, a: Vector, b: Vector) -> float:
        """Variable by variable, which keeps a change far below the rounding of h."""
        if a is not self._last_change[0] or b is not self._last_change[1]:
            self._last_change = a, b, dot(self.weights, np.abs(b) - np.abs(a))
        return self._last_change[2]

    def descent(self, x: Vector, g: Vector, box: BoxView) -> float:
        # Each variable's decrease is piecewise linear, so it is largest at a bound or at the kink.
        w, decreases = self.weights, np.zeros(x.size)
        kink = box.project(decreases)
        at_kink = g * (x - kink) + w * (np.abs(x) - np.abs(kink))
        for beyond in ((g - w) * (kink - box.lower), (g + w) * (kink - box.upper)):
            decreases = np.fmax(decreases, beyond)
        return float(np.sum(at_kink + decreases))
