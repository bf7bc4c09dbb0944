"""How many curvature pairs to keep, and in which form."""

import numpy as np

from .._arrays import Vector
from .._machine import ALWAYS_FITS, require_memory
from .._steps.preconditioner import Preconditioner
from .capacity import Capacity
from .dense_memory import DenseMemory
from .limited_memory import SINGLE_FROM, LimitedMemory, storage_type
from .memory import Memory

#: Beyond this the full matrix's solves on the faces of a box cost more time than its calls save.
DENSE_UP_TO = 60
#: A long run keeps up to so many pairs; with active bounds, up to the second number.
MAX_PAIRS, MAX_COMPACT_PAIRS = 300, 80
#: They take at most so many bytes, unless the first pairs already do. The compact form has the
#: second budget: it needs double precision, and more passes.
BUDGET, COMPACT_BUDGET = 25_000_000, 10_000_000
#: Beyond this size, the compact form doubles the calls of the augmented Lagrangian's inner solves.
COMPACT_PENALTY_UP_TO = 500
#: A run is long after so many steps; where passes over the pairs are costly, the second number.
LONG_AFTER, LARGE_LONG_AFTER = 20, 60


def default_pairs(n: int) -> int:
    """Many pairs while passes over them cost less than the interpreter does."""
    return 60 if n <= 500 else 30 if n <= 3000 else 15 if n < 10_000 else 10


def capacity(n: int, maxcor: int | None, M: Preconditioner | None) -> Capacity:
    first, in_doubles = default_pairs(n), COMPACT_BUDGET // (16 * n)
    if maxcor is None:
        later = min(BUDGET // (2 * n * np.dtype(storage_type(n, M)).itemsize), MAX_PAIRS)
        on_faces = min(in_doubles, MAX_COMPACT_PAIRS) if in_doubles >= first else 0
    else:
        on_faces = maxcor if maxcor > first or maxcor <= in_doubles else 0
        first = later = maxcor
    if M is not None and M.diagonal is None:
        on_faces = 0  # the compact form needs H₀⁻¹, which a full preconditioner does not give
    return Capacity(first, later, on_faces, LONG_AFTER if n < SINGLE_FROM else LARGE_LONG_AFTER)


def new_memory(
    x0: Vector,
    maxcor: int | None,
    M: Preconditioner | None,
    has_l1: bool,
    has_penalty: bool = False,
) -> Memory:
    n = x0.size
    m = default_pairs(n) if maxcor is None else maxcor
    # From x0 = 0, users rely on getting the solution of least norm. A 1-norm picks its own.
    if n <= min(m, DENSE_UP_TO):
        return DenseMemory(n, M, eager=has_l1 or bool(np.count_nonzero(x0)))
    pairs = capacity(n, maxcor, M)
    if has_penalty and n > COMPACT_PENALTY_UP_TO:
        pairs = pairs._replace(on_faces=0)
    return LimitedMemory(n, pairs, M, eager=has_l1)


def check_memory(n: int, maxcor: int | None, M: Preconditioner | None) -> None:
    """Refuse pairs that this machine cannot hold."""
    m = default_pairs(n) if maxcor is None else maxcor
    if (m + n) * m * 16 > ALWAYS_FITS:
        needed = 2 * m * n * np.dtype(storage_type(n, M)).itemsize + 8 * m * m
        require_memory(needed, f"With {n} variables, maxcor={m}", "Lower `maxcor`.")
