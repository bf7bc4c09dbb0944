"""The feasible lines through a point, one for each variable, along which differences probe."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import EPS, Indices, Matrix, Vector, dot, max_norm, scaled
from .._domain.domain import PROJECTION_ROUNDING, Domain
from .._linalg import least_squares

# A constant that names no source is empirical, and is checked by the scoreboard's `values` tracks.

#: Evaluates a counted number of points, and gives one row of values for each.
Probe = Callable[[Iterable[Any], int], Any]
#: The lower and upper bounds, if there are any.
Hull = tuple[Vector, Vector] | None

#: A step spans at least this many units in the last place of its variable.
LEAST_DIGITS = 1e3
#: A projection rounds every variable, so a step inside a set needs this many of the largest.
LEAST_DIGITS_IN_A_SET = 1e5
#: A step turns round only if its other side is this much longer, and not by rounding.
CLEARLY = 1.01
#: Chords span a direction if they reach this fraction into it, or what rounding leaves of that.
RANK_LIMITS = 1e-7, 1e-3
#: A pivot is kept while it has this fraction of the most room that any variable has.
KEPT_ROOM = 0.1


class Axes:
    """The coordinate axes, within a box."""

    def __init__(self, probe: Probe, x: Vector, f: Any, hull: Hull) -> None:
        self.x, self.f, self.is_bounded = x, f, hull is not None
        self._probe, self._hull = probe, hull
        #: The number of values that a probe gives.
        self.width = 1 if isinstance(f, float) else f.size

    def shortest(self, which: Indices) -> Vector:
        """The least steps that rounding leaves intact enough."""
        return scaled(abs(self.x[which]), LEAST_DIGITS * EPS)

    def room(self, which: Indices, h: Vector) -> tuple[Vector, Vector]:
        """How far each line goes on forwards and backwards, as far as steps of h can need it."""
        lower, upper = self._hull or (-math.inf, math.inf)
        return (upper - self.x)[which], (self.x - lower)[which]

    def inwards(self, which: Indices, h: Vector) -> Vector:
        """The steps h, turned round where there is more room for them behind."""
        if self.is_bounded:
            above, below = self.room(which, h)
            if np.count_nonzero(turned := above < np.minimum(h, below)):
                return np.where(turned, -h, h)
        return h

    def changes(self, which: Indices, t: Vector) -> tuple[Vector, Matrix]:
        """The steps as rounding left them, and a row of changes in the values for each."""
        ends = self._ends(which, t)
        return ends - self.x[which], self._probe(moved(self.x, which, ends), which.size) - self.f

    def both(self, which: Indices, a: Vector, b: Vector) -> tuple[Vector, Matrix]:
        """`changes` at the steps a, and below them at the steps b, in one batch."""
        return self.changes(np.concatenate([which, which]), np.concatenate([a, b]))

    def sizes(self, which: Indices, slopes: Matrix, todo: Indices) -> Any:
        """The size of what the values of the lines `which[todo]` are summed from."""
        if isinstance(self.f, float):
            return abs(self.f)
        # A constraint's value is near 0, unlike its terms.
        return abs(self.f) + abs(self.x[which]) @ np.where(np.isfinite(slopes), abs(slopes), 0.0)

    def rounded_terms(self, which: Indices, slopes: Matrix) -> float:
        """The size of the terms of f that the rounding of the probes' positions disturbs."""
        return 0.0

    def _ends(self, which: Indices, t: Vector) -> Vector:
        ends = self.x[which] + t
        if self._hull is not None:
            ends = np.minimum(np.maximum(ends, self._hull[0][which]), self._hull[1][which])
        return ends

    def derivative(self, which: Indices, slopes: Matrix) -> Matrix:
        """One row for each variable, from the slopes along the lines."""
        if which.size == self.x.size:
            return slopes
        g = np.zeros((self.x.size, slopes.shape[1]))
        g[which] = slopes
        return g


class Plane:
    """The points of a box with a·x = b, such as a simplex.

    One variable with room, the pivot, makes up for a move along any other axis. Unlike a
    projection, that leaves the rest as they are, whatever their units.
    """

    def __init__(self, a: Vector, lower: Vector, upper: Vector) -> None:
        self._a, self._lower, self._upper = a, lower, upper
        self.pivot: int | None = None

    @classmethod
    def of(cls, domain: Domain, n: int) -> "Plane | None":
        form = domain.region.linear_form(n)
        if form is None or form.lower.size > 1 or form.lower[0] != form.upper[0]:
            return None
        return cls(np.ones(1) @ form.A, *form.box.hull(n))

    def choose_pivot(self, x: Vector) -> bool:
        """True if it has changed. There is none if every variable is on a bound."""
        room = np.minimum(np.minimum(x - self._lower, self._upper - x), np.where(x, abs(x), 1.0))
        rooms, before = abs(self._a) * room, self.pivot
        if before is None or not rooms[before] > KEPT_ROOM * rooms.max():
            self.pivot = int(rooms.argmax()) if rooms.any() else None
        return self.pivot != before

    def axes(self, probe: Probe, x: Vector, f: Any) -> Axes:
        """The slopes along these are those of a gradient whose entry for the pivot is 0."""
        k = self.pivot
        assert k is not None
        ratios, low, high = self._a / self._a[k], self._lower[k], self._upper[k]
        ends = x + np.array([[x[k] - low], [x[k] - high]]) / ratios
        hull = np.fmax(self._lower, ends.min(axis=0)), np.fmin(self._upper, ends.max(axis=0))

        def balanced(point: Vector) -> Vector:
            point[k] = min(max(x[k] - dot(ratios, point - x), low), high)
            return point

        return Axes(lambda points, count: probe(map(balanced, points), count), x, f, hull)


class Chords(Axes):
    """Within any other set: the chord to the projection of a step along each axis."""

    def __init__(self, probe: Probe, x: Vector, f: Any, domain: Domain) -> None:
        super().__init__(probe, x, f, None)
        self.is_bounded, self._domain = True, domain
        self._directions, self._lengths = np.zeros((x.size, x.size)), np.ones(x.size)

    def shortest(self, which: Indices) -> Vector:
        return np.full(which.size, LEAST_DIGITS_IN_A_SET * EPS * max_norm(self.x))

    def rounded_terms(self, which: Indices, slopes: Matrix) -> float:
        """A projection rounds every variable, and on a face the slopes stay large as f nears 0."""
        terms = abs(self.x[which] * slopes[:, 0])
        return float(terms[np.isfinite(terms)].sum())

    def room(self, which: Indices, h: Vector) -> tuple[Vector, Vector]:
        x, project = self.x, self._domain.project
        forth, back = ([*map(project, moved(x, which, x[which] + side))] - x for side in (h, -h))
        forth, back = forth / h[:, None], back / h[:, None]
        # The side that the projection cuts less says more about its own variable.
        turned = (back * back).sum(axis=1) > CLEARLY * (forth * forth).sum(axis=1)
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
        shortest = float(self._lengths[which].min())
        error = PROJECTION_ROUNDING * self.x.size * max_norm(self.x) / shortest
        rank_limit = min(max(error, RANK_LIMITS[0]), RANK_LIMITS[1])
        return least_squares(self._directions[which], slopes, rank_limit)


def moved(x: NDArray[Any], which: Indices, ends: NDArray[Any]) -> Iterator[Any]:
    """Copies of x with one variable moved, made one at a time."""
    for i, end in zip(which.tolist(), ends.tolist(), strict=True):
        point = x.copy()
        point[i] = end
        yield point
