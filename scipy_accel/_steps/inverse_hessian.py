"""A model's inverse Hessian, as a run hands it over."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Matrix, Pairs, Vector
from .._linalg import dual_basis


class InverseHessian(NamedTuple):
    """BFGS updates of a diagonal matrix."""

    pairs: Pairs
    #: None stands for the identity, where the pairs leave nothing of it.
    initial: Vector | None = None
    #: Gives the product in their place, where the inverse is that of a large Hessian.
    solve: Callable[[Matrix], Matrix] | None = None

    @classmethod
    def of_root(cls, D: Matrix) -> "InverseHessian":
        """DᵀD, for independent rows D."""
        return cls((D, dual_basis(D)), np.zeros(D.shape[1]))

    def times(self, columns: Any) -> Matrix:
        """The product with a matrix, by the two-loop recursion."""
        Q = np.array(columns, dtype=float)
        if self.solve is not None:
            return self.solve(Q)
        steps = []
        for s, y in zip(*(side[::-1] for side in self.pairs), strict=True):
            s, y = s.astype(float), y.astype(float)
            steps.append(s @ Q / (s @ y))
            Q -= np.outer(y, steps[-1])
        if self.initial is not None:
            Q *= self.initial[:, None]
        for s, y, alpha in zip(*self.pairs, reversed(steps), strict=True):
            s, y = s.astype(float), y.astype(float)
            Q += np.outer(s, alpha - y @ Q / (s @ y))
        return Q
