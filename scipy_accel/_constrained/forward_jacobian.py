"""The Jacobian of constraints by forward differences, at f's own probes where it has them.

One dear simulation often gives f and the constraints, and the user caches the last point. Then a
second set of probes would double the cost.
"""

from collections.abc import Callable

import numpy as np

from .._arrays import EPS, Matrix, Vector
from ..sets._view import BoxView

# A constant that names no source is empirical, and is checked by the scoreboard's `rows` tracks.

#: A forward step is between these fractions of its variable's size. √ε balances rounding and
#: truncation.
SHORTEST, LONGEST = EPS**0.5, 10 * EPS**0.5
#: Two probes on one axis give a slope if they are within this fraction of its size.
CENTRAL = 1e-3


class ForwardJacobian:
    def __init__(self, values: Callable[[Vector], Vector], x0: Vector, box: BoxView) -> None:
        self._values, (self._lower, self._upper) = values, box.hull(x0.size)
        self._first_sizes = np.where(x0, abs(x0), np.minimum(self._upper - self._lower, 1.0))
        self._base: Vector | None = None
        #: For each axis, the steps from the base that have been evaluated, with the values.
        self._seen: dict[int, list[tuple[float, Vector]]] = {}

    def sizes(self, x: Vector) -> Vector:
        sizes: Vector = np.maximum(abs(x), self._first_sizes)
        return sizes

    def steps(self, x: Vector) -> tuple[Vector, Vector]:
        return SHORTEST * self.sizes(x), LONGEST * self.sizes(x)

    def begin(self, x: Vector) -> None:
        self._base, self._seen = x, {}

    def see(self, probe: Vector) -> None:
        assert self._base is not None
        moved = (probe != self._base).nonzero()[0]
        if moved.size == 1 and len(seen := self._seen.setdefault(i := int(moved[0]), [])) < 2:
            seen.append((probe[i] - self._base[i], self._values(probe)))

    def jacobian(self, x: Vector, c: Vector) -> Matrix:
        seen = self._seen if x is self._base else {}
        sizes, J = self.sizes(x), np.zeros((x.size, c.size))
        # A loop will do, since each variable takes a call.
        for i in (self._lower < self._upper).nonzero()[0].tolist():
            slopes = _slopes(seen.get(i, []), c, sizes[i])
            J[i] = self._own_slopes(x, c, i, SHORTEST * sizes[i]) if slopes is None else slopes
        return J.T

    def _own_slopes(self, x: Vector, c: Vector, i: int, h: float) -> Vector:
        """Towards the roomier side, or the other if the constraints are not defined there."""
        ends = min(x[i] + h, self._upper[i]), max(x[i] - h, self._lower[i])
        for end in ends if ends[0] - x[i] >= (x[i] - ends[1]) / 2 else ends[::-1]:
            probe = x.copy()
            probe[i] = end
            if np.isfinite(slopes := (self._values(probe) - c) / (end - x[i])).all():
                break
        return np.asarray(slopes)


def _slopes(seen: list[tuple[float, Vector]], c: Vector, size: float) -> Vector | None:
    if not seen or not SHORTEST / 2 <= abs(seen[0][0]) / size <= CENTRAL:
        return None
    a, slopes = seen[0][0], (seen[0][1] - c) / seen[0][0]
    if len(seen) == 2 and (b := seen[1][0]) != a:
        slopes -= a * (slopes - (seen[1][1] - c) / b) / (a - b)
    return slopes if np.isfinite(slopes).all() else None
