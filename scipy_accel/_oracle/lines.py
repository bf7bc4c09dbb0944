"""The feasible lines through a point, one for each variable, along which differences probe."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import EPS, Matrix, Vector, max_norm
from .domain import Domain

#: Evaluates a counted number of points, and gives one row of values for each.
Probe = Callable[[Iterable[Any], int], Any]
Indices = NDArray[np.intp]

#: A step spans at least this many units in the last place of its variable.
LEAST_DIGITS = 1e3
#: A projection rounds every variable, so a step inside a set needs this many of the largest.
LEAST_DIGITS_IN_A_SET = 1e5


class Axes:
    """The coordinate axes, within a box."""

    def __init__(self, probe: Probe, x: Vector, f: Any, lower: Vector, upper: Vector) -> None:
        self.x, self.f = x, f
        self._probe, self._lower, self._upper = probe, lower, upper
        self.shortest = LEAST_DIGITS * EPS * np.abs(x)

    def room(self, which: Indices, h: Vector) -> tuple[Vector, Vector]:
        """How far each line goes on forwards and backwards, as far as steps of h can need it."""
        return (self._upper - self.x)[which], (self.x - self._lower)[which]

    def changes(self, which: Indices, t: Vector) -> tuple[Vector, Matrix]:
        """The steps as rounding left them, and a row of changes in the values for each."""
        x = self.x[which]
        ends = np.minimum(np.maximum(x + t, self._lower[which]), self._upper[which])
        return ends - x, self._probe(moved(self.x, which, ends), which.size) - self.f

    def derivative(self, which: Indices, slopes: Matrix) -> Matrix:
        """One row for each variable, from the slopes along the lines."""
        if which.size == self.x.size:
            return slopes
        g = np.zeros((self.x.size, slopes.shape[1]))
        g[which] = slopes
        return g


class Chords(Axes):
    """Within any other set: the chord to the projection of a step along each axis."""

    def __init__(self, probe: Probe, x: Vector, f: Any, domain: Domain) -> None:
        self.x, self.f = x, f
        self._probe, self._domain = probe, domain
        self.shortest = np.full(x.size, LEAST_DIGITS_IN_A_SET * EPS * max_norm(x))
        self._directions, self._lengths = np.zeros((x.size, x.size)), np.ones(x.size)

    def room(self, which: Indices, h: Vector) -> tuple[Vector, Vector]:
        x, project = self.x, self._domain.project
        forth, back = (
            np.array([project(z) for z in moved(x, which, x[which] + side)]) - x for side in (h, -h)
        )
        forth, back = forth / h[:, None], back / h[:, None]
        # The side that the projection cuts less says more about its own variable.
        turned = (back * back).sum(axis=1) > (1 + 1e-2) * (forth * forth).sum(axis=1)
        self._directions[which], self._lengths[which] = np.where(turned[:, None], back, forth), h
        straight = np.abs(forth + back).max(axis=1) * h <= 8 * EPS * (max_norm(x) + h)
        return h, h * straight

    def changes(self, which: Indices, t: Vector) -> tuple[Vector, Matrix]:
        points = self.x + t[:, None] * self._directions[which]
        return t, self._probe(map(self._domain.project, points), which.size) - self.f

    def derivative(self, which: Indices, slopes: Matrix) -> Matrix:
        """The part normal to the set's affine hull cannot be seen from inside, and is 0."""
        if not np.isfinite(slopes).all():
            return np.full((self.x.size, slopes.shape[1]), np.nan)
        blur = 1e2 * self.x.size * EPS * max_norm(self.x) / float(self._lengths[which].min())
        rank_limit = min(max(blur, 1e-7), 1e-3)
        fit: Any = np.linalg.lstsq(self._directions[which], slopes, rcond=rank_limit)[0]
        return np.asarray(fit, float)


def moved(x: NDArray[Any], which: Indices, ends: NDArray[Any]) -> Iterator[Any]:
    """Copies of x with one variable moved, made one at a time."""
    for i, end in zip(which.tolist(), ends.tolist(), strict=True):
        point = x.copy()
        point[i] = end
        yield point
