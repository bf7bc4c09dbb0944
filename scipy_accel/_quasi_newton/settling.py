"""Short steps in a valley whose floor is flatter than the tolerance."""

from .._arrays import Vector
from .._domain.domain import Domain
from .._oracle.point import Point
from .models import BoxModel, Model

#: The damping stops steps of the present length on slopes of up to this many times `gtol`.
DAMPING = 1e3


class Settling:
    """Every point on the floor of such a valley is a solution, but long steps keep leaving it.

    So now and then two steps are damped, which moves x down the walls and hardly along the
    floor. The tries grow twice as rare each time. Only a full matrix can be damped cheaply.
    """

    def __init__(self, domain: Domain, model: Model, gtol: float) -> None:
        self._domain, self._gtol = domain, gtol
        self._memory = model.memory if domain.has_boxes else None
        self._flat_steps, self._patience = 0, 1
        self._shift = 0.0

    def damped(self, base: Point, slope: float, length: float) -> Vector | None:
        """A target to take the place of the step with this slope and length, if one is due."""
        shift, self._shift = self._shift, 0.0
        if not shift:
            self._flat_steps += 0 < -slope < self._gtol * length
            if self._flat_steps < self._patience:
                return None
            self._flat_steps, self._patience = 0, 2 * self._patience
            shift = self._shift = DAMPING * self._gtol / length
        stiffer = None if self._memory is None else self._memory.stiffened(shift)
        return None if stiffer is None else BoxModel(self._domain, stiffer).target(base)
