"""A run that goes on until the measured Hessian shows a minimum."""

import math
import time
from collections.abc import Callable

import numpy as np

from .._arrays import Mask, Matrix, Vector
from .._constrained.constraints import Constraints
from .._differences.noise_table import tabulate
from .._domain.domain import Domain
from .._driver.request import Request, Solution
from .._oracle.halt import Cause, Halt
from .._oracle.point import Point
from .._oracle.user_code import clock
from .._steps.inverse_hessian import InverseHessian
from .._steps.step import CONFIRMED, PLATEAU
from .._termination.tolerance import Tolerance, noise_floor
from ..sets._view import BoxView
from .covariance import Covariance, measured, unknown
from .directions import from_model
from .gauss_newton import from_residuals
from .hessian import NOISY, Hessian, Measurement
from .lagrangian import ActiveLagrangian

# A constant that names no source is empirical, and is checked by examples/benchmarks/hessians.py
# and tests/covariance.

#: A run goes on from a lower point at most this often.
MAX_RESUMPTIONS = 10
#: In noise, that point must be lower by this many times the noise level, which may be higher there.
CLEAR_OF_NOISE = 30.0
#: The time of larger factorisations is foretold from one of this size.
TIMED_SIZE = 200

NO_CALLS = "`maxfun` or `maxtime` left too few calls"
LOOSE = "each lies on a bound, but the minimum may be just inside it"


def measure(
    solution: Solution,
    solve: Callable[[Request, Vector], Solution],
    request: Request,
    domain: Domain,
    constraints: Constraints | None,
) -> tuple[Solution, Covariance]:
    """`solve` runs the method from a given point."""
    start, box, n = solution.start, domain.box, solution.outcome.point.x.size
    assert box is not None
    for _ in range(MAX_RESUMPTIONS):
        point = solution.outcome.point
        if solution.outcome.status and solution.outcome.cause is not Cause.ROUNDING:
            return solution, unknown(n, "the run did not converge")
        if not _has_time(n, point.oracle.run.deadline):
            return solution, unknown(n, "`maxtime` left too little time")
        function = ActiveLagrangian(point, box)
        try:
            fall = abs(start.f - point.f)
            tolerance = Tolerance(start, domain, request.rules)(point.f, fall, True)
            allowed = max(tolerance, noise_floor(point, domain))
            if point.oracle.noise.exceeds_rounding(point.f):
                allowed = max(allowed, CLEAR_OF_NOISE * point.oracle.noise(point.f))
            guess = from_model(solution.inverse, function.free)
            if constraints is not None and (y := solution.fields.get("multipliers")) is not None:
                function.constrain(constraints, y, guess)
            found = hessian_at(function, start.x, fall, allowed, guess)
            if found.root is None:
                return solution, unknown(n, found.failure)
            inverse = InverseHessian.of_root(found.root)
            if found.lower is None:
                covariance = measured(found, point.x, function.free)
                covariance = covariance._replace(active_constraints=function.rank)
                # With constraints, the slope of f alone does not say whether a bound holds.
                if constraints is None and (loose := _is_loose(point, box)).any():
                    covariance.causes[LOOSE] = loose
                return solution._replace(inverse=inverse), covariance
            if _is_rounding_noise(point, point.oracle.at(found.lower)):
                return solution, unknown(n, NOISY)
        except Halt:
            return solution, unknown(n, NO_CALLS)
        except np.linalg.LinAlgError:  # Noise can drive the directions to overflow.
            if function.is_in_users_code:
                raise
            return solution, unknown(n, NOISY)
        except MemoryError:
            if function.is_in_users_code:
                raise
            return solution, unknown(n, f"there was no memory for matrices of {n} by {n}")
        later = solve(request._replace(inherited=inverse.pairs), found.lower)
        if later.outcome.point.known_f is None:
            return solution, unknown(n, NO_CALLS)
        if later.outcome.status and later.fields.get("maxcv", 0.0) > request.rules.ctol:
            # The lower point was on the tangent plane, and the run has not led back from it.
            return solution, unknown(
                n, "a limit, or rounding, ended the run beside the constraints"
            )
        holds_more = np.count_nonzero(function.free & ~box.interior(later.outcome.point.x))
        noise = later.outcome.point.oracle.noise(later.outcome.point.f)
        if not later.outcome.point.f <= point.f - (0.0 if holds_more else noise):
            # The point was lower only by chance, in a noisy region.
            return solution, unknown(n, NOISY)
        solution = later
    return solution, unknown(n, "the Hessian kept showing a lower point")


def hessian_at(
    function: ActiveLagrangian,
    start: Vector,
    fall: float,
    allowed: float | None,
    guess: Matrix | None,
) -> Hessian:
    """The arguments are those of a `Measurement`. Residuals give the Gauss-Newton matrix."""
    terms = function.oracle.run.terms
    with function.oracle.run.checking():
        found = from_residuals(function, terms) if terms and terms.are_residuals else None
        return found or Measurement(function, start, fall, allowed).run(guess)


def _is_loose(point: Point, box: BoxView) -> Mask:
    """The variables that lie on a bound, though their slope points away from it."""
    x, g, (lower, upper) = point.x, point.g, box.hull(point.x.size)
    is_loose: Mask = (lower < upper) & (((x == lower) & (g < 0)) | ((x == upper) & (g > 0)))
    return is_loose


def _is_rounding_noise(point: Point, lower: Point) -> bool:
    """Whether f is lower only where its terms cancel. Among many long steps, one can get there."""
    if not (decrease := point.f - lower.f) > CLEAR_OF_NOISE * point.oracle.noise(point.f):
        return False
    table = tabulate(lower, PLATEAU * (point.x - lower.x))
    return table is None or table.jumps or table.level > CONFIRMED * decrease


def _has_time(n: int, deadline: float) -> bool:
    """A factorisation cannot be interrupted, so one that would overrun must not begin."""
    if n <= TIMED_SIZE or deadline == math.inf:
        return True
    matrix, started = np.random.default_rng(0).random((TIMED_SIZE,) * 2), time.perf_counter()
    np.linalg.eigh(matrix)
    return clock() + 2 * (time.perf_counter() - started) * (n / TIMED_SIZE) ** 3 < deadline
