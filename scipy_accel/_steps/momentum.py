"""Nesterov's scheme with the gradient mapping, and the rules that restart it."""

import math
from typing import NamedTuple

from .._arrays import Vector, dot, same
from .._oracle.halt import Cause, Halt
from .._oracle.point import Point
from .estimate import Estimate, nesterov_parameters
from .gradient_step import is_lower, short_step, usable
from .problem import Iterate, Problem

RestartRule = str | int | None


class Momentum(NamedTuple):
    """x, with the estimate function's curvature γ and its centre v = x + lead."""

    x: Point
    gamma: float
    lead: Vector | None = None
    weight: float = 1.0

    @property
    def v(self) -> Vector:
        return self.x.x if self.lead is None else self.x.x + self.lead


class Stride(NamedTuple):
    """One iteration: the state before and after, with the y and α that led there."""

    before: Momentum
    after: Momentum
    y: Point
    alpha: float
    y_is_feasible: bool

    def iterate(self, state: Momentum) -> Iterate:
        estimate = Estimate(state.v, state.gamma, weight=state.weight)
        return Iterate(state.x, self.y if self.y_is_feasible else None, estimate)


def constant_step(problem: Problem, state: Momentum, uses_mu: bool, keep_feasible: bool) -> Stride:
    """x₊ = P(y − ∇f(y)/L) from y = x + θ(v − x), and then v₊ = x + (x₊ − x)/α.

    α and y are computed anew whenever L changes, so the proof holds for any sequence of L.
    """
    constants, x = problem.constants, state.x
    while True:
        mu = constants.mu if uses_mu else 0.0
        alpha, theta = nesterov_parameters(constants.L, mu, state.gamma)
        y, feasible = x, True
        if state.lead is not None:
            free = x.x + theta * state.lead
            projected = problem.domain.project(free)
            y = problem.oracle.at(projected if keep_feasible else free)
            feasible = keep_feasible or same(free, projected)
        if not usable(problem, y):
            if y is x:
                raise Halt(Cause.BLOCKED)
            state = Momentum(x, constants.L)
        elif (x_new := short_step(problem, y)) is not None:
            break
    gamma = constants.L if alpha == 1 else mu + (1 - alpha) * (state.gamma - mu)
    lead = None if alpha == 1 else (1 / alpha - 1) * (x_new.x - x.x)
    after = Momentum(x_new, gamma, lead, (1 - alpha) * state.weight)
    return Stride(state, after, y, alpha, feasible)


def restart_is_due(
    problem: Problem, rule: RestartRule, stride: Stride, x_new: Point, age: int
) -> bool:
    """`age` counts the iterations since the last restart."""
    x, constants = stride.before.x, problem.constants
    # O'Donoghue and Candès restart when the momentum opposes the gradient mapping.
    if rule == "gradient":
        return dot(stride.y.x - stride.after.x.x, x_new.x - x.x) > 0
    if rule == "function":
        return is_lower(x, x_new)
    if rule == "fixed":
        L, mu = constants.L, constants.reported_mu
        return age >= (math.sqrt(8 * L / mu) if mu else max(x.x.size, math.sqrt(L)))
    return isinstance(rule, int) and age >= rule
