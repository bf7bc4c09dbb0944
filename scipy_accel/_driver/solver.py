"""What the loop needs from a solver: iterates, and a way to start anew from a given point."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

from .._oracle.point import Point
from .._steps.problem import Iterate, LocalModel, Problem
from .._termination.evidence import Evidence, Finding, Patience, Rules
from .._termination.measure import Candidate
from .._termination.secants import History
from .progress import Progress

#: Sees an iterate, and the point of it whose gradient is known. It may raise `Halt`.
Observer = Callable[[Iterate, Point], None]


class Solver(ABC):
    """A method on a set, SQP, or a method of multipliers. It never decides that a run has ended."""

    #: Each iteration in turn. It raises `NoStep` if it finds no better point.
    iterates: Iterator[Iterate]
    observer: Observer | None = None

    def __init__(self, problem: Problem, rules: Rules, progress: Progress) -> None:
        self.problem, self.rules, self.progress = problem, rules, progress
        problem.gtol = rules.gtol

    @property
    def model(self) -> LocalModel | None:
        return self.problem.state

    @property
    @abstractmethod
    def patience(self) -> Patience: ...

    @abstractmethod
    def begin(self) -> Point:
        """Evaluate the start, and halt if it is not finite."""

    @abstractmethod
    def restart(self, evidence: Evidence, lower: Point) -> Point:
        """Start anew from `lower`, a point of the candidate's function. Return it as an iterate."""

    def resume(self, evidence: Evidence) -> None:  # noqa: B027
        """Go on with the same iterates, after a pause that did not end the run."""

    def candidate(self, iterate: Point, history: History) -> Candidate:
        """The iterate as the measurements see it."""
        tests = self.rules, self.progress.tolerance
        return Candidate(self.problem, iterate, history, self.model, *tests)

    def as_iterate(self, point: Point) -> Point:
        """The way back from a point of the last candidate's function."""
        return point

    def gap(self, point: Point) -> float:
        """A proved bound on f(point) − f*."""
        return math.inf

    def least_violation(self) -> Finding:
        """The iterate that is nearest to feasible, and whether that shows there is none."""
        return Finding()
