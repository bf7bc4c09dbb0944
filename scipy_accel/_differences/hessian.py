"""A Hessian from differences of the user's gradient, at points within the bounds."""

from functools import partial

import numpy as np

from .._arrays import EPS, Vector, max_norm
from .._oracle.hessian import Hessian, HessianSource
from .._oracle.objective import Objective
from .._sizes import DENSE_HESSIAN_UP_TO
from ..sets._view import BoxView

#: A step is this power of the precision, times the size of its variables. The powers balance
#: rounding and truncation.
POWERS = {"2-point": 1 / 2, "3-point": 1 / 3, "cs": 2.0}


class DifferencedHessian(HessianSource):
    is_claimed_exact, costs_gradients = False, True

    def __init__(self, scheme: str, box: BoxView, objective: Objective) -> None:
        super().__init__()
        self._scheme, self._box, self._objective = scheme, box, objective
        self._largest: Vector | float = 0.0

    def _evaluate(self, x: Vector, g: Vector) -> Hessian:
        last_x, last = self._last or (x, None)
        is_near = not np.count_nonzero(abs(x - last_x) > EPS**0.5 * self._largest)
        if is_near and last is not None and last.matrix is not None:
            return last  # x has moved less than a difference would, so the last matrix serves.
        # A variable that passes through 0 keeps some of the size that it had.
        sizes = self._largest = np.maximum(abs(x), self._largest / 2)
        hessian = Hessian(partial(self._product, x, g, np.where(sizes > 0, sizes, 1.0)))
        return Hessian.of(hessian.dense(x.size)) if x.size <= DENSE_HESSIAN_UP_TO else hessian

    def _product(self, x: Vector, g: Vector, sizes: Vector, v: Vector) -> Vector:
        box, oracle = self._box, self._objective
        lower, upper = box.hull(x.size)
        if not np.count_nonzero(v := v * (lower < upper)):
            return v
        precision = EPS if self._scheme == "cs" else oracle.noise.precision
        weights = abs(v) / max_norm(v)
        t = precision ** POWERS[self._scheme] * (weights @ sizes) / (weights @ abs(v))
        if self._scheme == "cs":
            return np.asarray(oracle.complex_gradient(x + 1j * t * v).imag / t)
        # Each variable's move goes to the one of two points that has room for it.
        ahead, behind = np.where(v > 0, upper - x, x - lower), np.where(v > 0, x - lower, upper - x)
        t = min(t, float(np.nanmin(np.maximum(ahead, behind) / abs(v))))
        fits, wanted = ahead >= t * abs(v), 0.5 if self._scheme == "3-point" else 1.0
        share = np.where(fits & (behind >= t * abs(v)), wanted, fits)
        moves = share * v, (share - 1) * v
        gradients = [oracle.at(box.project(x + t * d)).g if d.any() else g for d in moves]
        return (gradients[0] - gradients[1]) / t
