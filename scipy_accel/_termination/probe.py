"""Probes along lines through a point: can f still decrease by more than a tolerance?

A probe goes just so far that the gradient predicts a decrease of twice the tolerance. If f is
convex and does not decrease by the tolerance there, the whole line has at most twice that to give.
A shorter one will do if the curvature that it meets says the same.
"""

import math

from .._arrays import EPS, Vector, dot, max_norm, plus, same
from .._differences.noise_table import tabulate
from .._oracle.halt import Cause
from .._oracle.noise import SPREAD
from .._oracle.point import Point
from .._steps.problem import Problem
from .._steps.step import is_spurious, slope_from, slope_to
from .._steps.value_search import value_search
from .secants import History

# A constant that names no source is empirical, and is checked by the scoreboard and
# examples/benchmarks/everyday_fits.py.

#: A probe or a table that tells nothing is repeated at this many times the length, or its inverse.
LENGTH_FACTOR = 1e2
MAX_LENGTHS = 10
#: Tables at this many lengths must all contradict the gradient before it is blamed.
CONTRADICTIONS = 3
#: A first probe goes at most this fraction of the way that the run has come, or of x's size,
NEARBY = 1e-2
#: and so far that the variables' own curvatures add the tolerance, or this many times the noise.
PROBE_OVER_NOISE = 1e3
#: A probe that predicts this fraction of the decrease that it aimed for is long enough.
LONG_ENOUGH = 0.75
#: A rise of this many times |f| + f(x0) − f, which the slopes do not explain, is a penalty value.
PENALTY_RISE = 1e3
#: A jump of this fraction of |f| + f(x0) − f is no noise.
DISCONTINUITY = 1e-2
#: A line that is flat or concave is followed in so many steps of this factor, and so many halvings.
MAX_LEAPS, LEAP_FACTOR, MAX_BISECTIONS = 16, 6.0, 8
#: Values must show a negative curvature that is this many times their noise.
VISIBLE_CURVATURE = 10.0

#: None stands for the path of the projected, or proximal, gradient step.
Direction = Vector | None


class Probe:
    """Judges by values alone, and keeps what it found amiss on the way."""

    def __init__(self, problem: Problem, history: History, point: Point, tolerance: float) -> None:
        self._problem, self.point, self.tolerance = problem, point, tolerance
        #: |f| + f(x0) − f, or where that is 0, what the slopes suggest.
        self.f_range = abs(point.f) + abs(history.decrease) or dot(history.slopes, abs(point.x))
        self.domain, self.history = problem.domain, history
        #: f is not finite, or a penalty value, nearer than the tolerance allows.
        self.is_blocked = False
        #: It is so at some trial, however far away.
        self.has_met_an_edge = False
        #: A step along which values and gradient disagreed, and whether only noise can excuse it.
        self.disputed: Vector | None = None
        self.is_contradicted = False
        #: The end of each line that was probed.
        self.trials: list[Point] = []

    @property
    def curvature(self) -> Vector | None:
        return self._problem.curvature

    @property
    def _nearby(self) -> float:
        x = self.point.x
        return NEARBY * (max_norm(x - self.history.x0) or min(max_norm(x), 1.0) or 1.0)

    def along(self, d: Direction, roots: Vector | None = None) -> Point | None:
        """The point along d at which f is lower by more than the tolerance, if there is one.

        `roots` are those of each variable's curvature.
        """
        point, tolerance, radius = self.point, self.tolerance, self._nearby
        if not (steepness := self._steepness(d)) > 0:
            return None
        blocked, too_short, noise = False, None, point.oracle.noise(point.f)
        last_penalty = 0.0
        if d is not None and roots is not None and (stiffness := max_norm(d * roots)):
            aim = math.sqrt(max(tolerance, PROBE_OVER_NOISE * noise))
            radius = min(radius, aim / stiffness * max_norm(d))
        for _ in range(MAX_LENGTHS):
            trial, s, slope, length = self._step(d, steepness, radius)
            short = -slope < LONG_ENOUGH * 2 * tolerance
            if not slope < 0 or (short and length < radius / 2):
                break  # The set ends before f can decrease that much.
            rise, end_slope = trial.f - point.f, math.nan
            if math.isfinite(rise) and not point.oracle.differenced:
                end_slope = slope_from(point.x, trial, s) if trial.finite else math.inf
            is_penalty = rise > PENALTY_RISE * self.f_range and not end_slope >= rise / 2
            if is_penalty and (curvature := self._problem.curvature) is not None:
                is_penalty = rise > PENALTY_RISE * dot(curvature * s, s)
            if is_penalty and rise < last_penalty / LENGTH_FACTOR:
                is_penalty = blocked = False  # A penalty value does not shrink with the step.
            last_penalty = rise if is_penalty else 0.0
            if is_penalty or math.isinf(end_slope) or not math.isfinite(rise):
                self.has_met_an_edge = True
                if too_short is not None:
                    return self.follow(too_short)
                radius, blocked = length / LENGTH_FACTOR, True
                continue
            if not point.oracle.differenced:
                self.compare(trial)
            sHs = 2 * (rise - noise - slope) if math.isnan(end_slope) else end_slope - slope
            if rise < -tolerance:
                steepest = 0.0 if math.isnan(end_slope) else min(slope, end_slope)
                if not is_spurious(point, trial, steepest):
                    return trial
                self.disputed = s
                return None
            if not short or slope * slope <= 2 * sHs * tolerance or self.is_contradicted:
                self.trials.append(trial)
                return None
            if end_slope < slope and rise <= noise:
                return self.follow(s, sHs=end_slope - slope)
            if blocked:
                break
            radius, too_short = radius * LENGTH_FACTOR, s
        self.is_blocked |= blocked
        return None

    def compare(self, trial: Point) -> None:
        """By the mean value theorem, the change in f lies between the slopes at the two ends."""
        rise, noise = trial.f - self.point.f, self.point.oracle.noise(self.point.f)
        s = trial.x - self.point.x
        slope, end_slope = slope_to(self.point, trial.x, s), slope_from(self.point.x, trial, s)
        margin = max(noise, -slope / 4)
        if rise > max(slope, end_slope) + margin and end_slope < -slope:
            self.disputed, self.is_contradicted = s, True
        elif self.point.oracle.differenced and self.disputed is None:
            # Differences may rest on too low a noise level, so test the trapezoid rule too.
            miss = abs(rise - (slope + end_slope) / 2)
            self.disputed = s if miss > margin + abs(end_slope - slope) / 4 else None

    def follow(
        self, s: Vector, leaps: int = MAX_LEAPS, is_flat: bool = False, sHs: float = 0.0
    ) -> Point | None:
        """As `along`, where f is flat or concave: lengthen s until f rises, then look for a dip.

        Along a line that `is_flat` at first, there may be one before the end of s. A `bend` is the
        s·Hs that gradients showed.
        """
        base, tolerance = self.point, self.tolerance
        lowest, last, near, far = base, base, 0.0, math.inf
        t, halvings = 1.0, 0
        for _ in range(leaps + MAX_BISECTIONS):
            trial = self._problem.projected(plus(base.x, t, s))
            if same(trial.x, last.x):
                break
            noise = base.oracle.noise(base.f)
            if abs(trial.f - base.f) <= noise < -sHs * t * t / VISIBLE_CURVATURE:
                # The values do not confirm the negative curvature, so stop before f underflows.
                return None
            if -math.inf < trial.f <= lowest.f + tolerance:
                last, near, lowest = trial, t, min(lowest, trial, key=lambda point: point.f)
            elif lowest.f < base.f - tolerance or not (near or is_flat):
                break
            else:
                far = t
            halvings += far < math.inf
            if halvings > MAX_BISECTIONS or near >= LEAP_FACTOR**leaps:
                break
            t = LEAP_FACTOR * near if far == math.inf else (near + far) / 2
        is_lower = lowest.f < base.f - tolerance and not is_spurious(base, lowest, 0.0)
        return lowest if is_lower and lowest.finite else None

    def line_minimum(self, lower: Point) -> Point:
        """Follow the line through a lower point to its minimum."""
        base, s, domain = self.point, lower.x - self.point.x, self.domain

        def at(t: float) -> Point:
            return lower if t == 1 else base.oracle.at(domain.stopped(base, plus(base.x, t, s)))

        slope = slope_to(base, lower.x, s)
        if not 2 * slope < lower.f - base.f:  # f is concave here, and `follow` has done this.
            return lower
        usual = 0.0 if base.oracle.differenced else math.inf
        lowest = value_search(at, base, slope, MAX_LENGTHS, 1 / 2, 0.0, LENGTH_FACTOR, usual)
        return lowest if lowest is not None and lowest.finite else lower

    def explain(self, s: Vector) -> Cause | float:
        """Why values and gradient disagree along s: a fault, or the level of the noise."""
        point, problem, noise = self.point, self._problem, self.point.oracle.noise(self.point.f)
        # Differences cannot be a wrong gradient; they disagree with f where it has a kink.
        blame = Cause.CONTRADICTION if point.smooth.oracle.is_users_gradient else Cause.ROUNDING
        # Differences have errors of their own, so one contradiction does not count against them.
        contradictions, k = 0, -1
        for tables in range(MAX_LENGTHS):
            k = tables if k == tables - 1 else k - 1
            # What f does far away says nothing of x, so shorter lines must confirm it instead.
            if contradictions and k > 0 and LENGTH_FACTOR**k * max_norm(s) > self._nearby:
                k = -1
            end = problem.domain.stopped(point, point.x + LENGTH_FACTOR**k * s)
            step = end - point.x
            if (table := tabulate(point, step)) is None:
                if k < 0:  # Rounding leaves nothing of this line, or of any shorter one.
                    break
                continue
            if table.jumps and table.level > DISCONTINUITY * self.f_range:
                return blame if contradictions else Cause.BLOCKED
            size = abs(slope_to(point, end, step))
            error = SPREAD * point.oracle.noise.precision * dot(self.history.slopes, abs(step))
            agrees = abs(table.slope - dot(point.g, step)) <= max(size / 3, error)
            # Differences may err where f has nothing to give, as at a flat minimum. On a kink the
            # values themselves keep a slope.
            slope = table.slope + point.oracle.h_change(point.x, end)
            is_flat = slope * slope <= 4 * (table.rise - table.slope) * self.tolerance
            if slope > 0 and point.oracle.differenced:  # A bound may block the way down.
                back = problem.domain.stopped(point, point.x - step) - point.x
                is_flat |= abs(dot(point.g, back)) < abs(dot(point.g, step)) / 2
            # A slope that shorter lines did not show was hidden by rounding of at least that size.
            is_hidden = (agrees or point.oracle.differenced) and k > 0 and not contradictions
            hidden = abs(table.slope) / LENGTH_FACTOR if is_hidden else 0.0
            if (level := table.level or hidden) > noise:
                return max(level, 2 * noise)
            if agrees or (is_flat and point.oracle.differenced):
                return noise
            if point.oracle.differenced and abs(table.slope - dot(point.g, step)) <= self.tolerance:
                continue
            if (contradictions := contradictions + 1) == CONTRADICTIONS:
                break
        return blame if contradictions > point.oracle.differenced else noise

    def _steepness(self, d: Direction) -> float:
        """The decrease to expect from a step of t·d, over t, before the set interferes."""
        point, domain = self.point, self.domain
        if d is None:
            return dot(g := self._gradient(), g)
        if not domain.has_boxes:
            return -slope_to(point, point.x + d, d)
        return -dot(domain.gradient_at(point), d)

    def _gradient(self) -> Vector:
        """That of f, or where it is 0, what h adds."""
        point = self.point
        return point.g if point.g.any() else self.domain.free_gradient(point, 0.0)

    def _step(
        self, d: Direction, steepness: float, radius: float
    ) -> tuple[Point, Vector, float, float]:
        """The feasible step that predicts a decrease of twice the tolerance, if within radius."""
        point, problem, wanted = self.point, self._problem, 2 * self.tolerance
        size = max_norm(self._gradient() if d is None else d)
        t = min(wanted / steepness, radius / size)
        for _ in range(MAX_LENGTHS):
            if d is None:
                trial = problem.stepped(point, t)
            else:
                trial = point.oracle.at(problem.domain.stopped(point, plus(point.x, t, d)))
            s = trial.x - point.x
            slope, length = slope_to(point, trial.x, s), max_norm(s)
            if -slope >= LONG_ENOUGH * wanted or length >= radius / 2:
                break
            # The set, or the rounding of x, has taken some of it.
            needed = min(wanted / -slope, radius / length) if slope < 0 else math.inf
            t *= min(needed, LENGTH_FACTOR)
            if not length:
                t = max(t, EPS * max_norm(point.x) / size)
        return trial, s, slope, length
