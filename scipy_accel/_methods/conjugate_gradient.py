"""Nonlinear conjugate gradients on a box."""

from collections.abc import Iterator
from typing import Literal

from .._arrays import Vector, dot, norm, same
from .._oracle.halt import LIMITS, Halt
from .._steps.geometry import unblocked_gradient
from .._steps.line_minimum import line_minimum
from .._steps.problem import Iterate, Problem

Formula = Literal["hager-zhang", "fletcher-reeves"]


def conjugate_gradient(
    problem: Problem, *, formula: Formula = "hager-zhang", maxls: int = 20
) -> Iterator[Iterate]:
    """Nonlinear conjugate gradients, restarted on each face of the box.

    Minimises a smooth f, with or without bounds, along d₊ = −g₊ + βd. With y = g₊ − g, β is
    ‖g₊‖²/‖g‖² for "fletcher-reeves", and (y − 2d‖y‖²/d·y)·g₊/d·y for "hager-zhang".

    The line search is exact on a quadratic. There both are the linear method, which ends in n
    steps, and f(x_k) − f* ≤ L‖x₀ − x*‖²/(2(2k + 1)²).

    Notes
    -----
    The sources have no constraints. Here g leaves out the variables that a bound blocks, the
    search is projected, and d starts anew from −g when the blocked set changes or d does not
    lead downhill. The Hager-Zhang β is kept above 0.4 d·g/‖d‖², a bound that does not depend
    on the scale of f. A general `projection` or a `regularizer` is refused.

    References
    ----------
    C. C. Gonzaga and E. W. Karas, "Complexity of first-order methods for differentiable convex
    optimization", Pesquisa Operacional 34(3), 2014, section 3.2.
    """
    if problem.domain.box is None:
        raise ValueError(
            "conjugate_gradient takes `bounds` but no general `projection` or `regularizer`. "
            "Use gkr_practical, which takes any."
        )
    return _iterates(problem, formula, maxls)


def _iterates(problem: Problem, formula: Formula, maxls: int) -> Iterator[Iterate]:
    constants, domain, x = problem.constants, problem.domain, problem.start
    constants.prepare(x, domain, uses_mu=False)
    box = domain.box
    assert box is not None
    g = unblocked_gradient(domain, x)
    d, restarted, curvature = -g, True, constants.L
    while True:
        length = norm(d)
        target = domain.project(x.x - dot(g, d / length) / length / curvature * d)
        try:
            x_new = line_minimum(problem, x, target, maxls, flatness=0.1)
        except Halt as halt:
            if restarted or halt.reason in LIMITS:
                raise
            d, restarted = -g, True
            continue
        constants.compare(x, x_new)
        yield Iterate(x_new)
        g_new, s = unblocked_gradient(domain, x_new), x_new.x - x.x
        measured = dot(s / length, x_new.g - x.g) / length if (length := norm(s)) else 0.0
        curvature = measured if measured > 0 else curvature / 4
        same_face = domain.whole_space or same(box.blocked(x.x, x.g), box.blocked(x_new.x, x_new.g))
        d = _beta(formula, g, g_new, d) * d - g_new if same_face else -g_new
        restarted = not (same_face and dot(g_new, d) < 0)
        x, g, d = x_new, g_new, -g_new if restarted else d


def _beta(formula: Formula, g: Vector, g_new: Vector, d: Vector) -> float:
    size = norm(g)
    g, g_new, d = g / size, g_new / size, d / size
    if formula == "fletcher-reeves":
        return dot(g_new, g_new)
    y = g_new - g
    dy = dot(d, y)
    if not dy > 0:
        return 0.0
    beta = (dot(y, g_new) - 2 * dot(y, y) * dot(d, g_new) / dy) / dy
    return max(beta, 0.4 * dot(d, g) / dot(d, d))
