"""How many curvature pairs to keep, and in which form."""

import numpy as np

from .._arrays import Vector
from .._machine import ALWAYS_FITS, require_memory
from .._steps.preconditioner import Preconditioner
from .dense_memory import DenseMemory
from .limited_memory import LimitedMemory, storage_type
from .memory import Memory

#: Beyond this the full matrix's solves on the faces of a box cost more time than its calls save.
DENSE_UP_TO = 60


def default_pairs(n: int) -> int:
    """Many pairs while passes over them cost less than the interpreter does."""
    return 60 if n <= 500 else 30 if n <= 3000 else 15 if n < 10_000 else 10


def new_memory(x0: Vector, maxcor: int | None, M: Preconditioner | None, has_l1: bool) -> Memory:
    n = x0.size
    m = default_pairs(n) if maxcor is None else maxcor
    # From x0 = 0, users rely on getting the solution of least norm. A 1-norm picks its own.
    if n <= min(m, DENSE_UP_TO):
        return DenseMemory(n, M, eager=has_l1 or bool(np.count_nonzero(x0)))
    return LimitedMemory(n, m, M, eager=has_l1)


def check_memory(n: int, maxcor: int | None, M: Preconditioner | None) -> None:
    """Refuse pairs that this machine cannot hold."""
    m = default_pairs(n) if maxcor is None else maxcor
    if (m + n) * m * 16 > ALWAYS_FITS:
        needed = 2 * m * n * np.dtype(storage_type(n, M)).itemsize + 8 * m * m
        require_memory(needed, f"With {n} variables, maxcor={m}", "Lower `maxcor`.")
