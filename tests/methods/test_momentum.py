"""Nesterov's schemes and the secant method, against their recurrences and theorems."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from support import (
    CENTRE,
    START,
    Recorded,
    bowl,
    iterates,
    solve,
)

import scipy_accel as sa

RIDGE, BOXED = sa.problems.ridge(n=30, L=1e3), sa.problems.box_quadratic(40, 1e3)
WORST = sa.problems.worst_function(300)
on_each_problem = pytest.mark.parametrize("p", [RIDGE, BOXED, WORST], ids=repr)


def errors(p, method, **options):
    history = solve(p, method, maxiter=120, history=True, gtol=1e-9, ftol=0, **options).history
    assert len(history["nit"]) > 20
    return history, history["fun"] - p.f_opt - 1e-12, np.sum((p.x0 - p.x_opt) ** 2)


def project(p, x):
    return x if p.bounds is None else np.clip(x, p.bounds.lb, p.bounds.ub)


@on_each_problem
@pytest.mark.parametrize("line_search", [False, True])
@pytest.mark.parametrize(("knows_mu", "share"), [(False, 1), (True, 1), (True, 0.05)])
def test_theorems_2_6_6_and_2_6_7(p, line_search, knows_mu, share):
    L, mu, gamma0 = p.L, p.mu * knows_mu, share * p.L
    options = {"line_search": line_search, "gamma0": gamma0, "keep_feasible": False}
    history, error, distance = errors(p, sa.nesterov, L=L, mu=mu, **options)
    k = history["nit"]
    linear = (1 - np.sqrt(mu / L)) ** k
    weight = np.minimum(linear, 4 * L / (2 * np.sqrt(L) + k * np.sqrt(gamma0)) ** 2)
    assert (history["weight"] <= weight * (1 + 1e-12)).all()
    assert (error <= history["weight"] * (p.value(p.x0) - p.f_opt + gamma0 / 2 * distance)).all()
    if share == 1 and p.bounds is None:
        assert (error <= L * np.minimum(linear, 4 / (k + 2) ** 2) * distance).all()


@on_each_problem
@pytest.mark.parametrize("mu", [0, 1e-5])
def test_general_and_constant_step_schemes_agree(p, mu):
    alpha = np.roots([p.L, p.L - mu, -p.L]).max()
    x, y, expected = p.x0, p.x0, []
    for _ in range(25):
        x, previous = project(p, y - p.gradient(y) / p.L), x
        alpha, old = np.roots([1, alpha**2 - mu / p.L, -(alpha**2)]).max(), alpha
        y = x + old * (1 - old) / (old**2 + alpha) * (x - previous)
        expected.append(x)
    options = {"L": p.L, "mu": mu, "keep_feasible": False}
    assert_allclose(iterates(p, sa.nesterov, 25, **options), expected, atol=1e-11)
    general = iterates(p, sa.nesterov, 25, line_search=True, maxls=1, **options)
    assert_allclose(general, expected, atol=1e-11)


@pytest.mark.parametrize("mu", [0, 0.1])
def test_gkr_basic_without_bounds_is_nesterov(mu):
    a, b = (iterates(RIDGE, m, 50, L=RIDGE.L, mu=mu) for m in (sa.gkr_basic, sa.nesterov))
    assert_allclose(a, b, atol=1e-12)


@on_each_problem
def test_fista_is_the_1983_sequence(p):
    x, y, lam, expected = p.x0, p.x0, 1, []
    for _ in range(25):
        x, previous = project(p, y - p.gradient(y) / p.L), x
        lam, old = (1 + np.sqrt(1 + 4 * lam**2)) / 2, lam
        y = x + (old - 1) / lam * (x - previous)
        expected.append(x)
    assert_allclose(iterates(p, sa.fista, 25, L=p.L, keep_feasible=False), expected, atol=1e-11)


@on_each_problem
@pytest.mark.parametrize("knows_L", [False, True])
def test_fista_bound(p, knows_L):
    history, error, distance = errors(p, sa.fista, L=p.L if knows_L else None, keep_feasible=False)
    L = np.maximum.accumulate(history["L"])
    assert (error <= 2 * L * distance / history["nit"] ** 2).all()
    assert (np.diff(history["L"]) < 0).any() != knows_L


@pytest.mark.parametrize("method", [sa.nesterov, sa.fista, sa.secant_nesterov])
def test_only_the_published_form_leaves_the_set(method):
    def leaves(**options):
        fun = Recorded(BOXED.fun)
        result = minimize(
            fun, BOXED.x0, jac=True, bounds=BOXED.bounds, method=method, options=options
        )
        assert_allclose(result.x, BOXED.x_opt, atol=1e-3)
        assert result.x.min() >= 0
        return np.min(fun.points) < 0

    assert leaves(keep_feasible=False)
    assert not leaves()


@pytest.mark.parametrize("method", [sa.nesterov, sa.fista])
@pytest.mark.parametrize("restart", ["gradient", "function", 100])
def test_restarts_pay_when_mu_is_unknown(method, restart):
    options = {"L": RIDGE.L, "gtol": 1e-8, "ftol": 0}
    restarted = solve(RIDGE, method, restart=restart, **options)
    assert restarted.success
    assert restarted.nit < solve(RIDGE, method, **options).nit / 2


@pytest.mark.parametrize(
    ("restart", "mu", "period"), [(7, 0, 7), ("fixed", 0.5, 127), ("fixed", 0, 32)]
)
def test_restart_periods(restart, mu, period):
    history = solve(RIDGE, sa.fista, L=RIDGE.L, mu=mu, restart=restart, history=True).history
    assert_allclose(history["nit"][np.isinf(history["gamma"])][:2], [period, 2 * period])


@pytest.mark.parametrize("name", ["gkr_basic", "gkr_enhanced", "auslender_teboulle", "nesterov"])
def test_estimated_mu_pays(name):
    options = {"L": RIDGE.L, "gtol": 1e-8, "ftol": 0}
    auto = solve(RIDGE, sa.METHODS[name], mu="auto", **options)
    assert auto.success
    assert auto.nit < 0.8 * solve(RIDGE, sa.METHODS[name], **options).nit
    assert 0 < auto.mu < 10
    assert auto.gap == np.inf


def test_estimated_mu_works_in_every_method(run):
    result = run(bowl, START, mu="auto")
    assert result.success
    assert 0 < result.mu <= 9
    assert_allclose(result.x, CENTRE, atol=1e-3)


def algorithm_2a(p, mu, count):
    L, x, v, gamma, last, resets = p.L, p.x0, p.x0, mu or p.L, np.inf, 0
    for _ in range(count):
        beta = 2 * gamma / (gamma - mu + np.sqrt((gamma - mu) ** 2 + 4 * L * gamma))
        gamma_F = mu + (1 - beta) * (gamma - mu)
        y = x - beta / (gamma + beta * mu) * gamma * (x - v)
        g = p.gradient(y)
        x = y - g / L
        v = ((1 - beta) * gamma * v + beta * mu * y - beta * g) / gamma_F
        secant = g @ (y - v) / ((y - v) @ (y - v))
        if secant < 0:
            gamma, resets = beta**2 * mu or gamma_F * min(1 / L**2, 1e-6), resets + 1
        elif gamma_F > mu:
            gamma = secant / (secant + gamma_F) * gamma_F
        else:
            gamma = min(secant, gamma_F) if gamma_F < mu and secant > last else gamma_F
        last = secant
        yield x, resets


@pytest.mark.parametrize("mu", [0, 0.1])
def test_algorithms_2a_and_2b_agree(mu):
    expected, resets = zip(*algorithm_2a(RIDGE, mu, 250), strict=True)
    assert resets[-1] > 0
    found = iterates(RIDGE, sa.secant_nesterov, 250, L=RIDGE.L, mu=mu, backtracking=False)
    assert_allclose(found, expected, atol=1e-8)


@on_each_problem
@pytest.mark.parametrize("knows_mu", [False, True])
def test_secant_guarantee_47(p, knows_mu):
    mu = p.mu * knows_mu
    history, error, distance = errors(p, sa.secant_nesterov, L=p.L, mu=mu, keep_feasible=False)
    first = p.value(p.x0) - p.f_opt + (mu or p.L) / 2 * distance
    assert (error <= history["weight"] * first).all()


@pytest.mark.parametrize("unit", [1e-9, 1e100])
def test_secant_resets_survive_any_scale(unit):
    def fun(x):
        return tuple(unit * part for part in RIDGE.fun(x))

    options = {"L": unit * RIDGE.L, "backtracking": False, "gtol": 1e-11 * unit, "ftol": 0}
    result = minimize(fun, RIDGE.x0, jac=True, method=sa.secant_nesterov, options=options)
    assert result.success
    assert result.nit < 1500


@on_each_problem
def test_nesterov_2007_bound(p):
    history, error, distance = errors(p, sa.nesterov_2007)
    A = 1 / history["gamma"]
    assert (error <= distance / (2 * A)).all()
    assert (history["nit"] ** 2 / (2 * np.maximum.accumulate(history["L"])) <= A).all()
    assert {-1, 1} <= set(np.sign(np.diff(history["L"])))


def test_nesterov_2007_needs_no_values():
    result = minimize(
        BOXED.value, BOXED.x0, jac=BOXED.gradient, bounds=BOXED.bounds, method=sa.nesterov_2007
    )
    assert result.success
    assert result.nfev <= 2
    assert 3 < result.njev / result.nit < 5


@pytest.mark.parametrize("restart", [10, "gradient", "function", "fixed"])
def test_general_scheme_survives_a_restart_with_a_trusted_L(restart):
    p = sa.problems.ridge(n=20, L=100.0)
    options = {"L": p.L, "backtracking": False, "line_search": True, "restart": restart}
    assert_allclose(solve(p, sa.nesterov, **options).x, p.x_opt, atol=1e-3)


def test_nesterov_2007_keeps_an_exact_minimiser():
    rng = np.random.default_rng(2)
    X = rng.standard_normal((200, 20))
    X *= np.sign(X @ rng.standard_normal(20))[:, None]

    def squared_hinge(w):
        short = np.maximum(1 - X @ w, 0)
        return short @ short / 2, -short @ X

    p = sa.problems.Problem("hinge", squared_hinge, np.zeros(20))
    result = solve(p, sa.nesterov_2007, gtol=1e-9, ftol=0, history=True)
    assert result.fun < 1e-15
    assert (np.diff(result.history["gamma"]) < 0).all()
