"""How many pairs a limited memory keeps: at first, and as a run proves long."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .._machine import ALWAYS_FITS, require_memory
from .._sizes import CHEAP_PAIRS_UP_TO, FIRST_PAIRS, SINGLE_PAIRS_FROM
from .._steps.preconditioner import Preconditioner

# A constant that names no source is empirical, and is checked by examples/benchmarks/long_runs.py.

#: A long run keeps up to so many pairs; with active bounds, up to the second number.
MAX_PAIRS, MAX_COMPACT_PAIRS = 300, 80
#: They take at most so many bytes, unless the first pairs already do. The compact form has the
#: second budget: it needs double precision, and more passes.
BUDGET, COMPACT_BUDGET = 25_000_000, 10_000_000
#: A run is long after so many steps; where passes over the pairs are costly, the second number.
LONG_AFTER, LARGE_LONG_AFTER = 20, 60
#: The y of this many steps before is compared with the newest.
COMPARED_STEP = 5
#: A few stiff directions dominate f if the mean of their squared cosines is above this.
RECURRING = 0.2
#: The newest cosine's weight in that mean.
RECENT = 0.1
#: Where more pairs are cheap, any run of this many steps gets them.
MANY_STEPS = 60


class Capacity(NamedTuple):
    """The most pairs that a run keeps."""

    at_first: int
    #: Once it has proved long; and if bounds are active then, in compact form, or 0 for never.
    later: int = 0
    on_faces: int = 0
    #: The steps that prove it long.
    after: int = 0


def storage_type(n: int, M: Preconditioner | None) -> Any:
    """With a full M, the rounding of single precision could be stiffer than the step itself."""
    is_single = n >= SINGLE_PAIRS_FROM and (M is None or M.diagonal is not None)
    return np.float32 if is_single else np.float64


@cache
def default_pairs(n: int) -> int:
    return next((pairs for size, pairs in FIRST_PAIRS if n <= size), 10)


def capacity(n: int, maxcor: int | None, M: Preconditioner | None) -> Capacity:
    first, in_doubles = default_pairs(n), COMPACT_BUDGET // (16 * n)
    if maxcor is None:
        later = min(BUDGET // (2 * n * np.dtype(storage_type(n, M)).itemsize), MAX_PAIRS)
        on_faces = min(in_doubles, MAX_COMPACT_PAIRS) if in_doubles >= first else 0
    else:
        on_faces = maxcor if maxcor > first or maxcor <= in_doubles else 0
        first = later = maxcor
    if M is not None and M.diagonal is None:
        on_faces = 0  # The compact form needs H₀⁻¹, which a full preconditioner does not give.
    after = LONG_AFTER if n < SINGLE_PAIRS_FROM else LARGE_LONG_AFTER
    return Capacity(first, later, on_faces, after)


def check_memory(n: int, maxcor: int | None, M: Preconditioner | None) -> None:
    """Refuse pairs that this machine cannot hold."""
    m = default_pairs(n) if maxcor is None else maxcor
    if (m + n) * m * 16 > ALWAYS_FITS:
        needed = 2 * m * n * np.dtype(storage_type(n, M)).itemsize + 8 * m * m
        require_memory(needed, f"With {n} variables, maxcor={m}", "Lower `maxcor`.")


class RunLength:
    """Tells when many pairs pay: in a long run, whose y keeps returning to a few directions.

    On a mesh, say, every step meets new directions, and old pairs only cost time.
    """

    def __init__(self, n: int, after: int) -> None:
        self._n, self._after, self._steps, self._mean = n, after, 0, 0.0
        self.has_few_stiff = False

    def count_step(self) -> None:
        self._steps += 1

    def observe(self, cosine_squared: float) -> None:
        """Take in the angle between the newest y and that of `COMPARED_STEP` steps before."""
        self._mean += RECENT * (min(cosine_squared, 1.0) - self._mean)
        self.has_few_stiff = self._steps >= self._after and self._mean > RECURRING

    @property
    def is_long(self) -> bool:
        return self.has_few_stiff and self._steps > self._after

    @property
    def deserves_more_pairs(self) -> bool:
        return self.is_long or (self._steps > MANY_STEPS and self._n <= CHEAP_PAIRS_UP_TO)
