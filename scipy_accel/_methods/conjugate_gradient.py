"""Nonlinear conjugate gradients on a box."""

import math
from collections import deque
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from .._arrays import Vector, dot, norm, same
from .._oracle.halt import LIMITS, Halt
from .._oracle.point import Point
from .._steps.line_minimum import line_minimum
from .._steps.preconditioner import Preconditioner
from .._steps.problem import Iterate, Problem

Formula = Literal["hager-zhang", "fletcher-reeves"]
# A constant that names no source is empirical, and is checked by examples/benchmarks/calls.py and
# tests/methods.

#: Directions stay conjugate only if a search leaves no more than this fraction of the slope.
STRONG_CURVATURE = 0.1
#: A variable is held if this fraction of the last step would take it to its bound.
NEARLY = 0.1
#: β stays above this multiple of d·g/‖d‖², which keeps the method convergent.
LEAST_BETA = 0.4
#: A preconditioner is dropped if, over this many steps, plain ones of 1/L would have done this many
#: times better. While the bounds that hold are changing, a good one can do worse than those too.
TRIAL_STEPS, FAR_BETTER = 20, 1e2


def conjugate_gradient(
    problem: Problem,
    *,
    formula: Formula = "hager-zhang",
    maxls: int = 20,
    preconditioner: Preconditioner | None = None,
) -> Iterator[Iterate]:
    """Nonlinear conjugate gradients, restarted on each face of the box.

    Minimises a smooth f, with or without bounds, along d₊ = −g₊ + βd. With y = g₊ − g, β is
    ‖g₊‖²/‖g‖² for "fletcher-reeves", and (y − 2d‖y‖²/d·y)·g₊/d·y for "hager-zhang".

    With a `preconditioner` M, the same holds in the variables M^(−1/2)·x.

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
    return _iterates(problem, formula, maxls, preconditioner)


class _Direction(NamedTuple):
    """The unblocked gradient g and z = Mg, with the direction d and p = M⁻¹d."""

    g: Vector
    z: Vector
    d: Vector
    p: Vector

    @property
    def stretch(self) -> float:
        """d·M⁻¹d/d·d, to which the curvature along d is in proportion if M is good."""
        if self.p is self.d or not (length := norm(self.d)):
            return 1.0
        return dot(self.d / length, self.p / length)


def _iterates(
    problem: Problem, formula: Formula, maxls: int, M: Preconditioner | None
) -> Iterator[Iterate]:
    constants, domain, x = problem.constants, problem.domain, problem.start
    constants.prepare(x, domain, uses_mu=False)
    box = domain.box
    assert box is not None

    def steepest(point: Point, M: Preconditioner | None) -> _Direction:
        g = point.g * ~held
        if M is None:
            return _Direction(g, g, d := -g, d)
        return _Direction(g, z := M.on_free(g, held), -z, -g)

    edge, held = x.x, box.blocked(x.x, x.g)
    now = fresh = steepest(x, M)
    curvature, advantages = constants.L, deque[float](maxlen=TRIAL_STEPS)
    # L belongs to the stiffest direction, which M avoids, so begin with a unit step.
    if M is not None:
        curvature = min(curvature, -dot(now.g, now.d) / (norm(now.d) or 1.0) or curvature)
    while True:
        length = norm(now.d) or 1.0
        step = -dot(now.g, now.d / length) / length / curvature * now.d
        target = domain.project(np.where(held, edge, x.x + step))
        try:
            x_new = line_minimum(problem, x, target, maxls, STRONG_CURVATURE)
        except Halt as halt:
            if (now is fresh and now.z is now.g) or halt.cause in LIMITS:
                raise
            now = fresh = steepest(x, None) if now is fresh else fresh
            continue
        constants.compare(x, x_new)
        yield Iterate(x_new)
        s = x_new.x - x.x
        measured = dot(s / length, x_new.g - x.g) / length if (length := norm(s)) else 0.0
        if M is not None and length:
            by_gradient = norm(now.g) / max(constants.L, constants.steepest) * norm(now.g)
            advantages.append(-dot(now.g, s) - by_gradient / FAR_BETTER)
            if len(advantages) == TRIAL_STEPS and sum(advantages) < 0:
                M, now, curvature = None, steepest(x, None), constants.L
        # A search that stops short of its target leaves a variable just off its bound.
        edge = box.project(np.where(held, edge, x_new.x + NEARLY * step))
        was_held, held = held, box.blocked(edge, x_new.g)
        new = fresh = steepest(x_new, M)
        same_face = same(was_held, held)
        if same_face and (M is None or now.z is not now.g):
            beta = _beta(formula, now, new)
            if dot(new.g, d := beta * now.d - new.z) < 0:
                new = new._replace(d=d, p=d if M is None else beta * now.p - new.g)
        curvature = measured if measured > 0 else curvature / 4
        if (stretch := new.stretch) > 0 and (before := now.stretch) > 0:
            curvature *= stretch / before
        x, now = x_new, new


def _beta(formula: Formula, old: _Direction, new: _Direction) -> float:
    size = norm(old.g)
    g, g_new, d = old.g / size, new.g / size, old.d / size
    z, z_new, p = (g, g_new, d) if old.z is old.g else (old.z / size, new.z / size, old.p / size)
    if formula == "fletcher-reeves":
        return dot(g_new, z_new) / dot(g, z)
    y = g_new - g
    dy = dot(d, y)
    if not dy > 0:
        return 0.0
    beta = (dot(y, z_new) - 2 * dot(y, z_new - z) * dot(d, g_new) / dy) / dy
    return max(beta, LEAST_BETA * dot(d, g) / (dot(d, p) or math.inf))
