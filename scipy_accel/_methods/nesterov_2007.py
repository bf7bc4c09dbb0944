"""Nesterov's accelerated method of 2007."""

import math
from collections.abc import Iterator

import numpy as np

from .._arrays import dot, norm
from .._oracle.halt import Cause, Halt
from .._oracle.point import Point
from .._steps.estimate import Estimate
from .._steps.gradient_step import give_up_if_disputed, usable
from .._steps.problem import Iterate, Problem

# A constant that names no source is empirical, and is checked by examples/benchmarks/calls.py and
# tests/methods.

#: An exact L meets the test with equality, which rounding may break by this fraction.
ROUNDING = 1e-12


def nesterov_2007(problem: Problem, *, L_decay: float = 0.5) -> Iterator[Iterate]:
    """Nesterov's accelerated method of 2007, whose L rises and falls, from gradients alone.

    Minimises a convex f with a Lipschitz gradient over a set with projection P. From A = 0,
    S = 0 and v = x = x₀, with a = 1/L + √(1/L² + 2A/L)::

        y = (Ax + av)/(A + a),   T = P(y − ∇f(y)/L),   D = ∇f(y) − ∇f(T)
        if D·(y − T) < ‖D‖²/L, double L and start over
        x = T,   A += a,   S += a∇f(T),   v = P(x₀ − S),   halve L

    It takes about four gradients an iteration, and f(x_k) − f* ≤ ‖x₀ − x*‖²/(2A) with
    A ≥ k²/(2L) for the largest L. The history's `gamma` is 1/A.

    Notes
    -----
    With a separate `jac`, f is evaluated only at the start and for the result. Values that come
    with the gradient are used to refuse a step on which f rises, which cannot happen if f is
    convex. Once f proves not to be convex, ‖D‖ ≤ L‖y − T‖ is accepted too. Where f is not
    finite at y, the method starts anew from x.

    References
    ----------
    Yu. Nesterov, "Gradient methods for minimizing composite objective function", CORE
    Discussion Paper 76, 2007; the rival method in Gonzaga, Karas and Rossetto (2011), section 4.
    """
    constants, x = problem.constants, problem.start
    constants.prepare(x, problem.domain, uses_mu=False)
    x0, v, A, S = x.x, x.x, 0.0, np.zeros(x.x.size)
    while True:
        c = 1 / constants.L
        a = c * (1 + math.sqrt(1 + 2 * A / c))
        y = problem.between(x, v, a / (A + a))
        if y is not x and not (y.finite and (y.g.any() or usable(problem, y))):
            x0, v, A, S = x.x, x.x, 0.0, np.zeros(x.x.size)
            continue
        T = problem.stepped(y, c)
        if not _accepts(problem, y, T):
            continue
        x, A, S = T, A + a, S + a * T.g
        v = problem.domain.prox(x0 - S, A)
        constants.observe(x)
        yield Iterate(x, None, Estimate(v, 1 / A))
        constants.lower_L(L_decay)


def _accepts(problem: Problem, y: Point, T: Point) -> bool:
    """Test L on the step from y to T, and raise it if it fails."""
    constants = problem.constants
    if constants.trusted:
        if not T.finite:
            raise Halt(Cause.DIVERGED)
        return True
    D, s = y.g - T.g, T.x - y.x
    rose = y.known_f is not None and T.known_f is not None and T.f > y.f + y.oracle.noise(y.f)
    if rose or not T.finite:
        if rose:
            give_up_if_disputed(y, T, s)
        constants.raise_L()
        return False
    size = norm(D)
    if size == 0 or -dot(D / size, s) * constants.L >= size * (1 - ROUNDING):
        return True
    if size <= constants.L * norm(s):
        constants.compare(y, T)
        if not constants.convex:
            return True
    constants.raise_L()
    return False
