"""The sum of the groups' Euclidean norms."""

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Indices, Matrix, Vector, as_array, dot, max_norm
from .._secular import minimum_in_balls
from ..sets._view import BoxView, Minimiser
from ._base import Regularizer, brief, checked_weight
from ._term import Term


class GroupL2(Regularizer):
    """The group lasso's penalty, h(x) = Σ weightₖ·‖the variables of group k‖.

    It combines with `bounds` that only fix signs: each limit is 0 or infinite.

    Parameters
    ----------
    groups : array_like of int
        One label for each variable. Variables with the same label form a group.
    weight : float or array_like
        One for all groups, or one for each, in the order of the sorted labels.

    Examples
    --------
    >>> GroupL2([0, 0, 1], 2.5).prox([3.0, 4.0, 2.0], 1.0)
    array([1.5, 2. , 0. ])
    """

    def __init__(self, groups: ArrayLike, weight: ArrayLike = 1.0) -> None:
        wanted = "`groups` must hold one integer label for each variable"
        try:
            labels = as_array(groups)
        except ValueError:
            labels = np.empty((0, 0))
        if labels.ndim != 1:
            raise ValueError(f"{wanted}, in a flat sequence: not lists of indices.")
        are_floats = labels.dtype.kind == "f" and np.isfinite(labels).all()
        whole = labels.dtype.kind in "biu" or (are_floats and not (labels % 1).any())
        if not (whole and labels.size):
            raise ValueError(f"{wanted}, not {labels}.")
        distinct, self._index = np.unique(labels, return_inverse=True)
        self._weight, self._count = checked_weight(weight), distinct.size
        if self._weight.ndim and self._weight.size != self._count:
            raise ValueError(
                f"`weight` has length {self._weight.size}, but there are {self._count} groups."
            )

    def __repr__(self) -> str:
        return f"GroupL2(<{self._count} groups>, {brief(self._weight)})"

    def _term(self, n: int) -> Term:
        if self._index.size != n:
            raise ValueError(f"`groups` has {self._index.size} labels, but x has {n} variables.")
        return _GroupTerm(self._index, np.full(self._count, self._weight))


class _GroupTerm(Term):
    def __init__(self, index: Indices, weights: Vector) -> None:
        super().__init__()
        self._index, self._weights = index, weights

    def times(self, factor: float) -> Term:
        return _GroupTerm(self._index, factor * self._weights)

    def value(self, x: Vector) -> float:
        return dot(self._weights, self._norms(x))

    def prox(self, x: Vector, tau: float) -> Vector:
        norms = self._norms(x)
        kept = np.fmax((norms - tau * self._weights) / norms, 0.0)
        kept[self._weights == 0] = 1.0
        shrunk: Vector = x * kept[self._index] + 0.0  # Adding 0 turns −0 into 0.
        return shrunk

    def bounded_prox(self, x: Vector, tau: float, box: BoxView) -> Vector:
        return self.prox(box.project(x), tau)

    def suits(self, box: BoxView) -> bool:
        return all(np.all((side == 0) | np.isinf(side)) for side in (box.lower, box.upper))

    def minimiser(self) -> Minimiser | None:
        return self._model_minimum

    def _model_minimum(self, x: Vector, g: Vector, root: Matrix) -> Vector | None:
        """By the dual problem, whose variable is h's slope. Each group of it lies in a ball."""
        has_weight = self._weights > 0
        penalised = has_weight[self._index]
        groups = (has_weight.cumsum() - 1)[self._index[penalised]]
        weights = self._weights[has_weight]
        units, R = weights[groups], root[:, penalised]
        # The weights serve as the units of the slope, so that every ball has the radius 1.
        z: Vector = x - root.dot(g * ~penalised).dot(root)
        if not weights.size:
            return z
        start, guess = -g[penalised] / units, self._norms(x)[has_weight] * weights
        found = minimum_in_balls(R * units, -z[penalised] * units, start, groups, guess)
        if found is None:
            return None
        d, multipliers = found
        z -= R.dot(d * units).dot(root)
        z[penalised] = multipliers[groups] * (start + d) / units + 0.0  # This gives exact zeros.
        return z

    def _norms(self, x: Vector) -> Vector:
        unit = max_norm(x) or 1.0  # In this unit the squares neither overflow nor vanish.
        norms: Vector = unit * np.sqrt(np.bincount(self._index, np.square(x / unit)))
        return norms
