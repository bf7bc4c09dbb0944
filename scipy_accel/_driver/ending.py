"""The loop that every run ends in, and the one place that makes its result."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from .._oracle.halt import Cause, Halt
from .._oracle.point import Point
from .._steps.constants import Constants
from .._steps.inverse_hessian import InverseHessian
from .._termination.decide import Action, Event, Facts, Measure, Rules, decide
from .._termination.status import status


class Stage(ABC):
    """A descent, SQP, or a method of multipliers. It reports facts, and never a status."""

    @abstractmethod
    def advance(self) -> Facts:
        """Iterate until there is something to decide."""

    @abstractmethod
    def measure(self, what: Measure) -> Facts: ...

    @abstractmethod
    def restart(self) -> None:
        """Go on from what the measurements found."""

    @abstractmethod
    def settle(self, facts: Facts) -> Facts:
        """Go back to the best iterate for good, and make the facts describe it."""


def conclude(stage: Stage, rules: Rules) -> tuple[Cause, Facts]:
    """Run the stage to its end, and leave it at the point that the facts describe.

    Postconditions: no iterate is better than that point, beyond the noise; feasible counts before
    infeasible. A success, or a report that f is unbounded, is at a feasible point.
    """
    try:
        facts = stage.advance()
        while not isinstance(decision := decide(facts, rules), Cause):
            if isinstance(decision, Measure):
                facts = stage.measure(decision)
                continue
            if decision is Action.RESTART:
                stage.restart()
            facts = stage.advance()
        if decision is Cause.NOISE and facts.violation is None:  # it holds at any lower point too
            return decision, stage.settle(facts)
        if not status(decision):  # a stage reports a success only at its best point
            return decision, facts
    except Halt as halt:
        decision = halt.cause
    facts = stage.settle(Facts(Event.HALT, decision))
    decision = decide(facts, rules)
    assert isinstance(decision, Cause)
    return decision, facts


class Solution(NamedTuple):
    point: Point
    cause: Cause
    facts: Facts
    constants: Constants
    inverse: InverseHessian | None
    #: For the result: `nproj` at least.
    fields: dict[str, Any]
    start: Point
