"""What an algorithm is given, and what it yields."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

from .._arrays import Pairs, Vector
from .._domain.domain import Domain
from .._oracle.point import Point
from .constants import Constants
from .estimate import Estimate
from .inverse_hessian import InverseHessian
from .wolfe import WolfeSearch


class LocalModel(ABC):
    """What a solver's model of the curvature can tell the stopping tests."""

    has_full_matrix = False

    @property
    def has_hessian(self) -> bool:
        return False

    @abstractmethod
    def predicted_reduction(self, point: Point) -> float:
        """From `point` to the model's minimum. A full matrix gives a generous estimate."""

    def confirmed_decrement(self, point: Point) -> float:
        """The Newton decrement, if the secant equation has confirmed the Hessian; otherwise inf."""
        return math.inf

    def negative_curvature(self, point: Point) -> Vector | None:
        """A direction d with d·Hd = −1, if the model has a Hessian H that shows one."""
        return None


class SolverState(LocalModel):
    """What a method has learnt about f, and takes up again when it is restarted."""

    @abstractmethod
    def revise(self, base: Point, lower: Point) -> None:
        """The method had stopped at `base`. Give up what the `lower` point disproves."""

    @abstractmethod
    def release(self, point: Point) -> InverseHessian | None:
        """Hand the model at the result over. It is of no use afterwards."""


class Problem:
    """One minimisation over a simple set, with all that the run learns about it."""

    def __init__(
        self, start: Point, domain: Domain, constants: Constants, inherited: Pairs | None = None
    ) -> None:
        self.oracle, self.start = start.oracle, start
        self.domain, self.constants = domain, constants
        #: The projected gradient that the driver waits for.
        self.gtol = 0.0
        #: The driver chooses the kind that suits the gradient.
        self.line_search: type[WolfeSearch] = WolfeSearch
        #: f includes a penalty on constraints.
        self.has_penalty = False
        #: Left by the method, if it learns.
        self.state: SolverState | None = None
        #: What an earlier run released.
        self.inherited = inherited

    @property
    def curvature(self) -> Vector | None:
        """Each variable's second derivative, if central differences have measured it.

        They difference f alone, so they say nothing of a function with a penalty.
        """
        return None if self.has_penalty else self.oracle.run.scheme.curvature

    @property
    def gradient_error(self) -> float:
        """An inner solve ignores it, since the outer loop tests the result again."""
        return 0.0 if self.has_penalty else self.oracle.run.scheme.error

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
    #: False if x is the last iterate again, with new derivatives or multipliers.
    is_step: bool = True


Algorithm = Callable[[Problem], Iterator[Iterate]]
