"""The guarantees of Gonzaga, Karas and Rossetto, at every iteration."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from support import (
    TO_THE_END,
    Recorded,
    iterates,
    solve,
)

import scipy_accel as sa
from scipy_accel._quasi_newton.models import BoxModel

PROBLEMS = [
    sa.problems.box_quadratic(10, 1e2),
    sa.problems.box_quadratic(200, 1e4, seed=1),
    sa.problems.worst_function(400, L=3.0),
]
OPTIMAL = {
    "basic": (sa.gkr_basic, {}),
    "enhanced": (sa.gkr_enhanced, {}),
    "largest alpha": (sa.gkr_enhanced, {"alpha_search": "largest"}),
    "routine 1": (sa.gkr_enhanced, {"alpha_search": "routine1"}),
    "algorithm 3, safeguarded": (sa.gkr_practical, {"maxcor": 0}),
    "auslender_teboulle": (sa.auslender_teboulle, {}),
}
on_each_problem = pytest.mark.parametrize("p", PROBLEMS, ids=repr)


def bounds_hold(p, history, gamma0, mu, lag=1):
    """Theorem 2.6 and Corollary 2.7, up to the factor `lag`, for each iteration."""
    k, L, error = history["nit"], history["L"], history["fun"] - p.f_opt
    first = p.value(p.x0) - p.f_opt + gamma0 / 2 * np.sum((p.x0 - p.x_opt) ** 2)
    rounding = 1e-13 * first
    return (
        (history["gamma"] - mu <= lag * 4 * L / k**2)
        & (error <= lag * 4 * L / ((gamma0 - mu) * k**2) * first + rounding)
        & (error <= lag * (1 - np.sqrt(mu / L)) ** k * first + rounding)
        & (error <= history["weight"] * first + rounding)
        & (history["phi"] >= history["fun"] - rounding)
    )


@on_each_problem
@pytest.mark.parametrize("variant", OPTIMAL)
@pytest.mark.parametrize("knows_mu", [False, True])
@pytest.mark.parametrize("underestimate", [1, 30])
def test_optimal_methods(p, variant, knows_mu, underestimate):
    method, options = OPTIMAL[variant]
    L, mu = p.L / underestimate, p.mu * knows_mu
    result = solve(p, method, L=L, mu=mu, maxiter=150, gtol=1e-9, ftol=0, history=True, **options)
    assert result.nit >= 15
    assert bounds_hold(p, result.history, L, mu).all()
    assert (10 if "3" in variant else 1) * 2 * p.L >= result.L


@on_each_problem
@pytest.mark.parametrize("knows_mu", [False, True])
def test_quasi_newton_path(p, knows_mu):
    mu = p.mu * knows_mu
    result = solve(p, L=p.L, mu=mu, gtol=1e-9, ftol=0, history=True)
    assert result.success
    assert bounds_hold(p, result.history, p.L, mu, lag=16).all()
    assert result.nfev <= 1.1 * solve(p, gtol=1e-9, ftol=0, safeguard=False).nfev + 2


@on_each_problem
@pytest.mark.parametrize("knows_mu", [False, True])
@pytest.mark.parametrize("tolerances", [{"gtol": 1e-9, "ftol": 0}, {}])
def test_quasi_newton_path_with_L_left_to_the_run(p, knows_mu, tolerances):
    mu = p.mu * knows_mu
    history = solve(p, mu=mu, history=True, **tolerances).history
    assert (np.diff(history["L"]) >= 0).all()
    assert history["L"][-1] <= 2 * p.L
    gamma0 = mu + (history["gamma"][0] - mu) / history["weight"][0]
    assert bounds_hold(p, history, gamma0, mu, lag=16).all()


@on_each_problem
def test_algorithm_3_keeps_the_estimate_above_f(p):
    history = solve(p, maxcor=0, safeguard=False, maxiter=100, history=True).history
    assert (history["phi"] >= history["fun"] - 1e-12).all()
    assert (np.diff(history["fun"]) <= 1e-12).all()
    assert history["weight"][-1] < 1e-2


@pytest.mark.parametrize("p", PROBLEMS[1:], ids=repr)
@pytest.mark.parametrize("knows_mu", [False, True])
@pytest.mark.parametrize("knows_L", [False, True])
def test_safeguard_alone_keeps_the_bound(p, knows_mu, knows_L, monkeypatch):
    def useless(self, base):
        """Moves only one variable, and not the most promising one."""
        slope = self._domain.projected_gradient(base.x, base.g)
        ranked = np.argsort(np.abs(slope))[-np.count_nonzero(slope) :]
        target, index = base.x.copy(), ranked[ranked.size // 2]
        target[index] -= slope[index] / p.L
        return target

    monkeypatch.setattr(BoxModel, "target", useless)
    mu = p.mu * knows_mu
    options = {
        "L": p.L if knows_L else None,
        "mu": mu,
        "maxiter": 300,
        "history": True,
        **TO_THE_END,
    }
    guarded, unguarded = (solve(p, safeguard=on, **options).history for on in (True, False))
    assert len(guarded["nit"]) == 300
    gamma0 = mu + (guarded["gamma"][0] - mu) / guarded["weight"][0]
    assert bounds_hold(p, guarded, gamma0, mu, lag=16).all()
    assert not bounds_hold(p, unguarded, gamma0, mu, lag=16).all()
    assert guarded["fun"][-1] - p.f_opt < (unguarded["fun"][-1] - p.f_opt) / 2


@pytest.mark.parametrize("mu", [0, 1])
def test_basic_is_algorithm_1(mu):
    p = PROBLEMS[0]
    x, v, gamma, expected = p.x0, p.x0, p.L, []
    for _ in range(30):
        alpha = np.roots([p.L, gamma - mu, -gamma]).max()
        y = x + gamma * alpha / (gamma + mu * alpha) * (v - x)
        g, gamma = p.gradient(y), alpha * mu + (1 - alpha) * gamma
        x = np.clip(y - g / p.L, p.bounds.lb, p.bounds.ub)
        v = np.clip(v - alpha / gamma * (g + mu * (v - y)), p.bounds.lb, p.bounds.ub)
        expected.append(x)
    assert_allclose(iterates(p, sa.gkr_basic, 30, L=p.L, mu=mu), expected, atol=1e-12)


@pytest.mark.parametrize("name", ["gkr_basic", "nesterov", "fista", "auslender_teboulle"])
def test_trusted_L_needs_no_values(name):
    p = PROBLEMS[0]
    fun, options = Recorded(p.value), {"L": p.L, "backtracking": False}
    result = minimize(
        fun, p.x0, jac=p.gradient, bounds=p.bounds, method=sa.METHODS[name], options=options
    )
    assert result.success
    assert_allclose(fun.points, [result.x])
    assert result.njev == result.nit


def test_L_doubles_and_never_falls():
    p = PROBLEMS[1]
    L = solve(p, sa.gkr_basic, L=1.0, history=True).history["L"]
    assert (np.diff(L) >= 0).all()
    assert (np.log2(L) % 1 == 0).all()
    assert np.log(solve(p, sa.gkr_basic, L=1.0, backtrack_factor=10).L) / np.log(
        10
    ) == pytest.approx(4)
    assert (np.diff(solve(p, sa.gkr_basic, L_decay=0.8, history=True).history["L"]) < 0).any()


def test_auslender_teboulle_projects_once_an_iteration():
    p = PROBLEMS[0]
    result = solve(p, sa.auslender_teboulle, L=p.L, backtracking=False, maxiter=40)
    assert result.nproj == 40 + 1  # and x0
