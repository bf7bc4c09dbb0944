"""Endings where the slope says nothing, and work past the default `gtol`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, minimize, rosen, rosen_der
from scipy.special import expit
from support import CENTRE, START, bowl, quadratic, random_hessian, value_of

import scipy_accel as sa
from scipy_accel import gkr_practical
from scipy_accel.regularizers import L1, GroupL2

with_and_without = pytest.mark.parametrize("jac", [True, None])


def solve(fun, x0, jac, **keywords):
    return minimize(fun if jac else value_of(fun), x0, jac=jac, method=gkr_practical, **keywords)


@with_and_without
@pytest.mark.parametrize("bounds", [[(0, None)], None])
@pytest.mark.parametrize("x0", [0.0, 1.0])
def test_standard_deviation_does_not_stay_at_zero(jac, bounds, x0):
    def nll(sd):  # a variance of 1.09 was seen, of which 1 is known noise
        v = 1 + sd[0] ** 2
        return 100 * (np.log(v) + 1.09 / v), 200 * sd * (1 / v - 1.09 / v**2)

    result = solve(nll, [x0], jac, bounds=bounds)
    assert result.success
    assert_allclose(abs(result.x), 0.3, atol=1e-3)


@with_and_without
@pytest.mark.parametrize("bounds", [[(0, None)], None])
def test_factors_that_start_at_zero(jac, bounds):
    A = np.outer([1.0, 2, 3], [2.0, 1, 1, 4])

    def fun(x):
        R = np.outer(x[:3], x[3:]) - A
        return (R * R).sum() / 2, np.r_[R @ x[3:], x[:3] @ R]

    assert solve(fun, np.zeros(7), jac, bounds=bounds).fun < 1e-6


def test_variables_that_start_alike_are_parted_without_a_gradient():
    def moments(x):
        return (x.sum() - 4) ** 2 + (x @ x - 10) ** 2

    result = minimize(moments, [0.5, 0.5], method=gkr_practical)
    assert_allclose(np.sort(result.x), [1, 3], atol=1e-3)


def test_a_minimum_with_a_slope_of_zero_costs_few_calls():
    result = solve(quadratic(random_hessian(30, 10), np.zeros(30)), np.zeros(30), True)
    assert (result.success, result.nit) == (True, 0)
    assert result.nfev <= 7


@pytest.mark.parametrize("limit", [{"maxiter": 5}, {"maxfun": 8}])
def test_a_limit_after_the_default_gtol_held_is_a_success(limit):
    def fun(x):
        return 1e-9 * rosen(x), 1e-9 * rosen_der(x)

    result = solve(fun, [-1.2, 1], True, options=limit | {"history": True})
    assert result.success
    assert "limit" in result.message
    assert result.fun == result.history["fun"].min()
    assert np.abs(fun(result.x)[1]).max() <= 1e-5
    assert result.fun < fun(np.array([-1.2, 1]))[0]
    assert solve(fun, [-1.2, 1], True, options=limit | {"gtol": 1e-12}).status == 1


def test_work_past_the_default_gtol_stays_in_proportion():
    n = 400
    load = np.full(n, 2 / n**2)

    def beam(x):  # a squared second difference, whose condition is about n⁴
        r = np.convolve(x, [-1, 2, -1], "same") - load
        return r @ r, 2 * np.convolve(r, [-1, 2, -1], "same")

    result = solve(beam, np.zeros(n), True)
    assert result.success
    assert result.nfev < 60


@pytest.mark.parametrize("height", [20, 100, 400, 700, 730])
def test_start_where_f_underflows(height):
    def fun(x):
        f = -np.exp(-height * x @ x)
        return f, -2 * height * x * f

    with np.errstate(under="ignore"):
        result = solve(fun, [0.6, 0.8], True, bounds=[(-1, 1)] * 2)
    assert result.success
    assert result.nfev < 100


def test_fmin_honours_explicit_values_that_equal_scipys_defaults():
    def tiny(x):
        return 1e-9 * rosen(x), 1e-9 * rosen_der(x)

    assert sa.fmin_l_bfgs_b(tiny, [0.0, 0.0], pgtol=1e-5)[2]["funcalls"] == 1
    assert_allclose(sa.fmin_l_bfgs_b(tiny, [0.0, 0.0])[0], 1, atol=1e-2)
    p = sa.problems.ridge(n=30)
    given = minimize(p.fun, p.x0, jac=True, method=gkr_practical, options={"maxcor": 10})
    assert_allclose(sa.fmin_l_bfgs_b(p.fun, p.x0, m=10)[0], given.x, rtol=0, atol=0)
    seen = []
    sa.fmin_l_bfgs_b(
        lambda x: seen.append(x[0]) or rosen(x), [0.0, 0], approx_grad=True, epsilon=1e-8, maxiter=0
    )
    assert seen == [0, 1e-8, 0]


@pytest.mark.parametrize("workers", [None, map])
def test_real_value_of_complex_type(workers):
    def fun(x):
        r = (x - CENTRE) * (1 + 2j)
        return np.vdot(r, r)

    result = minimize(fun, START, method=gkr_practical, options={"workers": workers})
    assert_allclose(result.x, CENTRE, atol=1e-5)
    with pytest.raises(ValueError, match="complex"):
        minimize(lambda x: bowl(x)[0] + 1j, START, method=gkr_practical)


@pytest.mark.parametrize("seed", range(10))
def test_budget_in_currency_units_without_a_gradient(seed):
    rng = np.random.default_rng(seed)
    best, x0 = 1e6 * rng.dirichlet(np.ones(3), 2)
    weights = rng.uniform(1, 30, 3)

    def fun(x):
        return 1e-3 * (weights @ ((x - best) / 1e6) ** 2 + 40 * (x.sum() / 1e6 - 1))

    budget = LinearConstraint(np.ones(3), 1e6, 1e6)
    assert_allclose(minimize(fun, x0, method=gkr_practical, constraints=budget).x, best, atol=1e3)


@pytest.mark.parametrize("weight", [1e-4, 1e-7])
@pytest.mark.parametrize("grouped", [False, True])
def test_tiny_weight_with_more_features_than_rows(weight, grouped):
    X, truth = np.random.default_rng(1).standard_normal((60, 150)), np.zeros(150)
    truth[:6] = 1, -2, 3, 1, -1, 2

    def fun(w):
        r = X @ (w - truth)
        return r @ r / 120, r @ X / 60

    h = GroupL2(np.arange(150) // 3, weight) if grouped else L1(weight)
    result = solve(fun, np.zeros(150), True, options={"regularizer": h, "history": True})
    assert_allclose(result.x, truth, atol=1e-2)
    assert result.nfev < 150
    assert (np.diff(result.history["fun"]) <= 0).all()


@pytest.mark.parametrize("name", ["fista", "nesterov", "gkr_basic"])
def test_momentum_survives_a_change_of_units(name):
    fun, paths = quadratic(random_hessian(10, 1e3), np.ones(10)), []
    for unit in (1.0, 2.0**30):

        def scaled(z, unit=unit):
            f, g = fun(z / unit)
            return f, g / unit

        options = {"L": 1e3 / unit**2, "maxiter": 80}
        result = minimize(scaled, np.zeros(10), jac=True, method=sa.METHODS[name], options=options)
        paths.append(result.fun)
    assert paths[1] <= 1.01 * paths[0]


def test_gradient_that_is_slightly_wrong_ends_soon():
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((100, 5)), rng.random(100) < 0.5
    for wobble in 1 + 0.02 * rng.standard_normal((20, 5)):

        def fun(w, wobble=wobble):
            data = (expit(X @ w) - y) @ X
            return np.logaddexp(0, X @ w).sum() - y @ X @ w + 5 * w @ w, data * wobble + 10 * w

        assert solve(fun, np.zeros(5), True).nfev < 100
