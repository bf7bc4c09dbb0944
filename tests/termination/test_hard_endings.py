"""Endings that are easy to get wrong: wide fits, edges, rounding, and functions with no minimum."""

import math

import numpy as np
import pytest
from scipy import special
from scipy.optimize import (
    Bounds,
    minimize,
    rosen,
    rosen_der,
)
from support import quadratic, random_hessian

from scipy_accel import fmin_l_bfgs_b, gkr_practical, sets


def test_fmin_leaves_as_little_as_minimize_beside_a_large_constant():
    def fun(x):
        return 1e10 + 1e6 * (x[0] - 20) ** 2 + rosen(x[1:]), np.r_[
            2e6 * (x[0] - 20), rosen_der(x[1:])
        ]

    assert fmin_l_bfgs_b(fun, [0, -1.2, 1])[1] - 1e10 < 1e-2


@pytest.mark.parametrize("n", [1, 2, 5])
def test_a_logarithm_has_no_minimum(n):
    def fun(x):
        return (x[1:] - 1) @ (x[1:] - 1) - np.log(x[0]), np.r_[-1 / x[0], 2 * (x[1:] - 1)]

    with np.errstate(all="ignore"):
        assert not minimize(fun, np.full(n, 2.0), jac=True, method=gkr_practical).success


def test_variables_that_creep_up_to_their_bounds_do_not_jam_the_model():
    for seed in range(150):
        rng = np.random.default_rng(seed)
        rotation, best = np.linalg.qr(rng.normal(size=(6, 6)))[0], rng.normal(size=6)
        weights = np.logspace(0, 5.3, 6)

        def fun(x, rotation=rotation, best=best, weights=weights):
            t = rotation @ (x - best)
            return weights @ (np.hypot(1, t) - 1), weights * t / np.hypot(1, t) @ rotation

        below, above = 10 ** rng.uniform(-1.5, 1, (2, 6))
        below[0] = above[1] = 0
        bounds, x0 = Bounds(best - below, best + above), best + 30 * rng.normal(size=6)
        result = minimize(fun, x0, jac=True, bounds=bounds, method=gkr_practical)
        assert result.success and result.nfev < 300, seed


@pytest.mark.parametrize("seed", range(6))
def test_a_steep_exact_fit_without_a_gradient_succeeds(seed):
    rng = np.random.default_rng(seed)
    best, root = rng.normal(size=10), np.linalg.cholesky(random_hessian(10, 1e6, seed))
    bounds, x0 = (
        Bounds(best - 10 ** rng.uniform(-1.5, 1, 10), np.inf),
        best + 30 * rng.normal(size=10),
    )
    result = minimize(
        lambda x: 1e4 * np.sum(((x - best) @ root) ** 2), x0, bounds=bounds, method=gkr_practical
    )
    assert result.success
    assert result.fun < 1e-9


def test_a_parabola_in_calendar_years_without_a_gradient():
    for seed in range(1000, 1080):
        rng = np.random.default_rng(seed)
        t = rng.uniform(-1, 1, 100)
        X, y = np.vander(2000 + 15 * t, 3), t * t - t + rng.standard_normal(100)
        result = minimize(
            lambda p, X=X, y=y: (X @ p - y) @ (X @ p - y) / 2, np.zeros(3), method=gkr_practical
        )
        assert result.fun < np.linalg.lstsq(np.vander(t, 3), y, rcond=None)[1][0] / 2 + 1e-3, seed


@pytest.mark.parametrize("n", [61, 250])
def test_calendar_years_among_many_variables(n):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        t, others = rng.uniform(-1, 1, 600), rng.normal(size=(600, n - 3))
        X, y = np.c_[np.vander(2005 + 15 * t, 3), others], 4 * t * t + rng.normal(size=600)
        least = np.linalg.lstsq(np.c_[np.vander(t, 3), others], y, rcond=None)[1][0] / 2

        def fun(b, X=X, y=y):
            return (X @ b - y) @ (X @ b - y) / 2, (X @ b - y) @ X

        result = minimize(fun, np.zeros(n), jac=True, method=gkr_practical)
        assert result.success
        assert result.fun < least + 1e-2


@pytest.mark.parametrize(("n", "is_measured"), [(600, True), (601, False)])
def test_the_message_says_when_the_curvature_is_an_estimate(n, is_measured):
    weights = np.linspace(1, 3, n)
    result = minimize(
        lambda x: (weights @ x**2, 2 * weights * x), np.ones(n), jac=True, method=gkr_practical
    )
    assert result.success
    assert ("ecrease left" in result.message) == is_measured
    assert ("estimate" in result.message) != is_measured


@pytest.mark.filterwarnings("ignore:The standard errors")
@pytest.mark.parametrize("measure_hessian", [False, True])
def test_a_long_step_does_not_end_where_the_terms_have_cancelled(measure_hessian):
    """With binomial data, the precision of a beta-binomial model runs off, and f rounds to 0."""
    for seed in range(20):
        y = np.random.default_rng(seed).binomial(25, 0.6, 60)

        def nll(b, y=y):
            a, c = np.exp(b[1]) * special.expit([b[0], -b[0]])
            return np.sum(special.betaln(a, c) - special.betaln(a + y, c + 25 - y))

        options = {"measure_hessian": measure_hessian}
        with np.errstate(all="ignore"):
            result = minimize(nll, np.zeros(2), method=gkr_practical, options=options)
        assert result.fun > nll([special.logit(y.mean() / 25), 12]) - 5, seed


def test_the_edge_of_a_region_of_nan_does_not_trap_the_run():
    trapped = []
    for seed in range(300):
        rng = np.random.default_rng(seed)
        rotation, x0 = np.linalg.qr(rng.normal(size=(3, 3)))[0], 10 * rng.normal(size=3)

        def fun(x, rotation=rotation, x0=x0, weights=(1, 1e2, 1e4)):
            t = rotation @ x
            f = weights @ (np.hypot(1, t) - 1) if abs(x).max() < 1.2 * abs(x0).max() else np.nan
            return f, weights * t / np.hypot(1, t) @ rotation

        result = minimize(fun, x0, jac=True, method=gkr_practical)
        trapped += [result.success] * bool(result.fun > 1e-3)
    assert trapped in ([], [False])  # One run in 1,000 still gives up, and says so.


@pytest.mark.parametrize("n", [3, 200])
def test_a_start_on_a_plateau_within_bounds(n):
    def fun(x):
        z = x.mean()
        return 1 - z**8, np.full(n, -8 * z**7 / n)

    result = minimize(fun, np.full(n, 2e-3), jac=True, bounds=[(-1, 1)] * n, method=gkr_practical)
    assert result.fun < 1e-6


@pytest.mark.parametrize("n", [20, 70, 700])
def test_one_saddle_among_many_slopes_of_0(n):
    weights = np.geomspace(1, 30, n - 1)

    def fun(x):
        rest = weights * x[1:]
        return (x[0] ** 2 - 1) ** 2 + rest @ x[1:], np.r_[4 * x[0] * (x[0] ** 2 - 1), 2 * rest]

    assert minimize(fun, np.zeros(n), jac=True, method=gkr_practical).fun < 1e-6


def test_a_warm_start_at_the_solution_takes_a_few_gradients():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(200, 15)), rng.poisson(3, 200)

    def nll(b, X=X):
        return (np.exp(1 + X @ b) - y * (X @ b)).sum() * 100

    first = minimize(nll, np.zeros(15), method=gkr_practical)
    again = minimize(nll, first.x, method=gkr_practical, options={"warm_start": first})
    assert again.success
    assert again.nfev <= 5 * 16
    other = minimize(
        nll, first.x, args=(X[::-1],), method=gkr_practical, options={"warm_start": first}
    )
    assert other.fun == pytest.approx(
        minimize(nll, first.x, args=(X[::-1],), method=gkr_practical).fun
    )


def saturating(error, reach):
    """Its second parameter runs off, so the checks look further out than the run went."""
    seen = []

    def fun(x):
        seen.append(x[1])
        if x[1] > reach:
            raise error
        return (x[0] - 1) ** 2 + np.exp(-x[1]), np.array([2 * (x[0] - 1), -np.exp(-x[1])])

    return fun, seen


@pytest.mark.parametrize("error", [np.linalg.LinAlgError, OverflowError])
def test_a_numerical_error_at_a_check_does_not_lose_the_fit(error):
    fun, seen = saturating(error, math.inf)
    plain = minimize(fun, [0, 0], jac=True, method=gkr_practical)
    reach = 1.2 * plain.x[1]
    assert max(seen) > reach
    result = minimize(saturating(error, reach)[0], [0, 0], jac=True, method=gkr_practical)
    assert result.success
    assert result.fun == plain.fun
    with pytest.raises(error):  # A step asked for this point.
        minimize(saturating(error, 3)[0], [0, 0], jac=True, method=gkr_practical)
    with pytest.raises(KeyError):
        minimize(saturating(KeyError, reach)[0], [0, 0], jac=True, method=gkr_practical)


def test_two_exponentials_that_nearly_cancel_are_drawn_apart():
    t = np.linspace(0, 320, 33)
    y = 0.375 + 1.94 * np.exp(-0.0129 * t) - 1.46 * np.exp(-0.0221 * t)
    y += 1e-3 * np.random.default_rng(0).normal(size=33)

    def fun(p):
        return ((p[0] + p[1] * np.exp(-p[3] * t) + p[2] * np.exp(-p[4] * t) - y) ** 2).sum()

    def jac(p):
        return np.array([fun(p + 1e-30j * e).imag * 1e30 for e in np.eye(5)])

    least = minimize(fun, [0.375, 1.94, -1.46, 0.0129, 0.0221], jac=jac, method=gkr_practical).fun
    for size in (100, 150, 200):
        with np.errstate(all="ignore"):
            result = minimize(fun, [1, size, -size, 0.0166, 0.0168], jac=jac, method=gkr_practical)
        assert result.fun < 1.01 * least, size


@pytest.mark.parametrize("seed", range(10))
def test_a_start_where_f_is_exactly_0_inside_a_set(seed):
    rng = np.random.default_rng(seed)
    best, H = rng.dirichlet(np.ones(5)), random_hessian(5, 100, seed)
    options = {"projection": sets.Simplex(best.sum())}
    result = minimize(
        lambda x: (x - best) @ H @ (x - best), best, method=gkr_practical, options=options
    )
    assert result.success


def test_a_flat_minimum_beside_a_large_constant_is_no_kink():
    for seed in range(100):
        rng = np.random.default_rng(seed)
        units, best = 10 ** rng.uniform(-4, 4, 4), rng.normal(size=4)
        rotation, weights = np.linalg.qr(rng.normal(size=(4, 4)))[0], 10 ** rng.uniform(0, 2, 4)

        def fun(x, A=rotation / units, b=rotation @ best, weights=weights):
            return 2e5 + weights @ (A @ x - b) ** 4 / 4

        assert minimize(fun, np.zeros(4), method=gkr_practical).success, seed


@pytest.mark.parametrize(
    "given", [{"bounds": [(-5, 5)] * 2}, {"options": {"projection": sets.Ball(5)}}]
)
def test_a_gtol_that_is_wider_than_the_set(given):
    options = given.get("options", {}) | {"gtol": 100, "ftol": 0}
    fun = quadratic(1e9 * np.eye(2), np.array([1.0, 2.0]))
    result = minimize(fun, [-1, -1], jac=True, method=gkr_practical, **given | {"options": options})
    assert result.success
    assert abs(result.jac).max() <= 200
