"""For a run that has found no feasible point: where is the violation least?"""

from .._arrays import Vector, dot
from .._domain.domain import Domain
from .._driver.loop import Run
from .._oracle.noise import Noise
from .._oracle.point import Oracle, Point
from .._steps.constants import Constants
from .._steps.problem import Problem
from .._termination.rules import Rules
from .._termination.status import status
from .record import Record
from .rows import Constraints
from .sample import Sample

#: The relative tolerance and the most iterations of that search.
FTOL, MAXITER = 1e-10, 1000


class _SquaredViolation(Oracle):
    is_users_gradient = False

    def __init__(self, rows: Constraints) -> None:
        self._rows, self.noise = rows, Noise()

    def fill_value(self, point: Point) -> float:
        violation = self._rows.violation(c := self._rows.values(point.x))
        point.known_f = dot(violation, violation) / 2
        point.known_g = self._rows.jacobian(point.x, c).combine(violation)
        return point.known_f

    def fill_gradient(self, point: Point) -> Vector:
        self.fill_value(point)
        return point.g


def least_violation(record: Record, domain: Domain) -> tuple[Sample, bool]:
    """Minimise the squared violation, with no call of f. True if that converged."""
    start = record.best.sample
    rows = start.constraints
    problem = Problem(_SquaredViolation(rows).at(start.point.x), domain, Constants())
    rules = Rules(FTOL, None, MAXITER, record.rules.deadline)
    point, reason, _ = Run(problem, rules).finish(record.request.algorithm)
    return Sample(start.point.oracle.at(point.x), rows), status(reason) == 0
