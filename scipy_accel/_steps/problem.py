"""What an algorithm is given, and what it yields."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from .._arrays import Vector
from .._oracle.domain import Domain
from .._oracle.point import Oracle, Point
from .audit import Audit
from .constants import Constants
from .estimate import Estimate
from .memory import Pairs
from .models import Model


@dataclass
class Problem:
    """One minimisation over a simple set, with all that the run learns about it."""

    oracle: Oracle
    domain: Domain
    start: Point
    constants: Constants
    #: The projected gradient that the driver waits for.
    gtol: float = 0.0
    #: Made by a quasi-Newton method, unless an earlier solve left one.
    model: Model | None = None
    #: Pairs from an earlier run, for the memory to start with.
    inherited: Pairs | None = None

    def __post_init__(self) -> None:
        self.audit = Audit(self.start)

    def projected(self, x: Vector) -> Point:
        return self.oracle.at(self.domain.project(x))

    def between(self, x: Point, v: Vector, theta: float) -> Point:
        """The point x + θ(v − x), for a feasible v."""
        if theta == 0 or v is x.x:
            return x
        return self.oracle.at(self.domain.between(x.x, v, theta))


class Iterate(NamedTuple):
    """The state after one iteration."""

    x: Point
    #: A feasible point whose gradient the iteration used, if it does not need the one at x.
    y: Point | None = None
    estimate: Estimate | None = None


Algorithm = Callable[[Problem], Iterator[Iterate]]
