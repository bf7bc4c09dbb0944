"""Quasi-Newton models, which learn from steps and propose feasible targets."""

from abc import abstractmethod

import numpy as np

from .._arrays import EPS, Pairs, Vector, dot
from .._oracle.domain import Domain
from .._oracle.point import Point
from .._steps.problem import Experience
from .memory import Memory


class Model(Experience):
    #: The model can start from an interpolated point.
    interpolates = True
    memory: Memory | None = None

    def __init__(self, domain: Domain) -> None:
        self._domain = domain

    @abstractmethod
    def target(self, base: Point) -> Vector | None:
        """The feasible point to try next, or None while the model knows nothing."""

    @abstractmethod
    def learn(self, base: Point, new: Point, s: Vector, y: Vector, trend: float) -> None:
        """Take in a step, whose curvature ended at `trend` times its mean."""

    @abstractmethod
    def forget(self) -> None: ...

    def release(self) -> Pairs | None:
        return None if self.memory is None else self.memory.release()

    def downhill(self, base: Point, step: float) -> Vector:
        """The target of a projected gradient step."""
        return self._domain.project(base.x - step * base.g)

    def blur(self, base: Point) -> float:
        """The error that the rounding of projections puts in a slope."""
        return 0.0


class BoxModel(Model):
    """Acts on the variables that no bound holds."""

    memory: Memory

    def __init__(self, domain: Domain, memory: Memory) -> None:
        super().__init__(domain)
        self.memory = memory

    def target(self, base: Point) -> Vector | None:
        domain = self._domain
        if not self.memory.step:
            return None
        if domain.whole_space or domain.box is None:
            aim = self.memory.direction(base.g, None)
            aim += base.x
            return aim
        aim = self.memory.target(base.x, base.g, domain.box)
        for _ in range(20):
            target = domain.project(aim)
            # Projection may cut off the part of the step that led downhill.
            if self.memory.respects_bounds or dot(base.g, target - base.x) < 0:
                break
            aim = (aim + base.x) / 2
        return target

    def learn(self, base: Point, new: Point, s: Vector, y: Vector, trend: float) -> None:
        self.memory.add(s, y, trend)

    def forget(self) -> None:
        self.memory.clear()


class SetModel(BoxModel):
    """Learns the gradient mapping r = (x − P(x − τg))/τ in place of the gradient.

    On a face of the set, r is the gradient along that face and its changes include the face's
    own curvature. So this is a quasi-Newton method on the active face, from projections alone.
    """

    def downhill(self, base: Point, step: float) -> Vector:
        stepped = super().downhill(base, step)
        self._tau, self._r = step, (base.x - stepped) / step
        return stepped

    def target(self, base: Point) -> Vector | None:
        if not self.memory.step:
            return None
        x, g, stepped = base.x, base.g, self.downhill(base, self.memory.step / 2)
        # What the projection took off the gradient step keeps the target on the same face.
        push = x - self._tau * g - stepped
        enough = 0.1 * dot(g, stepped - x) + self.blur(base)
        d = self.memory.direction(self._r, self._r != 0)
        for _ in range(4):
            target = self._domain.project(x + d + push)
            if dot(g, target - x) <= enough:
                return target
            d = (d + stepped - x) / 2
        return stepped

    def learn(self, base: Point, new: Point, s: Vector, y: Vector, trend: float) -> None:
        before = self._r
        self.downhill(new, self._tau)
        self.memory.add(s, self._r - before, trend)

    def blur(self, base: Point) -> float:
        return 1e2 * EPS * dot(np.abs(base.g), np.abs(base.x))


def new_model(domain: Domain, memory: Memory) -> Model:
    return SetModel(domain, memory) if domain.box is None else BoxModel(domain, memory)
