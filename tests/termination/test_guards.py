"""Rare states of a run, each of which once gave a wrong status or message."""

import zlib
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import (
    LinearConstraint,
    minimize,
)
from support import TO_THE_END, quadratic, random_hessian

from scipy_accel import gkr_newton, gkr_practical, sets
from scipy_accel._constrained.evaluation import PrimalDual
from scipy_accel._oracle.noise import Noise
from scipy_accel._termination.tolerance import Tolerance


def scatter(x):
    return zlib.crc32(x.tobytes()) / 2**31 - 1


def test_a_region_of_nan_is_no_plateau():
    def fun(x):
        return (x - np.log1p(x)).sum(), x / (1 + x)

    for seed in range(10):
        x0 = np.random.default_rng(seed).uniform(1, 2, 70)
        with np.errstate(invalid="ignore"):
            result = minimize(fun, x0, jac=True, method=gkr_newton)
        assert "hardly depends" not in result.message, seed


def test_many_variables_in_mixed_units_inside_a_set():
    units = 10 ** np.random.default_rng(0).uniform(-5, 5, 80)

    def fun(x):
        return (x / units - 1) @ (x / units - 1), 2 * (x / units - 1) / units

    options = {"projection": sets.Ball(1e9), "maxiter": 500}
    assert minimize(fun, 0 * units, jac=True, method=gkr_practical, options=options).fun < 1e-6


def test_noise_is_found_inside_a_set():
    for seed in range(30):
        rng = np.random.default_rng(seed)
        units = 10 ** rng.uniform(-3, 3, 3)
        best = rng.uniform(1, 2, 3) * units

        def exact(x, best=best, units=units):
            return ((x - best) / units) @ ((x - best) / units)

        options = {"projection": sets.Simplex(best.sum())}
        x0 = best * rng.uniform(0.5, 1.5, 3)
        x0 *= best.sum() / x0.sum()
        result = minimize(
            lambda x, f=exact: f(x) + 1e-6 * scatter(x), x0, method=gkr_practical, options=options
        )
        assert exact(result.x) < 1e-3, seed


def test_complementarity_is_asked_for_only_above_the_noise():
    noise, limits = Noise(), SimpleNamespace(lower=-np.inf, upper=0.0)
    point = SimpleNamespace(f=0.0, oracle=SimpleNamespace(noise=noise))
    sample = SimpleNamespace(constraints=limits, c=np.array([-1e-8]), point=point)
    estimate = PrimalDual(sample, np.array([1e7]), None)
    assert estimate.complementarity == pytest.approx(0.1)
    noise.set_level(1.0, 0.0)
    assert estimate.complementarity == 0


def test_no_further_digits_of_a_small_f_are_sought_once_they_have_got_the_run_stuck(monkeypatch):
    monkeypatch.setattr("scipy_accel._driver.drive.RETRIES_FOR_DIGITS", 1)
    relaxed = []
    monkeypatch.setattr(Tolerance, "relax", lambda t, f=Tolerance.relax: (f(t), relaxed.append(t)))
    A, options = np.random.default_rng(1).normal(size=(8, 8)), {"maxfun": 8000}
    minimize(lambda x: abs(A @ (x - 1)).sum() ** 2, A[0], method=gkr_practical, options=options)
    assert relaxed[0](1e-12, 10.0) == pytest.approx(2.2e-9, rel=0.01)


def test_a_central_pass_is_not_repeated_for_noise_that_it_is_clear_of():
    def fun(x):
        return x @ x + 3e-11 * scatter(x)

    result = minimize(fun, np.ones(30), method=gkr_practical, options={"maxiter": 0})
    assert result.nfev < 3 * 30


@pytest.mark.parametrize("seed", range(12))
def test_sqp_at_the_rounding_floor_is_not_followed_by_a_second_solver(seed):
    rng = np.random.default_rng(seed)
    fun, rows = quadratic(random_hessian(8, 100), rng.normal(size=8)), rng.normal(size=(3, 8))
    given = {"bounds": [(-9, 9)] * 8, "constraints": LinearConstraint(rows, 1, 1)}
    result = minimize(fun, np.zeros(8), jac=True, method=gkr_practical, options=TO_THE_END, **given)
    assert result.optimality < 1e-10
    assert result.nit < 80


@pytest.mark.filterwarnings("ignore:The standard errors")
def test_single_precision_does_not_make_a_parameter_undetermined():
    for seed in range(25):
        rng = np.random.default_rng(seed)
        constant, weights = 10 ** rng.uniform(2, 6), 10 ** rng.uniform(0, 3, 3)

        def fun(x, constant=constant, weights=weights):
            return np.float32(constant + weights @ np.log1p((x - 1) ** 2))

        options = {"measure_hessian": True}
        result = minimize(fun, rng.normal(size=3), method=gkr_practical, options=options)
        assert not np.isinf(result.standard_errors).any(), seed


def test_a_factorisation_that_fails_in_the_measurement_withholds_the_errors(monkeypatch):
    def failing(*_):
        raise np.linalg.LinAlgError

    monkeypatch.setattr("scipy_accel._covariance.hessian.principal", failing)
    with pytest.warns(UserWarning, match="too noisy"):
        result = minimize(
            lambda x: x @ x + 1, [1, 2], method=gkr_practical, options={"measure_hessian": True}
        )
    assert result.success
    assert np.isnan(result.standard_errors).all()


def test_an_error_is_not_silently_missing_on_a_bound_that_does_not_hold():
    given = {"jac": lambda x: 2 * (x - 1e-7), "bounds": [(0, 1)], "method": gkr_practical}
    with pytest.warns(UserWarning, match="just inside"):
        minimize(lambda x: (x[0] - 1e-7) ** 2 + 1e3, [0], options={"measure_hessian": 1}, **given)
