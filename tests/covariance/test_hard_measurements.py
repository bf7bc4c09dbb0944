"""Where differences mislead, each error is right, or withheld with a warning."""

import warnings
import zlib

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import OptimizeWarning, minimize
from scipy.special import expit
from support import quadratic, random_hessian, value_of

from scipy_accel import gkr_practical
from scipy_accel._covariance import second_order
from scipy_accel._covariance.valley import along_floor

with_and_without = pytest.mark.parametrize("jac", [True, None])
HESSIAN = random_hessian(4, 30)
ERRORS = np.sqrt(np.linalg.inv(HESSIAN).diagonal())
BOWL = quadratic(HESSIAN, np.arange(1.0, 5))


def fit(fun, x0, jac, options=None, **keywords):
    options = {"measure_hessian": True, **(options or {})}
    objective = fun if jac else value_of(fun)
    return minimize(objective, x0, jac=jac, method=gkr_practical, options=options, **keywords)


@with_and_without
@pytest.mark.parametrize("largest", [1e3, 1e6, 5e7])
def test_one_large_count_does_not_lengthen_the_other_steps(jac, largest):
    counts = np.array([largest, 5, 12, 30])
    result = fit(
        lambda b: (np.sum(np.exp(b) - counts * b), np.exp(b) - counts), np.log(counts) + 0.2, jac
    )
    assert_allclose(result.standard_errors, counts**-0.5, rtol=0.04)


@pytest.mark.parametrize("noise", [1e-6, 1e-3, 1e-1])
def test_noise_gives_right_errors_or_none(noise):
    measured = 0
    for seed in range(10):

        def fun(x, seed=seed):
            f = BOWL(x)[0]
            return f + 0.01 * f * f + noise * (zlib.crc32(x.tobytes(), seed) / 2**31 - 1), None

        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            errors = fit(fun, np.zeros(4), None).standard_errors
        finite = np.isfinite(errors)
        assert_allclose(errors[finite], ERRORS[finite], rtol=0.1)
        assert finite.all() != bool(caught)
        measured += finite.all()
    assert measured >= {1e-6: 10, 1e-3: 8, 1e-1: 0}[noise]


@with_and_without
def test_a_separated_category_spares_the_other_errors(jac):
    rng = np.random.default_rng(0)
    X = np.c_[np.ones(90), rng.normal(size=90), np.arange(90) < 8]
    y = (rng.random(90) < expit(X[:, 1])) | (X[:, 2] == 1)

    def nll(b):
        return np.logaddexp(0, np.where(y, -1, 1) * (X @ b)).sum(), (expit(X @ b) - y) @ X

    with pytest.warns(OptimizeWarning, match=r"of x\[2\] are inf.*running off to infinity"):
        result = fit(nll, np.zeros(3), jac)
    rest, p = X[8:, :2], expit(X[8:] @ result.x)
    exact = np.sqrt(np.linalg.inv(rest.T * (p * (1 - p)) @ rest).diagonal())
    assert_allclose(result.standard_errors[:2], exact, rtol=0.02)
    propagated = np.sqrt(result.hess_inv.todense().diagonal())
    assert_allclose(propagated[:2], exact, rtol=0.02)
    assert propagated[2] > 1e9


@with_and_without
@pytest.mark.parametrize("x0", [[1, 0], [0, 1]])
@pytest.mark.parametrize("scatter", [0, 1e-14, 1e-9])
def test_a_line_through_almost_exact_points(jac, x0, scatter):
    X = np.c_[np.ones(8), np.arange(8.0)]
    y = X[:, 1] + scatter * np.cos(5 * X[:, 1])
    result = fit(lambda b: (np.sum((X @ b - y) ** 2) / 2, (X @ b - y) @ X), x0, jac)
    assert_allclose(result.covariance, np.linalg.inv(X.T @ X), rtol=0.02)


@with_and_without
def test_a_constraint_that_follows_from_the_others(jac):
    A = np.array([[1.0, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0], [0, 1, 0, 1]])
    sums = {"type": "eq", "fun": lambda x: A @ x - A @ [1.1, 2.3, 2.7, 4.4]}
    free = np.array([1.0, -1, -1, 1])
    result = fit(BOWL, np.ones(4), jac, constraints=sums)
    assert_allclose(result.standard_errors, (free @ HESSIAN @ free) ** -0.5, rtol=0.02)


@with_and_without
def test_an_inequality_that_is_nearly_met_ties_nothing(jac):
    limit = {"type": "ineq", "fun": lambda x: 10.002 - x.sum()}
    result = fit(BOWL, np.full(4, 5.0), jac, constraints=limit)
    assert_allclose(result.standard_errors, ERRORS, rtol=0.02)


def test_the_gradient_of_the_mean_beside_the_sum():
    with pytest.warns(OptimizeWarning, match="200 times the curvature that `jac`"):
        result = fit(lambda x: (BOWL(x)[0], BOWL(x)[1] / 200), np.zeros(4), True)
    assert np.isnan(result.standard_errors).all()


def test_a_fixed_variable_does_not_spoil_a_propagation():
    result = fit(BOWL, np.zeros(4), True, bounds=[(0, 0)] + [(None, None)] * 3)
    exact = np.linalg.inv(HESSIAN[1:, 1:]).sum()
    assert np.ones(4) @ result.hess_inv.todense() @ np.ones(4) == pytest.approx(exact, rel=1e-3)


def test_a_lack_of_memory_keeps_the_fit(monkeypatch):
    def refuse(*_):
        raise MemoryError

    monkeypatch.setattr(second_order, "from_model", refuse)
    with pytest.warns(OptimizeWarning, match="no memory"):
        result = fit(BOWL, np.zeros(4), True)
    assert result.success
    assert_allclose(result.x, np.arange(1, 5), atol=1e-4)


def test_no_factorisation_begins_that_would_overrun_maxtime(monkeypatch):
    monkeypatch.setattr(second_order, "TIMED_SIZE", 2)  # which foretells hours
    with pytest.warns(OptimizeWarning, match="maxtime"):
        result = fit(lambda x: (x @ x, 2 * x), np.ones(2000), True, {"maxtime": 100})
    assert result.success


@with_and_without
def test_counts_of_billions_give_right_errors_or_nan(jac):
    for seed in range(25):
        rng = np.random.default_rng(seed)
        counts = np.r_[10 ** rng.uniform(9, 11), rng.integers(3, 30, 3)]

        def nll(b, counts=counts):
            return np.exp(b).sum() - counts @ b, np.exp(b) - counts

        with warnings.catch_warnings(action="ignore"):
            errors = fit(nll, np.log(counts) + rng.normal(0, 0.5, 4), jac).standard_errors
        finite = np.isfinite(errors)
        assert_allclose(errors[finite], counts[finite] ** -0.5, rtol=0.1)


@pytest.mark.parametrize("seed", [1, 2, 6])
def test_a_narrow_curved_valley_is_measured_along_its_floor(seed):
    t = np.linspace(7.4, 12.3, 154)

    def model(b):  # that of NIST's Bennett5
        return b[0] * (b[1] + t) ** (-1 / b[2])

    y = model([-2523.5, 46.737, 0.93218]) + 1.86e-3 * np.random.default_rng(seed).normal(size=154)
    result = fit(lambda b: (((model(b) - y) ** 2).sum(), None), [-2000, 50, 0.8], None)
    jacobian = np.array([model(result.x + step).imag for step in 1e-30j * np.eye(3)]) * 1e30
    exact = np.linalg.norm(np.linalg.pinv(jacobian), axis=0) / 2**0.5
    assert_allclose(result.standard_errors, exact, rtol=0.1)


@with_and_without
@pytest.mark.filterwarnings("ignore:The standard errors")
def test_the_factors_of_a_product_get_no_finite_error_by_chance(jac):
    t = np.linspace(0, 5, 40)
    for seed in range(12):
        y = 3 * np.exp(-0.8 * t) + 0.5 + 1e-3 * np.random.default_rng(seed).normal(size=40)

        def fun(b, y=y):
            r = (b[0] * b[3] * (fall := np.exp(-b[1] * t)) + b[2] - y) * 1e3
            rows = b[3] * fall, -b[0] * b[3] * t * fall, 1 + 0 * t, b[0] * fall
            return r @ r / 2, np.array(rows) @ r * 1e3

        errors = fit(fun, [1, 1, 0, 2], jac).standard_errors
        assert list(np.isfinite(errors)) == [False, True, True, False]


@pytest.mark.filterwarnings("ignore:The standard errors")
def test_steps_that_are_far_too_long_do_not_displace_the_centre():
    for seed in range(60):
        rng = np.random.default_rng(seed)

        def fun(x, rng=rng):
            return 10 * (np.exp(x) - x).sum() + 2e-5 * rng.normal(), None

        errors = fit(fun, [3.0, -2.0, 1.0], None).standard_errors
        assert_allclose(errors, 0.1**0.5, rtol=0.05)


def test_a_valley_with_no_other_direction_gives_no_row():
    assert along_floor(None, np.zeros(1), np.empty((0, 1)), np.ones(1), 1.0) is None


@pytest.mark.parametrize("coarse", ["noise", "single"])
def test_coarse_values_call_no_determined_variable_undetermined(coarse):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        A, centre = np.linalg.qr(rng.normal(size=(5, 5)))[0], rng.normal(size=5)
        weights = np.geomspace(1, 1e6, 5)

        def fun(x, A=A, centre=centre, weights=weights):
            f = weights @ np.log1p((A @ (x - centre)) ** 2)
            if coarse == "single":
                return np.float32(f), None
            return f + 1e-3 * (zlib.crc32(x.tobytes()) / 2**31 - 1), None

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", OptimizeWarning)
            result = fit(fun, centre + 10 * rng.normal(size=5), None)
        assert not np.isinf(result.standard_errors).any()


@with_and_without
@pytest.mark.parametrize("seed", range(8))
def test_a_run_that_ends_just_short_of_a_bound_gets_errors_on_it(seed, jac):
    hessian = random_hessian(6, 1e6, seed)
    bowl, tilt = quadratic(hessian, np.zeros(6)), 0.05 * np.eye(6)[0]

    def fun(x):
        f, g = bowl(x)
        return 1e6 + f + tilt @ x, g + tilt

    # The others are at their best for x[0], so that putting it alone on its bound raises f.
    x0 = 1e-3 * np.r_[1, -np.linalg.solve(hessian[1:, 1:], hessian[1:, 0])]
    result = fit(fun, x0, jac, {"gtol": 1.0}, bounds=[(0, None)] + [(None, None)] * 5)
    exact = np.sqrt(np.linalg.inv(hessian[1:, 1:]).diagonal())
    assert_allclose(result.standard_errors, np.r_[np.nan, exact], rtol=0.01)


@with_and_without
@pytest.mark.parametrize("seed", range(8))
def test_a_minimum_that_is_nearer_to_a_bound_than_the_steps_are_long(seed, jac):
    hessian = random_hessian(6, 1e4, seed)
    bowl = quadratic(hessian, np.zeros(6))
    bounds = [(-1e-3, None)] * 3 + [(None, None)] * 3
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*each lies on a bound")
        result = fit(lambda x: (1e7 + bowl(x)[0], bowl(x)[1]), np.ones(6), jac, bounds=bounds)
    free = result.x != -1e-3
    exact = np.linalg.inv(hessian[free][:, free]).diagonal() ** 0.5
    assert_allclose(result.standard_errors[free], exact, rtol=0.01)


def test_rounding_in_f_is_not_blamed_on_the_gradient():
    for seed in range(400):
        rng = np.random.default_rng(seed)
        centre, unit = 1e3 * rng.normal(), 10 ** rng.uniform(-3, 3)

        def fun(x, centre=centre, unit=unit):
            t = (x - centre * unit) / unit
            return np.sum(np.expm1(t) - t), np.expm1(t) / unit

        assert_allclose(fit(fun, [centre * unit], True).standard_errors, unit, rtol=0.04)
