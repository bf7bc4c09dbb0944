"""The inner solves of a constrained run."""

import math

from .._arrays import max_norm
from .._domain.domain import Domain
from .._driver.loop import Run
from .._oracle.halt import Halt, Reason
from .._oracle.point import Point
from .._quasi_newton.descent import QuasiNewton
from .._steps.constants import Constants
from .._steps.problem import Iterate, Problem, SolverState
from .._termination.rules import Rules
from .lagrangian import Lagrangian, MeritPoint
from .penalty_model import PenaltyModel, is_factorisable
from .problem import InnerResult
from .record import Record
from .sample import PrimalDual

#: Iterations after which a solve gives way to new multipliers, if a factorisation can help.
SHORT_SOLVE = 200
#: Otherwise it may take this many, or this many for each variable, or a quarter of the run.
LONG_SOLVE, SWEEPS = 1000, 5
#: A solve has run away once the violation is this many times what it started with or could reach.
RUNAWAY = 1e3
_ORDINARY_ENDINGS = (Reason.GTOL, Reason.ROUNDING, Reason.MAXITER, Reason.UNBOUNDED)


class InnerSolver:
    """Runs the method on one merit function after another, within the whole run's limits."""

    def __init__(self, record: Record, domain: Domain) -> None:
        self._outer, self.domain = record, domain
        self.constants = self._hints()
        self._model: SolverState | None = None
        self._violation_limit, self._has_run = math.inf, False
        #: Rounding ended the last solve.
        self.hit_floor = False
        #: The last solve that f drew away kept to the constraints, beside the size of their terms.
        self.ran_away_feasibly = False

    def _hints(self) -> Constants:
        return self._outer.request.constants(False)  # the user's L is f's, without the penalty

    def __call__(self, merit: Lagrangian, gtol: float) -> InnerResult:
        outer, box, start = self._outer, self.domain.box, merit.start()
        L, self.constants = self.constants.L, self._hints()
        self.constants.inherit(L)
        jacobian = start.sample.jacobian.matrix
        may_factorise = box is not None and merit.part == slice(None) and is_factorisable(jacobian)
        most = max(LONG_SOLVE, SWEEPS * start.x.size, outer.nit // 4)
        if may_factorise and (self._model is not None or not self._has_run):
            most = SHORT_SOLVE
        rules = Rules(0.0, None, min(most, outer.rules.maxiter - outer.nit), outer.rules.deadline)
        problem = Problem(self.domain.lifted(start), self.domain, self.constants, gtol)
        problem.state = self._model
        point, reason, _ = Run(problem, rules, self._observe).finish(outer.request.algorithm)

        self._model, self._has_run = problem.state, True
        if reason is Reason.UNBOUNDED:  # nothing learnt out there is of use
            self._model, self.constants = None, self._hints()
        slow = reason is Reason.MAXITER and self._model is not None
        descent = self._model if isinstance(self._model, QuasiNewton) else None
        if (
            slow
            and may_factorise
            and box
            and descent
            and not isinstance(descent.model, PenaltyModel)
        ):
            descent.model = PenaltyModel(self.domain, box)
        return self._result(point, Reason.ROUNDING if reason is Reason.SEARCH_FAILED else reason)

    def _result(self, point: Point, reason: Reason) -> InnerResult:
        if reason is Reason.BAD_START:  # the penalty overflowed
            raise Halt(Reason.KKT_STALLED)
        if point.known_g is None:
            raise Halt(reason)
        state = _state(point)
        if reason not in _ORDINARY_ENDINGS:
            self._outer.offer(state)
            raise Halt(reason)
        if reason is Reason.UNBOUNDED:
            self.ran_away_feasibly = bool(
                (state.sample.violation <= state.sample.terms / RUNAWAY).all()
            )
        self.hit_floor = reason is Reason.ROUNDING
        return InnerResult(state.sample, state.multipliers, reason)

    def _observe(self, nit: int, iterate: Iterate, tested: Point) -> None:
        state = _state(tested)
        sample = state.sample
        if nit == 0:
            reach = max_norm(sample.jacobian.row_norms) * max_norm(sample.point.x)
            self._violation_limit = RUNAWAY * (sample.maxcv + reach or 1.0)
            return
        self._outer.count(state)
        if not self.constants.convex and sample.maxcv > self._violation_limit:
            raise Halt(Reason.UNBOUNDED)  # f falls faster than the penalty grows


def _state(point: Point) -> PrimalDual:
    merit = point.smooth
    assert isinstance(merit, MeritPoint)
    return PrimalDual(merit.sample, merit.multipliers)
