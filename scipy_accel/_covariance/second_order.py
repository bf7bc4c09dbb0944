"""A run that goes on until the measured Hessian shows a minimum."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Vector
from .._constrained.rows import Constraints
from .._domain.domain import Domain
from .._driver.ending import Solution
from .._driver.request import Request, Watcher
from .._oracle.halt import Cause, Halt
from .._oracle.point import Point
from .._oracle.user_code import clock
from .._termination.decide import Rules
from .._termination.status import status
from .._termination.tolerance import Tolerance, noise_floor
from .covariance import Covariance, measured, unknown
from .directions import as_inverse, from_model
from .hessian import NOISY, Measurement
from .lagrangian import ActiveLagrangian

#: A run goes on from a lower point at most this often.
MAX_RESUMPTIONS = 10
#: The time of larger factorisations is foretold from one of this size.
TIMED_SIZE = 200

_NO_CALLS = "`maxfun` or `maxtime` left too few calls"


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
    start, box, n = solution.start, domain.box, solution.point.x.size
    assert box is not None
    for _ in range(MAX_RESUMPTIONS):
        point, nit = solution.point, solution.facts.nit
        if status(solution.cause) and solution.cause is not Cause.ROUNDING:
            return solution, unknown(n, "the run did not converge")
        if not _has_time(n, request.rules):
            return solution, unknown(n, "`maxtime` left too little time")
        function = ActiveLagrangian(point, box, request.rules)
        try:
            fall = abs(start.f - point.f)
            tolerance = Tolerance(start, domain, request.rules)(point.f, fall, True)
            allowed = max(tolerance, noise_floor(point, domain))
            guess = from_model(solution.inverse, function.free)
            if rows is not None and (y := solution.fields.get("multipliers")) is not None:
                function.constrain(rows, y, guess)
            found = Measurement(function, start.x, fall, allowed).run(guess)
            if found.root is None:
                return solution, unknown(n, found.failure)
            inverse = as_inverse(found.root)
            if found.lower is None:
                return solution._replace(inverse=inverse), measured(found, point.x, function.free)
        except Halt:
            return solution, unknown(n, _NO_CALLS)
        except MemoryError:
            if function.is_in_users_code:
                raise
            return solution, unknown(n, f"there was no memory for matrices of {n} by {n}")
        resumed = request._replace(
            rules=request.rules._replace(maxiter=request.rules.maxiter - nit),
            inherited=inverse.pairs,
            watcher=request.watcher and _Resumed(request.watcher, nit),
        )
        later = solve(resumed, found.lower)
        if later.point.known_f is None:
            return solution, unknown(n, _NO_CALLS)
        later.facts.nit += nit
        holds_more = np.count_nonzero(function.free & ~box.interior(later.point.x))
        noise = later.point.oracle.noise(later.point.f)
        if not later.point.f <= point.f - (0.0 if holds_more else noise):
            solution.facts.nit = later.facts.nit  # the lower point was the luck of a noisy region
            return solution, unknown(n, NOISY)
        solution = later
    failed = solution._replace(cause=Cause.NOT_A_MINIMUM)
    return failed, unknown(n, "the Hessian kept showing a lower point")


def _has_time(n: int, rules: Rules) -> bool:
    """A factorisation cannot be interrupted, so one that would overrun must not begin."""
    if n <= TIMED_SIZE or rules.deadline == math.inf:
        return True
    matrix, started = np.random.default_rng(0).random((TIMED_SIZE,) * 2), time.perf_counter()
    np.linalg.eigh(matrix)
    return clock() + 2 * (time.perf_counter() - started) * (n / TIMED_SIZE) ** 3 < rules.deadline
