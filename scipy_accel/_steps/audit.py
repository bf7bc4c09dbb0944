"""Comparing values that may be noisy, and reading the cause of a failing search."""

import math

from .._arrays import Vector, dot, norm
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

    def __init__(self, start: Point) -> None:
        self._start = start
        self._gaps: list[tuple[float, float]] = []
        self._rejections = 0
        self._since_wall = WALL_MEMORY
        #: Trials so far that were not finite.
        self.walls = 0

    def accept(self) -> None:
        self._rejections = 0
        self._since_wall += 1

    def reject(self, base: Point, trial: Point, s: Vector, slope: float, odd: bool = False) -> bool:
        """Take in a rejected trial. True if f proved noisy, so that the search should restart.

        A gradient is spent on the trial only after several rejections, or if this one is `odd`.
        """
        oracle = base.oracle
        self._rejections += 1
        if not math.isfinite(trial.f) or (trial.known_g is not None and not trial.finite):
            self._since_wall = 0
            self.walls += 1
            return False
        fallen = max(self._start.f - base.f, 0.0)
        if slope >= 0 or (trial.known_g is None and self._rejections < 4 and not odd):
            return False
        gap = trial.f - base.f - slope
        end_slope = dot(trial.g, s)
        level = abs(base.f) + fallen
        if gap > 1e6 * (abs(end_slope) - slope) and (gap > 1e3 * level or not trial.g.any()):
            self._since_wall = 0  # a penalty that guards the function's domain
            return False
        if not abs(end_slope - slope) <= min(-slope, gap) / 2:
            self._gaps.clear()
            return False
        if oracle.differenced:
            raise Halt(Reason.ROUNDING)
        self._gaps.append((-slope, gap))
        if not (self._is_noise(base, trial, s, fallen) and 4 * gap > oracle.scatter):
            del self._gaps[:-30]
            return False
        oracle.scatter = 4 * gap
        self._gaps.clear()
        return True

    def _is_noise(self, base: Point, trial: Point, s: Vector, fallen: float) -> bool:
        """Judge the gaps between f and its slope, each with the drop that the slope predicted."""
        gaps, oracle = self._gaps, base.oracle
        (first_drop, first_gap), (drop, gap) = gaps[0], gaps[-1]
        if gap <= 1e-7 * min(abs(base.f), fallen):
            return True
        if len(gaps) < 3:
            return False
        if gap <= 1e-6 * fallen and self._rejections < len(gaps):
            return True  # tiny, and seen in more than one search
        if drop > first_drop / 300:
            return False
        ratios = [gap / drop for drop, gap in gaps]
        if max(ratios) <= 2 * min(ratios) and self._rejections >= len(gaps):
            raise Halt(Reason.CONTRADICTION)
        del gaps[0]
        # A value near zero may be what is left of terms as large as L‖x‖². A jump is larger.
        terms = norm(trial.g - base.g) / norm(s) * dot(base.x, base.x)
        most = 1e-2 * abs(base.f) + 1e-5 * fallen + 1e3 * oracle.precision * terms
        return first_gap / 20 <= gap <= most

    def failure(self, otherwise: Reason = Reason.ROUNDING) -> Halt:
        """The exception for a search that has run out of steps to try."""
        return Halt(Reason.BLOCKED if self._since_wall < WALL_MEMORY else otherwise)
