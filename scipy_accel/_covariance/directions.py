"""A covariance as rows D with the product DᵀD. They are conjugate, and one deviation long."""

from typing import Any

import numpy as np

from .._arrays import EPS, Mask, Matrix, Vector
from .._steps.inverse_hessian import InverseHessian


def dual_basis(D: Matrix) -> Matrix:
    """Rows Y with D·Yᵀ = I. The Hessian is YᵀY."""
    sizes = np.linalg.norm(D, axis=0)
    sizes[sizes == 0] = 1.0
    Y: Matrix = np.linalg.pinv(D / sizes).T / sizes
    return Y


def as_inverse(D: Matrix) -> InverseHessian:
    return InverseHessian((D, dual_basis(D)), np.zeros(D.shape[1]))


def orthogonal_in(D: Matrix, weights: Vector) -> tuple[Matrix, Vector]:
    """The rotation U for which the rows of UD·weights are orthogonal, and their falling lengths."""
    U, lengths, _ = np.linalg.svd(D * weights, full_matrices=False)
    return U.T, lengths


def principal(D: Matrix) -> tuple[Matrix, Vector]:
    """That rotation once the Hessian has a unit diagonal, with the rising curvatures there."""
    U, lengths = orthogonal_in(D, np.linalg.norm(dual_basis(D), axis=0))
    return U, 1 / lengths**2


def from_model(inverse: InverseHessian | None, free: Mask) -> Matrix | None:
    """The rows for a run's own inverse Hessian on the free variables, if it has one."""
    if inverse is None or not (len(inverse.pairs[0]) or inverse.solve):
        return None
    H = inverse.times(np.eye(free.size))
    H[~free, ~free] += H.diagonal()[~free] == 0  # an inverse on the free variables alone
    sizes = np.sqrt(H.diagonal())
    if not (np.isfinite(H).all() and (sizes > 0).all()):
        return None
    variances, vectors = np.linalg.eigh(H / sizes / sizes[:, None])
    root = (vectors * np.sqrt(np.maximum(variances, EPS))).T * sizes
    # The trailing block of a triangular root is the root of what is left once the others are held.
    held = np.count_nonzero(~free)
    triangle: Any = np.linalg.qr(root[:, np.argsort(free, kind="stable")], mode="r")
    D = np.zeros((free.size - held, free.size))
    D[:, free] = triangle[held:, held:]
    return D
