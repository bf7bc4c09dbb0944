"""The sum of a matrix's singular values."""

import operator
from collections.abc import Sequence

import numpy as np

from .._arrays import Vector
from ._base import Regularizer, brief, checked_weight
from ._term import Term


class NuclearNorm(Regularizer):
    """For low rank: `weight` times the sum of the singular values of ``x.reshape(shape)``.

    Each value and each `prox` takes a full singular value decomposition.

    Parameters
    ----------
    shape : (int, int)
    weight : float

    Examples
    --------
    >>> NuclearNorm((2, 2), 1.0).prox([3.0, 0.0, 0.0, 0.5], 1.0)
    array([2., 0., 0., 0.])
    """

    def __init__(self, shape: Sequence[int], weight: float = 1.0) -> None:
        try:
            rows, columns = map(operator.index, shape)
        except (TypeError, ValueError):
            rows = columns = 0
        if min(rows, columns) < 1:
            raise ValueError(f"`shape` must be two positive integers, not {shape!r}.")
        self._shape, self._weight = (rows, columns), checked_weight(weight)
        if self._weight.size > 1:
            raise ValueError(f"`weight` must be one number, but it has {self._weight.size}.")

    def __repr__(self) -> str:
        return f"NuclearNorm({self._shape}, {brief(self._weight)})"

    def _term(self, n: int) -> Term:
        if self._shape[0] * self._shape[1] != n:
            raise ValueError(f"`shape` is {self._shape}, but x has {n} variables.")
        return _NuclearTerm(self._shape, self._weight.item())


class _NuclearTerm(Term):
    def __init__(self, shape: tuple[int, int], weight: float) -> None:
        super().__init__()
        self._shape, self._weight = shape, weight

    def times(self, factor: float) -> Term:
        return _NuclearTerm(self._shape, factor * self._weight)

    def value(self, x: Vector) -> float:
        if not np.isfinite(x).all():
            return np.nan
        return self._weight * float(np.linalg.svd(x.reshape(self._shape), compute_uv=False).sum())

    def prox(self, x: Vector, tau: float) -> Vector:
        U, values, Vt = np.linalg.svd(x.reshape(self._shape), full_matrices=False)
        values -= tau * self._weight
        rank = np.count_nonzero(values > 0)
        shrunk: Vector = ((U[:, :rank] * values[:rank]) @ Vt[:rank]).ravel()
        return shrunk
