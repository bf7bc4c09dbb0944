"""Fresh measurements around a point: can f still fall by more than a tolerance?

Each probe goes just so far that the gradient predicts a fall of twice the tolerance. If f is
convex and does not fall by the tolerance there, the whole line has at most twice that to give.
So a probe's length needs no model of f, and no unit of x.
"""

import math
from collections.abc import Iterator

import numpy as np

from .._arrays import EPS, Vector, dot, max_norm, plus
from .._differences.noise_table import tabulate
from .._oracle.halt import Reason
from .._oracle.point import Point
from .._steps.problem import Lead, Problem
from .._steps.step import Pair, slope_from, slope_to
from .._steps.value_search import value_search
from .progress import Progress

#: A probe or a table that tells nothing is repeated at this many times the length, or its inverse.
RUNG = 1e2
MOST_RUNGS = 10
#: The most lines probed at a stall. They span a small problem's whole space.
LINES = 4
#: A model is wrong, and not just rough, if a line has this many times its own step's gain.
SURPRISE = 4.0
#: Tables at this many lengths must all contradict the gradient before it is blamed.
WITNESSES = 3
#: A first probe goes at most this share of the way that the run has come, or of x's size.
NEARBY = 1e-2
#: A probe that predicts this share of the fall that it aimed for is long enough.
NEARLY = 0.75
#: A rise of this many times f's size and fall, which the slopes do not explain, is a penalty.
PENALTY = 1e3
#: A jump of this share of f's size and fall is no noise.
CLIFF = 1e-2
#: Differences this many times their error show a slope.
CLEAR = 10.0

#: None stands for the path of the projected, or proximal, gradient step.
Direction = Vector | None


class Inspection:
    """Looks along a few lines through `point`, and keeps what it found amiss on the way."""

    def __init__(
        self, problem: Problem, progress: Progress, point: Point, tolerance: float
    ) -> None:
        self._problem, self._progress = problem, progress
        self._point, self._tolerance = point, tolerance
        self._is_flat = problem.domain.is_optimal(point, problem.gtol)
        self._level = abs(point.f) + abs(progress.fall)
        #: f is not finite, or a penalty, nearer than the tolerance allows.
        self.walled = False
        #: A step along which the values and the gradient disagreed, and the last one probed.
        self.disputed: Vector | None = None
        self.probed: Vector | None = None
        self._pairs: list[Pair] = []

    def lower_point(self, settled: bool) -> Point | None:
        """A point that is lower by more than the tolerance, if one of the lines has one.

        If the run's record looks `settled`, a first line that bears it out is enough.
        """
        differenced = self._point.oracle.differenced
        for d in self._by_survey() if differenced else self._conjugate(settled):
            if (lower := self._probe(d)) is not None:
                return lower
        return None

    def lead(self, lower: Point) -> Lead:
        """Follow the line through the result of `lower_point` to its minimum."""
        base, s, domain = self._point, lower.x - self._point.x, self._problem.domain

        def along(t: float) -> Point:
            return lower if t == 1 else base.oracle.at(domain.stopped(base, plus(base.x, t, s)))

        lowest = value_search(along, base, slope_to(base, lower.x, s), MOST_RUNGS, 1 / 2, 0.0, RUNG)
        return Lead(base, lowest if lowest is not None and lowest.finite else lower, self._pairs)

    def explain(self, s: Vector) -> Reason | None:
        """The fault, if any, for which values and gradient disagree along s. Noise is no fault:
        it is measured."""
        point, problem, noise = self._point, self._problem, self._point.oracle.noise
        # Differences cannot be a wrong gradient; they disagree with f where it has a kink.
        blame = Reason.CONTRADICTION if point.oracle.is_users_gradient else Reason.ROUNDING
        witnesses = 0
        for rung in range(MOST_RUNGS):
            end = problem.domain.stopped(point, point.x + RUNG**rung * s)
            step = end - point.x
            if (table := tabulate(point, step)) is None:
                continue
            if table.jumps and table.scatter > CLIFF * self._level:
                return blame if witnesses else Reason.BLOCKED
            slope = -abs(slope_to(point, end, step))
            agrees = abs(table.slope - dot(point.g, step)) <= -slope / 2
            # A slope that shorter lines did not show was hidden by rounding of at least that size.
            scatter = table.scatter or (-slope / RUNG if agrees and rung and not witnesses else 0.0)
            if scatter > noise(point.f):
                noise.see_scatter(max(scatter, 2 * noise(point.f)), point.f)
                return None
            if agrees:
                return None
            if (witnesses := witnesses + 1) == WITNESSES:
                break
        return blame if witnesses else None

    def _conjugate(self, settled: bool) -> Iterator[Direction]:
        """Down the gradient, as it is and with each variable's own scale, ever less steep.

        Each direction is conjugate to those before, so it runs along the valleys that they crossed.
        """
        point = self._point
        if not self._problem.domain.has_boxes:
            yield None
            return
        r = self._problem.domain.free_gradient(point, self._tolerance)
        free = r
        for k in range(min(LINES, int(np.count_nonzero(r)))):
            d = -r
            if k % 2 == 0 and self._progress.fall > 0:
                slopes = self._progress.scales(point)
                d = d / slopes * (max_norm(slopes) / slopes)
            for pair in self._pairs:
                d = _conjugate_to(pair, d)
            known = len(self._pairs)
            yield d
            if settled and not k and not self._surprises(r):
                return
            for pair in self._pairs[known:]:
                r = _at_the_minimum(pair, r) * (free != 0)

    def _surprises(self, g: Vector) -> bool:
        """Whether a stall's first line had far more to give than the model sees in any."""
        if not self._pairs or self._is_flat:
            return False
        slope, foreseen = dot(g, self._pairs[0].s), self._progress.foreseen_gain(self._point)
        return SURPRISE * foreseen < slope / self._pairs[0].sy * slope / 2

    def _by_survey(self) -> Iterator[Direction]:
        """The most promising variable, the method's own step, all variables, and a valley."""
        point, domain, experience = self._point, self._problem.domain, self._problem.experience
        c, g = point.oracle.curvature, domain.gradient_at(point)
        alone = None
        if c is not None and (domain.has_boxes or domain.term is None):
            alone = domain.stopped(point, point.x - g / c) - point.x
            gains = -alone * (g + c * alone / 2)
            single = alone * (np.arange(c.size) == (i := int(gains.argmax())))
            if gains[i] > 4 * self._tolerance:  # its outcome is known, so it tests the survey
                self._probe(single, c[i])
        if experience is not None and (target := experience.suggestion(point)) is not None:
            yield target - point.x
        if alone is None:
            yield None
            return
        if gains.sum() > self._tolerance:
            yield alone
            yield single
        if c is not None and not self._is_flat:
            yield from self._along_a_valley(RUNG * alone, c)

    def _along_a_valley(self, across: Vector, c: Vector) -> Iterator[Vector]:
        """A survey cannot see a valley that lies askew. One more gradient, on its side, can."""
        point, domain = self._point, self._problem.domain
        g = domain.free_gradient(point, self._tolerance)
        if np.count_nonzero(g) < 2 or max_norm(g) < CLEAR * point.oracle.gradient_error:
            return
        side = point.oracle.at(domain.stopped(point, point.x + across))
        if side.finite and (pair := Pair(side.x - point.x, (side.g - point.g) * (g != 0))).sy > 0:
            yield _conjugate_to(pair, -_at_the_minimum(pair, g) / c)

    def _probe(self, d: Direction, curvature: float = math.nan) -> Point | None:
        """The point along d at which f is lower by more than the tolerance, if there is one."""
        point, tolerance, oracle = self._point, self._tolerance, self._point.oracle
        if not (steepness := self._steepness(d)) > 0:
            return None
        start = self._progress.start.x
        come = 0.0 if point.x is start else max_norm(point.x - start)
        reach = NEARBY * (come or min(max_norm(start), 1.0) or 1.0)
        walled = False
        for _ in range(MOST_RUNGS):
            trial, s, slope, length = self._step(d, steepness, reach)
            if not slope < 0:
                return None
            short = -slope < NEARLY * 2 * tolerance
            if short and length < reach / 2:
                return None  # the set ends before f can gain that much
            rise = trial.f - point.f
            end_slope = math.nan
            if math.isfinite(rise) and not oracle.differenced:
                end_slope = slope_from(point.x, trial, s)
            if not math.isfinite(rise if oracle.differenced else end_slope) or (
                rise > PENALTY * self._level and not end_slope >= rise / 2
            ):
                reach, walled = length / RUNG, True
                continue
            self.probed, noise = s, oracle.noise(point.f)
            if not math.isnan(curvature):
                end_slope = slope + abs(curvature) * dot(s, s)
            # By the mean value theorem, the change lies between the slopes at the two ends.
            margin = max(noise, -slope / 4)
            if rise > max(slope, end_slope) + margin > end_slope and end_slope < -slope:
                self.disputed = s
            if rise < -tolerance:
                return trial
            if end_slope > slope and not oracle.differenced:
                pair = Pair(s, trial.g - point.g)
            else:
                pair = None
            bend = 2 * (rise - noise - slope) if oracle.differenced else end_slope - slope
            if not short or slope * slope <= 2 * bend * tolerance:
                self._pairs += [pair] if pair is not None and pair.sy > 0 else []
                return None
            if walled:
                break
            reach *= RUNG
        self.walled |= walled
        return None

    def _steepness(self, d: Direction) -> float:
        """The fall to expect from a step of t·d, over t, before the set interferes."""
        point, domain = self._point, self._problem.domain
        if d is None:
            return dot(pull := self._pull(), pull)
        if domain.has_boxes:
            return -dot(domain.gradient_at(point), d)
        return -slope_to(point, point.x + d, d)

    def _pull(self) -> Vector:
        point = self._point
        return point.g if point.g.any() else self._problem.domain.free_gradient(point, 0.0)

    def _step(
        self, d: Direction, steepness: float, reach: float
    ) -> tuple[Point, Vector, float, float]:
        """The feasible step that predicts a fall of twice the tolerance, if it is within reach."""
        point, problem, wanted = self._point, self._problem, 2 * self._tolerance
        size = max_norm(self._pull() if d is None else d)
        t = min(wanted / steepness, reach / size)
        for _ in range(MOST_RUNGS):
            if d is None:
                trial = problem.stepped(point, t)
            else:
                trial = point.oracle.at(problem.domain.stopped(point, plus(point.x, t, d)))
            s = trial.x - point.x
            slope, length = slope_to(point, trial.x, s), max_norm(s)
            if -slope >= NEARLY * wanted or length >= reach / 2:
                break
            # The set, or the rounding of x, has taken some of it.
            t *= min(wanted / -slope, reach / length, RUNG) if slope < 0 else RUNG
            if not length:
                t = max(t, EPS * max_norm(point.x) / size)
        return trial, s, slope, length


def _at_the_minimum(pair: Pair, g: Vector) -> Vector:
    """What the gradient g becomes at the minimum along the pair's step, if f is quadratic."""
    return plus(g, -dot(pair.s, g) / pair.sy, pair.y)


def _conjugate_to(pair: Pair, d: Vector) -> Vector:
    return plus(d, -dot(pair.y, d) / pair.sy, pair.s)
