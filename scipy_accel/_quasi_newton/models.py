"""Quasi-Newton models, which learn from steps and propose feasible targets."""

from abc import ABC, abstractmethod

import numpy as np

from .._arrays import Vector, dot, norm
from .._domain.domain import Domain
from .._oracle.point import Point
from .._sizes import COMPACT_PENALTY_UP_TO, FULL_MATRIX_UP_TO
from .._steps.geometry import unblocked_gradient
from .._steps.inverse_hessian import InverseHessian
from .._steps.preconditioner import Preconditioner
from .._steps.step import Pair, Step, slope_to
from .capacity import capacity, default_pairs
from .dense_memory import DenseMemory
from .limited_memory import LimitedMemory
from .memory import Memory

# A constant that names no source is empirical, and is checked by examples/benchmarks/simple_sets.py
# and tests/sets.

#: On a set, a target must predict this fraction of what the projected gradient step does.
ENOUGH = 0.1
#: It retreats halfway to that step at most this often.
MAX_RETREATS = 4


class Model(ABC):
    #: The model can start from an interpolated point.
    interpolates = True
    #: The memory holds f's own curvature, so that a central pass's means the same.
    holds_hessian = True
    memory: Memory | None = None

    def __init__(self, domain: Domain) -> None:
        self._domain = domain

    @abstractmethod
    def target(self, base: Point) -> Vector | None:
        """The feasible point to try next, or None while the model knows nothing."""

    @abstractmethod
    def learn(self, step: Step, ratio: float) -> None:
        """Take in a step, whose curvature ended at `ratio` times its mean."""

    def predicted_reduction(self, point: Point) -> float:
        """The reduction from the point to the model's minimum."""
        target = self.target(point)
        return 0.0 if target is None else -slope_to(point, target, target - point.x) / 2

    def release(self) -> InverseHessian | None:
        return None if self.memory is None else self.memory.release()

    def downhill(self, base: Point, step: float) -> Vector:
        """The target of a projected gradient step."""
        return self._domain.stopped(base, base.x - step * self._domain.gradient_at(base))


class BoxModel(Model):
    """Acts on the variables that no bound holds."""

    memory: Memory

    def __init__(self, domain: Domain, memory: Memory) -> None:
        super().__init__(domain)
        self.memory = memory

    def target(self, base: Point) -> Vector | None:
        memory, domain = self.memory, self._domain
        if not memory.step:
            return None
        if domain.whole_space or (box := domain.box_at(base)) is None:
            return memory.newton_point(base.x, base.g, None)
        domain.count_projection()
        memory = self.memory = memory.for_faces()
        return memory.target(base.x, domain.gradient_at(base), box)

    def learn(self, step: Step, ratio: float) -> None:
        self.memory.add(step, ratio)

    def predicted_reduction(self, point: Point) -> float:
        memory = self.memory
        if not (self._domain.has_boxes and isinstance(memory, DenseMemory) and memory.step):
            return super().predicted_reduction(point)
        # As if the gradient lay along the flattest direction of the scaled matrix.
        g = unblocked_gradient(self._domain, point)
        return dot(g, g / memory.diagonal()) / 2 * memory.condition(g.nonzero()[0])


class SetModel(BoxModel):
    """Learns the gradient mapping r = (x − prox(x − τg))/τ in place of the gradient.

    On a face of the set, r is the gradient along that face and its changes include the face's
    own curvature. So this is a quasi-Newton method on the active face, from projections alone.
    The same holds where a term h is smooth along its face.
    """

    holds_hessian = False
    _at: Point | None = None
    _tau = 0.0

    def downhill(self, base: Point, step: float) -> Vector:
        stepped = self._domain.prox(aim := base.x - step * base.g, step)
        # Where the prox moves nothing, r is g, even if τg is lost in the rounding of x.
        r = np.where(stepped == aim, base.g, (base.x - stepped) / step)
        self._at, self._tau, self._r = base, step, r
        return stepped

    def _mapping(self, point: Point) -> Vector:
        if point is not self._at:
            self.downhill(point, self._tau)
        return self._r

    def target(self, base: Point) -> Vector | None:
        if not self.memory.step:
            return None
        x, g, stepped = base.x, base.g, self.downhill(base, self.memory.step / 2)
        # What the projection took off the gradient step keeps the target on the same face.
        push = x - self._tau * g - stepped
        enough = ENOUGH * slope_to(base, stepped, stepped - x) + self._domain.rounding_error(base)
        d = self.memory.newton_point(x, self._r, self._r != 0) - x
        for _ in range(MAX_RETREATS):
            target = self._domain.prox(x + d + push, self._tau)
            if slope_to(base, target, target - x) <= enough:
                return target
            d = (d + stepped - x) / 2
        return stepped

    def learn(self, step: Step, ratio: float) -> None:
        self._tau = self._tau or step.s_norm / (norm(step.base.g) or step.y_norm or 1.0)
        before = self._mapping(step.base)
        self.memory.add(Pair(step.s, self._mapping(step.point) - before), ratio)


class ProximalNewtonModel(BoxModel):
    """A full matrix, minimised exactly over a set, or with a term, that has a solver for that."""

    memory: DenseMemory

    def downhill(self, base: Point, step: float) -> Vector:
        return self._domain.prox(base.x - step * base.g, step)

    def target(self, base: Point) -> Vector | None:
        minimiser = self._domain.minimiser
        assert minimiser is not None
        z = minimiser(base.x, base.g, self.memory.root()) if self.memory.step else None
        if z is None:
            return None
        z = self._domain.project(z)
        error = self._domain.rounding_error(base) + base.oracle.noise(base.f)
        return z if slope_to(base, z, z - base.x) <= error else None


def new_memory(
    x0: Vector,
    maxcor: int | None,
    M: Preconditioner | None,
    has_l1: bool,
    has_penalty: bool = False,
) -> Memory:
    n = x0.size
    m = default_pairs(n) if maxcor is None else maxcor
    # From x0 = 0, users rely on getting the solution of least norm. A 1-norm picks its own.
    if n <= min(m, FULL_MATRIX_UP_TO):
        return DenseMemory(n, M, eager=has_l1 or bool(np.count_nonzero(x0)))
    pairs = capacity(n, maxcor, M)
    if has_penalty and n > COMPACT_PENALTY_UP_TO:
        pairs = pairs._replace(on_faces=0)
    return LimitedMemory(n, pairs, M, eager=has_l1)


def new_model(domain: Domain, memory: Memory) -> Model:
    if domain.has_boxes:
        return BoxModel(domain, memory)
    exact = domain.minimiser is not None and isinstance(memory, DenseMemory)
    return (ProximalNewtonModel if exact else SetModel)(domain, memory)
