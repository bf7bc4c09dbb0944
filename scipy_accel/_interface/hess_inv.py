"""`result.hess_inv`, which is pickled as SciPy's own class."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import LbfgsInvHessProduct

from .._arrays import Matrix, Vector
from .._steps.inverse_hessian import InverseHessian
from .scipy_private import inverse_hessian

#: Up to this size a pickled operator keeps its initial diagonal, as a full matrix.
STORED_IN_FULL = 500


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

    def __reduce__(self) -> tuple[Any, ...]:
        """That class cannot hold a diagonal, but n conjugate pairs leave nothing of its own."""
        pairs = self.sk, self.yk
        if self.shape[0] <= STORED_IN_FULL and self.initial.all():
            with suppress(np.linalg.LinAlgError):
                root = np.linalg.cholesky(self.todense())
                pairs = root.T, np.linalg.inv(root)
        return LbfgsInvHessProduct, pairs


class ByConstructor:
    """Is pickled as the call that makes SciPy's operator, whose own state differs by release."""

    def __init__(self, operator: LbfgsInvHessProduct) -> None:
        self._operator = operator

    def __reduce__(self) -> tuple[Any, ...]:
        return LbfgsInvHessProduct, (self._operator.sk, self._operator.yk)


def as_operator(inverse: InverseHessian) -> LbfgsInvHessProduct:
    if inverse.initial is None:
        return inverse_hessian(*inverse.pairs)
    return ScaledInvHessProduct(*inverse.pairs, inverse.initial)
