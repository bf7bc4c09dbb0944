"""The Jacobian of a sum's terms, and its triangular factor."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgeqrf

from .._arrays import BLOCK, EPS, Matrix, Vector, as_array
from .._sizes import TERMS_UP_TO
from .._threads import unthreaded

#: A Jacobian is factorised in blocks of about this many entries, which fit the processor's cache.
BLOCK_ENTRIES = 2**16
#: With a smaller error than this, a singular Jacobian shows a flat direction, and not merely noise.
#: Forward differences in double precision stay below it.
PRECISE = 1e-5
#: A Jacobian is of no use if the error of a column is more than this fraction of it.
USABLE = 0.1


class Factor(NamedTuple):
    #: Triangular, with RᵀR = JᵀJ. Forming that product would lose half the digits.
    R: Matrix
    #: The error to expect of a column, relative to its length.
    error: float


class Jacobian(NamedTuple):
    """The terms at x, and their derivatives as a dense or sparse row for each variable."""

    x: Vector
    terms: Vector
    rows: Any
    #: As in a `Factor`.
    error: float = math.nan

    def factor(self, is_centred: bool) -> Factor:
        n, m = self.rows.shape
        mean = np.ravel(self.rows.sum(axis=1)) / m if is_centred else 0.0
        R, length = np.zeros((n, n)), max(BLOCK_ENTRIES // n, 4 * n)
        with unthreaded(n if m <= length else TERMS_UP_TO):
            for start in range(0, m, length):
                block = self.rows[:, start : start + length]
                block = block.toarray() if sparse.issparse(block) else block
                stacked = np.empty((n + block.shape[1], n), order="F")
                stacked[:n] = R
                np.subtract(block.T, mean, out=stacked[n:])
                R = np.triu(dgeqrf(stacked, BLOCK * n, True)[0][:n])
        # What the mean took from a column leaves its errors as they were.
        kept = np.linalg.norm(R, axis=0) / (math.sqrt(m) * abs(mean))
        return Factor(R, self.error / max(float(np.nanmin(np.append(kept, 1.0))), EPS))


def read_jacobian(returned: Any, x: Vector, terms: Vector, shape: tuple[int, ...]) -> Jacobian:
    """From the user's `jac`, for terms that the user gave in this shape. It may share memory."""
    n, count = x.size, math.prod(shape)
    J = sparse.csr_array(returned) if sparse.issparse(returned) else as_array(returned)
    if J.dtype.kind not in "biufc" or J.shape not in ((count, n), (*shape, n), n == 1 and shape):
        found = f"the shape {J.shape}" if J.ndim else type(returned).__name__
        raise ValueError(
            f"The objective's `jac` must return a matrix of shape {(count, n)}, with a row for "
            f"each term and a column for each variable, not {found}."
        )
    precision = float(np.finfo(J.dtype).eps) if J.dtype.kind in "fc" else EPS
    J = J.reshape(count, n)
    if terms.size > count:
        parts = [J.real, J.imag]
        J = sparse.csr_array(sparse.vstack(parts)) if sparse.issparse(J) else np.vstack(parts)
    elif J.dtype.kind == "c":
        raise ValueError("The objective's `jac` is complex, but its terms are real.")
    return Jacobian(x, terms, J.T, max(precision, EPS))
