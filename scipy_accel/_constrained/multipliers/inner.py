"""The inner solves of a constrained run."""

import math

from ..._arrays import Vector, max_norm
from ..._domain.domain import Domain
from ..._driver.descent import Descent
from ..._driver.drive import drive
from ..._oracle.halt import Cause, Halt, NoStep
from ..._oracle.point import Point
from ..._quasi_newton.descent import QuasiNewton
from ..._steps.constants import Constants
from ..._steps.problem import Iterate, Problem, SolverState
from ..._termination.evidence import Rules
from ..lagrangian import Lagrangian, primal_dual
from ..solver import ConstrainedPoint, ConstrainedRun
from .penalty_model import PenaltyModel, is_factorisable
from .problem import InnerResult

# A constant that names no source is empirical, and is checked by
# examples/benchmarks/maros_meszaros.py and tests/constrained.

#: Iterations after which a solve gives way to new multipliers, if a factorisation can help.
SHORT_SOLVE = 200
#: Otherwise it may take this many, or this many for each variable, or a quarter of the run.
LONG_SOLVE, SWEEPS = 1000, 5
#: A solve has run away once the violation is this many times what it started with or could reach.
RUNAWAY = 1e3
#: These may be the penalty's, or come at a solution. At a feasible point the outer probes tell.
_FAULTS = (Cause.BLOCKED, Cause.CONTRADICTION, Cause.JUMP)
_ORDINARY_ENDINGS = (Cause.GTOL, Cause.ROUNDING, Cause.INNER_LIMIT, Cause.UNBOUNDED)


class InnerSolver:
    """Runs the method on one merit function after another, within the whole run's limits."""

    def __init__(self, shared: ConstrainedRun, domain: Domain) -> None:
        self._outer, self.domain = shared, domain
        self.constants = self._hints()
        self._model: SolverState | None = None
        self._violation_limit, self._has_run = math.inf, False
        #: The penalty of the last solve.
        self.beta: Vector | None = None
        #: What ended the last solve.
        self.cause = Cause.GTOL
        #: The last solve that f drew away kept to the constraints, beside the size of their terms.
        self.diverged_feasibly = False

    def _hints(self) -> Constants:
        # The user's L is that of f without the penalty, so it is not trusted.
        return self._outer.request.constants(False)

    def __call__(self, merit: Lagrangian, gtol: float) -> InnerResult:
        outer, box, start = self._outer, self.domain.box, merit.start()
        L, self.constants = self.constants.L, self._hints()
        self.constants.inherit(L)
        jacobian = start.sample.jacobian.matrix
        may_factorise = box is not None and merit.part == slice(None) and is_factorisable(jacobian)
        most = max(LONG_SOLVE, SWEEPS * start.x.size, merit.run.nit // 4)
        if may_factorise and (self._model is not None or not self._has_run):
            most = SHORT_SOLVE
        rules = Rules(gtol, maxiter=most)
        problem = Problem(self.domain.lifted(start), self.domain, self.constants)
        problem.state, problem.has_penalty, self.beta = self._model, True, merit.beta
        point, reason, *_ = drive(Descent(problem, outer.request.algorithm, rules, self._observe))

        self._model, self._has_run = problem.state, True
        if reason is Cause.UNBOUNDED:  # Curvature that was learnt so far away is of no use.
            self._model, self.constants = None, self._hints()
        is_slow, descent = reason is Cause.INNER_LIMIT and may_factorise, self._model
        if is_slow and isinstance(descent, QuasiNewton) and type(descent.model) is not PenaltyModel:
            descent.model = PenaltyModel(self.domain)
        return self._result(point, Cause.ROUNDING if reason is Cause.SEARCH_FAILED else reason)

    def _result(self, point: Point, reason: Cause) -> InnerResult:
        if reason is Cause.BAD_START:  # The penalty overflowed.
            raise NoStep
        if point.known_g is None:
            raise Halt(reason)
        state = primal_dual(point)
        if reason not in _ORDINARY_ENDINGS:
            self._outer.progress.offer(ConstrainedPoint(self._outer, state))
            if reason not in _FAULTS:
                raise Halt(reason)
            is_feasible = self._outer.best.violation <= self._outer.ctol
            raise NoStep(Cause.ROUNDING if is_feasible else reason)
        if reason is Cause.UNBOUNDED:
            self.diverged_feasibly = not state.sample.exceeds(0.0, 1 / RUNAWAY)
        self.cause = reason
        return InnerResult(state.sample, state.multipliers, reason)

    def _observe(self, iterate: Iterate, tested: Point) -> None:
        state = primal_dual(tested)
        sample = state.sample
        if not iterate.is_step:
            extent = max_norm(sample.jacobian.gradient_norms) * max_norm(sample.point.x)
            self._violation_limit = RUNAWAY * (sample.maxcv + extent or 1.0)
            return
        point = ConstrainedPoint(self._outer, state)
        self._outer.progress.count_inner(point)
        self._outer.show(point)
        if not self.constants.convex and sample.maxcv > self._violation_limit:
            raise Halt(Cause.UNBOUNDED)  # f falls faster than the penalty grows.
