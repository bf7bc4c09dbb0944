"""Projected steepest descent."""

from collections.abc import Iterator
from typing import Literal

from .._arrays import norm
from .._steps.gradient_step import armijo_search, short_step
from .._steps.line_minimum import line_minimum
from .._steps.problem import Iterate, Problem

# A constant that names no source is empirical, and is checked by examples/benchmarks/calls.py and
# tests/methods.

#: A Cauchy step counts as exact once this fraction of the slope is left.
EXACT = 1e-6


def projected_gradient(
    problem: Problem,
    *,
    step: Literal["short", "cauchy", "armijo"] | None = None,
    L_decay: float | None = None,
    maxls: int = 20,
) -> Iterator[Iterate]:
    """Projected steepest descent: the baseline that the other methods accelerate.

    Minimises a smooth f over a set with projection P by x₊ = P(x − λ∇f(x)). `step` sets λ:
    "short" is 1/L, "cauchy" minimises f along the step, and "armijo" halves λ, from twice the
    last one, until f falls enough. The default is "short" if `L` is given, else "armijo".

    For convex f without constraints, short steps give ‖∇f(x_k)‖² ≤ 2L²‖x₀ − x*‖²/((k + 1)(k + 2)).
    On a quadratic of condition C, f − f* falls by the factor ε in ⌈C log(1/ε)/2⌉ short steps, or
    in ⌈C log(1/ε)/4⌉ Cauchy steps.

    Notes
    -----
    The sources have no constraints and a known L. On a set, the Cauchy step is exact along the
    feasible line through x and a projected step, not along the bent path. Short steps find L by
    backtracking as in `nesterov`, unless ``backtracking=False``.

    References
    ----------
    Y. Ye, "First-Order Methods for Unconstrained Optimization", lecture notes, Stanford
    University, Theorems 1 and 2. C. C. Gonzaga and E. W. Karas, "Complexity of first-order
    methods for differentiable convex optimization", Pesquisa Operacional 34(3), 2014, section 3.1.
    """
    constants, x = problem.constants, problem.start
    step = step or ("short" if constants.L_is_given else "armijo")
    constants.prepare(x, problem.domain, uses_mu=False)
    length = 1 / constants.L
    while True:
        previous = x
        if step == "short":
            while (trial := short_step(problem, previous)) is None:
                pass
            x = trial
            constants.observe(x)
            constants.lower_L(L_decay)
        elif step == "armijo":
            x, length = armijo_search(problem, x, 2 * length, maxls)
        else:
            target = problem.domain.prox(x.x - length * x.g, length)
            x = line_minimum(problem, x, target, maxls, EXACT)
            length *= norm(x.x - previous.x) / norm(target - previous.x)
        if step != "short":
            constants.compare(previous, x)
        yield Iterate(x)
