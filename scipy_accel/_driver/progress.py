"""The iterates of any solver: the best of them, stalls, divergence and poles."""

import math
from collections import deque

import numpy as np

from .._arrays import EPS, LEAST, Vector, dot, max_norm, same
from .._oracle.objective import Objective
from .._oracle.point import Feasibility, Point
from .._steps.problem import Problem
from .._termination.decide import BELOW_NOISE
from .._termination.evidence import Event, Patience, Rules
from .._termination.secants import History, kept_points
from .._termination.tolerance import Tolerance
from .._termination.unbounded import DivergenceTest, is_at_a_pole

# A constant that names no source is empirical, and is checked by the scoreboard's noise tracks and
# tests/oracle.

#: A stall of several iterations must also last this fraction of the run.
STALL_FRACTION = 0.05
#: A solver is stuck only once it has made no progress for this fraction of the run.
IDLE_FRACTION = 0.5
#: A step that is shorter than this fraction of x is rounding, whatever the gradients say of it.
LEAST_MOVE = 1e3 * EPS
#: Where f cannot tell, progress is a residual below this fraction of the least so far.
SMALLER = 0.99


class Progress:
    """Follows f by its values or, below their noise, by its gradients.

    With constraints, a feasible point comes before an infeasible one, and changes are those of the
    merit function.
    """

    def __init__(
        self,
        problem: Problem,
        rules: Rules,
        tolerance: Tolerance,
        origin: Point | None = None,
        jacobian_size: int = 0,
    ) -> None:
        """`origin` is x0, if another solver has made the way from there to the problem's start.

        Each iterate holds a Jacobian of its own with `jacobian_size` entries.
        """
        self._problem, self._rules, self.tolerance = problem, rules, tolerance
        start, self.start = problem.start, origin or problem.start
        self._domain = problem.domain
        self._noise, self._divergence = start.oracle.noise, DivergenceTest(problem)
        #: The last iterates, oldest first. Those of inner solves are among them.
        self.points = deque([start], kept_points(start.x.size, jacobian_size))
        #: The iterate of least value; and the most nearly stationary within the noise of that.
        self._lowest = self.best = self.last = start
        self._least = math.inf if start.known_f is None else start.known_f
        #: f(x0) − f, or with constraints its size, since f may have to rise.
        self.decrease = 0.0 if origin is None else origin.f - start.f
        self._slopes: Vector | float = LEAST if origin is None else np.abs(origin.g) + LEAST
        self.nit = 0

    def begin(self, start: Point) -> None:
        """A solver takes over at this point."""
        #: The iterations since there was any progress.
        self.idle = self._steps = 0
        self.revise(start)

    def revise(self, point: Point) -> None:
        """Take in the last iterate again, with new derivatives or multipliers."""
        self.last = point
        self.offer(point)
        self.reset()

    def reset(self) -> None:
        """End any stall. `idle` stays, since waiting anew at each restart would double the run."""
        self._drift = self._above_lowest = self._unseen = 0.0
        self._least_residuals = math.inf, math.inf
        #: The iterations of the present stall.
        self.stalled, self._is_counting = 0, False

    def restart(self, point: Point) -> None:
        """The solver goes on from a point that a measurement found."""
        self.advance(point)
        if point.feasibility is None:
            self.best = point

    def history(self, point: Point) -> History:
        slopes = np.maximum(np.abs(point.g), self._slopes)
        first_slope = math.inf if (g0 := self.start.known_g) is None else max_norm(g0)
        return History(self.start.x, self.points, slopes, self.decrease, None, first_slope)

    def is_lowest(self, point: Point, margin: float = 0.0) -> bool:
        """Whether no iterate is better by more than the noise, or than a larger `margin`."""
        f = point.known_f
        if (feasibility := point.feasibility) is None:
            return f is None or f <= self._least + max(self._noise(f), margin)
        lowest = self._lowest.feasibility
        assert lowest is not None
        # The default `ctol` can be lax beside a small constraint, so that f is too low within it.
        if feasibility.meets_tolerances and not lowest.meets_tolerances:
            return True
        return self._above(point, feasibility) <= max(margin, self.negligible(point))

    def negligible(self, point: Point) -> float:
        """The change in f near the point that is within the tolerance or the noise."""
        tolerance = self.tolerance(point.f, self.decrease)
        return max(tolerance, self._noise(point.f))

    def candidate(self) -> Point:
        """The best iterate. Later multipliers are more accurate, so they come first if they can."""
        last = self.last
        return last if last.feasibility is not None and self.is_lowest(last) else self.best

    def under_present_noise(self, point: Point) -> Point:
        """The point, or the lowest iterate if only a noise level that is out of date hid that."""
        if point.feasibility is None and point.known_f is not None and self.is_lowest(point):
            self._noise.rescale(point.known_f)
            if not self.is_lowest(point):
                point = self.best = self._lowest
        return point

    def least_value(self) -> Point:
        """The point to return. Among those that noise makes equal, users compare the values."""
        best, oracle = self.best, self._problem.oracle
        if best.known_f is None:
            return best
        if not self._noise.exceeds_rounding(best.known_f):  # The level may have fallen since.
            return best if best.feasibility is not None or self.is_lowest(best) else self._lowest
        # A trial of the line search may be lower still. It will do if its gradient is cheap.
        if type(oracle) is not Objective or best.feasibility is not None:
            return self._lowest
        trial = Point(oracle, *oracle.run.lowest)
        is_close = trial.f > self._least - self._noise(self._least)
        is_usable = is_close and same(self._domain.project(trial.x), trial.x)
        return trial if is_usable else self._lowest

    def is_diverging(self, point: Point) -> bool:
        if point.feasibility is None:
            return self._divergence.holds(point, self.decrease, self.nit)
        # A ray would leave the constraints, so only the iterates themselves can show it.
        return self._has_run_off(point)

    def is_no_minimum(self, point: Point) -> bool:
        """Whether a point at which the iterations have paused is at a pole, or at infinity."""
        return self._has_run_off(point) or is_at_a_pole(self.start, point)

    def _has_run_off(self, point: Point) -> bool:
        is_far = self._divergence.is_far(point) and point.f < self.start.f
        return is_far and (point.feasibility is None or point.feasibility.meets_tolerances)

    def offer(self, point: Point) -> None:
        """Keep the point if it is the best so far."""
        if (feasibility := point.feasibility) is not None:
            if point is self._lowest or (above := self._above(point, feasibility)) <= 0:
                self._lowest = self.best = point
            elif above <= self._noise(point.f):
                self.best = point
        elif point.known_f is not None and -math.inf < point.known_f < self._least:
            self._lowest, self._least = point, point.known_f
            if not self.is_lowest(self.best):
                self.best = point

    def replace_best(self, point: Point) -> None:
        self._lowest = self.best = point

    def count_inner(self, point: Point) -> None:
        """Take in an iterate of an inner solve, which keeps its own watch for stalls."""
        self.nit += 1
        self._remember(point)
        self.offer(point)

    def advance(self, b: Point) -> bool:
        """Take in the next iterate. False if it has clearly lowered f, so that no test is due."""
        a, self.last, self._steps = self.last, b, self._steps + 1
        if (feasibility := b.feasibility) is not None:
            self._remember(b)
            self._weigh_merit(a, b, feasibility)
            return True
        self.points.append(b)
        if not self._steps & (self._steps - 1):  # A sample at each power of 2 is enough.
            self._slopes = np.maximum(np.abs(a.g), self._slopes)
        f, before = b.known_f, a.known_f
        if f is None or before is None:
            self._weigh(a, b, math.nan, 0.0)
            return True
        noise = self._noise(before)
        if not self._least - f > noise + self._rules.ftol * (abs(f) + 1):
            self._weigh(a, b, f - before, noise)
            return True
        self.decrease += before - f
        self._lowest = self.best = b
        self._least, self.idle = f, 0
        if self._is_counting:
            self.reset()
        return False

    def event(self, patience: Patience) -> Event | None:
        """Whether the solver is stuck, or has stalled at a feasible point."""
        if self.idle >= max(patience.idle, IDLE_FRACTION * self._steps):
            return Event.NO_STEP
        length, feasibility = patience.stall, self.last.feasibility
        if length > 1:
            # A method that evaluates no values of f waits long before a check asks for one.
            fraction = IDLE_FRACTION if self.last.known_f is None else STALL_FRACTION
            length = max(length, int(fraction * self._steps))
        has_stalled = self.stalled >= length and (not feasibility or feasibility.meets_tolerances)
        return Event.STALL if has_stalled and self._rules.ftol else None

    def _above(self, point: Point, feasibility: Feasibility) -> float:
        """By how much a point with constraints is worse than the lowest one."""
        lowest = self._lowest.feasibility
        assert lowest is not None
        if max(feasibility.violation, lowest.violation) > self._rules.ctol:
            return 0.0 if feasibility.violation <= lowest.violation else math.inf
        return -feasibility.rise_to(self._lowest) - feasibility.rounding

    def _remember(self, point: Point) -> None:
        if point.x is self.points[-1].x:  # Only its multipliers are new.
            self.points.pop()
        self.points.append(point)
        self.decrease = abs(self.start.f - point.f)

    def _weigh_merit(self, a: Point, b: Point, feasibility: Feasibility) -> None:
        """Progress is a new least value of the merit function, or of a residual."""
        assert a.feasibility is not None
        change, noise = a.feasibility.rise_to(b), self._noise(a.f) + a.feasibility.rounding
        self.offer(b)
        self._above_lowest += change
        if is_moving := self._above_lowest < -noise:
            self._above_lowest = 0.0
        residuals = self._domain.optimality(b), feasibility.infeasibility
        pairs = list(zip(residuals, self._least_residuals, strict=True))
        if any(new < SMALLER * least for new, least in pairs):
            self._least_residuals, is_moving = (min(pairs[0]), min(pairs[1])), True
        self.idle = 0 if is_moving else self.idle + 1
        self.stalled = 0 if -change > max(noise, self.negligible(b)) else self.stalled + 1

    def _weigh(self, a: Point, b: Point, change: float, noise: float) -> None:
        """The step from a to b has not clearly lowered f."""
        domain, self._is_counting = self._domain, True
        if is_by_values := abs(change) > noise:
            self._unseen = 0.0
            if is_lower := b.f < self._least - noise:
                self._least_residuals = math.inf, math.inf
            # An inexact prox keeps f moving without end, so there only a new least value counts.
            is_moving = is_lower or domain.term is None or domain.term.is_exact
        else:
            s = b.x - a.x
            change = (dot(a.g, s) + dot(b.g, s)) / 2 + b.oracle.h_change(a.x, b.x)
            is_moving = self._moves_by_gradients(a, b, change, noise)
        self.decrease -= change
        self.offer(b)
        if self.is_lowest(b) and domain.optimality(b) <= domain.optimality(self.best):
            self.best = b
        self.idle = 0 if is_moving else self.idle + 1
        self._count_stall(b, change, 0.0 if is_by_values else noise)

    def _moves_by_gradients(self, a: Point, b: Point, change: float, noise: float) -> bool:
        if a.known_f is None or b.known_f is None:
            self._above_lowest += change
            lower = self._above_lowest < 0 and max_norm(b.x - a.x) > LEAST_MOVE * max_norm(b.x)
            self._above_lowest = max(self._above_lowest, 0.0)
            moving = lower or abs(change) > self._noise(self.decrease)  # Momentum may climb.
        else:
            # Steps that are each within the noise must not add up without being noticed.
            self._unseen += b.known_f - a.known_f
            if moving := (lower := self._unseen < -noise):
                self._unseen = 0.0
        if lower:
            self._least_residuals = math.inf, math.inf
        elif (optimality := self._domain.optimality(b)) < SMALLER * self._least_residuals[0]:
            # Where x only rounds back and forth, a new least gradient is chance.
            moving |= bool((abs(b.x - a.x) > LEAST_MOVE * abs(b.x)).any())
            self._least_residuals = optimality, math.inf
        return moving

    def _count_stall(self, point: Point, change: float, hidden: float) -> None:
        """A stall lasts while its changes add up to no more than the tolerance.

        `hidden` is the noise level, if the last change was lost in it.
        """
        self._drift += change
        f, threshold = point.known_f, hidden if point.oracle.differenced else 0.0
        if f is not None and self._noise.exceeds_rounding(f):
            threshold = BELOW_NOISE * self._noise(f)
        threshold = max(threshold, self.tolerance(f, self.decrease))
        if self._rules.ftol and abs(self._drift) <= threshold:
            self.stalled += 1
        else:
            self._drift, self.stalled = 0.0, 0
