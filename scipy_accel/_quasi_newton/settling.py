"""Short steps in a valley whose floor is flatter than the tolerance."""

from .._arrays import Vector, dot, norm
from .._oracle.domain import Domain
from .._oracle.point import Point
from .dense_memory import DenseMemory
from .models import BoxModel, Model


class Settling:
    """Every point on the floor of such a valley is a solution, but long steps keep leaving it.

    So now and then two steps are damped, which moves x down the walls and hardly along the
    floor. The tries grow twice as rare each time. Only a full matrix can be damped cheaply.
    """

    def __init__(self, domain: Domain, model: Model, gtol: float) -> None:
        self._domain, self._gtol = domain, gtol
        self._memory = model.memory if domain.box is not None else None
        self._flat_steps, self._patience = 0, 1
        self._shift = 0.0

    def revised(self, base: Point, target: Vector) -> Vector:
        """`target`, or the damped one in its place."""
        if not isinstance(self._memory, DenseMemory):
            return target
        shift, self._shift = self._shift, 0.0
        if not shift:
            s = target - base.x
            length = norm(s)
            self._flat_steps += 0 < -dot(base.g, s) < self._gtol * length
            if self._flat_steps < self._patience:
                return target
            self._flat_steps, self._patience = 0, 2 * self._patience
            shift = self._shift = 1e3 * self._gtol / length
        damped = BoxModel(self._domain, self._memory.stiffened(shift)).target(base)
        return target if damped is None else damped
