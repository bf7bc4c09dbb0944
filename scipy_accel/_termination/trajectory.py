"""What the termination tests need to know of the iterates so far."""

import math

import numpy as np

from .._arrays import LEAST, Vector, dot
from .._oracle.point import Point
from .tolerance import Tolerance


class Trajectory:
    """Follows f along the iterates, by its values or, below their noise, by its gradients."""

    def __init__(self, start: Point, tolerance: Tolerance) -> None:
        self.start = self.previous = self.current = start
        self.tolerance, self.steps = tolerance, 0
        #: The change in f over the last step, and whether the values were enough to tell it.
        self.change, self.is_by_values = 0.0, True
        #: The lowest value before the current point's, and the noise at the previous point.
        self.lowest, self.noise = math.inf, 0.0
        self._slopes: Vector | float = LEAST

    def advance(self, b: Point) -> None:
        a = self.previous = self.current
        self.current = b
        steps = self.steps = self.steps + 1
        if not steps & (steps - 1):
            self._slopes = self.gradient_scales(a)
        f, before = b.known_f, a.known_f
        self.is_by_values = False
        if f is not None and before is not None:
            if before < self.lowest:
                self.lowest = before
            self.change, self.noise = f - before, b.oracle.noise(before)
            self.is_by_values = abs(self.change) > self.noise
        if not self.is_by_values:
            s = b.x - a.x
            self.change = (dot(a.g, s) + dot(b.g, s)) / 2 + b.oracle.h_change(a.x, b.x)
        self.tolerance.decrease -= self.change

    def is_lowest(self, point: Point) -> bool:
        """Whether no earlier iterate is lower by more than the noise."""
        f = point.known_f
        return f is None or f <= self.lowest + point.oracle.noise(f)

    def gradient_scales(self, point: Point) -> Vector:
        """The largest size of each entry of the gradient, at `point` and a sample of iterates."""
        return np.maximum(np.abs(point.g), self._slopes)
