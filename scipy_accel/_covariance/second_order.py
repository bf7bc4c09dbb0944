"""A run that goes on until the measured Hessian shows a minimum."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Mask, Matrix, Vector
from .._constrained.rows import Constraints
from .._domain.domain import Domain
from .._driver.ending import Solution
from .._driver.request import Request, Watcher
from .._oracle.halt import Cause, Halt
from .._oracle.point import Point
from .._steps.inverse_hessian import InverseHessian
from .._termination.status import status
from .._termination.tolerance import Tolerance, noise_floor
from .hessian import Hessian, Measurement, dual_basis
from .lagrangian import ActiveLagrangian

#: A run goes on from a lower point at most this often.
MAX_RESUMPTIONS = 10
#: A variable is undetermined if a flat direction adds this fraction to its variance.
AFFECTED = 2e-2


class Covariance(NamedTuple):
    matrix: Matrix
    #: The variables that have no finite error, though no bound holds them, and why.
    affected: Mask
    cause: str = ""


class _Resumed:
    """A watcher that goes on counting."""

    def __init__(self, watcher: Watcher, nit: int) -> None:
        self._watcher, self._nit, self.wants_rows = watcher, nit, watcher.wants_rows

    def row(self, nit: int, point: Point, **scalars: float) -> None:
        if nit:
            self._watcher.row(self._nit + nit, point, **scalars)

    def call_back(self, nit: int, point: Point, **fields: Any) -> None:
        if nit:
            self._watcher.call_back(self._nit + nit, point, **fields)


def measure(
    solution: Solution,
    solve: Callable[[Request, Vector], Solution],
    request: Request,
    domain: Domain,
    rows: Constraints | None,
) -> tuple[Solution, Covariance]:
    """`solve` runs the method from a given point."""
    start, box = solution.start, domain.box
    assert box is not None
    for _ in range(MAX_RESUMPTIONS):
        point, nit = solution.point, solution.facts.nit
        if status(solution.cause) and solution.cause is not Cause.ROUNDING:
            return solution, _unknown(point, "the run did not converge")
        y = solution.fields.get("multipliers")
        function = ActiveLagrangian(point, box, rows, y, request.rules)
        try:
            decrease = abs(start.f - point.f)
            tolerance = Tolerance(start, domain, request.rules)(point.f, decrease, True)
            allowed = max(tolerance, noise_floor(point, domain))
            guess = _root(solution.inverse, function.free)
            found = Measurement(function, decrease, allowed).run(guess)
        except Halt:
            return solution, _unknown(point, "`maxfun` or `maxtime` left too few calls")
        if found.root is None:
            cause = "f is too noisy there, or has a kink, for its curvature to be measured"
            return solution, _unknown(point, cause)
        inverse = InverseHessian((found.root, dual_basis(found.root)), np.zeros(point.x.size))
        if found.lower is None:
            return solution._replace(inverse=inverse), _covariance(found, function.free)
        resumed = request._replace(
            rules=request.rules._replace(maxiter=request.rules.maxiter - nit),
            inherited=inverse.pairs,
            watcher=request.watcher and _Resumed(request.watcher, nit),
        )
        later = solve(resumed, found.lower)
        if later.point.known_f is None:
            return solution, _unknown(point, "`maxfun` or `maxtime` left too few calls")
        later.facts.nit += nit
        if not later.point.f < point.f - later.point.oracle.noise(later.point.f):
            solution.facts.nit = later.facts.nit  # the lower point was the luck of a noisy region
            return solution, _unknown(
                point, "f is too noisy there for its curvature to be measured"
            )
        solution = later
    cause = "the Hessian kept showing a lower point"
    failed = solution._replace(cause=Cause.NOT_A_MINIMUM)
    return failed, _unknown(solution.point, cause)


def _root(inverse: InverseHessian | None, free: Mask) -> Matrix | None:
    """Rows D with DᵀD near the inverse Hessian of the free variables, if the run has a model."""
    if inverse is None or not len(inverse.pairs[0]):
        return None
    H = inverse.times(np.eye(free.size))
    sizes = np.sqrt(H.diagonal())
    if not (np.isfinite(H).all() and (sizes > 0).all()):
        return None
    variances, vectors = np.linalg.eigh(H / sizes / sizes[:, None])
    root = (vectors * np.sqrt(np.maximum(variances, np.finfo(float).eps))).T * sizes
    # The trailing block of a triangular root is the root of what is left once the others are held.
    held = np.count_nonzero(~free)
    triangle: Any = np.linalg.qr(root[:, np.argsort(free, kind="stable")], mode="r")
    D = np.zeros((free.size - held, free.size))
    D[:, free] = triangle[held:, held:]
    return D


def _covariance(found: Hessian, free: Mask) -> Covariance:
    assert found.root is not None
    matrix = found.root.T @ found.root
    undetermined = (found.undetermined**2).sum(axis=0) > AFFECTED * matrix.diagonal()
    unknown = undetermined | ~free
    matrix[unknown], matrix[:, unknown] = np.nan, np.nan
    matrix[undetermined, undetermined] = np.inf
    return Covariance(matrix, undetermined, "f is flat along a direction that moves them")


def _unknown(point: Point, cause: str) -> Covariance:
    n = point.x.size
    return Covariance(np.full((n, n), np.nan), np.ones(n, bool), cause)
