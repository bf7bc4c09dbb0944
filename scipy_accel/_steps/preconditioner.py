"""The user's approximation M of the inverse Hessian."""

from collections.abc import Callable

import numpy as np

from .._arrays import Mask, Matrix, Vector, dot, max_norm, norm


class Preconditioner:
    """v → Mv, checked, and divided by a size of its own, so that M's does not matter."""

    def __init__(self, product: Callable[[Vector], Vector], diagonal: Vector | None = None) -> None:
        self._product, self._size = product, 0.0
        #: All of M, with a largest entry of 1, if it is a diagonal.
        self.diagonal = None if diagonal is None else diagonal / max_norm(diagonal)

    def __call__(self, v: Vector) -> Vector:
        if not 0 < (length := norm(v)) < np.inf:
            return v.copy()
        unit = v / length
        image = self._product(unit.copy())
        if not np.isfinite(image).all():
            raise ValueError("`preconditioner` returned NaN or inf for a finite vector.")
        if not (quotient := dot(unit, image)) > 0:
            raise _indefinite(f"v·Mv is {quotient:.3g} for a unit vector v")
        self._size = self._size or quotient
        return image / self._size * length

    def on_free(self, g: Vector, held: Mask) -> Vector:
        """Mg among the variables that are not held."""
        return np.where(held, 0.0, self(np.where(held, 0.0, g)))

    def root(self, n: int) -> Matrix:
        """The lower triangular C with M = CCᵀ."""
        M = np.array([self(axis) for axis in np.eye(n)])
        try:
            return np.asarray(np.linalg.cholesky((M + M.T) / 2), float)
        except np.linalg.LinAlgError:
            raise _indefinite("v·Mv <= 0 for some v") from None


def _indefinite(finding: str) -> ValueError:
    return ValueError(f"`preconditioner` must be positive definite, but {finding}.")
