"""Finite differences that stay inside the feasible set."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import EPS, Vector, max_norm, same
from .domain import Domain

#: Evaluates a counted number of points, and stacks the values along the first axis.
Probe = Callable[[Iterable[Any], int], Any]
Indices = NDArray[np.intp]

#: On a general set the probes are kept as a dense matrix, which limits the size.
MAX_PROJECTED_SIZE = 1000


class Differences:
    """Derivatives of a scalar or vector function from its values at feasible points.

    SciPy's own differences are private, keep to bounds only, and probe fixed variables.
    """

    def __init__(
        self,
        domain: Domain,
        x0: Vector,
        scheme: str = "2-point",
        absolute: Vector | None = None,
        relative: Vector | None = None,
    ) -> None:
        if domain.box is None and x0.size > MAX_PROJECTED_SIZE:
            raise ValueError(
                f"Finite differences inside a `projection` take at most {MAX_PROJECTED_SIZE} "
                "variables. Pass `jac`, or set keep_feasible=False to probe just outside the set."
            )
        self._domain = domain
        self._scheme = scheme
        self._absolute, self._relative = absolute, relative
        self._refined = False
        lower, upper = domain.region.hull(x0.size)
        self._lower, self._upper = np.broadcast_to(lower, x0.size), np.broadcast_to(upper, x0.size)
        self._movable = np.flatnonzero(self._lower < self._upper)
        # The size of a variable that passes through zero. Tiny starts and boxes suggest their own.
        width = self._upper - self._lower
        size = max_norm(x0)
        self._unit = np.minimum(np.where(width > 0, 1e3 * width, 1.0), min(1e3 * size, 1.0) or 1.0)

    def refine(self) -> bool:
        """Turn to central differences, with steps long enough for the size of f."""
        if self._refined or self._scheme == "cs":
            return False
        self._refined, self._scheme = True, "3-point"
        return True

    def error(self, x: Vector, f: float, precision: float) -> float:
        """The rounding error of the least accurate entry."""
        if self._scheme == "cs" or not self._movable.size:
            return 0.0
        return precision * abs(f) / float(self._steps(x, f, precision)[self._movable].min())

    def derivative(self, probe: Probe, x: Vector, f: Any, precision: float) -> Any:
        """The gradient, or for a vector `f` the transposed Jacobian; 0 for fixed variables."""
        level = float(np.max(np.abs(f), initial=0.0))
        h = self._steps(x, level, precision)
        g = self._with_steps(probe, x, f, h)
        lost = np.max(np.abs(g.T * h), initial=0.0) <= 1e2 * precision * level
        if lost and (self._unit < 1).any() and self._scheme != "cs":
            self._unit = np.ones(x.size)  # x was small, but not the scale on which f varies
            return self.derivative(probe, x, f, precision)
        return g

    def _steps(self, x: Vector, f: float, precision: float) -> Vector:
        size = np.maximum(np.abs(x), self._unit)
        power = 1 / 3 if self._scheme == "3-point" else 1 / 2
        h: Vector = precision**power * size
        if self._relative is not None:
            h = np.abs(self._relative) * size
        elif self._absolute is not None:
            h = np.where(x + self._absolute == x, h, np.abs(self._absolute))
        if self._refined:
            h = np.maximum(h, min((precision * max(abs(f), 1.0)) ** power, 1e-2) * size)
        return h

    def _with_steps(self, probe: Probe, x: Vector, f: Any, h: Vector) -> Any:
        g = np.zeros((x.size, *np.shape(f)))
        free = self._movable
        if not free.size:
            return g
        if self._scheme == "cs":
            values = probe(_moved(x.astype(complex), free, x + 1j * h), free.size)
            g[free] = (values.imag.T / h[free]).T
        elif self._domain.box is None:
            return self._projected(probe, x, f, h)
        else:
            g[free] = self._in_box(probe, x, f, h, free)
            # A probe may have crossed the edge of the function's own domain: try the other side.
            failed = np.flatnonzero(~np.isfinite(g.reshape(x.size, -1)).all(axis=1))
            for side in (-h, h) if self._scheme == "3-point" else (-h,):
                if failed.size:
                    g[failed] = self._slopes(probe, x, f, side, failed)[0]
                    failed = failed[~np.isfinite(g[failed].reshape(failed.size, -1)).all(axis=1)]
        return g

    def _in_box(self, probe: Probe, x: Vector, f: Any, h: Vector, free: Indices) -> Any:
        above, below = self._upper - x, x - self._lower
        roomier = np.where(above >= below, 1.0, -1.0)
        if self._scheme == "2-point":
            return self._slopes(probe, x, f, np.where(above >= h, h, roomier * h), free)[0]
        central = np.minimum(above, below) >= h
        one_sided = roomier * np.minimum(h, np.maximum(above, below) / 2)
        first, a = self._slopes(probe, x, f, np.where(central, h, one_sided), free)
        second, b = self._slopes(probe, x, f, np.where(central, -h, 2 * one_sided), free)
        # The slope at x of the parabola through the three points.
        weight = np.where(a == b, 1.0, b / (b - a))
        return (first.T * weight + second.T * (1 - weight)).T

    def _slopes(
        self, probe: Probe, x: Vector, f: Any, h: Vector, indices: Indices
    ) -> tuple[Any, Vector]:
        targets = np.clip(x + h, self._lower, self._upper)
        taken = (targets - x)[indices]
        values = probe(_moved(x, indices, targets), indices.size)
        return ((values - f).T / taken).T, taken

    def _projected(self, probe: Probe, x: Vector, f: Any, h: Vector) -> Any:
        """Fit the gradient to probes on either side, each projected on the set.

        The part normal to the set's affine hull cannot be seen from inside, and comes out as 0.
        """
        points = []
        for raw in (*_moved(x, self._movable, x + h), *_moved(x, self._movable, x - h)):
            point = self._domain.project(raw)
            if not same(point, x):
                points.append(point)
        if not points:
            return np.zeros((x.size, *np.shape(f)))
        moves = np.array(points) - x
        changes = probe(points, len(points)) - f
        if not np.isfinite(changes).all():
            return np.full((x.size, *np.shape(f)), np.nan)
        blur = 1e2 * x.size * EPS * max_norm(x) / float(h.max())
        return np.linalg.lstsq(moves, changes, rcond=min(max(blur, 1e-7), 1e-3))[0]


def _moved(x: NDArray[Any], indices: Indices, targets: NDArray[Any]) -> Iterator[Any]:
    """Copies of x with one variable moved, made one at a time."""
    for i in indices:
        point = x.copy()
        point[i] = targets[i]
        yield point
