"""SQP's model from the Hessian of the Lagrangian, made convex without changing Newton's step."""

import math

import numpy as np

from ..._arrays import EPS, Matrix, Vector, dot, norm
from ..._linalg import tangent_basis
from ..._newton.faces import NEGATIVE
from ..._oracle.halt import NoStep
from ..._oracle.hessian import secant_residual
from ..._oracle.point import Point
from ..._steps.inverse_hessian import InverseHessian
from ..._threads import unthreaded
from ...sets._view import BoxView
from ..constraints import Constraints
from ..evaluation import Evaluation
from .cuts import Linearisation
from .model import LagrangianModel
from .subproblem import Direction

# A constant that names no source is empirical, and is checked by the scoreboard's `hessian` tracks.

#: An eigenvalue counts as at least this fraction of the unit diagonal.
LEAST_CURVATURE = 1e-10
#: A variable's curvature counts as at least this fraction of the guess from its size and slope.
LEAST_DIAGONAL = 1e-2
#: A symmetric rank-one update needs this cosine between the step and what it corrects.
SKEW = 1e-4
#: A step is quadratic if the trapezoid rule gives its change in f to this fraction of s·y.
TRAPEZOID_ERROR = 1e-2


class NewtonLagrangian(LagrangianModel):
    """Constraints that give no Hessian share one matrix of symmetric rank-one updates.

    After a restart, or once the gradients have contradicted it, it is the quasi-Newton model.
    """

    def __init__(self, box: BoxView, x0: Vector, constraints: Constraints) -> None:
        super().__init__(box, x0)
        self._box, self._constraints, self._starts = box, constraints, 0
        self._rest, self._y = np.zeros((x0.size,) * 2), np.zeros(constraints.lower.size)
        self._normals: Matrix | None = None
        self._held = np.zeros(x0.size, bool)
        self._H: tuple[Vector, Matrix] | None = None
        self._is_newton = True

    def start(self, point: Point) -> None:
        super().start(point)
        self._starts += 1
        self._is_newton &= self._starts == 1
        self.is_new &= not self._is_newton

    def direction(self, point: Point, linear: Linearisation) -> Direction | None:
        if self._is_newton and not self._has_finite_hessian(point):
            self.start(point)
        if not self._is_newton:
            return super().direction(point, linear)
        direction = None
        # The first multipliers and active set come from a solve without them.
        for _ in range(2 if self._normals is None else 1):
            if not np.isfinite(W := self._hessian(point)).all():
                return None
            with unthreaded(point.x.size):
                self._memory.set_root(self._convex_root(W))
            if (direction := super().direction(point, linear)) is None:
                break
            self._y = linear.by_owner(direction.multipliers) * (not direction.is_elastic)
            self._normals = linear.normals(direction.multipliers)
            self._held = ~self._box.interior(point.x + direction.d)
        return direction

    def learn(self, base: Evaluation, new: Evaluation, y: Vector) -> None:
        super().learn(base, new, y)
        if not self._is_newton:
            return
        s, unknown = new.point.x - base.point.x, y * ~self._constraints.has_hessian
        v = new.jacobian.combine(unknown) - base.jacobian.combine(unknown) - self._rest @ s
        if abs(sv := dot(s, v)) > SKEW * norm(s / self._sizes) * norm(v * self._sizes):
            self._rest += np.outer(v, v / sv)
        self._compare(base.point, new.point, s)

    def inverse_at(self, point: Point) -> InverseHessian:
        """Along the active constraints, where it is the covariance."""
        if not (self._is_newton and self._normals is not None and point.known_g is not None):
            return self.release()
        if not (point.finite and np.isfinite(W := self._hessian(point)).all()):
            return self.release()
        with unthreaded(point.x.size):
            return InverseHessian.of_root(self._convex_root(W)[: self._dimension])

    def negative_curvature(self, point: Point) -> Vector | None:
        """A d along the active constraints with d·Wd = −1, if there is one."""
        if not (self._is_newton and np.isfinite(W := self._hessian(point)).all()):
            return None
        with unthreaded(point.x.size):
            W, Z, roots = self._scaled(W)
            curvatures, vectors = np.linalg.eigh(Z @ W @ Z.T)
        if not (len(Z) and curvatures[0] < -NEGATIVE):
            return None
        d: Vector = vectors[:, 0] @ Z / roots / math.sqrt(-curvatures[0])
        return d

    def _has_finite_hessian(self, point: Point) -> bool:
        """False where an update or a difference has broken down. The user's own ends the run."""
        try:
            self._objective_hessian(point)
        except NoStep:
            if (source := point.oracle.hessian) is None or source.is_claimed_exact:
                raise
            return False
        return True

    def _objective_hessian(self, point: Point) -> Matrix:
        if self._H is None or self._H[0] is not point.x:
            H = point.oracle.hessian_at(point)
            assert H is not None
            self._H = point.x, H.finite_within(point.x, self._box).dense(point.x.size)
        return self._H[1]

    def _hessian(self, point: Point) -> Matrix:
        given = self._constraints.hessian(point.x, self._y)
        W = self._objective_hessian(point) + self._rest
        return W if given is None else W + given.dense(point.x.size)

    def _compare(self, base: Point, new: Point, s: Vector) -> None:
        y, source = new.g - base.g, new.oracle.hessian
        sy, error = dot(s, y), new.f - base.f - dot(base.g + y / 2, s)
        miss = secant_residual(y, *(self._objective_hessian(end) @ s for end in (base, new)))
        assert source is not None
        # A matrix that is far too large takes such short steps that only its own s·Hs is clear.
        noise, clearest = new.oracle.noise(new.f), max(sy, sy - dot(s, miss))
        if sy > 0 and abs(error) < TRAPEZOID_ERROR * sy + noise:
            source.judge(clearest, noise, abs(dot(s, miss)) / sy)
        if source.is_given_up:
            self._is_newton = False
            self.start(new)

    def _scaled(self, W: Matrix) -> tuple[Matrix, Matrix, Vector]:
        """W with a unit diagonal, a basis along the active constraints, and the scales."""
        guess, diagonal = LEAST_DIAGONAL * self._slope / self._sizes**2, abs(W.diagonal())
        roots = np.sqrt(np.where(diagonal > EPS * guess, diagonal, guess))
        W, Z = W / roots / roots[:, None], np.eye(len(W))[~self._held]
        return W, Z if self._normals is None else tangent_basis(self._normals / roots, Z), roots

    def _convex_root(self, W: Matrix) -> Matrix:
        """Rows D with DᵀD the inverse of a positive definite matrix. The first ones lie along the
        active constraints. There it agrees with W, if W is convex along them."""
        n, (W, Z, roots) = len(W), self._scaled(W)
        along = _conjugate(Z, W, LEAST_CURVATURE)
        Y = tangent_basis(Z, np.eye(n))
        across = _conjugate(Y - Y @ W @ along.T @ along, W, LEAST_DIAGONAL)
        self._dimension = len(along)
        D: Matrix = np.vstack([along, across]) / roots
        return D


def _conjugate(basis: Matrix, W: Matrix, least: float) -> Matrix:
    """Combinations of the rows on each of which W has a curvature of ±1, or less."""
    curvatures, vectors = np.linalg.eigh(basis @ W @ basis.T)
    rows: Matrix = (vectors / np.sqrt(np.maximum(abs(curvatures), least))).T @ basis
    return rows
