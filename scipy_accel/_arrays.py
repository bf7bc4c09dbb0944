"""Array types, and the conversion of what users hand in."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg.blas import daxpy, ddot, dnrm2, dscal

from ._sizes import SHORT_VECTOR_UP_TO, UNTHREADED_VECTOR_UP_TO

Vector = NDArray[np.float64]
Matrix = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Function = Callable[..., Any]
#: Steps s and gradient changes y, one pair a row, oldest first.
Pairs = tuple[NDArray[Any], NDArray[Any]]

EPS = float(np.finfo(float).eps)
#: Below this, a sum of squares may have lost terms to underflow.
TINY_SQUARE = 1e-290
#: A floor for positive numbers, whose inverse is still finite.
LEAST = 1e-300
#: LAPACK needs this much workspace a column to factorise in blocks.
BLOCK = 32

_ddot: Callable[[Vector, Vector], float] = ddot
_dnrm2: Callable[[Vector], float] = dnrm2


def as_array(value: Any) -> NDArray[Any]:
    """View `value` as an array; a PyTorch tensor may still be attached. Masked entries are NaN."""
    if hasattr(value, "detach"):
        value = value.detach()
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        return np.where(np.ma.getmaskarray(value), np.nan, value.data)
    return np.asarray(value)


def real_array(value: Any, name: str) -> Vector:
    """Return a float64 copy of `value`, or raise an error that names it."""
    if type(value) is np.ndarray and value.dtype == np.float64:
        return value.copy()
    try:
        array = as_array(value)
        if array.dtype.kind not in "cSU":
            return np.array(array, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"`{name}` must be an array of real numbers: {error}") from None
    kind = "complex" if array.dtype.kind == "c" else "text"
    raise ValueError(f"`{name}` must hold real numbers, but it is {kind}.")


def finite_array(value: Any, name: str) -> Vector:
    """As `real_array`, and refuse NaN and inf."""
    array = real_array(value, name)
    if np.count_nonzero(np.isfinite(array)) < array.size:
        raise ValueError(f"`{name}` must be finite, but it holds NaN or inf.")
    return array


def finite_matrix(value: Any, name: str) -> Any:
    """A float64 copy of a matrix, which stays sparse if it is; a vector is one row."""
    if sparse.issparse(value):
        finite_array(value.tocoo().data, name)
        return sparse.csr_array(value.reshape(-1, value.shape[-1]), dtype=float, copy=True)
    matrix = np.atleast_2d(finite_array(value, name))
    if matrix.ndim != 2 or not matrix.size:
        raise ValueError(f"`{name}` must be a matrix, but it has shape {matrix.shape}.")
    return matrix


def row_sizes(matrix: Any) -> Vector:
    """The largest magnitude in each row of a dense or sparse matrix."""
    sizes = abs(matrix).max(axis=1)
    return np.ravel(sizes.toarray() if sparse.issparse(sizes) else sizes)


def sparse_diagonal(entries: Vector) -> Any:
    return sparse.dia_array((entries[None], [0]), shape=(entries.size, entries.size))


def for_superlu(matrix: Any) -> Any:
    """By columns, with the 32-bit indices that older SciPy's sparse arrays do not keep."""
    columns = sparse.csc_array(matrix)
    columns.indices, columns.indptr = (a.astype(np.intc) for a in (columns.indices, columns.indptr))
    return columns


def dot(a: Vector, b: Vector) -> float:
    """A long product is taken in blocks too short to wake BLAS's threads.

    They gain little on one pass over memory, and cost milliseconds when the machine is busy.
    """
    if 0 < len(a) <= UNTHREADED_VECTOR_UP_TO:
        return _ddot(a, b)  # This takes a third of the time of `a.dot(b)` on a short vector.
    whole = a.size - a.size % (block := UNTHREADED_VECTOR_UP_TO)
    parts = a[:whole].reshape(-1, 1, block) @ b[:whole].reshape(-1, block, 1)
    return float(parts.sum() + a[whole:].dot(b[whole:]))


def norm(a: Vector) -> float:
    """The Euclidean norm, also where the squares would overflow or underflow."""
    if 0 < len(a) <= SHORT_VECTOR_UP_TO:
        return _dnrm2(a)
    squared = dot(a, a)
    if TINY_SQUARE < squared < math.inf:
        return math.sqrt(squared)
    largest = max_norm(a)
    if not 0 < largest < math.inf:
        return largest
    scaled = a / largest
    return largest * math.sqrt(dot(scaled, scaled))


def plus(x: Vector, t: float, d: NDArray[Any]) -> Vector:
    """x + t·d, as a new vector."""
    if len(x) <= SHORT_VECTOR_UP_TO:
        total: Vector = daxpy(d, x.copy(), len(x), t)
        return total
    long: Vector = np.multiply(d, t, dtype=float)
    long += x
    return long


def add_to(x: NDArray[Any], t: float, d: NDArray[Any]) -> None:
    """x += t·d. A short x must be contiguous, and of doubles."""
    if (n := len(x)) <= SHORT_VECTOR_UP_TO:
        daxpy(d, x, n, t)
    else:
        x += d * t


def scaled(a: Vector, factor: float) -> Vector:
    product: Vector = dscal(factor, a.copy()) if len(a) <= SHORT_VECTOR_UP_TO else a * factor
    return product


def max_norm(a: Vector) -> float:
    sizes = np.abs(a)
    # `argmax` is faster than `max`, and it finds any NaN.
    return float(sizes[sizes.argmax()]) if sizes.size else 0.0


def is_finite(a: Vector) -> bool:
    """By one product, unless the squares overflow."""
    return math.isfinite(dot(a, a)) or math.isfinite(max_norm(a))


def same_mask(a: Mask, b: Mask) -> bool:
    return a.tobytes() == b.tobytes()


def same(a: NDArray[Any], b: NDArray[Any]) -> bool:
    """Whether two vectors of one size are equal; one entry usually settles it."""
    middle = a.size // 2
    return a.item(middle) == b.item(middle) and not np.count_nonzero(a != b)
