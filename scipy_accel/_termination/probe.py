"""Probes along lines through a point: can f still decrease by more than a tolerance?

Each probe goes just so far that the gradient predicts a decrease of twice the tolerance. If f is
convex and does not decrease by the tolerance there, the whole line has at most twice that to give.
So a probe's length needs no model of f, and no unit of x.
"""

import math

from .._arrays import EPS, Vector, dot, max_norm, plus
from .._differences.noise_table import tabulate
from .._oracle.halt import Reason
from .._oracle.point import Point
from .._steps.problem import Problem
from .._steps.step import slope_to
from .._steps.value_search import value_search
from .trajectory import Trajectory

#: A probe or a table that tells nothing is repeated at this many times the length, or its inverse.
LENGTH_FACTOR = 1e2
MAX_LENGTHS = 10
#: Tables at this many lengths must all contradict the gradient before it is blamed.
CONTRADICTIONS = 3
#: A first probe goes at most this fraction of the way that the run has come, or of x's size.
NEARBY = 1e-2
#: A probe that predicts this fraction of the decrease that it aimed for is long enough.
NEARLY = 0.75
#: A rise of this many times |f| + f(x0) − f, which the slopes do not explain, is a penalty value.
PENALTY = 1e3
#: A jump of this fraction of |f| + f(x0) − f is no noise.
DISCONTINUITY = 1e-2

#: None stands for the path of the projected, or proximal, gradient step.
Direction = Vector | None


class Probe:
    """Judges by values alone, and keeps what it found amiss on the way."""

    def __init__(
        self, problem: Problem, trajectory: Trajectory, point: Point, tolerance: float
    ) -> None:
        self._problem, self._start = problem, trajectory.start
        self.point, self.tolerance = point, tolerance
        self._level = abs(point.f) + abs(trajectory.tolerance.decrease)
        #: f is not finite, or a penalty value, nearer than the tolerance allows.
        self.is_blocked = False
        #: A step along which the values and the gradient disagreed, and the last one probed.
        self.disputed: Vector | None = None
        self.last_step: Vector | None = None

    def along(self, d: Direction, curvature: float = math.nan) -> Point | None:
        """The point along d at which f is lower by more than the tolerance, if there is one.

        Where f's `curvature` along d is known, the outcome also tests the gradient.
        """
        point, tolerance, start = self.point, self.tolerance, self._start.x
        if not (steepness := self._steepness(d)) > 0:
            return None
        travelled = 0.0 if point.x is start else max_norm(point.x - start)
        reach = NEARBY * (travelled or min(max_norm(start), 1.0) or 1.0)
        blocked, noise = False, point.oracle.noise(point.f)
        for _ in range(MAX_LENGTHS):
            trial, s, slope, length = self._step(d, steepness, reach)
            short = -slope < NEARLY * 2 * tolerance
            if not slope < 0 or (short and length < reach / 2):
                return None  # the set ends before f can decrease that much
            rise = trial.f - point.f
            end_slope = self._end_slope(trial, s) if math.isfinite(rise) else math.inf
            if math.isinf(end_slope) or (
                rise > PENALTY * self._level and not end_slope >= rise / 2
            ):
                reach, blocked = length / LENGTH_FACTOR, True
                continue
            self.last_step = s
            if not math.isnan(curvature):
                end_slope = slope + abs(curvature) * dot(s, s)
            # By the mean value theorem, the change lies between the slopes at the two ends.
            if rise > max(slope, end_slope) + max(noise, -slope / 4) and end_slope < -slope:
                self.disputed = s
            if rise < -tolerance:
                return trial
            sHs = 2 * (rise - noise - slope) if math.isnan(end_slope) else end_slope - slope
            if not short or slope * slope <= 2 * sHs * tolerance:
                return None
            if blocked:
                break
            reach *= LENGTH_FACTOR
        self.is_blocked |= blocked
        return None

    def line_minimum(self, lower: Point) -> Point:
        """Follow the line through a result of `along` to its minimum."""
        base, s, domain = self.point, lower.x - self.point.x, self._problem.domain

        def at(t: float) -> Point:
            return lower if t == 1 else base.oracle.at(domain.stopped(base, plus(base.x, t, s)))

        slope = slope_to(base, lower.x, s)
        lowest = value_search(at, base, slope, MAX_LENGTHS, 1 / 2, 0.0, LENGTH_FACTOR)
        return lowest if lowest is not None and lowest.finite else lower

    def explain(self, s: Vector) -> Reason | None:
        """The fault, if any, for which values and gradient disagree along s.

        Noise is no fault: it is measured.
        """
        point, problem, noise = self.point, self._problem, self.point.oracle.noise
        # Differences cannot be a wrong gradient; they disagree with f where it has a kink.
        blame = Reason.CONTRADICTION if point.oracle.is_users_gradient else Reason.ROUNDING
        contradictions = 0
        for k in range(MAX_LENGTHS):
            end = problem.domain.stopped(point, point.x + LENGTH_FACTOR**k * s)
            step = end - point.x
            if (table := tabulate(point, step)) is None:
                continue
            if table.jumps and table.scatter > DISCONTINUITY * self._level:
                return blame if contradictions else Reason.BLOCKED
            size = abs(slope_to(point, end, step))
            agrees = abs(table.slope - dot(point.g, step)) <= size / 3
            # A slope that shorter lines did not show was hidden by rounding of at least that size.
            hidden = size / LENGTH_FACTOR if agrees and k and not contradictions else 0.0
            if (scatter := table.scatter or hidden) > noise(point.f):
                noise.see_scatter(max(scatter, 2 * noise(point.f)), point.f)
                return None
            if agrees:
                return None
            if (contradictions := contradictions + 1) == CONTRADICTIONS:
                break
        return blame if contradictions else None

    def _end_slope(self, trial: Point, s: Vector) -> float:
        """f's slope along s at the trial point: NaN if it is unknown, inf if it is not finite."""
        return math.nan

    def _steepness(self, d: Direction) -> float:
        """The decrease to expect from a step of t·d, over t, before the set interferes."""
        point, domain = self.point, self._problem.domain
        if d is None:
            return dot(g := self._gradient(), g)
        if domain.has_boxes:
            return -dot(domain.gradient_at(point), d)
        return -slope_to(point, point.x + d, d)

    def _gradient(self) -> Vector:
        """That of f, or where it is 0, what h adds."""
        point = self.point
        return point.g if point.g.any() else self._problem.domain.free_gradient(point, 0.0)

    def _step(
        self, d: Direction, steepness: float, reach: float
    ) -> tuple[Point, Vector, float, float]:
        """The feasible step that predicts a decrease of twice the tolerance, if within reach."""
        point, problem, wanted = self.point, self._problem, 2 * self.tolerance
        size = max_norm(self._gradient() if d is None else d)
        t = min(wanted / steepness, reach / size)
        for _ in range(MAX_LENGTHS):
            if d is None:
                trial = problem.stepped(point, t)
            else:
                trial = point.oracle.at(problem.domain.stopped(point, plus(point.x, t, d)))
            s = trial.x - point.x
            slope, length = slope_to(point, trial.x, s), max_norm(s)
            if -slope >= NEARLY * wanted or length >= reach / 2:
                break
            # The set, or the rounding of x, has taken some of it.
            t *= min(wanted / -slope, reach / length, LENGTH_FACTOR) if slope < 0 else LENGTH_FACTOR
            if not length:
                t = max(t, EPS * max_norm(point.x) / size)
        return trial, s, slope, length
