"""When the default `gtol` may end a run. In the user's units, a small gradient proves nothing."""

import numpy as np

from .._arrays import dot, max_norm
from .._domain.domain import Domain
from .._oracle.point import Point
from .progress import DEALT_WITH, Progress

#: The default `gtol` ends a run only if less than this share of f is left to gain.
REAL_SHARE = 1e-7
#: Once it is met with the second factor more than that left, it says nothing about this f. Then
#: the share is about that of the default `ftol`.
TINY_SHARE, BY_FAR = 2e-9, 1e4
#: A start is a solution already if it is right to this share of each variable, or of 1.
SOLVED_START = 1e-5


class Flatness:
    def __init__(self, domain: Domain, progress: Progress) -> None:
        self._domain, self._progress = domain, progress
        #: No point so far has met `gtol` and still had a real share to give.
        self.is_trusted, self._share = True, REAL_SHARE

    def distrust(self, by_far: bool) -> None:
        self.is_trusted = False
        if by_far:
            self._share = TINY_SHARE

    def real_share(self, point: Point) -> float:
        """The gain for which a run goes on, though its gradient is small."""
        progress = self._progress
        solved = SOLVED_START * progress.worth_of_start() - abs(progress.fall)
        return max(progress.tolerance(self._share, point.known_f), solved)

    def by_record(self, point: Point) -> bool | None:
        """Whether a flat point is a solution. None if that takes a probe."""
        domain, progress = self._domain, self._progress
        if domain.optimality(point) == 0:
            return True
        unsure = False if point.known_f is None else None  # a run without values asks for none
        if point is progress.start:
            return unsure
        share, scales = self.real_share(point), progress.scales(point)
        # Some methods only ever approach a bound. A variable that near one is as good as on it.
        near = max(share, progress.tolerance(SOLVED_START, point.known_f))
        left = domain.free_gradient(point, near) / scales
        # What is left, if the gradient goes on falling as it did along the last step.
        y = point.g - progress.previous.g
        fallen = y / np.maximum(scales, np.abs(y))
        gain = abs(dot(point.x - progress.previous.x, y)) / 2
        likely, allowed = gain * dot(left, left), share * dot(fallen, fallen)
        if likely > allowed or not (
            self.is_trusted or (progress.hidden_gain(point) or 0.0) <= share
        ):
            self.distrust(self.is_trusted and likely > BY_FAR * allowed)
            return False
        if progress.foreseen_gain(point) > share:  # along a valley, the last step says little
            return False
        return max_norm(left) <= DEALT_WITH or unsure
