"""Work past the default `gtol`. Nobody asked for it, so it must pay, and cannot fail a run."""

import math

from .._oracle.halt import LIMITS, Reason
from .._oracle.point import Point

#: From this many iterations on, each doubling of the run must halve the least gradient,
FREE_ITERATIONS = 10
#: unless the extra work has lowered f by this fraction of its size.
MATERIAL = 0.1
#: After a check that found more, the next waits for this fraction of the run.
CHECK_INTERVAL = 0.1
#: Endings that a run would not have met, had it stopped on `gtol`.
FORGIVEN = (*LIMITS, Reason.ROUNDING, Reason.SEARCH_FAILED)


class ExtraWork:
    def __init__(self) -> None:
        #: The lowest point so far at which the gradient test holds.
        self.stationary: Point | None = None
        self.is_futile, self._next_check = False, 0.0
        self._first_f: float | None = None
        self._checked_f: float | None = None
        self._least = self._least_before = math.inf
        self._next_review = FREE_ITERATIONS

    def follow(self, point: Point, optimality: float, nit: int) -> None:
        """Take in a point that meets the default `gtol`, and is the lowest so far."""
        if self.stationary is None:
            self._first_f, self._next_review = point.known_f, max(FREE_ITERATIONS, nit)
        self.stationary, self._least = point, min(self._least, optimality)
        if nit >= self._next_review:
            f, first = point.known_f, self._first_f
            is_slight = f is not None and first is not None and first - f < MATERIAL * abs(f)
            self.is_futile = is_slight and self._least > self._least_before / 2
            self._least_before, self._next_review = self._least, 2 * nit

    def postpone(self, point: Point, nit: int) -> None:
        """f can still decrease from this point, by a method that has no model to ask."""
        self._next_check, self._checked_f = (1 + CHECK_INTERVAL) * nit, point.known_f

    def is_due(self, point: Point, nit: int, allowed: float) -> bool:
        """Whether the interval has passed, with no more decrease than is allowed."""
        if nit < self._next_check:
            return False
        if (
            (f := point.known_f) is None
            or self._checked_f is None
            or self._checked_f - f <= allowed
        ):
            return True
        self.postpone(point, nit)
        return False
