"""A measured Hessian as the user sees it, with the reason for each error that is not finite."""

from typing import NamedTuple

import numpy as np

from .._arrays import EPS, Mask, Matrix, Vector
from .._steps.inverse_hessian import InverseHessian
from .hessian import Hessian
from .valley import Kind

#: In `hess_inv`, an error that is not finite is this many times the variable, or 1 if that is more.
VAST = 1e10


class Covariance(NamedTuple):
    matrix: Matrix
    #: The variables that have no finite error, though no bound holds them, by the cause.
    causes: dict[str, Mask]
    #: The same matrix in finite numbers, if it was measured.
    inverse: InverseHessian | None = None


def unknown(n: int, cause: str) -> Covariance:
    return Covariance(np.full((n, n), np.nan), {cause: np.ones(n, bool)})


def measured(found: Hessian, x: Vector, free: Mask) -> Covariance:
    D = found.root
    assert D is not None
    causes, lost, variances = {}, np.zeros(x.size, bool), (D * D).sum(axis=0)
    for kind in Kind:
        moved = np.any([v.moved for v in found.valleys if v.kind is kind], axis=0) & free & ~lost
        if moved.any():
            causes[kind.value], lost = moved, lost | moved
            variances[moved] = np.nan if kind is Kind.UNRESOLVED else np.inf
    matrix, missing = D.T @ D, lost | ~free
    matrix[missing], matrix[:, missing] = np.nan, np.nan
    matrix[lost, lost] = variances[lost]
    inverse = InverseHessian.of_root(_with_vast(D, x, lost)) if causes else None
    return Covariance(matrix, causes, inverse)


def _with_vast(D: Matrix, x: Vector, lost: Mask) -> Matrix:
    D = D * ~lost
    sizes = np.linalg.norm(D, axis=0)
    if len(D):  # Without those variables the rows are dependent, so reduce them to a basis.
        U, lengths, _ = np.linalg.svd(D / np.where(sizes > 0, sizes, 1.0), full_matrices=False)
        D = U.T[lengths > x.size * EPS] @ D
    return np.vstack([D, np.diag(VAST * np.maximum(abs(x), 1.0))[lost]])
