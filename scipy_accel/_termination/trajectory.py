"""The iterates of a descent: the best of them, and signs that they have stopped making progress."""

import math
from collections import deque

import numpy as np

from .._arrays import EPS, LEAST, Vector, dot, max_norm, same
from .._oracle.objective import Objective
from .._oracle.point import Point
from .._steps.problem import Problem
from .decide import Event, Rules
from .secants import History, kept_points
from .tolerance import Tolerance

#: The iterations of a stall, for a method with no model of the curvature.
STALL_ITERATIONS = 3
#: A stall of several iterations must also last this fraction of the run.
STALL_FRACTION = 0.05
#: A gradient leads on through noise in f, until steps change f by this fraction of that noise.
BELOW_NOISE = 0.02
#: A run is stuck after this many iterations, and this fraction of the run, with no progress at all.
STUCK_ITERATIONS, STUCK_FRACTION = 50, 0.5
#: A step of fewer units in the last place of x is rounding, whatever the gradients say of it.
LEAST_MOVE = 1e3 * EPS
#: Steps within the noise add up to this many times it only by a wrong gradient, not by chance.
CLIMB = 3.0
#: Where f cannot tell, progress is a projected gradient below this fraction of the least so far.
SMALLER = 0.99


class Trajectory:
    """Follows f along the iterates, by its values or, below their noise, by its gradients."""

    def __init__(self, problem: Problem, rules: Rules, tolerance: Tolerance) -> None:
        self._problem, self._ftol, self._tolerance = problem, rules.ftol, tolerance
        start = self.start = problem.start
        self._noise = start.oracle.noise
        self.points = deque([start], kept_points(start.x.size))
        #: The iterate of least value; and the most nearly stationary within the noise of that.
        self._lowest = self.best = start
        self._least = math.inf if start.known_f is None else start.known_f
        #: f(x0) − f.
        self.decrease = 0.0
        self._slopes: Vector | float = LEAST
        #: The iterations of the present stall, and those that it must last beyond the usual.
        self.stalled = self.patience = 0
        self._steps = self._stuck = 0
        self.reset()

    def reset(self) -> None:
        """Only progress clears `_stuck`: to wait anew after each restart would double the run."""
        self._drift = self._climb = self._predicted = self._above_lowest = 0.0
        self.stalled, self._least_gradient, self._is_counting = 0, math.inf, False

    def history(self, point: Point) -> History:
        slopes = np.maximum(np.abs(point.g), self._slopes)
        return History(self.start.x, self.points, slopes, self.decrease)

    def is_lowest(self, point: Point) -> bool:
        """Whether no iterate is lower by more than the noise."""
        f = point.known_f
        return f is None or f <= self._least + self._noise(f)

    def best_value(self) -> Point:
        """Among points that noise makes equal, users compare values: give them the lowest."""
        best, oracle = self.best, self._problem.oracle
        if best.known_f is None or not self._noise.is_scattered(best.known_f):
            return best
        is_plain = type(oracle) is Objective  # by differences, its gradient would be dear
        trial = Point(oracle, *oracle.run.lowest) if is_plain else None
        if trial is None or not trial.f > self._least - self._noise(self._least):
            return self._lowest
        return trial if same(self._problem.domain.project(trial.x), trial.x) else self._lowest

    def offer(self, point: Point) -> None:
        """Take in an iterate whose gradient the method has no use for."""
        if point.known_f is not None and -math.inf < point.known_f < self._least:
            self._lowest, self._least = point, point.known_f
            if not self.is_lowest(self.best):
                self.best = point

    def advance(self, b: Point) -> Event | None:
        """Take in the next iterate. Report a stall, or a lack of any progress."""
        a, steps = self.points[-1], self._steps + 1
        self.points.append(b)
        self._steps = steps
        if not steps & (steps - 1):  # a sample of the gradients is enough
            self._slopes = np.maximum(np.abs(a.g), self._slopes)
        f, before = b.known_f, a.known_f
        if f is None or before is None:
            return self._weigh(a, b, math.nan, 0.0)
        noise = self._noise(before)
        if not self._least - f > noise + self._ftol * (abs(f) + 1):
            return self._weigh(a, b, f - before, noise)
        self.decrease += before - f
        self._lowest = self.best = b
        self._least, self._stuck = f, 0
        if self._is_counting:
            self.reset()
        return None

    def _weigh(self, a: Point, b: Point, change: float, noise: float) -> Event | None:
        """The step from a to b has not clearly lowered f."""
        domain, self._is_counting = self._problem.domain, True
        if is_by_values := abs(change) > noise:
            self._climb = self._predicted = 0.0
            if is_lower := b.f < self._least - noise:
                self._least_gradient = math.inf
            # An inexact prox keeps f moving without end.
            is_moving = is_lower or domain.term is None or domain.term.is_exact
        else:
            s = b.x - a.x
            change = (dot(a.g, s) + dot(b.g, s)) / 2 + b.oracle.h_change(a.x, b.x)
            is_moving = self._moves_by_gradients(a, b, change, noise)
        self.decrease -= change
        self.offer(b)
        if self.is_lowest(b) and domain.optimality(b) <= domain.optimality(self.best):
            self.best = b
        self._stuck = 0 if is_moving else self._stuck + 1
        if self._stuck >= max(STUCK_ITERATIONS, STUCK_FRACTION * self._steps):
            return Event.NO_STEP
        if self._climb > CLIMB * noise and self._predicted < 0:
            return Event.NO_STEP
        self._drift += change
        return Event.STALL if self._has_stalled(b, 0.0 if is_by_values else noise) else None

    def _moves_by_gradients(self, a: Point, b: Point, change: float, noise: float) -> bool:
        if a.known_f is None or b.known_f is None:
            self._above_lowest += change
            lower = self._above_lowest < 0 and max_norm(b.x - a.x) > LEAST_MOVE * max_norm(b.x)
            self._above_lowest = max(self._above_lowest, 0.0)
            moving = lower or abs(change) > self._noise(self.decrease)  # momentum may climb
        else:
            # Steps that each look harmless must not add up, up or down, without being noticed.
            self._climb += b.known_f - a.known_f
            self._predicted += change
            moving = lower = self._climb < -noise
            if lower:
                self._climb = self._predicted = 0.0
        if lower:
            self._least_gradient = math.inf
        elif (optimality := self._problem.domain.optimality(b)) < SMALLER * self._least_gradient:
            # Where x only rounds back and forth, a new least gradient is chance.
            moving |= bool((abs(b.x - a.x) > LEAST_MOVE * abs(b.x)).any())
            self._least_gradient = optimality
        return moving

    def _has_stalled(self, point: Point, hidden: float) -> bool:
        """`hidden` is the noise, if the last step was lost in it."""
        f, state, is_differenced = point.known_f, self._problem.state, point.oracle.differenced
        threshold = hidden if is_differenced else 0.0
        if f is not None and self._noise.is_scattered(f):
            threshold = BELOW_NOISE * self._noise(f)
        if not (
            self._ftol and abs(self._drift) <= max(threshold, self._tolerance(f, self.decrease))
        ):
            self._drift, self.stalled = 0.0, 0
            return False
        self.stalled += 1
        # With differences, a check costs no more than a further iteration.
        length = STALL_ITERATIONS if state is None else 2 - state.has_full_matrix
        length = self.patience + (1 if is_differenced else length)
        if length > 1:  # with no values at hand, it waits long before it asks for one
            length = max(
                length, int((STUCK_FRACTION if f is None else STALL_FRACTION) * self._steps)
            )
        return self.stalled >= length
