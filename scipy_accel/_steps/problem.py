"""What an algorithm is given, and what it yields."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

from .._arrays import Pairs, Vector
from .._domain.domain import Domain
from .._oracle.point import Point
from .constants import Constants
from .estimate import Estimate
from .step import Pair


class Lead(NamedTuple):
    """A lower `point` that the verdict found from `base`, where a method had stopped gaining."""

    base: Point
    point: Point
    #: The curvature of the lines that had nothing to give.
    pairs: list[Pair]


class Experience(ABC):
    """What a method has learnt about f, and takes up again when it is started anew."""

    @abstractmethod
    def suggestion(self, point: Point) -> Vector | None:
        """Where the method would go from `point`."""

    @abstractmethod
    def hidden_gain(self, point: Point) -> float | None:
        """The most that its own model could be overlooking at `point`, if it can tell."""

    @abstractmethod
    def revise(self, lead: Lead) -> None:
        """Give up what the lead disproves."""

    @abstractmethod
    def release(self) -> Pairs | None:
        """Steps and gradient changes that sum it up. It is of no use afterwards."""


class Problem:
    """One minimisation over a simple set, with all that the run learns about it."""

    def __init__(
        self,
        start: Point,
        domain: Domain,
        constants: Constants,
        gtol: float = 0.0,
        inherited: Pairs | None = None,
    ) -> None:
        self.oracle, self.start = start.oracle, start
        self.domain, self.constants = domain, constants
        #: The projected gradient that the driver waits for.
        self.gtol = gtol
        #: For a value of f, the gain that the driver takes for a stall.
        self.negligible: Callable[[float], float] = lambda f: 0.0
        #: Left by the method, if it learns.
        self.experience: Experience | None = None
        #: What an earlier run released.
        self.inherited = inherited

    def resume(self, lead: Lead) -> None:
        """Prepare for the method to start anew from the lead."""
        self.start = lead.point
        if self.experience is not None:
            self.experience.revise(lead)
        else:
            self.constants.forgive()

    def projected(self, x: Vector) -> Point:
        return self.oracle.at(self.domain.project(x))

    def stepped(self, y: Point, step: float) -> Point:
        """The projected, or proximal, gradient step from y."""
        return self.oracle.at(self.domain.prox(y.x - step * y.g, step))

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
