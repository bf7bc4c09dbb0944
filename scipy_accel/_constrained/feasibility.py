"""For a run that has found no feasible point: where is the violation least?"""

from .._arrays import Vector, dot
from .._domain.domain import Domain
from .._driver.descent import Descent
from .._driver.drive import drive
from .._driver.request import Request
from .._oracle.point import Oracle, Point
from .._oracle.run import Run
from .._steps.constants import Constants
from .._steps.problem import Problem
from .._termination.evidence import Rules
from .constraints import Constraints
from .evaluation import Evaluation

# A constant that names no source is empirical, and is checked by the scoreboard's `rows` tracks.

#: The relative tolerance and the most iterations of that search.
SEARCH_FTOL, SEARCH_MAXITER = 1e-10, 1000


class _SquaredViolation(Oracle):
    is_users_gradient = False

    def __init__(self, constraints: Constraints, run: Run) -> None:
        super().__init__(run)
        self._constraints = constraints

    def remeasured(self, point: Point) -> Point:
        return point

    def fill_value(self, point: Point) -> float:
        violation = self._constraints.violation(c := self._constraints.values(point.x))
        point.known_f = dot(violation, violation) / 2
        point.known_g = self._constraints.jacobian(point.x, c).combine(violation)
        return point.known_f

    def fill_gradient(self, point: Point) -> Vector:
        self.fill_value(point)
        return point.g


def least_violation(start: Evaluation, request: Request, domain: Domain) -> tuple[Evaluation, bool]:
    """Minimise the squared violation, with no call of f. True if that converged."""
    constraints = start.constraints
    # This is another function than f, so it has its own counts and noise level.
    run = Run(SEARCH_MAXITER, deadline=start.point.oracle.run.deadline)
    oracle = _SquaredViolation(constraints, run)
    problem = Problem(oracle.at(start.point.x), domain.without_term(), Constants())
    rules = Rules(ftol=SEARCH_FTOL, given=frozenset({"ftol"}))  # A slope of 0 may be a saddle.
    outcome = drive(Descent(problem, request.algorithm, rules))
    return Evaluation(start.point.oracle.at(outcome.point.x), constraints), not outcome.status
