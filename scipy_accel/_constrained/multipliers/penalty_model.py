"""A model of the augmented Lagrangian in which the penalty's curvature is exact.

The penalty makes the inner problems ill-conditioned, but its Hessian is known: JᵀβJ over the active
constraints. So pairs need only describe the Lagrangian, and one sparse factorisation does the rest.
"""

import math
from collections import deque
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..._arrays import Mask, Matrix, Vector, dot, for_superlu, norm, plus, scaled, sparse_diagonal
from ..._domain.domain import Domain
from ..._oracle.point import Point
from ..._quasi_newton.models import Model
from ..._sizes import PENALTY_ENTRIES_UP_TO, PENALTY_FACTORS_UP_TO
from ..._steps.step import Step
from ..lagrangian import Lagrangian, MeritPoint

PAIRS = 10
# A constant that names no source is empirical, and is checked by
# examples/benchmarks/maros_meszaros.py and tests/constrained.

#: The ordinary memory captures the curvature of fewer constraints than this.
MIN_CONSTRAINTS = 10
#: The damping starts at the first fraction of the penalty's curvature, and stays above the second.
FIRST_DAMPING, LEAST_DAMPING = 1e-4, 1e-14
#: Its factors after a full step, and after one that the model cut below the first of them.
EASING, TIGHTENING = 0.2, 3.0
#: Solves that hold further variables on their bounds, and halvings of the step, for one target.
MAX_SOLVES, MAX_MODEL_HALVINGS = 8, 40
#: Each variable counts as having moved at least this fraction of the average, for its curvature.
UNMOVED = 0.1
#: A pair with less than this fraction of the curvature to expect is left out.
CURVED = 1e-8
#: A diagonal pivot will do if it is this fraction of its column, which keeps the fill low.
PIVOTING = 0.01
_SIGNS = np.resize([1.0, -1.0], 2 * PAIRS)


def is_factorisable(jacobian: Any) -> bool:
    entries = jacobian.nnz if sparse.issparse(jacobian) else np.count_nonzero(jacobian)
    is_cheap = sum(jacobian.shape) <= PENALTY_FACTORS_UP_TO and entries <= PENALTY_ENTRIES_UP_TO
    return bool(is_cheap and jacobian.shape[0] >= MIN_CONSTRAINTS)


class PenaltyModel(Model):
    """Proposes the Newton step of that model, on a box. It outlives each inner solve."""

    interpolates = False

    def __init__(self, domain: Domain) -> None:
        super().__init__(domain)
        self._pairs: deque[tuple[Vector, Vector]] = deque(maxlen=PAIRS)
        #: Added to the diagonal, as a fraction of the penalty's: it acts as a trust region.
        self._damping = FIRST_DAMPING
        #: The factor on it that the last target called for. It applies once that step is taken.
        self._factor = 1.0
        self._system: _System | None = None

    def learn(self, step: Step, ratio: float) -> None:
        base, new, s = step.base, step.point, step.s
        assert isinstance(base, MeritPoint) and isinstance(new, MeritPoint)
        if base.sample.jacobian is new.sample.jacobian:
            y = new.sample.point.g - base.sample.point.g
        else:
            y = new.sample.lagrangian_gradient(new.multipliers)
            y -= base.sample.lagrangian_gradient(new.multipliers)
        self._damping = min(max(self._factor * self._damping, LEAST_DAMPING), 1.0)
        length, self._factor = norm(s), 1.0
        self._pairs.append((s / length, y / length))

    def target(self, base: Point) -> Vector:
        merit = base.oracle
        assert isinstance(base, MeritPoint) and isinstance(merit, Lagrangian)
        assert self._domain.box is not None
        J, x, box = base.sample.jacobian, base.x, self._domain.box
        if self._system is None or self._system.jacobian is not J.matrix:
            self._system = _System(J.matrix)
        stiffness = self._system.stiffness(merit.beta)
        diagonal, U, signs = self._lagrangian_hessian(x.size, self._damping * stiffness)
        weights = merit.beta * merit.is_active(base.multipliers)
        free = ~box.blocked(x, base.g)
        for _ in range(MAX_SOLVES):
            d = self._system.solve(diagonal, U, signs, weights, free, -base.g)
            outward = box.blocked(x, -d) & (d != 0)
            if not outward.any():
                break
            free &= ~outward

        rise_above_tangent = merit.rise_above_tangent(base)

        def model(t: float) -> tuple[float, Vector]:
            z = box.project(plus(x, t, d))
            s = z - x
            curvature = dot(s, diagonal * s) + dot(signs, np.square(U.dot(s)))
            return dot(base.g, s) + curvature / 2 + rise_above_tangent(J.matrix @ s), z

        t, (lowest, target) = 1.0, model(1.0)
        for _ in range(MAX_MODEL_HALVINGS):
            value, z = model(t / 2)
            if lowest < 0 and not value < lowest:
                break
            t, lowest, target = t / 2, value, z
        self._factor = EASING if t == 1 else TIGHTENING if t < EASING else 1.0
        return self._domain.project(target)

    def _lagrangian_hessian(self, n: int, floor: float) -> tuple[Vector, Matrix, Vector]:
        """BFGS as diag + Uᵀ·signs·U, from a diagonal that leaves linear variables without cost."""
        diagonal = np.full(n, floor)
        U, signs = np.zeros((2 * len(self._pairs), n)), _SIGNS[: 2 * len(self._pairs)]
        if self._pairs:
            S, Y = np.array(self._pairs).swapaxes(0, 1)
            y_sizes, s_sizes = (np.sqrt(np.einsum("ij,ij->j", side, side)) for side in (Y, S))
            diagonal += y_sizes / (s_sizes + UNMOVED * norm(s_sizes) / math.sqrt(n))
        for i, (s, y) in enumerate(self._pairs):
            y = plus(y, floor, s)
            Bs = diagonal * s + (signs * U.dot(s)).dot(U)
            sy, sBs = dot(s, y), dot(s, Bs)
            if sy > CURVED * max(sBs, norm(y)) and sBs > 0:
                U[2 * i], U[2 * i + 1] = scaled(y, sy**-0.5), scaled(Bs, sBs**-0.5)
        return diagonal, U, signs


class _System:
    """Solves (diag + Uᵀ·signs·U + Jᵀ·weights·J) d = b on the free variables."""

    def __init__(self, jacobian: Any) -> None:
        self.jacobian = jacobian
        J = sparse.csr_array(jacobian)
        self._beta: Vector | None = None
        self._squared_norms = (J * J) @ np.ones(J.shape[1])
        m, n = J.shape
        top, bottom = [sparse_diagonal(np.ones(n)), J.T], [J, sparse_diagonal(-np.ones(m))]
        K = for_superlu(sparse.vstack([sparse.hstack(top), sparse.hstack(bottom)]))
        K.sum_duplicates()
        self._K, self._columns = K, np.repeat(np.arange(n + m), np.diff(K.indptr))
        self._on_diagonal = (K.indices == self._columns).nonzero()[0]
        self._scaled = K.copy()  # Making a sparse array costs more than refilling one.

    def stiffness(self, beta: Vector) -> float:
        """The penalty's curvature along a typical constraint."""
        if beta is not self._beta:
            self._beta, self._stiffness = beta, float(np.median(beta * self._squared_norms)) or 1.0
        return self._stiffness

    def solve(
        self, diagonal: Vector, U: Matrix, signs: Vector, weights: Vector, free: Mask, b: Vector
    ) -> Vector:
        # Scaled so that the diagonal is ±1; a zero scale takes a constraint or a variable out.
        n, K, pattern = b.size, self._scaled, self._K
        scales = np.concatenate([free / np.sqrt(diagonal), np.sqrt(weights)])
        factors = scales[pattern.indices] * scales[self._columns]
        factors[self._on_diagonal] = 1.0
        K.data = pattern.data * factors
        K.indices, K.indptr = pattern.indices.copy(), pattern.indptr.copy()
        K.eliminate_zeros()
        sides = np.zeros((1 + len(U), scales.size))
        sides[0, :n], sides[1:, :n] = b, U
        sides *= scales
        try:
            lu = splu(K, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=PIVOTING)
            solved = lu.solve(sides.T)[:n]
            products = sides[1:, :n] @ solved
            small = np.linalg.solve(np.diag(signs) + products[:, 1:], products[:, 0])
        except (RuntimeError, np.linalg.LinAlgError):  # The system is singular in floating point.
            return np.zeros(n)
        d: Vector = scales[:n] * (solved[:, 0] - solved[:, 1:] @ small)
        return d
