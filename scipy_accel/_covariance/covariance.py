"""A measured Hessian as the user sees it, with the reason for each error that is not finite."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import EPS, Mask, Matrix, Vector
from .._steps.inverse_hessian import InverseHessian
from .._termination.status import named
from .hessian import Hessian
from .valley import Kind

#: In `hess_inv`, an error that is not finite is this many times the variable, or 1 if that is more.
VAST = 1e10
LEAST_FACTOR = 1e-200
NO_FREEDOM = (
    "there are no more residuals than parameters, so their variance is unknown. "
    "If it is 1, set absolute_sigma=True"
)


class Covariance(NamedTuple):
    matrix: Matrix
    #: The variables that have no finite error, though no bound holds them, by the cause.
    causes: dict[str, Mask]
    #: The same matrix in finite numbers, if it was measured.
    inverse: InverseHessian | None = None
    active_constraints: int = 0

    def times(self, factor: float, inverse: InverseHessian | None) -> "Covariance":
        """`inverse` is the matrix in finite numbers, if it has none of its own."""
        if factor == math.inf:
            is_lost = np.isfinite(self.matrix.diagonal())
            matrix = np.where(np.diag(is_lost), math.inf, math.nan)
            return Covariance(matrix, self.causes | {NO_FREEDOM: is_lost})
        if (inverse := self.inverse or inverse) is not None:
            # An exact fit has errors of 0, for which BFGS's pairs do not exist.
            root = math.sqrt(max(factor, LEAST_FACTOR))
            inverse = inverse._replace(pairs=(inverse.pairs[0] * root, inverse.pairs[1] / root))
        return self._replace(matrix=factor * self.matrix, inverse=inverse)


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
            variances[moved] = np.inf if kind in (Kind.FLAT, Kind.RUNAWAY) else np.nan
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


def sentences(errors: Vector, causes: Mapping[str, Mask], names: Sequence[str] = ()) -> str:
    """Why the errors that are not finite are so. Variables with no `names` are given by index."""
    return " ".join(
        f"The standard errors of {named(affected.nonzero()[0].tolist(), names)} are "
        f"{errors[affected][0]}: {cause}."
        for cause, affected in causes.items()
        if affected.any()
    )
