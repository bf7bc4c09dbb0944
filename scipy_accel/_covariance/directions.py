"""A covariance as rows D with the product DᵀD. They are conjugate, and one deviation long."""

from typing import Any

import numpy as np

from .._arrays import EPS, Mask, Matrix, Vector
from .._linalg import conjugate_pairs, dual_basis
from .._steps.inverse_hessian import InverseHessian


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
    # An inverse on the free variables alone has zeros there, which would be singular.
    H[~free, ~free] += H.diagonal()[~free] == 0
    sizes = np.sqrt(H.diagonal())
    if not (np.isfinite(H).all() and (sizes > 0).all()):
        return None
    root = conjugate_pairs(H, sizes, EPS)[0]
    # The trailing block of a triangular root is the root of what is left once the others are held.
    held = np.count_nonzero(~free)
    triangle: Any = np.linalg.qr(root[:, np.argsort(free, kind="stable")], mode="r")
    D = np.zeros((free.size - held, free.size))
    D[:, free] = triangle[held:, held:]
    return D
