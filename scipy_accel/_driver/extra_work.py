"""Past the default `gtol`, a run goes on while doubling its iterations halves the gradient."""

import math

from .._oracle.point import Point

# A constant that names no source is empirical, and is checked by the scoreboard and
# examples/benchmarks/everyday_fits.py.

#: From this many iterations on, each doubling of the run must halve the least gradient,
FREE_ITERATIONS = 10
#: unless the extra work has lowered f by this fraction of its size.
MATERIAL = 0.1
#: After a probe that found more, a method with no model waits for this fraction of the run.
CHECK_INTERVAL = 0.1


class ExtraWork:
    def __init__(self) -> None:
        self._first_f: float | None = None
        self._least = self._least_before = self._allowed = math.inf
        self._next_review, self._is_stagnant = 0, False
        self._next_check = self._decrease = 0.0

    def review(self, point: Point, nit: int) -> bool:
        """Take in a point that meets the default `gtol`. True if the run has stagnated."""
        f, first = point.known_f, self._first_f
        if not self._next_review:
            self._first_f, self._next_review = f, max(FREE_ITERATIONS, nit)
        self._least = min(self._least, point.known_optimality or 0.0)
        if nit >= self._next_review:
            is_slight = f is not None and first is not None and first - f < MATERIAL * abs(f)
            self._is_stagnant = is_slight and self._least > self._least_before / 2
            self._least_before, self._next_review = self._least, 2 * nit
        return self._is_stagnant

    def postpone(self, nit: int, decrease: float, allowed: float) -> None:
        """`decrease` is the run's so far."""
        self._next_check = (1 + CHECK_INTERVAL) * nit
        self._decrease, self._allowed = decrease, allowed

    def has_waited(self, nit: int, decrease: float) -> bool:
        """Whether an interval has passed with no more decrease than is allowed. If not, wait on."""
        if nit >= self._next_check and decrease - self._decrease > self._allowed:
            self.postpone(nit, decrease, self._allowed)
        return nit >= self._next_check
