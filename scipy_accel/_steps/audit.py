"""Comparing values that may be noisy, and reading the cause of a failing search."""

import math

from .._arrays import Vector, dot
from .._oracle.halt import Halt, Reason
from .._oracle.point import Point

#: Accepted steps after which a non-finite trial no longer explains a failure.
WALL_MEMORY = 10


def change(base: Point, trial: Point, s: Vector, slope: float) -> float:
    """f(trial) − f(base), by the trapezoid rule where it is lost in rounding; slope is g(base)·s.

    A non-finite value counts as an infinite rise.
    """
    difference = trial.f - base.f
    if not math.isfinite(difference):
        return math.inf
    noise = base.oracle.noise(base.f)
    if abs(difference) > noise:
        return difference
    estimate = (slope + dot(trial.g, s)) / 2
    if not math.isfinite(estimate):
        return math.inf
    return estimate if abs(estimate) <= 1e2 * noise else difference


class Audit:
    """Watches the rejected trials of a run's searches.

    Where the slope is the same at both ends of a step, f must follow it. If f does not, the gap
    either shrinks with the step (the gradient is wrong) or stays (the values are noisy).
    """

    def __init__(self) -> None:
        self._highest = -math.inf
        self._gaps: list[tuple[float, float]] = []
        self._rejections = 0
        self._since_wall = WALL_MEMORY
        #: Trials so far that were not finite.
        self.walls = 0

    def accept(self) -> None:
        self._gaps.clear()
        self._rejections = 0
        self._since_wall += 1

    def reject(self, base: Point, trial: Point, s: Vector, slope: float) -> bool:
        """Take in a rejected trial. True if f proved noisy, so that the search should restart."""
        oracle = base.oracle
        self._highest = max(self._highest, base.f)
        self._rejections += 1
        if not math.isfinite(trial.f) or (trial.known_g is not None and not trial.finite):
            self._since_wall = 0
            self.walls += 1
            return False
        if slope >= 0 or (trial.known_g is None and self._rejections < 4):
            return False
        gap = trial.f - base.f - slope
        end_slope = dot(trial.g, s)
        fallen = self._highest - base.f
        if gap > 1e6 * (abs(end_slope) - slope) and gap > 1e-2 * (abs(base.f) + fallen):
            self._since_wall = 0  # a penalty that guards the function's domain
            return False
        if not abs(end_slope - slope) <= min(-slope, gap) / 2:
            self._gaps.clear()
            return False
        if oracle.differenced:
            raise Halt(Reason.ROUNDING)
        self._gaps.append((-slope, gap))
        first_drop, first_gap = self._gaps[0]
        noisy = gap <= 1e-7 * min(abs(base.f), fallen)
        if not noisy and -slope <= first_drop / 300 and len(self._gaps) > 2:
            ratios = [gap / drop for drop, gap in self._gaps]
            if max(ratios) <= 2 * min(ratios):
                raise Halt(Reason.CONTRADICTION)
            noisy = gap >= first_gap / 20 and gap <= 1e-2 * (abs(base.f) + fallen)
            del self._gaps[0]
        if noisy and 4 * gap > oracle.scatter:
            oracle.scatter = 4 * gap
            self._gaps.clear()
            return True
        return False

    def failure(self, otherwise: Reason = Reason.ROUNDING) -> Halt:
        """The exception for a search that has run out of steps to try."""
        return Halt(Reason.BLOCKED if self._since_wall < WALL_MEMORY else otherwise)
