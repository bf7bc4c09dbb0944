"""`result.hess_inv`, which is pickled as SciPy's own class."""

from typing import Any

import numpy as np
from scipy.optimize import LbfgsInvHessProduct
from scipy.sparse.linalg import LinearOperator

from .._arrays import EPS, Matrix, Vector
from .._linalg import conjugate_pairs
from .._newton.inverse import ByProducts
from .._scipy_private import inverse_hessian
from .._sizes import PICKLED_IN_FULL_UP_TO
from .._steps.inverse_hessian import InverseHessian

#: There, this deviation stands for the 0 of a held variable.
HELD = 1e-100


class ScaledInvHessProduct(LbfgsInvHessProduct):  # type: ignore[misc]
    """SciPy's class, whose updates start from the diagonal `initial` in place of the identity."""

    def __init__(self, sk: Matrix, yk: Matrix, initial: Vector) -> None:
        super().__init__(sk, yk)
        self.initial = initial

    def _matmat(self, X: Any) -> Matrix:
        return InverseHessian((self.sk, self.yk), self.initial).times(X)

    def _matvec(self, x: Any) -> Matrix:
        return self._matmat(np.reshape(x, (-1, 1))).ravel()

    def todense(self) -> Matrix:
        return self._matmat(np.eye(self.shape[0]))

    def __copy__(self) -> "ScaledInvHessProduct":
        same = object.__new__(type(self))
        same.__dict__.update(vars(self))
        return same

    def __deepcopy__(self, memo: Any) -> "ScaledInvHessProduct":
        same = self.__copy__()
        same.sk, same.yk, same.initial = self.sk.copy(), self.yk.copy(), self.initial.copy()
        return same

    def __reduce__(self) -> tuple[Any, ...]:
        """That class cannot hold a diagonal, but n conjugate pairs leave nothing of its own."""
        pairs = self.sk, self.yk
        if self.shape[0] <= PICKLED_IN_FULL_UP_TO and np.isfinite(H := self.todense()).all():
            sizes = np.maximum(np.sqrt(abs(H.diagonal())), HELD)
            pairs = conjugate_pairs(H + np.diag((sizes == HELD) * HELD**2), sizes, EPS**2)
        return LbfgsInvHessProduct, pairs


class SolvedInvHessProduct(ScaledInvHessProduct):
    """It has no pairs, and solves with a large Hessian."""

    def __init__(self, inverse: InverseHessian) -> None:
        super().__init__(*inverse.pairs, np.ones(inverse.pairs[0].shape[1]))
        self._inverse = inverse

    def _matmat(self, X: Any) -> Matrix:
        return self._inverse.times(X)

    def __reduce__(self) -> tuple[Any, ...]:
        if self.shape[0] <= PICKLED_IN_FULL_UP_TO:
            return super().__reduce__()
        if isinstance(self._inverse.solve, ByProducts):
            return type(None), ()  # The user's code stays out of a pickle.
        return LinearOperator, (self.shape, self._inverse.solve, None, None, float)


class ByConstructor:
    """Is pickled as the call that makes SciPy's operator, whose own state differs by release."""

    def __init__(self, operator: LbfgsInvHessProduct) -> None:
        self._operator = operator

    def __reduce__(self) -> tuple[Any, ...]:
        return LbfgsInvHessProduct, (self._operator.sk, self._operator.yk)


def as_operator(inverse: InverseHessian) -> LbfgsInvHessProduct:
    if inverse.solve is not None:
        return SolvedInvHessProduct(inverse)
    if inverse.initial is None:
        return inverse_hessian(*inverse.pairs)
    return ScaledInvHessProduct(*inverse.pairs, inverse.initial)
