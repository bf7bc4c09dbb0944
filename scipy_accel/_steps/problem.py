"""What an algorithm is given, and what it yields."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from .._arrays import Pairs, Vector
from .._oracle.domain import Domain
from .._oracle.point import Oracle, Point
from .audit import Audit
from .constants import Constants
from .estimate import Estimate


class Experience(ABC):
    """What a method has learnt about f, and takes up again when it is started anew."""

    @abstractmethod
    def release(self) -> Pairs | None:
        """Steps and gradient changes that sum it up. It is of no use afterwards."""


@dataclass
class Problem:
    """One minimisation over a simple set, with all that the run learns about it."""

    oracle: Oracle
    domain: Domain
    start: Point
    constants: Constants
    #: The projected gradient that the driver waits for.
    gtol: float = 0.0
    #: Left by the method, if it learns.
    experience: Experience | None = None
    #: What an earlier run released.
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
