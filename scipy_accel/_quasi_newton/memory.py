"""What the quasi-Newton step needs from a model of the curvature."""

import math
from abc import ABC, abstractmethod

from .._arrays import Indices, Mask, Pairs, Vector
from .._steps.inverse_hessian import InverseHessian
from .._steps.preconditioner import Preconditioner
from .._steps.step import Pair
from ..sets._view import BoxView


class Memory(ABC):
    """A positive definite model B of the Hessian, learnt from pairs (s, y)."""

    #: The spectral step s·y/y·y of the newest pair; 0 while the model is empty.
    step = 0.0
    #: The variables are few, so their sizes in x0 may be taken for units.
    is_small = False
    #: The shape of B⁻¹ before any pair. `clear` and `start` give it up.
    preconditioner: Preconditioner | None = None
    #: The model starts from the identity in the variables x/scale.
    scale: Vector | None = None

    @abstractmethod
    def clear(self) -> None: ...

    @abstractmethod
    def add(self, pair: Pair, ratio: float = 1.0) -> None:
        """Learn from a step, whose curvature ended at `ratio` times its mean."""

    def rescale(self, scale: Vector) -> None:
        """Set the scale of an empty model."""
        self.scale = scale

    @abstractmethod
    def start(self, curvature: Vector) -> None:
        """Forget all, and begin with this diagonal."""

    def for_faces(self) -> "Memory":
        """Itself, or its pairs in a form that suits a long run among active bounds."""
        return self

    def diagonal(self) -> Vector | None:
        """The diagonal of B, if it is at hand."""
        return None

    def condition(self, free: Indices) -> float:
        """The trace of B⁻¹ in the free variables that give B a unit diagonal, if that is at hand.

        It is within a factor n of the scaled matrix's condition number.
        """
        return math.nan

    @abstractmethod
    def load(self, pairs: Pairs) -> None:
        """Take up the pairs that another run released."""

    @abstractmethod
    def release(self) -> InverseHessian:
        """Hand the model over. It is of no use afterwards."""

    @abstractmethod
    def newton_point(self, x: Vector, g: Vector, free: Mask | None) -> Vector:
        """x − B⁻¹g on the free variables, and x on the others."""

    @abstractmethod
    def target(self, x: Vector, g: Vector, box: BoxView) -> Vector:
        """A point of the box at which the model is low."""
