"""Signs that a method has stopped making progress. The termination check weighs them."""

import math

from .._arrays import EPS, max_norm
from .._oracle.halt import Reason
from .._steps.problem import Problem
from .check import TerminationCheck
from .trajectory import Trajectory

#: A stall of several iterations must also last this fraction of the run.
STALL_FRACTION = 0.05
#: A run is stuck after this many iterations, and this fraction of the run, with no progress at all.
STUCK_ITERATIONS, STUCK_FRACTION = 50, 0.5
#: A step of fewer units in the last place of x is rounding, whatever the gradients say of it.
LEAST_MOVE = 1e3 * EPS
#: Steps within the noise add up to this many times it only by a wrong gradient, not by chance.
CLIMB = 3.0
#: Where f cannot tell, progress is a projected gradient below this fraction of the least so far.
SMALLER = 0.99


class StallDetector:
    def __init__(self, problem: Problem, trajectory: Trajectory, check: TerminationCheck) -> None:
        self._problem, self._trajectory, self._check = problem, trajectory, check
        self._tolerance = trajectory.tolerance
        self._false_alarms = self._stuck = 0
        self.reset()

    def reset(self, false_alarm: bool = False) -> None:
        """After a stall that the check has disproved, the next must last longer.

        Only progress clears `_stuck`: to wait anew after each restart would double the run.
        """
        self._false_alarms += false_alarm
        self._drift = self._climb = self._predicted = self._above_lowest = 0.0
        self._stalled = 0
        self._least_gradient, self._is_counting = math.inf, False

    def follow(self) -> Reason | None:
        """Take in the trajectory's last step. Report a stall, or a lack of any progress."""
        path = self._trajectory
        f = path.current.known_f
        if f is not None and path.lowest - f > path.noise + self._tolerance.ftol * (abs(f) + 1):
            if self._is_counting:
                self.reset()
            self._stuck = 0
            return None
        self._is_counting = True
        moving = self._moves_by_values() if path.is_by_values else self._moves_by_gradients()
        self._stuck = 0 if moving else self._stuck + 1
        if self._stuck >= max(STUCK_ITERATIONS, STUCK_FRACTION * path.steps):
            return Reason.NO_STEP
        if self._climb > CLIMB * path.noise and self._predicted < 0:
            return Reason.NO_STEP
        return Reason.STALLED if self._has_stalled() else None

    def _moves_by_values(self) -> bool:
        path, term = self._trajectory, self._problem.domain.term
        self._climb = self._predicted = 0.0
        if path.current.f < path.lowest - path.noise:
            self._least_gradient = math.inf
            return True
        return term is None or term.is_exact  # an inexact prox keeps f moving without end

    def _moves_by_gradients(self) -> bool:
        path = self._trajectory
        a, b, change = path.previous, path.current, path.change
        if a.known_f is None or b.known_f is None:
            self._above_lowest += change
            lower = self._above_lowest < 0 and max_norm(b.x - a.x) > LEAST_MOVE * max_norm(b.x)
            self._above_lowest = max(self._above_lowest, 0.0)
            # Momentum may climb.
            moving = lower or abs(change) > b.oracle.noise(self._tolerance.decrease)
        else:
            # Steps that each look harmless must not add up, up or down, without being noticed.
            self._climb += b.known_f - a.known_f
            self._predicted += change
            moving = lower = self._climb < -path.noise
            if lower:
                self._climb = self._predicted = 0.0
        if lower:
            self._least_gradient = math.inf
        elif (optimality := self._problem.domain.optimality(b)) < SMALLER * self._least_gradient:
            # Where x only rounds back and forth, a new least gradient is chance.
            moving |= bool((abs(b.x - a.x) > LEAST_MOVE * abs(b.x)).any())
            self._least_gradient = optimality
        return moving

    def _has_stalled(self) -> bool:
        path, problem, point = self._trajectory, self._problem, self._trajectory.current
        self._drift += path.change
        threshold = self._check.stall_threshold(point)
        if not (abs(self._drift) <= threshold and self._tolerance.ftol):
            self._drift, self._stalled = 0.0, 0
            return False
        self._stalled += 1
        if self._stalled == 1 and problem.domain.is_optimal(point, problem.gtol):
            return False  # that is the better report
        patience = self._check.stall_length(point) + self._false_alarms
        if patience > 1:  # with no values at hand, it waits long before it asks for one
            fraction = STUCK_FRACTION if point.known_f is None else STALL_FRACTION
            patience = max(patience, int(fraction * path.steps))
        return self._stalled >= patience
