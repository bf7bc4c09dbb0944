"""Fits on which a success is easily claimed too soon, with and without an inactive constraint."""

import sys
import zlib
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import (
    LinearConstraint,
    NonlinearConstraint,
    least_squares,
    linprog,
    minimize,
    rosen,
    rosen_der,
)
from scipy.special import gammaln
from support import CENTRE, START, Recorded, bowl, value_of

from scipy_accel import augmented_lagrangian, gkr_practical

sys.path.append(str(Path(__file__).parents[2] / "examples" / "benchmarks"))
import everyday_fits

BALL = NonlinearConstraint(lambda x: x @ x, -np.inf, 1e8, jac=lambda x: 2 * x[None])


@pytest.fixture(params=[(), BALL], ids=["free", "in a huge ball"])
def solve(request):
    def solve(fun, x0, jac=True, method=gkr_practical, **more):
        with np.errstate(all="ignore"):
            fun = fun if jac else value_of(fun)
            return minimize(fun, x0, jac=jac, method=method, constraints=request.param, **more)

    return solve


def factors(x):
    """0 is a saddle, and the minimum is 0."""
    R = np.outer(x[:2], x[2:]) - np.outer([1.0, 3], [2.0, 1, 4])
    return (R * R).sum(), 2 * np.r_[R @ x[2:], x[:2] @ R]


@pytest.mark.parametrize("form", everyday_fits.FORMS)
def test_everyday_fits(form):
    ours, theirs, _ = everyday_fits.race(form, seed=0, draws=1)
    assert ours == Counter(right=theirs.total())


@pytest.mark.parametrize("jac", [True, None])
def test_parabola_in_calendar_years_from_zero(jac):
    for seed in range(15):
        rng = np.random.default_rng(seed)
        t = rng.uniform(-1, 1, 100)
        X, y = np.vander(2000 + 15 * t, 3), t * t - t + rng.standard_normal(100)

        def fun(p, X=X, y=y):
            return (X @ p - y) @ (X @ p - y) / 2, (X @ p - y) @ X

        result = minimize(fun if jac else value_of(fun), np.zeros(3), jac=jac, method=gkr_practical)
        assert result.success
        assert result.fun <= np.linalg.lstsq(np.vander(t, 3), y, rcond=None)[1][0] / 2 + 1e-3


@pytest.mark.parametrize("n", [8, 40])
def test_two_columns_that_agree_to_five_digits(n):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        X, y = rng.standard_normal((300, n)), rng.standard_normal(300)
        y += X[:, 0]
        least = np.linalg.lstsq(X, y, rcond=None)[1][0] / 2
        X[:, 0] = X[:, 1] + 1e-5 * X[:, 0]

        def fun(p, X=X, y=y):
            return (X @ p - y) @ (X @ p - y) / 2, (X @ p - y) @ X

        assert minimize(fun, np.zeros(n), jac=True, method=gkr_practical).fun <= least + 1e-3


@pytest.mark.parametrize("method", [gkr_practical, augmented_lagrangian])
def test_saddle_is_left(solve, method):
    result = solve(factors, np.zeros(5), method=method)
    assert result.success
    assert result.fun < 1e-6


@pytest.mark.parametrize("maxiter", range(1, 8))
def test_limit_does_not_return_to_the_saddle(solve, maxiter):
    values = []
    result = solve(
        factors,
        np.zeros(5),
        callback=lambda intermediate_result: values.append(intermediate_result.fun),
        options={"maxiter": maxiter},
    )
    assert result.fun == min(values) < factors(np.zeros(5))[0]
    assert result.success == (result.optimality <= 1e-5)


@pytest.mark.parametrize("method", [gkr_practical, augmented_lagrangian])
def test_noise_without_a_gradient(solve, method):
    for seed in range(6):

        def noisy(x, seed=seed):
            return bowl(x)[0] + 1e-3 * (zlib.crc32(x.tobytes(), seed) / 2**31 - 1), None

        result = solve(noisy, START, None, method)
        assert result.success
        assert bowl(result.x)[0] < 3e-2


@pytest.mark.parametrize("method", [gkr_practical, augmented_lagrangian])
def test_wrong_gradient_is_blamed(solve, method):
    result = solve(lambda x: (bowl(x)[0], -bowl(x)[1]), START, method=method)
    assert "gradient contradicts" in result.message


def test_gradient_that_lacks_a_term_is_blamed(solve):
    result = solve(lambda x: (rosen(x), rosen_der(x) + np.array([2 - 2 * x[0], 0])), [-1.2, 1])
    assert "gradient contradicts" in result.message


@pytest.mark.parametrize("jac", [True, None])
def test_plateau_is_left(solve, jac):
    t = np.array([1.0, 2, 4, 6, 9])
    y = 200 * (1 - np.exp(-t / 2))

    def fun(p):  # the first steps send the rate to where its exponential vanishes
        r = p[0] * (1 - np.exp(-p[1] * t)) - y
        return r @ r, 2 * r @ np.c_[1 - np.exp(-p[1] * t), p[0] * t * np.exp(-p[1] * t)]

    for x0 in [1, 1], [2, 0.8], [1, 2]:
        assert_allclose(solve(fun, x0, jac).x, [200, 0.5], rtol=1e-3)


@pytest.mark.parametrize("jac", [True, None])
def test_parameter_that_does_not_matter_is_named(solve, jac):
    def fun(x):
        return bowl(x[:3])[0], np.r_[bowl(x[:3])[1], 0]

    assert "hardly depends on x[3] " in solve(fun, [*START, 1], jac).message
    assert "hardly" not in solve(bowl, START, jac).message


@pytest.mark.parametrize("jac", [True, None])
def test_small_sum_of_squares_is_judged_by_its_own_size(jac):
    t = np.linspace(0, 1.2, 25)
    truth = np.array([0.1, 1, 0.9, 3, 1.6, 5])

    def model(p):
        return np.exp(-np.outer(t, p[1::2])) @ p[::2]

    y = model(truth) + 1e-6 * np.random.default_rng(0).standard_normal(25)

    def fun(p):
        E, r = np.exp(-np.outer(t, p[1::2])), model(p) - y
        return r @ r, 2 * np.c_[r @ E, -(r * t) @ E * p[::2]].ravel()

    x0 = [0.5, 0.7, 3.6, 4.2, 4, 6.3]
    result = minimize(fun if jac else value_of(fun), x0, jac=jac, method=gkr_practical)
    assert result.fun <= fun(truth)[0]


def test_large_constant_and_a_high_start():
    def fun(x):
        return 1e9 * (x[0] * x[1] - 2) ** 2 + 200 * (x[1] - 1) ** 2 + 1e10

    assert minimize(fun, [1.0, 1.3], method=gkr_practical).fun - 1e10 < 0.01


@pytest.mark.parametrize("options", [{}, {"measure_hessian": True}])
@pytest.mark.filterwarnings("ignore:The standard errors")
def test_region_of_rounding_noise_is_not_trusted(options):
    for seed in range(25):
        counts = np.random.default_rng(seed).binomial(40, 0.5, 60)  # so the size runs to infinity

        def nll(p, y=counts):
            mean, size = np.exp(p)
            terms = gammaln(y + size) - gammaln(size) - gammaln(y + 1)
            return -(
                terms + size * np.log(size / (size + mean)) + y * np.log(mean / (size + mean))
            ).sum()

        with np.errstate(all="ignore"):
            result = minimize(nll, [0.0, 0.0], method=gkr_practical, options=options)
        mean = counts.mean()
        poisson = (mean - counts * np.log(mean) + gammaln(counts + 1)).sum()
        assert abs(result.fun - poisson) < 0.05
        assert np.exp(result.x[0]) == pytest.approx(mean, abs=0.2)


def test_function_that_stops_working_on_a_plane():
    for seed in range(20):
        fun = Recorded(lambda x: bowl(x)[0])
        plane = LinearConstraint(np.random.default_rng(seed).standard_normal(3), 0.4, 0.4)
        result = minimize(
            lambda x, fun=fun: np.nan if fun.points else fun(x),
            START,
            jac=lambda x: bowl(x)[1],
            method=gkr_practical,
            constraints=plane,
        )
        assert "not finite" in result.message


@pytest.mark.parametrize("method", [gkr_practical, augmented_lagrangian])
def test_small_gradient_with_no_minimum(method):
    result = minimize(
        lambda x: (-np.sqrt(x).sum(), -0.5 / np.sqrt(x)),
        [2.0, 1.0],
        jac=True,
        method=method,
        bounds=[(0.01, None)],
        constraints=NonlinearConstraint(np.prod, 1, np.inf),
    )
    assert result.status == 2


def test_steps_that_underflow_raise_nothing():
    either = NonlinearConstraint(np.prod, 0, 0, jac=lambda x: x[::-1][None])
    result = minimize(
        lambda x: (x @ (x * [1, 10]), x * [2, 20]),
        [1.0, 2.0],
        jac=True,
        method=gkr_practical,
        constraints=either,
        options={"tol": 0, "maxiter": 1200},
    )
    assert result.fun < 1e-12


@pytest.mark.parametrize("constant", [0, 1e5])
@pytest.mark.parametrize("i", range(3))
def test_interval_posed_as_a_constraint(constant, i):
    """From the minimum of the bowl, where the constraint has no slope."""
    top, calls = constant + 0.5, []
    for as_dict in (False, True):
        nll = Recorded(lambda x: 1e3 * bowl(x)[0] + constant)
        limit = NonlinearConstraint(nll, -np.inf, top)
        if as_dict:
            limit = {"type": "ineq", "fun": lambda x, nll=nll: top - nll(x)}
        result = minimize(lambda x: x[i], CENTRE, method=gkr_practical, constraints=limit)
        assert result.success
        assert CENTRE[i] - result.x[i] == pytest.approx(1e-3**0.5 / (i + 1), rel=1e-3)
        assert np.abs(nll.points).max() < 100
        calls.append(len(nll.points))
    assert max(calls) <= min(2 * min(calls), 300)


@pytest.mark.parametrize("n", [2, 5, 80])
def test_a_start_at_an_exact_zero_of_f(n):
    assert minimize(rosen, np.ones(n), method=gkr_practical).success


@pytest.mark.parametrize("has_gradient", [True, False])
def test_a_start_where_only_variables_in_large_units_are_off(has_gradient):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        units = np.r_[10 ** rng.uniform(6, 9, 2), np.ones(3)]
        x0 = units * (3 + rng.standard_normal(5) * [1, 1, 1e-7, 1e-7, 1e-7])
        jac = (lambda x, u=units: 2 * (x / u - 3) / u) if has_gradient else None
        result = minimize(
            lambda x, u=units: 1 + sum((x / u - 3) ** 2), x0, jac=jac, method=gkr_practical
        )
        assert result.fun < 1 + 1e-6


@pytest.mark.parametrize("ftol", [None, 1e-1])
def test_a_redundant_parameter_is_not_followed_to_an_underflow(ftol):
    features = np.array([[1, 1, 1], [1, 1, 0], [1, 0, 1], [1, 0, 0], [1, 0, 0]])
    for mean in np.linspace(0.2, 0.4, 21):
        means = np.array([1, mean, 0.5])

        def fun(x, means=means):
            log_total = np.log(np.exp(features @ x).sum())
            return log_total - means @ x, np.exp(features @ x - log_total) @ features - means

        result = minimize(fun, np.zeros(3), jac=True, method=gkr_practical, options={"ftol": ftol})
        assert result.success
        assert abs(result.x[0]) < 10
        assert "x[1]" not in result.message


def test_a_valley_that_narrows_until_no_step_fits_is_no_success():
    """Two exponentials become a parabola only as their amplitudes go to infinity."""
    t = np.linspace(0, 1, 20)
    y = 1 - t * t + 0.05 * np.cos(19 * np.pi * t)

    def fun(b):
        E = np.exp(-np.outer(t, b[3:]))
        r = b[0] + E @ b[1:3] - y
        return r @ r, 2 * np.r_[r.sum(), r @ E, -b[1:3] * (r * t @ E)]

    result = minimize(fun, [1, 1, -1, 1, 2], jac=True, method=gkr_practical)
    least = np.linalg.lstsq(np.vander(t, 3), y, rcond=None)[1][0]
    assert not result.success or result.fun < least + 1e-7


def test_a_gradient_that_stays_large_on_a_kink_is_no_failure():
    for seed in range(60):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(30, 2))
        y = X.sum(axis=1) + rng.normal(size=30)

        def fun(b, X=X, y=y):
            return abs(X @ b - y).sum(), np.sign(X @ b - y) @ X

        result = minimize(fun, np.zeros(2), jac=True, method=gkr_practical)
        least = -linprog(-y, A_eq=X.T, b_eq=np.zeros(2), bounds=(-1, 1)).fun
        assert result.success and result.fun < least + 1e-3


def test_a_close_fit_of_large_terms_is_followed_along_its_valley_without_a_gradient():
    t, truth = np.linspace(7.5, 12.3, 60), np.array([-2500, 47, 0.93])

    def model(b):
        return b[0] * (b[1] + t) ** (-1 / b[2])

    for seed in range(12):
        rng = np.random.default_rng(seed)
        y = model(truth) + 2e-3 * rng.normal(size=t.size)
        x0 = np.array([-1500, 45, 0.85]) * (1 + 0.02 * rng.normal(size=3))
        with np.errstate(all="ignore"):
            peer = least_squares(lambda b, y=y: model(b) - y, truth, x_scale="jac", gtol=1e-15)
            result = minimize(lambda b, y=y: np.sum((model(b) - y) ** 2), x0, method=gkr_practical)
        assert result.fun < 1.01 * 2 * peer.cost


def test_one_quick_step_does_not_end_a_slow_exact_fit():
    t = np.linspace(0, 1.15, 24)
    y = np.exp(-np.outer(t, [1, 3, 5])) @ [0.1, 0.9, 1.5]

    def fun(b):
        E = np.exp(-np.outer(t, b[3:]))
        r = E @ b[:3] - y
        return r @ r, 2 * np.r_[r @ E, -b[:3] * (r * t @ E)]

    early = 0
    for seed in range(40):
        x0 = [1.2, 5.6, 6.5, 0.3, 5.5, 7.6] * (
            1 + 0.01 * np.random.default_rng(seed).normal(size=6)
        )
        result = minimize(fun, x0, jac=True, method=gkr_practical)
        rates_have_merged = np.diff(np.sort(result.x[3:])).min() < 0.1
        early += result.fun > 1e-13 and not rates_have_merged
    assert early <= 1  # About one in 200 falls quickly enough through its last several steps.


@pytest.mark.parametrize("jac", [True, None])
def test_a_start_near_a_bound_is_not_as_good_as_on_it(solve, jac):
    def fun(x):
        return 1e-9 * (x[0] - 800) ** 2 / 2 - 1e-3, 1e-9 * (x - 800)

    assert_allclose(solve(fun, [801.0], jac, bounds=[(800, None)]).x, 800, atol=0.2)
