"""What a run has gained so far, and the signs that it may be over. The verdict weighs them."""

import math

import numpy as np

from .._arrays import EPS, LEAST, Vector, dot, max_norm
from .._oracle.halt import Reason
from .._oracle.point import Point
from .._steps.problem import Problem
from .._steps.step import slope_to

#: A stall lasts this many iterations, and at least this share of the run.
STALL_ITERATIONS, STALL_SHARE = 3, 0.05
#: A run is stuck after this many iterations, and this share of the run, with no gain at all.
STUCK_ITERATIONS, STUCK_SHARE = 50, 0.5
#: A step of fewer units in the last place of x is rounding, whatever the gradients say of it.
LEAST_MOVE = 1e3 * EPS
#: Steps within the noise add up to this many times it only by a wrong gradient, not by chance.
CLIMB = 3.0
#: Where f cannot tell, a gain is a projected gradient below this share of the least so far.
FLATTER = 0.99
#: A variable has been dealt with once its slope is this share of its largest.
DEALT_WITH = 1e-3
#: A run is still at its start while its fall is this share of `worth_of_start`.
NEAR_START = 1e-2


class Progress:
    """Follows f along the iterates, by its values or, below their noise, by its gradients."""

    def __init__(self, problem: Problem, ftol: float) -> None:
        self._problem, self._ftol = problem, ftol
        #: The lowest point, or the flattest of those within the noise of it.
        self.best = self.previous = self.current = self.start = problem.start
        #: f(x0) − f at the current point.
        self.fall = 0.0
        self._lowest, self._nit = math.inf, 0
        self._slopes: Vector | float = LEAST
        self._false_alarms, self._worth = 0, math.nan
        self._begin_watch()

    def scales(self, point: Point) -> Vector:
        """The largest size of each entry of the gradient, at `point` and a sample of iterates."""
        return np.maximum(np.abs(point.g), self._slopes)

    def tolerance(self, share: float, f: float | None) -> float:
        """That share of min(f(x0) − f, max(|f|, 1)).

        Measured by the fall, a constant in f changes nothing. The cap keeps a start high above
        the minimum from loosening a test beyond L-BFGS-B's. A restart at a solution has no fall
        to measure by: while neither x nor f has really changed, the share is one of |f|.
        """
        size, fall = abs(f or 0.0), self.fall
        if 0 <= fall < share * size:
            return max(share * fall, min(share * size, NEAR_START * self.worth_of_start()) - fall)
        return share * min(fall, max(size, 1.0)) if fall > 0 else 0.0

    def negligible(self, f: float) -> float:
        """The tolerance of `ftol` at the value f."""
        return self.tolerance(self._ftol, f)

    def worth_of_start(self) -> float:
        """By the slopes at x0, what changing each variable by its own size, or by 1, is worth."""
        if math.isnan(self._worth):
            domain = self._problem.domain
            sizes, box = np.minimum(np.abs(self.start.x), 1.0), domain.box
            if box is not None and box.has_lower and box.has_upper:
                sizes = np.minimum(sizes, box.upper - box.lower)
            self._worth = dot(np.abs(domain.free_gradient(self.start, 0.0)), sizes)
        return self._worth

    def is_lowest(self, point: Point) -> bool:
        f = point.known_f
        return f is None or f <= self._lowest + point.oracle.noise(f)

    def resume(self, point: Point, stalled: bool) -> None:
        """Go on from where the verdict says. A run that `stalled` falsely must show more."""
        self.follow(point)
        self._nit -= 1
        self.best = point
        self._false_alarms += stalled
        self._begin_watch()

    def follow(self, point: Point) -> Reason | None:
        """Take in the next point, and report a stall or a lack of any step."""
        previous = self.previous = self.current
        self.current = point
        nit = self._nit = self._nit + 1
        if not nit & (nit - 1):
            self._slopes = self.scales(previous)
        f, before = point.known_f, previous.known_f
        if f is None or before is None:
            self._is_watching = True
            return self._follow_gradients(previous, point, 0.0)
        if before < self._lowest:
            self._lowest = before
        noise = point.oracle.noise(before)
        if self._lowest - f > noise + self._ftol * (abs(f) + 1):  # the usual case: a clear gain
            self.fall += before - f
            self.best = point
            if self._is_watching:
                self._begin_watch()
            return None
        self._is_watching = True
        if abs(f - before) <= noise:
            return self._follow_gradients(previous, point, noise)
        self.fall += before - f
        self._climb = self._promised = 0.0
        if gained := f < self._lowest - noise:
            self.best, self._flattest = point, math.inf
        term = self._problem.domain.term  # an inexact prox keeps f moving without end
        if self._is_stuck(gained or term is None or term.is_exact):
            return Reason.NO_STEP
        return self._stall(previous, point, f - before, 0.0)

    def _begin_watch(self) -> None:
        self._drift = self._climb = self._promised = self._above_lowest = 0.0
        self._stalled = self._stuck = 0
        self._is_watching = False
        self._flattest = math.inf

    def _follow_gradients(self, a: Point, b: Point, noise: float) -> Reason | None:
        s, optimality = b.x - a.x, self._problem.domain.optimality
        change = (dot(a.g, s) + dot(b.g, s)) / 2 + b.oracle.h_change(a.x, b.x)
        self.fall -= change
        if a.known_f is None or b.known_f is None:
            self._above_lowest += change
            gained = self._above_lowest < 0 and max_norm(s) > LEAST_MOVE * max_norm(b.x)
            self._above_lowest = max(self._above_lowest, 0.0)
            moving = gained or abs(change) > b.oracle.noise(self.fall)  # momentum may climb
        else:
            # Steps that each look harmless must not add up, up or down, without being noticed.
            self._climb += b.known_f - a.known_f
            self._promised += change
            if self._climb > CLIMB * noise and self._promised < 0:
                return Reason.NO_STEP
            if gained := self._climb < -noise:
                self._climb = self._promised = 0.0
            moving = gained
        if gained:
            self._flattest = math.inf
        elif optimality(b) < FLATTER * self._flattest:
            moving, self._flattest = True, optimality(b)
        if self.is_lowest(b) and (
            (gained and noise)
            or optimality(b) <= optimality(self.best)
            or not self.is_lowest(self.best)
        ):
            self.best = b
        if self._is_stuck(moving):
            return Reason.NO_STEP
        return self._stall(a, b, change, noise if b.oracle.differenced else 0.0)

    def _is_stuck(self, moving: bool) -> bool:
        self._stuck = 0 if moving else self._stuck + 1
        return self._stuck >= max(STUCK_ITERATIONS, STUCK_SHARE * self._nit)

    def _stall(self, a: Point, b: Point, change: float, least: float) -> Reason | None:
        tolerance = max(self.tolerance(self._ftol, b.known_f), least)
        self._drift += change
        if not (abs(self._drift) <= tolerance and self._ftol):
            self._drift, self._stalled = 0.0, 0
            return None
        self._stalled += 1
        if self._stalled == 1 and self._problem.domain.is_optimal(b, self._problem.gtol):
            return None  # that is the better report
        hidden, learns = self.hidden_gain(b), self._problem.experience is not None
        if hidden is None:  # a survey costs no more than waiting
            patience = 1 if b.oracle.differenced else STALL_ITERATIONS - learns
        elif hidden <= tolerance:
            patience = 1
        else:  # a full model needs a step for each direction, and the gradient's last digits
            patience = max(STALL_ITERATIONS, b.x.size)
            b.oracle.sharpen()
        patience += self._false_alarms
        if patience > 1:  # with no values at hand, it waits long before it asks for one
            share = STUCK_SHARE if b.known_f is None else STALL_SHARE
            patience = max(patience, int(share * self._nit))
        return Reason.STALLED if self._stalled >= patience else None

    def is_settled(self, point: Point, tolerance: float) -> bool:
        """Whether the run's record shows no room for more than `tolerance` to hide in."""
        hidden = self.hidden_gain(point)
        if point.oracle.differenced:
            return hidden is None or hidden <= tolerance
        if self._problem.experience is None or not (hidden or 0.0) <= tolerance:
            return False
        left = self._problem.domain.free_gradient(point, tolerance) / self.scales(point)
        return max_norm(left) <= DEALT_WITH

    def foreseen_gain(self, point: Point) -> float:
        """That of the step which the method's model would take next; 0 if it has none."""
        experience = self._problem.experience
        target = None if experience is None else experience.suggestion(point)
        return 0.0 if target is None else -slope_to(point, target, target - point.x) / 2

    def hidden_gain(self, point: Point) -> float | None:
        experience = self._problem.experience
        return None if experience is None else experience.hidden_gain(point)
