"""The state of the runs that are under way, and the function that they share."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import EPS, Indices, Mask, Matrix, Vector, real_array
from ..._oracle.noise import USUAL
from ..._oracle.user_code import as_user
from .. import rows


class Runs(NamedTuple):
    #: Each run's row in `x0s`.
    rows: Indices
    lower: Matrix
    upper: Matrix
    x: Matrix
    f: Vector
    g: Matrix
    #: The model of the Hessian, which is positive definite.
    B: Matrix
    #: The fraction of the model's step that is tried next.
    t: Vector
    #: f at the start.
    f0: Vector

    @property
    def size(self) -> int:
        return self.rows.size

    def where(self, chosen: Mask) -> "Runs":
        if chosen.all():
            return self
        places = chosen.nonzero()[0]
        return Runs(*(each.take(places, -1) for each in self))  # type: ignore[arg-type]

    def moved(self, steps: Matrix) -> Matrix:
        """Points within the bounds. A step that is not finite is not taken."""
        z = self.x + steps
        if not np.isfinite(z.sum()):
            z = np.where(np.isfinite(z), z, self.x)
        return np.minimum(np.maximum(z, self.lower, out=z), self.upper, out=z)

    def optimality(self) -> Vector:
        """The largest entry of the projected gradient."""
        largest: Vector = abs(np.where(self.blocked(self.g), 0.0, self.g)).max(axis=0)
        return largest

    def blocked(self, g: Matrix) -> Mask:
        """The variables that a bound keeps from going downhill."""
        at_lower, at_upper = np.equal(self.x, self.lower), np.equal(self.x, self.upper)
        return np.where(g > 0, at_lower, at_upper)


def joined(parts: Sequence[Runs]) -> Runs:
    if len(parts) == 1:
        return parts[0]
    return Runs(*(np.concatenate(each, -1) for each in zip(*parts, strict=True)))


class Objective:
    """Calls the user's functions on at most `most_rows` rows, and counts each run's."""

    def __init__(self, call: rows.Call, jac: rows.Call | bool, count: int, most_rows: int) -> None:
        self._fun, self._jac, self.most_rows = call, jac if callable(jac) else None, most_rows
        self.has_gradient, self._precision = bool(jac), EPS
        self.nfev, self.njev = np.zeros(count, np.intp), np.zeros(count, np.intp)

    def noise(self, f: Vector) -> Vector:
        """The usual rounding error of such values."""
        level: Vector = self._precision**USUAL * abs(f)
        return level

    def __call__(self, points: Matrix, runs: Indices) -> tuple[Matrix, Matrix]:
        """At one point for each run, or a stack of those. The gradients are empty with no `jac`."""
        stack, (n, k) = points.shape[:-2], points.shape[-2:]
        X = np.array(points.swapaxes(-1, -2), order="C").reshape(-1, n)
        indices = np.tile(runs, math.prod(stack))
        f, G = np.empty(len(X)), np.empty((len(X), n * self.has_gradient))
        for start in range(0, len(X), self.most_rows):
            part = slice(start, start + self.most_rows)
            f[part], G[part] = self._evaluate(X[part], indices[part])
        self.nfev[runs] += math.prod(stack)
        if self.has_gradient:
            self.njev[runs] += math.prod(stack)
        G = G.reshape(*stack, k, G.shape[1]).swapaxes(-1, -2)
        return f.reshape(*stack, k), np.ascontiguousarray(G)

    def _evaluate(self, X: Matrix, indices: Indices) -> tuple[Vector, Any]:
        G: Any = 0.0
        if self._jac is not None:  # Copies, since the user's code may write to its arguments.
            returned = _run(self._fun, X.copy(), indices.copy())
            values = rows.values(returned, X.shape).copy()
            G = rows.gradients(_run(self._jac, X, indices), X.shape)
        elif self.has_gradient:
            values, G = rows.values_and_gradients(_run(self._fun, X, indices), X.shape)
        else:
            values = rows.values(_run(self._fun, X, indices), X.shape)
        if values.dtype.kind == "f":
            self._precision = max(self._precision, float(np.finfo(values.dtype).eps))
        return real_array(values, "fun"), G


def _run(call: rows.Call, X: Matrix, indices: Indices) -> Any:
    return as_user(lambda X: call(X, indices))(X)
