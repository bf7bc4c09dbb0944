"""The two-point step size method of Barzilai and Borwein."""

from collections import deque
from collections.abc import Iterator
from typing import Literal

from .._arrays import dot, norm
from .._oracle.halt import Cause, Halt
from .._steps.gradient_step import armijo_search
from .._steps.problem import Iterate, Problem

# A constant that names no source is empirical, and is checked by examples/benchmarks/calls.py and
# tests/methods.

#: Values that the search may stay below the highest of, and short steps to take the least of.
VALUES_KEPT, SHORTS_KEPT = 10, 3
#: Each kind of step moves the threshold by this fraction, so that the other kind gets its turn.
TURN = 0.1


def barzilai_borwein(
    problem: Problem,
    *,
    step: Literal["long", "short", "adaptive"] = "adaptive",
    line_search: bool = True,
    maxls: int = 20,
) -> Iterator[Iterate]:
    """Projected gradient steps whose length comes from the last two points.

    Minimises a smooth f over a set with projection P by x₊ = P(x − λ∇f(x)). With s and y the
    last changes in x and in the gradient, `step` sets λ: "long" is s·s/s·y and "short" is
    s·y/y·y. "adaptive" takes the long one while the two are close, and otherwise the least of
    the last three short ones. The first step is 1/L.

    By default λ is halved until f is sufficiently below the highest of its last ten values.
    Then every limit point is stationary. There is no accelerated rate.

    Notes
    -----
    ``line_search=False`` with "long" or "short" is the published iteration, which needs no
    function values and may diverge unless f is a convex quadratic. On a box, y leaves out the
    variables that stayed on a bound. Where s·y ≤ 0 neither formula applies, and λ is doubled.

    References
    ----------
    Y. Ye, "First-Order Methods for Unconstrained Optimization", lecture notes, Stanford
    University, equations (16) and (17), after J. Barzilai and J. M. Borwein, IMA Journal of
    Numerical Analysis 8, 1988.
    """
    constants, x = problem.constants, problem.start
    constants.prepare(x, problem.domain, uses_mu=False)
    length, threshold = 1 / constants.L, 0.5
    values: deque[float] = deque(maxlen=VALUES_KEPT)
    shorts: deque[float] = deque(maxlen=SHORTS_KEPT)
    while True:
        previous = x
        if line_search:
            values.append(x.f)
            x, length = armijo_search(problem, x, length, maxls, allowance=max(values) - x.f)
        else:
            x = problem.stepped(x, length)
        if not x.finite:
            raise Halt(Cause.BLOCKED if line_search else Cause.DIVERGED)
        constants.compare(previous, x)
        yield Iterate(x)
        s, y = x.x - previous.x, x.g - previous.g
        if (box := problem.domain.box_at(x)) is not None:
            y *= (s != 0) | box.interior(x.x)
        s_norm, y_norm = norm(s), norm(y)
        cosine = dot(s, y) / s_norm / y_norm if s_norm and y_norm else 0.0
        if not cosine > 0:
            length *= 2
            continue
        shorts.append(s_norm / y_norm * cosine)
        if step == "adaptive" and cosine * cosine < threshold:
            length, threshold = min(shorts), (1 - TURN) * threshold
        else:
            length = shorts[-1] if step == "short" else s_norm / y_norm / cosine
            threshold = min((1 + TURN) * threshold, 1.0)
