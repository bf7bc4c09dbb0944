"""Every form of the option `preconditioner`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import Vector, finite_array, finite_matrix, real_array
from .._oracle.user_code import as_user
from .._steps.preconditioner import Preconditioner


def parse_preconditioner(M: Any, n: int) -> Preconditioner:
    if hasattr(M, "matvec") or callable(M):
        _check_shape(tuple(getattr(M, "shape", (n, n))), n)
        return Preconditioner(_checked(as_user(getattr(M, "matvec", M), name="preconditioner"), n))
    if sparse.issparse(M):
        M = finite_matrix(M, "preconditioner")
        _check_shape(M.shape, n)
        diagonal, entries = M.diagonal(), M.count_nonzero()
    elif (M := finite_array(M, "preconditioner")).shape == (n,):
        diagonal, entries = M, n
    else:
        _check_shape(M.shape, n)
        diagonal, entries = M.diagonal(), np.count_nonzero(M)
    if not diagonal.min() > 0:
        raise ValueError(
            f"`preconditioner` must be positive definite, but its diagonal holds "
            f"{diagonal.min():g} at index {diagonal.argmin()}."
        )
    if entries == n:
        return Preconditioner(lambda v: diagonal * v, diagonal)
    return Preconditioner(lambda v: M @ v)


def _check_shape(shape: tuple[int, ...], n: int) -> None:
    if shape != (n, n):
        raise ValueError(
            f"`preconditioner` has shape {shape}, but x0 has length {n}: "
            f"it must be {n} x {n}, or a vector of {n} for a diagonal."
        )


def _checked(product: Callable[[Vector], Any], n: int) -> Callable[[Vector], Vector]:
    def checked(v: Vector) -> Vector:
        image = real_array(product(v), "preconditioner")
        if image.size != n:
            raise ValueError(
                f"`preconditioner` must return {n} numbers, as x0 has, "
                f"but its result has shape {image.shape}."
            )
        return image.ravel()

    return checked
