"""The curvature that steps have measured near a point, and the reduction that it predicts.

For a convex quadratic with the Hessian H, a step s that changes the gradient by y shows that
H ≥ yyᵀ/s·y. The sum B of these terms is H itself if the steps are conjugate, and is small in any
direction that they have missed. So g·B⁻¹g/2 predicts the reduction, generously, and in
any units. It takes nothing from the method's own model, which rests partly on a guess.
"""

import math
from collections.abc import Sequence
from copy import copy
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtri

from .._arrays import LEAST, Matrix, Vector, dot, max_norm, norm, plus, same
from .._domain.domain import Domain
from .._linalg import normal_basis
from .._oracle.point import Point
from .._sizes import FULL_MATRIX_UP_TO, FULL_SECANTS_UP_TO, KEPT_ENTRIES_UP_TO
from .._steps.problem import Problem
from .._steps.step import slope_to
from .._threads import unthreaded

# A constant that names no source is empirical, and is checked by the scoreboard and
# examples/benchmarks/everyday_fits.py.

#: A full B is built from this many steps more than n, since some may not be quadratic.
SPARE_STEPS = 2
#: A direction that no step has measured may have this fraction of its variables' curvature.
UNMEASURED = 1e-8
#: With more than this many directions to measure, it is taken to have the second fraction, unless
#: its variables have moved in lockstep: their 31st power keeps only correlations near ±1.
MISSING, USUAL_CURVATURE = 3, 1e-1
#: A step counts if the trapezoid rule gives its change in f to this fraction of s·y.
NEARLY_QUADRATIC = 0.05
#: With differences, y is mostly error where s·y is below this many times the noise.
UNRESOLVED = 1e2
#: A slope below this fraction of its earlier size is 0, but for rounding.
ROUNDED = 1e-12
#: Constraints count as independent down to this singular value, once they have unit length.
INDEPENDENT = 1e-7
#: Terms cancel if their sum is below this fraction of the largest.
UNDONE = 3e-2
#: An update that shrinks B⁻¹ by more than this factor would leave it too few digits.
LARGEST_UPDATE = 1e12


class History(NamedTuple):
    """What a check needs to know of the run so far."""

    x0: Vector
    #: The last iterates, oldest first.
    points: Sequence[Point]
    #: The largest size that each entry of the gradient has had.
    slopes: Vector
    #: f(x0) − f.
    decrease: float
    #: The gradients of the active constraints, as rows.
    normals: Matrix | None = None
    #: The largest entry of the gradient at x0.
    first_slope: float = math.inf


def kept_points(n: int, jacobian_size: int) -> int:
    wanted = n + SPARE_STEPS + 1 if n <= FULL_SECANTS_UP_TO else 2
    return max(2, min(wanted, KEPT_ENTRIES_UP_TO // (jacobian_size or 1)))


def has_exact_prox(domain: Domain, n: int) -> bool:
    return domain.minimiser is not None and not domain.has_boxes and n <= FULL_MATRIX_UP_TO


class Secants:
    _cholesky = np.empty((0, 0))

    def __init__(self, problem: Problem, history: History, point: Point, negligible: float) -> None:
        """A variable that is within `negligible` in f of its bound is as good as on it."""
        domain = problem.domain
        self._domain, self._slopes, self.normals = domain, history.slopes, history.normals
        points, n = history.points, point.x.size
        self._has_moved = len(points) > 1
        self.is_small = n <= FULL_SECANTS_UP_TO
        #: The model can be minimised exactly over the set, or with the term, in any units.
        self.is_proximal = self._has_moved and has_exact_prox(domain, n)
        is_linear = domain.has_boxes or not domain.term
        self.is_full = self.is_proximal or (self.is_small and self._has_moved and is_linear)
        #: At the start of a small problem, nothing is known of the variables' units.
        self.knows_no_curvature = self.is_small and not self._has_moved and domain.has_boxes
        self._has_scales = self._has_moved
        if self.knows_no_curvature and (curvature := problem.curvature) is not None:
            self._slopes, self._has_scales = np.sqrt(curvature), True
        self._is_on_a_face = not (domain.has_boxes or self.is_proximal) and _is_on_a_face(
            domain, point, negligible
        )
        self.g, self._free = point.g, None
        if (domain.has_boxes and not domain.whole_space) or self._is_on_a_face:
            g = self.g = domain.free_gradient(point, negligible)
            box = domain.box_at(point)
            self._free = g != 0 if box is None else (g != 0) | box.interior(point.x)
        if self._is_on_a_face and self.is_full:
            self.normals = np.vstack([point.g - g, *(() if self.normals is None else self.normals)])
        if self.is_proximal or self.normals is not None:
            # A slack variable has no slope, and so no unit. It would swamp those it is tied to.
            steepest = self._slopes.max()
            self._slopes = np.where(self._slopes < ROUNDED * steepest, steepest, self._slopes)
        self._least_roots: Vector | float = 0.0
        if self.is_proximal and (size := max_norm(point.x)):
            # If the model's minimum were further outside the set, its solver would lose the set.
            slopes = np.minimum(self._slopes, max_norm(point.g))
            self._least_roots = np.sqrt(UNMEASURED * slopes / size)
        #: A row y/√(s·y) for each step.
        self.Y = np.empty((0, n))
        #: The values agreed with the gradients along the last step; and were quadratic along all.
        self.agrees_with_values, self.is_quadratic = False, True
        if self._has_moved:
            self._take(points if self.is_full else [points[-2], points[-1]], point, history.x0)
        #: The square roots of B's diagonal, if it is full.
        self.roots: Vector | None = None
        self._is_fresh = False
        #: B⁻¹ is that of the last factorisation, less uuᵀ for each of these.
        self._updates: tuple[Vector, ...] = ()
        with unthreaded(n * self.is_full):
            self._factor()

    @property
    def variances(self) -> Vector:
        """The inverse of each variable's own curvature, or 0 if it is held."""
        variances: Vector = self._units * self._units
        return variances

    def along_constraints(self, d: Vector) -> Vector:
        if self._N is None:
            return d
        moved: Vector = self._tangent(np.where(self._units, d / self._units, 0.0)) * self._units
        return moved

    def cancels(self, x: Vector, least: float) -> bool:
        """Whether some variable adds a term of at least this size to √f, which the others undo."""
        if self.roots is None or not (largest := max_norm(x * self.roots)) > least:
            return False
        return norm(self.Y @ x) < UNDONE * largest

    def slope(self, point: Point) -> Vector:
        """The gradient, along the face of the set."""
        is_cut = self._is_on_a_face and self.is_full
        return self._domain.free_gradient(point, 0.0) if is_cut else point.g

    def scales_alone(self) -> "Secants":
        """Without the pairs, but with the scale that they gave each variable."""
        return self._with_rows(self.Y[:0], True)

    def with_pair(self, y: Vector) -> "Secants":
        """With the y of a further step, for which s·y = 1."""
        Y = np.vstack([self.Y, y])
        is_large = y.size > FULL_MATRIX_UP_TO and self.roots is not None
        # A new factorisation would be slow, so update B⁻¹ by Sherman and Morrison's formula.
        if is_large and 0 <= (size := dot(y, u := self.solve(y))) < LARGEST_UPDATE:
            other = copy(self)
            other.Y, other._updates = Y, (*self._updates, u / math.sqrt(1 + size))
            return other
        return self._with_rows(Y, self._is_fresh)

    def _with_rows(self, Y: Matrix, is_fresh: bool) -> "Secants":
        other = copy(self)
        other.Y, other._is_fresh, other._updates = Y, is_fresh, ()
        with unthreaded(Y.shape[1] * self.is_full):
            other._factor()
        return other

    def solve(self, r: Vector) -> Vector:
        """B⁻¹r, on the free variables and along the active constraints."""
        q = self._tangent(r * self._units)
        if self.roots is not None:
            q = self._tangent(dpotrs(self._cholesky, q)[0])
        d: Vector = q * self._units
        for u in self._updates:
            d -= dot(u, r) * u
        return d

    def reduction(self, r: Vector) -> float:
        """The predicted reduction for the gradient r."""
        if not (self.dimension and np.count_nonzero(r)):
            return 0.0
        return dot(r, self.solve(r)) / 2 if len(self.Y) else math.inf

    def proximal_step(self, point: Point) -> tuple[Vector, Vector, float] | None:
        """The step d to the model's minimum over the set, Bd, and the predicted reduction."""
        minimiser, U, units = self._domain.minimiser, self._cholesky, self._units
        if self.roots is None or minimiser is None:
            return None
        if (z := minimiser(point.x, point.g, dtrtri(U)[0].T * units)) is None:
            return None
        Ud = U.dot((d := z - point.x) / units)
        # The model is 0 at x, so a minimum above that shows the error of its solver.
        return d, Ud.dot(U) / units, abs(slope_to(point, z, d) + dot(Ud, Ud) / 2)

    def _tangent(self, a: Any) -> Any:
        return a if self._N is None else a - (a @ self._N.T) @ self._N

    def _take(self, points: Sequence[Point], point: Point, x0: Vector) -> None:
        X, G = np.array([p.x for p in points]), np.array([p.g for p in points])
        # A value that is unknown becomes NaN.
        f = np.array([p.smooth.known_f for p in points], float)
        S, noise = X[1:] - X[:-1], point.oracle.noise(point.known_f or 0.0)
        miss = abs(f[1:] - f[:-1] - _products(S, G[1:] + G[:-1]) / 2) - noise
        if self._is_on_a_face:
            G = np.array([self.slope(p) for p in points])
        Y = G[1:] - G[:-1]
        sy = _products(S, Y)
        counts = (sy > 0) & ~(miss > NEARLY_QUADRATIC * sy) if self.is_full else sy > 0
        self.agrees_with_values = not miss[-1] > sy[-1]
        is_off = miss > NEARLY_QUADRATIC**2 * sy
        self.is_quadratic = points[0].x is x0 and not np.count_nonzero(is_off)
        if point.oracle.differenced:
            sy += UNRESOLVED * noise
        self.Y = (Y / np.sqrt(sy)[:, None])[counts]

    def _factor(self) -> None:
        Y, slopes, free = self.Y, self._slopes, 1.0 if self._free is None else self._free
        if self.is_full and (len(Y) or self.roots is not None):
            roots = np.sqrt(_products(Y.T, Y.T))
            if self._is_fresh and self.roots is not None:
                roots = np.maximum(roots, self.roots)
            self.roots, floor = roots, slopes * (1e2 * ROUNDED * (roots / slopes).max())
            floor = np.maximum(floor, self._least_roots)
            units = free / np.maximum(roots, floor + LEAST)
        else:  # Each variable's curvature is taken to be in proportion to the square of its slopes.
            slopes = np.maximum(slopes, (ROUNDED if self._has_scales else 1.0) * slopes.max())
            units = free / (slopes * (norm((Y / slopes).ravel()) / len(Y) ** 0.5 if len(Y) else 1))
        self._units, self._N = units, None
        #: The dimension of the space in which x can move.
        self.dimension = len(slopes) if self._free is None else int(np.count_nonzero(self._free))
        if self.normals is not None:
            self._N = normal_basis(self.normals * units, INDEPENDENT)
            self.dimension -= len(self._N)
        if self.roots is not None:
            Z = Y * units
            B = Z.T.dot(Z)
            if len(Y) + MISSING < self.dimension and not self._is_fresh:
                B += USUAL_CURVATURE * _power_31(B)
            B.ravel()[:: len(B) + 1] += roots <= floor
            B = B if self._N is None else self._tangent(self._tangent(B).T).copy()
            B.ravel()[:: len(B) + 1] += UNMEASURED
            self._cholesky = dpotrf(B)[0]


def _power_31(B: Matrix) -> Matrix:
    """Entry by entry. Products are ten times quicker than `**`."""
    power = B * (abs(B) > 0.1)  # Smaller entries would only underflow, which is slow.
    for _ in range(4):
        power *= power
        power *= B
    return power


def _products(A: Matrix, B: Matrix) -> Vector:
    products: Vector = np.add.reduce(A * B, 1)
    return products


def _is_on_a_face(domain: Domain, point: Point, negligible: float) -> bool:
    """Whether the set stops a step downhill before f has fallen by `negligible`."""
    x, g = point.x, point.g
    near = plus(x, -negligible / (dot(g, g) or 1.0), g) - ROUNDED * abs(x) * np.sign(g)
    return domain.term is not None or not same(domain.project(near), near)
