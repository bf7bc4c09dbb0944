"""The point around which a Hessian is measured. It moves only downhill."""

import math

import numpy as np

from .._arrays import Matrix, Vector
from .._steps.step import is_spurious
from .lagrangian import ActiveLagrangian

# A constant that names no source is empirical, and is checked by examples/benchmarks/hessians.py
# and tests/covariance.

#: A direction of descent is followed in this many steps of a factor of 4.
DESCENT_TRIALS = 16
#: A search for a decrease gives up at this fraction of its first step.
SHORTEST_TRIAL = 1e-2


class Centre:
    def __init__(self, function: ActiveLagrangian, tolerance: float | None) -> None:
        """A point that is lower than the run's by more than `tolerance` makes the run go on.

        With None, the centre stays where it is, though that is no minimum.
        """
        self._function, self.x, self.is_pinned = function, function.point.x, tolerance is None
        self.tolerance = tolerance or 0.0
        self.f = self._least = self._first = function.value(self.x)
        self._lowest = self.x
        #: Such a point, or one at which another bound holds.
        self.lower: Vector | None = None

    def newton_point(self, g: Vector, D: Matrix) -> Vector:
        """For the slopes g along conjugate rows D. A variable that meets a bound is held there.

        Merely to project the step would spoil it for the variables that are correlated with that.
        """
        project, held = self._function.box.project, np.zeros(self.x.size, bool)
        aim = newton = self.x - g @ D
        while np.count_nonzero(crossed := ((ends := project(aim)) != aim) & np.isfinite(aim)):
            held |= crossed
            sizes = np.linalg.norm(D[:, held], axis=0)
            shift = np.linalg.lstsq((D[:, held] / sizes).T, (ends - newton)[held] / sizes, None)[0]
            aim = np.where(held, ends, newton + shift @ D)
        return aim

    def move(self, target: Vector, noise: float) -> bool:
        """Go there unless f rises by more than the noise, or the step leaves the face."""
        function = self._function
        f = function.value(x := function.box.project(target))
        if np.count_nonzero(function.free & ~function.box.interior(x)):
            self.lower = x if f <= self._first else None
            return False
        if not -math.inf < f <= self._least + noise:
            return False
        self.x, self.f = x, f
        if f < self._least:
            self._lowest, self._least = x, f
        return True

    def undo_rise(self, noise: float) -> None:
        """Long steps allow a move uphill that shorter ones would see."""
        if self.f > self._least + noise:
            self.x, self.f = self._lowest, self._least

    def descends(self, *directions: Vector) -> bool:
        """Look along these for a point that makes the run go on."""
        function, f = self._function, self._first
        oracle = function.oracle
        for d in () if self.is_pinned else directions:
            lowest, t, factor = f, 1.0, 4.0
            for trial in range(DESCENT_TRIALS):
                value = function.value(x := function.box.project(self.x + t * d))
                if value < lowest and is_spurious(oracle.at(self.x), oracle.at(x), 0):
                    value = math.inf
                if -math.inf < value < lowest + (oracle.noise(f) if factor > 1 else 0):
                    lowest = value
                    self.lower = x if f - value > self.tolerance else None
                elif trial and (lowest < f or factor > 1 or t < SHORTEST_TRIAL):
                    break
                else:
                    factor = 1 / 4
                t *= factor
            if self.lower is not None:
                return True
        return False
