"""Dense linear algebra that several solvers share. Vectors are the rows of a matrix."""

import numpy as np
from scipy.linalg import lstsq, null_space

from ._arrays import LEAST, Matrix, Vector


def unit_rows(A: Matrix) -> Matrix:
    """A row of zeros stays as it is."""
    rows: Matrix = A / (np.linalg.norm(A, axis=1)[:, None] + LEAST)
    return rows


def normal_basis(A: Matrix, tolerance: float) -> Matrix:
    """An orthonormal basis of the span of A's rows.

    `tolerance` is the least singular value that counts, once the rows have unit length.
    """
    _, sizes, basis = np.linalg.svd(unit_rows(A), full_matrices=False)
    return np.asarray(basis[sizes > tolerance])


def tangent_basis(A: Matrix, directions: Matrix, tolerance: float | None = None) -> Matrix:
    """Orthonormal combinations of the `directions` along which the rows of A do not change."""
    if not (len(A) and len(directions)):
        return directions
    return np.asarray(null_space(unit_rows(A @ directions.T), tolerance).T @ directions)


def least_squares(A: Matrix, B: Matrix, tolerance: float) -> Matrix:
    """The least X with AX nearest to B. Singular values count from `tolerance` of the largest."""
    try:
        return np.asarray(np.linalg.lstsq(A, B, rcond=tolerance)[0], float)
    except np.linalg.LinAlgError:  # LAPACK's SVD can fail where many singular values are equal.
        return np.asarray(lstsq(A, B, tolerance, check_finite=False, lapack_driver="gelsy")[0])


def dual_basis(D: Matrix) -> Matrix:
    """Rows Y with D·Yᵀ = I. If DᵀD is an inverse Hessian, (D, Y) are its BFGS pairs."""
    sizes = np.linalg.norm(D, axis=0)
    sizes[sizes == 0] = 1.0
    return np.asarray(np.linalg.pinv(D / sizes).T / sizes)


def conjugate_pairs(H: Matrix, sizes: Vector, least: float) -> tuple[Matrix, Matrix]:
    """D with DᵀD = H, and its dual basis. Eigenvalues in units of `sizes` are raised to `least`."""
    variances, vectors = np.linalg.eigh(H / sizes / sizes[:, None])
    roots = np.sqrt(np.maximum(variances, least))
    return (vectors * roots).T * sizes, (vectors / roots).T / sizes
