"""Algorithms 2 and 3 of Gonzaga, Karas and Rossetto, line by line as they are printed."""

from itertools import islice, pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import TO_THE_END, solve

import scipy_accel as sa
from scipy_accel._arguments.bounds import parse_bounds
from scipy_accel._domain.domain import Domain
from scipy_accel._methods.gkr_enhanced import gkr_enhanced
from scipy_accel._methods.gkr_practical import gkr_practical
from scipy_accel._oracle.objective import Objective
from scipy_accel._oracle.run import Run
from scipy_accel._oracle.user_code import as_solver
from scipy_accel._steps.constants import Constants
from scipy_accel._steps.estimate import Estimate
from scipy_accel._steps.problem import Iterate, Problem

p = sa.problems.box_quadratic(30, 1e3, spectrum="geometric")
f, L = p.value, p.L


def P(x):
    return np.clip(x, p.bounds.lb, p.bounds.ub)


class Iteration:
    """The paper's quantities, from the states before and after."""

    def __init__(self, before, after, mu):
        self.x, self.y, self.x_new, self.mu = before.x.x, after.y.x, after.x.x, mu
        (self.v, self.gamma, self.phi, weight), self.new = before.estimate, after.estimate
        self.alpha, self.g, d = 1 - self.new.weight / weight, p.gradient(self.y), self.v - self.x
        self.theta = (self.y - self.x) @ d / (d @ d) if d.any() else 1.0
        assert_allclose(self.y, self.x + self.theta * d, atol=1e-12)
        assert -1e-9 <= self.theta <= 1 + 1e-9
        free = (self.x_new > p.bounds.lb) & (self.x_new < p.bounds.ub)
        self.step = (self.y - self.x_new)[free] @ self.g[free] / (self.g[free] @ self.g[free])
        assert_allclose(self.x_new, P(self.y - self.step * self.g), atol=1e-10)
        v, gamma, phi = self.mixed(self.alpha)
        assert_allclose(self.new.v, v, atol=1e-9)
        assert (self.new.gamma, self.new.value) == pytest.approx((gamma, phi), rel=1e-7, abs=1e-9)
        assert phi >= f(self.x_new) - 1e-9

    def mixed(self, alpha):
        mu, y = self.mu, self.y
        gamma = alpha * mu + (1 - alpha) * self.gamma
        v = P(self.v - alpha / gamma * (self.g + mu * (self.v - y)))
        lower = f(y) + self.g @ (v - y) + mu / 2 * (v - y) @ (v - y)
        old = self.phi + self.gamma / 2 * (v - self.v) @ (v - self.v)
        return v, gamma, alpha * lower + (1 - alpha) * old


def iterations(algorithm, mu, **options):
    def run():
        start = Objective(p.fun, True, Run()).at(p.x0)
        problem = Problem(start, Domain(parse_bounds(p.bounds, 30)), Constants(L, mu))
        first = Iterate(start, None, Estimate(p.x0, L, start.f))
        return [first, *islice(algorithm(problem, **options), 40)]

    return [Iteration(*states, mu) for states in pairwise(as_solver(run))]


@pytest.mark.parametrize("mu", [0.0, 1.0])
@pytest.mark.parametrize("delta", [0.2, 0.01])
def test_algorithm_2_with_routine_1(mu, delta):
    moves_to_v = gains = 0
    for k in iterations(gkr_enhanced, mu, alpha_search="routine1", delta=delta):
        alpha_N = np.roots([L, k.gamma - mu, -k.gamma]).max()
        theta_N = alpha_N * k.gamma / (k.gamma + mu * alpha_N)
        if f(k.v) <= f(k.x):
            assert k.theta == pytest.approx(1)
            moves_to_v += 1
        elif f(k.x + theta_N * (k.v - k.x)) < f(k.x):
            assert k.theta >= theta_N - 1e-9
            assert f(k.y) <= f(k.x)
        else:
            assert k.theta == pytest.approx(theta_N)
        assert k.step * L >= 1 - 1e-9
        assert f(k.x_new) <= f(P(k.y - k.g / L)) + 1e-12
        alpha = alpha_N
        while k.mixed(further := alpha + delta * (1 - alpha))[2] >= f(k.x_new) and further < 0.999:
            alpha, gains = further, gains + 1
        assert k.alpha == pytest.approx(alpha)
    assert moves_to_v > 1
    assert gains


@pytest.mark.parametrize("mu", [0.0, 1.0])
def test_algorithm_3(mu):
    for k in iterations(gkr_practical, mu, maxcor=0, safeguard=False):
        lowest = min(f(k.x + t * (k.v - k.x)) for t in np.linspace(0, 1, 101))
        assert f(k.x_new) <= f(k.y) <= f(k.x)
        assert f(k.y) - lowest <= max((f(k.x) - lowest) / 4, (f(k.y) - f(k.x_new)) / 4)
        assert 1.1 * k.alpha > 0.999 or k.mixed(1.1 * k.alpha)[2] < f(k.x_new)


@pytest.mark.parametrize("gamma0", [2.0, L + 1, 100 * L])
@pytest.mark.parametrize(
    ("name", "options", "lag"),
    [
        ("gkr_basic", {}, 1),
        ("gkr_enhanced", {}, 1),
        ("gkr_practical", {"maxcor": 0}, 1),
        ("gkr_practical", {}, 16),
    ],
)
def test_gamma0_starts_the_estimate_and_its_bound(name, options, lag, gamma0):
    options = {"L": L, "mu": 1, "gamma0": gamma0, "maxiter": 40, "history": True, **options}
    history = solve(p, sa.METHODS[name], **options, **TO_THE_END).history
    assert_allclose(history["gamma"] - 1, history["weight"] * (gamma0 - 1), atol=1e-9)
    start = f(p.x0) + gamma0 / 2 * (p.x0 - p.x_opt) @ (p.x0 - p.x_opt)
    assert (history["fun"] <= lag * 4 * L / (gamma0 - 1) / history["nit"] ** 2 * start).all()
