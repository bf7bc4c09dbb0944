"""How a run ends.

A limit, the callback or a fault that speaks for itself ends it at once. Otherwise the loop only
ever *reports* one of three things, and `TerminationCheck.decide` weighs the report:

    SMALL_GRADIENT  the projected gradient is within `gtol`
    STALLED         the last iterations lowered f by less than `ftol` allows (`stall.py`)
    NO_STEP         the method cannot find a lower point

A `gtol` that the user gave is honoured as it is. The default one depends on the user's units, so
it counts only where little decrease is left, which the last step usually shows at no call.
Going on past it is our own choice, which `extra_work.py` keeps in proportion.

In all other cases the check trusts nothing that the method believes. It probes (`probe.py`)
whether f can still decrease by more than the tolerance (`tolerance.py`), with three outcomes:

    it can                       the run goes on
    it cannot                    the run has converged
    values and slopes disagree   if that is noise, it is measured, and the tolerance rises to it;
                                 if not, the run fails and names the cause

`with_gradient.py` and `on_values.py` choose the lines, for a given and a differenced gradient.
Before a success, `saddle.py` looks at the curvature wherever the slope says nothing.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._arrays import dot, max_norm
from .._oracle.halt import Reason
from .._oracle.point import Point
from .._steps.problem import Problem, Restart
from .extra_work import ExtraWork
from .inexact_prox import limit_of_prox, review
from .probe import Probe
from .rules import Rules
from .saddle import SaddleTest
from .status import status
from .tolerance import SOLVED_START
from .trajectory import Trajectory
from .unbounded import is_at_a_pole, is_unbounded_ray

#: A method that finds no step this often, and at this fraction of its iterations, is on a kink.
MAX_RESTARTS, RESTART_FRACTION = 20, 0.2
#: The iterations of a stall that no model confirms.
STALL_ITERATIONS = 3
#: A gradient leads on through noise in f, until steps change f by this fraction of that noise.
BELOW_NOISE = 0.02
#: An entry of the gradient is small, in any units, at this fraction of the largest that it was.
REDUCED = 1e-3

REPORTS = (Reason.SMALL_GRADIENT, Reason.STALLED, Reason.NO_STEP, Reason.SEARCH_FAILED)
#: An ending, a point from which to restart the method, or None to let it go on.
Decision = Reason | Restart | None


class Findings(NamedTuple):
    probe: Probe
    #: The gradient test holds.
    is_stationary: bool
    #: A point that is lower by more than the tolerance.
    lower: Point | None = None
    #: An ending other than by `gtol`, `ftol` or noise.
    fault: Reason | None = None
    #: f has proved noisier than the probes assumed.
    is_noisier: bool = False


class TerminationCheck(ABC):
    _probe_type, _saddle_type = Probe, SaddleTest

    def __init__(self, problem: Problem, rules: Rules, trajectory: Trajectory) -> None:
        self._problem, self._rules, self._trajectory = problem, rules, trajectory
        self._tolerance, self._restarts = trajectory.tolerance, 0
        self._saddle_test = self._saddle_type(problem, trajectory)
        self.extra_work = ExtraWork()

    def decide(self, report: Reason, point: Point, nit: int) -> tuple[Point, Decision]:
        """The point as it was last measured, and what the run is to do."""
        if is_at_a_pole(self._trajectory.start, point):
            return point, Reason.UNBOUNDED
        is_accurate = point.oracle.gradient_error <= self._problem.gtol
        converged = None
        if report is Reason.SMALL_GRADIENT and is_accurate:
            converged = self._rules.gtol_is_given or self._default_gtol_ends_the_run(point, nit)
        if converged is None:
            point.oracle.noise.outdate(point.f)
            point, decision = self._measure(report, point, nit)
        else:
            decision = Reason.GTOL if converged else None
        if isinstance(decision, Reason) and status(decision) == 0:
            decision = review(self._problem, point, decision, self._tolerance)
        is_honoured = decision is Reason.GTOL and self._rules.gtol_is_given
        if decision in (Reason.GTOL, Reason.FTOL, Reason.FLOOR) and not is_honoured:
            lower = self._saddle_test.lower_point(point)
            return point, decision if lower is None else Restart(point, lower)
        return point, decision

    def stall_threshold(self, point: Point) -> float:
        """The change in f within which iterations count as stalled."""
        f, noise = point.known_f, point.oracle.noise
        if f is None or not noise.is_scattered(f):
            return max(self._tolerance.on_stall(f), self._resolution())
        return max(self._tolerance.on_stall(f), BELOW_NOISE * noise(f))

    def stall_length(self, point: Point) -> int:
        """How many of them make a stall."""
        if (state := self._problem.state) is None or not state.has_full_matrix:
            return self._unconfirmed_stall_length()
        if self._model_agrees(point, self.stall_threshold(point)):
            return 1
        # The model sees room for more. It needs a step for each direction, and exact gradients.
        point.oracle.report_step(0.0)
        return max(STALL_ITERATIONS, point.x.size)

    def _resolution(self) -> float:
        """The least change that the gradient can lead to, where f is only rounded."""
        return 0.0

    @abstractmethod
    def _unconfirmed_stall_length(self) -> int:
        """The same where the method has no full matrix to ask."""

    @abstractmethod
    def _measure(self, report: Reason, point: Point, nit: int) -> tuple[Point, Decision]:
        """As `decide`, by `_examine` and `_conclude`."""

    @abstractmethod
    def _probe_lines(self, probe: Probe, is_stationary: bool) -> Iterator[Point | None]:
        """The results of `probe.along`, for one line after another."""

    def _default_gtol_ends_the_run(self, point: Point, nit: int) -> bool | None:
        """None if only a probe can tell."""
        state, extra = self._problem.state, self.extra_work
        extra.follow(point, self._problem.domain.optimality(point), nit)
        if extra.is_futile and not (state is not None and state.has_full_matrix):
            return True
        allowed = self._tolerance.on_small_gradient(point.known_f)
        if state is None and not extra.is_due(point, nit, allowed):
            return False
        return self._little_decrease_is_left(point, allowed)

    def _little_decrease_is_left(self, point: Point, allowed: float) -> bool | None:
        """By the last step and the method's model. None if only a probe can tell."""
        domain, path = self._problem.domain, self._trajectory
        if domain.optimality(point) == 0:
            return True
        unsure = False if point.known_f is None else None  # a run without values asks for none
        if point is path.start:
            return unsure
        # Some methods only ever approach a bound. A variable that near one is as good as on it.
        near = max(allowed, self._tolerance.relative(SOLVED_START, point.known_f))
        scales = path.gradient_scales(point)
        g = domain.free_gradient(point, near) / scales
        # What is left, if the gradient goes on falling as it did along the last step.
        y = point.g - path.previous.g
        last_decrease = abs(dot(point.x - path.previous.x, y)) / 2
        y /= np.maximum(scales, np.abs(y))
        if last_decrease * dot(g, g) > allowed * dot(y, y):
            return False
        if not self._model_agrees(point, allowed):  # along a valley, the last step says little
            return False
        return max_norm(g) <= REDUCED or unsure

    def _model_agrees(self, point: Point, allowed: float) -> bool:
        """Whether the method's model, if it has one, sees no more decrease than is allowed."""
        state = self._problem.state
        return state is None or state.decrease_left(point) <= allowed

    def _examine(self, point: Point) -> Findings:
        problem, tolerance, noise = self._problem, self._tolerance, point.oracle.noise
        stationary = problem.domain.is_optimal(point, problem.gtol)
        wanted = (tolerance.on_small_gradient if stationary else tolerance.on_stall)(point.f)
        allowed, known_noise = max(wanted, tolerance.floor(point)), noise(point.f)
        probe = self._probe_type(problem, self._trajectory, point, allowed)
        scale = abs(point.f) + tolerance.decrease
        if not stationary and (ending := limit_of_prox(problem, point, allowed, scale)):
            return Findings(probe, stationary, fault=ending)
        lower = next(filter(None, self._probe_lines(probe, stationary)), None)
        fault = None
        if probe.disputed is not None:
            fault = probe.explain(probe.disputed)
        elif probe.last_step is not None and not (tolerance.ftol or stationary or lower):
            probe.explain(probe.last_step)  # told to go on to the end, it looks for noise anyway
        return Findings(probe, stationary, lower, fault, noise(point.f) > known_noise)

    def _conclude(self, report: Reason, found: Findings, nit: int) -> tuple[Point, Decision]:
        point, tolerance = found.probe.point, self._tolerance
        if found.lower is not None and not (self._restarts and found.fault is Reason.CONTRADICTION):
            return point, self._go_on(report, found.probe, found.lower, nit)
        if found.fault is not None:
            return point, found.fault
        if found.probe.is_blocked:
            return point, Reason.BLOCKED
        if found.is_stationary:
            return point, Reason.GTOL
        if not tolerance.ftol:
            return point, Reason.ROUNDING
        if tolerance.on_stall(point.f) < found.probe.tolerance:
            return point, Reason.FLOOR
        return point, Reason.FTOL

    def _go_on(self, report: Reason, probe: Probe, lower: Point, nit: int) -> Decision:
        """f can still decrease."""
        stuck = report in (Reason.NO_STEP, Reason.SEARCH_FAILED)
        if not stuck and (self._problem.state is None or not nit):  # a restart would lose momentum
            self.extra_work.postpone(probe.point, nit)
            return None
        if self._problem.constants.trusted:  # the user has asked for this method's steps alone
            return Reason.DIVERGED if stuck else None
        if report is Reason.SEARCH_FAILED:  # for want of trials, which the user has limited
            return report
        self._restarts += stuck
        if self._restarts > MAX_RESTARTS + RESTART_FRACTION * nit:
            return Reason.ROUNDING
        if not (lowest := probe.line_minimum(lower)).finite:
            return Reason.BLOCKED
        if is_unbounded_ray(self._problem, probe.point, lowest):
            return Reason.UNBOUNDED
        return Restart(probe.point, lowest)
