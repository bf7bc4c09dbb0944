"""A full quasi-Newton matrix, for problems with no more variables than stored pairs."""

import math
from functools import lru_cache

import numpy as np
from scipy.linalg.blas import daxpy, ddot, dger, dnrm2, dtrsv
from scipy.linalg.lapack import dgeqrf, dtrtri

from .._arrays import (
    BLOCK,
    EPS,
    Indices,
    Mask,
    Matrix,
    Pairs,
    Vector,
    is_finite,
    max_norm,
    same,
    scaled,
)
from .._steps.geometry import projected_descent
from .._steps.inverse_hessian import InverseHessian
from .._steps.preconditioner import Preconditioner
from .._steps.step import Pair
from ..sets._view import BoxView
from .initial_matrix import OVERWHELMING_ADVANTAGE, SLIGHT_ADVANTAGE, InitialMatrix
from .memory import Memory

# A constant that names no source is empirical, and is checked by the scoreboard's `gradient`
# tracks.

#: Along a step with no positive curvature, Powell's damping leaves this fraction of the model's.
#: The value is his.
DAMPED = 0.2
#: An update goes at most this far beyond BFGS, in units of the distance from DFP to BFGS.
MAX_BROYDEN = 4.0
#: Rows that updates may add before all are merged into n.
SPARE_ROWS = 16


class DenseMemory(Memory):
    """The inverse Hessian as H = Wᵀ·diag(w)·W, which is positive definite at any condition.

    A BFGS update multiplies W by I − ysᵀ/s·y, and adds the row s with the weight 1/s·y. So the
    first n weights remain those of the initial matrix H₀, and can be fitted again after each step.
    That is limited-memory BFGS which never drops a pair.

    BFGS is slow to lower a curvature that is too high. There one more row takes the update along
    Broyden's class towards the symmetric rank-one formula.
    """

    #: Maps s and y to the variables in which a full preconditioner is the identity.
    _change_of_variables: tuple[Matrix, Matrix] | None
    is_small = True

    def __init__(self, n: int, M: Preconditioner | None = None, eager: bool = False) -> None:
        """An `eager` memory takes up a diagonal H₀ on slight evidence."""
        self._n, self._enough = n, SLIGHT_ADVANTAGE if eager else OVERWHELMING_ADVANTAGE
        self.clear()
        self.preconditioner = M
        if M is not None and M.diagonal is not None:
            self.rescale(np.sqrt(M.diagonal))
        elif M is not None:
            root = M.root(n)
            self._W[:n] = root.T
            self._change_of_variables = dtrtri(root, lower=1)[0], root.T

    def clear(self) -> None:
        n = self._n
        self.step, self.preconditioner, self.scale = 0.0, None, None
        self._W, self._w, self._rows = _first_rows(n).copy(), np.zeros(2 * n + SPARE_ROWS), n
        self._initial = InitialMatrix(n, np.float64, self._enough)
        self._change_of_variables = None
        self._root: Matrix | None = None
        self._inverse_root: Matrix | None = None
        self._diagonal: Vector | None = None
        #: The last target was the model's minimum over all of space.
        self._was_inside = True

    def rescale(self, scale: Vector) -> None:
        self.scale = scale
        self._W[: self._n] *= scale

    def start(self, curvature: Vector) -> None:
        self.clear()
        self.rescale(1 / np.sqrt(curvature))
        self._w[: self._n], self.step = 1.0, 1 / max_norm(curvature)

    def start_from(self, R: Matrix, root: Matrix) -> None:
        """Forget all, and begin with the matrix RᵀR, whose inverse is rootᵀ·root."""
        self.clear()
        self._W[: self._n], self._w[: self._n], self._change_of_variables = root, 1.0, (R, root)
        self.step = 1 / max_norm((R * R).sum(axis=0))

    def add(self, pair: Pair, ratio: float = 1.0) -> None:
        s, y, sy = pair.s, pair.y, pair.sy
        # Entry by entry if in doubt, since the angle of s and y depends on the variables' units.
        if sy > 4 * EPS * pair.s_norm * pair.y_norm or sy > 4 * EPS * ddot(abs(s), abs(y)):
            if self._fit_initial(pair, ratio):
                self._update(s, y if ratio == 1 else scaled(y, ratio), ratio * sy, True)
        elif self.step:
            R = self._factor()
            Rs = R.dot(s)
            if 0 < (sBs := ddot(Rs, Rs)) < math.inf:
                theta = (1 - DAMPED) * sBs / (sBs - sy)
                self._update(s, theta * y + (1 - theta) * Rs.dot(R), DAMPED * sBs, True)

    def load(self, pairs: Pairs) -> None:
        for s, y in zip(*(side.astype(float) for side in pairs), strict=True):
            if (pair := Pair(s, y)).sy > 0 and self._fit_initial(pair, 1.0):
                self._update(s, y, pair.sy, False)

    def release(self) -> InverseHessian:
        if not self.step:
            return InverseHessian((np.empty((0, self._n)), np.empty((0, self._n))))
        # These steps are conjugate, so their BFGS updates rebuild H from any initial matrix.
        return InverseHessian((self.root(), self._factor()))

    def newton_point(self, x: Vector, g: Vector, free: Mask | None) -> Vector:
        if free is not None:
            return self._on_face(x, g * free, (~free).nonzero()[0], x)
        W = self._W
        point: Vector = x - (W.dot(g) * self._w).dot(W)
        return point

    def target(self, x: Vector, g: Vector, box: BoxView) -> Vector:
        """Hold the variables that cross a bound on it, and solve again for the others."""
        if self._was_inside:
            aim = self.newton_point(x, g, None)
            if box.project(aim).tobytes() == aim.tobytes():
                return aim
        held = blocked = box.blocked(x, g)
        g, indices = g * ~held, held.nonzero()[0]
        first = aim = self._on_face(x, g, indices, x)
        while (nearest := box.project(aim)).tobytes() != aim.tobytes():
            held = held | (nearest != aim)
            indices = held.nonzero()[0]
            aim = self._on_face(x, g, indices, nearest)
        self._was_inside = not indices.size
        if aim is first or ddot(g, aim - x) < 0:
            return aim
        return self._bound_by_bound(x, g, box, blocked, first)

    def _bound_by_bound(
        self, x: Vector, g: Vector, box: BoxView, held: Mask, aim: Vector
    ) -> Vector:
        """The primal active-set method, without its releases. Each pass lowers the model."""
        z = x
        while not same(nearest := box.project(aim), aim) and is_finite(aim):
            fractions = np.where(nearest != aim, (nearest - z) / (aim - z), math.inf)
            is_met = fractions == (t := fractions.min())
            z, held = np.where(is_met, nearest, box.project(z + t * (aim - z))), held | is_met
            aim = self._on_face(x, g, held.nonzero()[0], z)
        return (
            aim if ddot(g, aim - x) < 0 else projected_descent(box, x, g, -1.0, g / self.diagonal())
        )

    def root(self) -> Matrix:
        """The upper triangular T with H = TᵀT."""
        if self._root is None:
            rows, self._inverse_root, self._diagonal = self._rows, None, None
            self._root = _triangular((self._W[:rows].T * np.sqrt(self._w[:rows])).T)
        return self._root

    def diagonal(self) -> Vector:
        R = self._factor()
        if self._diagonal is None:
            self._diagonal = _upper_ones(self._n)[0].dot(R * R)
        return self._diagonal

    def condition(self, free: Indices) -> float:
        if not free.size:
            return 0.0
        sizes = np.sqrt(self.diagonal())
        if free.size == self._n:
            root = self.root() * sizes
        else:
            root = dtrtri(_triangular((self._factor() / sizes).take(free, 1)))[0]
        size: float = dnrm2(root.ravel("K"))
        return size * size

    def add_diagonal(self, shift: Vector) -> None:
        """Add this diagonal to the model's Hessian."""
        R = _triangular(np.vstack([self._factor(), np.diag(np.sqrt(shift))]))
        self.set_root(dtrtri(R)[0].T)

    def set_root(self, D: Matrix) -> None:
        """Make H = DᵀD, for a square D."""
        n = self._n
        self._W[:], self._w[:] = 0.0, 0.0
        self._W[n : 2 * n], self._w[n : 2 * n] = D, 1.0
        self._rows, self._root = 2 * n, None

    def _factor(self) -> Matrix:
        """The lower triangular R with H⁻¹ = RᵀR."""
        root = self.root()
        if self._inverse_root is None:
            self._inverse_root = dtrtri(root)[0].T
        return self._inverse_root

    def _on_face(self, x: Vector, g: Vector, held: Indices, ends: Vector) -> Vector:
        """The model's minimum with the held variables as in `ends`, by least squares."""
        if not (k := held.size):
            return self.newton_point(x, g, None)
        if k == self._n:
            return ends
        rows = self._rows
        V = self._W[:rows].T * np.sqrt(self._w[:rows])  # This gives H = VVᵀ.
        columns = np.concatenate([V.take(held, 0), g.dot(V)[None]])
        T = dgeqrf(columns.T)[0]
        R, right = T[:k, :k].copy("F"), T[:k, k]
        if ends is not x:
            # The flags select the transpose.
            right = right + dtrsv(R, (ends - x)[held], 1, 0, 0, 1)
        point: Vector = x - V.dot(columns[k] - dtrsv(R, right).dot(columns[:k]))
        point[held] = ends[held]
        return point

    def _fit_initial(self, pair: Pair, ratio: float) -> bool:
        """Give H₀ the shape that fits all pairs, and this pair's size. False on overflow."""
        s, y, s_norm, y_norm = pair.s, pair.y, pair.s_norm, pair.y_norm
        if self.scale is not None:
            s, y = s / self.scale, y * self.scale
        elif (maps := self._change_of_variables) is not None:
            s, y = maps[0].dot(s), maps[1].dot(y)
        if s is not pair.s:
            s_norm, y_norm = dnrm2(s), dnrm2(y)
        if not (pair.sy > 0 and y_norm > 0 and 0 < s_norm / y_norm < math.inf):
            return False
        diagonal = self._initial.fitted(s, y, pair.sy, s_norm, y_norm)
        self._w[: self._n] = diagonal if ratio == 1 else diagonal / ratio
        return True

    def _update(self, s: Vector, y: Vector, sy: float, beyond_bfgs: bool) -> None:
        W, w, n = self._W, self._w, self._n
        if self._rows + 2 > len(w):
            W[n : 2 * n] = _triangular(W[n:] * np.sqrt(w[n:])[:, None])
            w[n : 2 * n], w[2 * n :], W[2 * n :], self._rows = 1.0, 0.0, 0.0, 2 * n
        Wy, k = W.dot(y), self._rows
        wWy = Wy * w
        yHy, y_norm = ddot(Wy, wWy), dnrm2(y)
        self._root = None
        if not (0 < yHy < math.inf and sy > 0 and 1 / sy < math.inf):
            return
        if yHy < sy and beyond_bfgs and self.step:
            # This row is orthogonal to y, so the secant equation holds for any weight.
            W[k] = daxpy(s, wWy.dot(W), n, -yHy / sy)
            w[k] = min(1 / (sy - yHy), MAX_BROYDEN / yHy)
            k += 1
        # The flags update W in place. Keywords would double the time.
        dger(-1 / sy, s, Wy, 1, 1, W.T, 1, 1, 1)
        W[k], w[k], self._rows = s, 1 / sy, k + 1
        self.step = sy / y_norm / y_norm


def _triangular(A: Matrix) -> Matrix:
    """The R of A = QR."""
    n = A.shape[1]
    R: Matrix = dgeqrf(A, BLOCK * n)[0][:n] * _upper_ones(n)
    return R


@lru_cache(maxsize=8)
def _upper_ones(n: int) -> Matrix:
    return _constant(np.tri(n).T)


@lru_cache(maxsize=8)
def _first_rows(n: int) -> Matrix:
    return _constant(np.eye(2 * n + SPARE_ROWS, n))


def _constant(matrix: Matrix) -> Matrix:
    matrix.flags.writeable = False
    return matrix
