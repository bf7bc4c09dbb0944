"""Fits by their terms: the answers, the calls, and each feature beside them."""

import tracemalloc
import zlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    curve_fit,
    fmin_l_bfgs_b,
    least_squares,
    minimize,
)
from support import Recorded, every_method

from scipy_accel import (
    NegativeLogLikelihood,
    SumOfSquares,
    compare,
    gkr_newton,
    gkr_practical,
    replace_lbfgsb,
    sets,
)
from scipy_accel.regularizers import L1, GroupL2

RNG, T = np.random.default_rng(0), np.linspace(0, 1, 50)
Y = 3 * np.exp(-4 * T) + 1 + RNG.normal(0, 0.05, 50)
X = np.c_[np.ones(400), RNG.normal(size=(400, 7)) + RNG.normal(size=(400, 1))]
OUTCOMES = RNG.logistic(X @ RNG.normal(0, 0.3, 8)) > 0
START = np.array([1.0, 1.0, 0.5])


def decay(t, height, rate, floor):
    return height * np.exp(-rate * t) + floor


def residuals(p):
    return decay(T, *p) - Y


def jacobian(p):
    return np.c_[np.exp(-p[1] * T), -p[0] * T * np.exp(-p[1] * T), np.ones(50)]


def logit(b):
    return OUTCOMES * (X @ b) - np.logaddexp(0, X @ b)


def scores(b):
    return X * (OUTCOMES - 1 / (1 + np.exp(-X @ b)))[:, None]


def fit(objective, x0=START, method=gkr_practical, **given):
    return minimize(objective, x0, method=method, **given)


def plain(objective, x0=START, **given):
    return fit(lambda x: objective(x), x0, **given)


BEST = least_squares(residuals, START, jacobian, ftol=1e-14, xtol=1e-14, gtol=1e-14).x
BOTH = pytest.mark.parametrize(
    ("kind", "terms", "jac", "x0"),
    [(SumOfSquares, residuals, jacobian, START), (NegativeLogLikelihood, logit, scores, 0 * X[0])],
    ids=["squares", "likelihood"],
)


@BOTH
@pytest.mark.parametrize("method", [gkr_practical, gkr_newton])
def test_the_terms_save_calls_and_the_counts_are_true(kind, terms, jac, x0, method):
    for given in (None, Recorded(jac)):
        objective = kind(seen := Recorded(terms), given)
        result, reference = fit(objective, x0, method), plain(kind(terms), x0)
        assert result.success and result.nfev == len(seen.points) < 0.7 * reference.nfev
        assert given is None or result.njev == len(given.points) < 10
        assert result.fun == objective(result.x) == pytest.approx(reference.fun, rel=1e-7)
        J = jac(result.x)
        g = 2 * terms(result.x) @ J if kind is SumOfSquares else -J.sum(axis=0)
        assert_allclose(result.jac, g, atol=1e-4)


@pytest.mark.parametrize("seed", range(30))
def test_the_calls_do_not_depend_on_units(seed):
    rng = np.random.default_rng(seed)
    units, size = 10 ** rng.uniform(-8, 8, 3), 10 ** rng.uniform(-16, 16)
    result = fit(SumOfSquares(lambda x: size * residuals(x / units)), START * units)
    assert result.success and result.nfev < 45
    assert_allclose(result.x / units, BEST, rtol=3e-4)


@every_method
@pytest.mark.parametrize("jac", [None, lambda x: np.diag([1.0, 2.0])])
def test_every_method_takes_them(method, jac):
    seen = Recorded(lambda x: (x - 1) * [1, 2])
    result = fit(SumOfSquares(seen, jac), [0.0, 3.0], method)
    assert result.success and result.nfev == len(seen.points)
    assert_allclose(result.x, 1, atol=1e-3)


@BOTH
@pytest.mark.parametrize("has_jac", [False, True])
@pytest.mark.parametrize(
    "given",
    [
        lambda n: {"bounds": Bounds(np.r_[-1, 0.1, [-np.inf] * (n - 2)], 2)},
        lambda n: {"bounds": [(0.7, 0.7)] + [(None, None)] * (n - 1)},
        lambda n: {"constraints": LinearConstraint(np.ones(n), 3, 3)},
        lambda n: {"constraints": NonlinearConstraint(lambda x: x @ x, 0, 4 if n == 3 else 0.1)},
        lambda n: {"options": {"regularizer": L1(1.0)}},
        lambda n: {"options": {"regularizer": GroupL2(np.arange(n) // 2, 1.0)}},
        lambda n: {"options": {"projection": sets.Ball(3 if n == 3 else 0.3)}},
        lambda n: {"options": {"preconditioner": np.ones(n)}},
        lambda n: {"options": {"finite_diff": "3-point"}},
        lambda n: {"options": {"eps": 1e-7}},
    ],
)
def test_beside_each_feature_the_answer_is_that_of_the_sum(kind, terms, jac, x0, has_jac, given):
    given, seen = given(x0.size), Recorded(terms)
    result = fit(kind(seen, jac if has_jac else None), x0, **given)
    reference = plain(kind(terms), x0, **given)
    assert result.success and result.nfev == len(seen.points) <= 1.3 * reference.nfev
    assert result.fun == pytest.approx(reference.fun, rel=1e-6)
    if isinstance(bounds := given.get("bounds"), Bounds):
        assert (bounds.lb <= seen.points).all() and (seen.points <= bounds.ub).all()


def test_complex_steps_take_the_sum():
    assert_allclose(fit(SumOfSquares(residuals), options={"finite_diff": "cs"}).x, BEST, rtol=1e-4)


@pytest.mark.parametrize("form", [None, np.asarray, sparse.csr_array, sparse.coo_matrix, "cube"])
def test_complex_residuals_in_any_shape_with_any_jac(form):
    def jac(p, turn):
        J = jacobian(p) * turn
        return J.reshape(5, 10, 3) if form == "cube" else form(J)

    cost = SumOfSquares(lambda p, turn: residuals(p).reshape(5, 10) * turn, form and jac)
    assert_allclose(fit(cost, args=(1 + 2j,)).x, BEST, rtol=1e-4)


def test_a_function_may_reuse_its_buffer_and_change_x():
    buffer = np.empty(50)

    def careless(p):
        buffer[:], p[:] = residuals(p), np.nan
        return buffer

    reference = fit(SumOfSquares(residuals))
    assert_array_equal(fit(SumOfSquares(careless)).x, reference.x)
    assert_array_equal(fit(SumOfSquares(careless), options={"workers": map}).x, reference.x)


@BOTH
def test_workers_change_no_point(kind, terms, jac, x0):
    reference = fit(kind(terms), x0)
    with ThreadPoolExecutor(2) as pool:
        result = fit(kind(terms), x0, options={"workers": pool.map})
    assert_array_equal(result.x, reference.x)
    assert result.nfev == reference.nfev


def test_worker_processes_get_the_objective():
    assert fit(SumOfSquares(np.expm1), options={"workers": 2}).fun < 1e-12


@BOTH
@pytest.mark.parametrize(("has_jac", "workers"), [(False, None), (False, map), (True, None)])
def test_a_checkpoint_resumes_the_same_run(kind, terms, jac, x0, has_jac, workers, tmp_path):
    jac, options = jac if has_jac else None, {"checkpoint": tmp_path / "a.db", "workers": workers}
    reference = fit(kind(terms, jac), x0)
    first = fit(kind(terms, jac), x0, options=options | {"maxiter": 2})
    result = fit(kind(seen := Recorded(terms), jac), x0, options=options)
    assert_array_equal(result.x, reference.x)
    assert len(seen.points) <= reference.nfev - first.nfev + 2
    with pytest.raises(ValueError, match="another problem"):
        fit(kind(lambda x: 2 * terms(x), jac), x0, options=options)


@BOTH
def test_any_limit_on_the_calls_holds(kind, terms, jac, x0):
    for maxfun in range(1, 40):
        objective = kind(seen := Recorded(terms))
        result = fit(objective, x0, options={"maxfun": maxfun})
        assert result.nfev == len(seen.points) <= maxfun
        assert result.fun == objective(result.x) <= objective(x0)


def noisy(values, x, level):
    return values + level * np.random.default_rng(zlib.crc32(x.tobytes())).normal(size=values.size)


@BOTH
@pytest.mark.parametrize(
    "spoil",
    [
        lambda t, x: t.astype(np.float32),
        lambda t, x: t.astype(np.float32).astype(float),
        lambda t, x: noisy(t, x, 1e-9),
        lambda t, x: noisy(t, x, 1e-5),
    ],
)
def test_noise_and_single_precision(kind, terms, jac, x0, spoil):
    result = fit(kind(lambda x: spoil(terms(x), x)), x0)
    assert result.success
    assert kind(terms)(result.x) == pytest.approx(fit(kind(terms), x0).fun, rel=1e-3)


def large_residuals(x):
    """Brown and Dennis's function, on which Gauss-Newton steps alone are very slow."""
    t = np.arange(1, 21) / 5
    return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2


@pytest.mark.parametrize(
    ("objective", "x0"),
    [
        (SumOfSquares(large_residuals), [25.0, 5, -5, -1]),
        (SumOfSquares(lambda x: np.tanh(X[:3] @ x) - 0.5), np.zeros(8)),
        (NegativeLogLikelihood(lambda x: -np.cosh(x - T[:4]).sum(keepdims=True)), np.ones(4)),
        (NegativeLogLikelihood(lambda x: 1e-6 * logit(x)), np.zeros(8)),
        (NegativeLogLikelihood(lambda x: np.repeat(logit(x).sum(), 3)), np.zeros(8)),
        (NegativeLogLikelihood(lambda x: logit(x[:8])), np.zeros(9)),
    ],
)
def test_a_poor_matrix_is_never_much_worse_than_the_sum(objective, x0):
    result, reference = fit(objective, x0), plain(objective, x0)
    assert result.success and result.nfev < 1.7 * reference.nfev
    assert result.fun == pytest.approx(reference.fun, rel=1e-7, abs=1e-10)


def test_a_singular_jacobian_does_not_confirm_a_saddle():
    y = np.exp(-T) + np.exp(-9 * T)
    result = fit(SumOfSquares(lambda p: np.exp(-p[0] * T) + np.exp(-p[1] * T) - y), [2.0, 2.0])
    assert_allclose(np.sort(result.x), [1, 9], rtol=1e-5)


def test_residuals_that_are_tiny_beside_the_start_are_still_fitted_to_their_scatter():
    y = decay(T, 3, 4, 1) + 1e-5 * (Y - decay(T, 3, 4, 1))
    least = 2 * least_squares(lambda p: decay(T, *p) - y, [3, 4, 1], jacobian, gtol=1e-15).cost
    for x0 in np.random.default_rng(0).uniform(0.5, 5, (10, 3)):
        assert fit(SumOfSquares(lambda p: decay(T, *p) - y), x0).fun < least * (1 + 1e-5)


def test_a_bound_that_holds_the_full_step_does_not_shrink_the_radius():
    def terms(p):
        return -np.log(p[0]) - ((Y - p[1] - p[2] * T) / p[0]) ** 2 / 2

    for seed in range(20):
        x0 = np.random.default_rng(seed).uniform(1, 9, 3)
        result = fit(NegativeLogLikelihood(terms), x0, bounds=[(0.5, None), (0, None), (-9, 9)])
        assert result.success and result.nfev < 120, seed


def test_the_jacobian_is_held_once_and_only_within_its_budget(monkeypatch):
    A = np.random.default_rng(0).normal(size=(50_000, 30))
    cost = SumOfSquares(lambda x: np.tanh(A @ x) - 0.3 * A[:, 0])

    def measured():
        tracemalloc.start()
        result, peak = fit(cost, np.zeros(30)), tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert result.success
        return result.fun, peak / A.nbytes

    f, held = measured()
    monkeypatch.setattr("scipy_accel._oracle.terms.JACOBIAN_ENTRIES_UP_TO", A.size - 1)
    assert 1 < held < 1.6
    assert measured() == (pytest.approx(f), pytest.approx(0.25, abs=0.25))


@pytest.mark.parametrize("n", [61, 601])
def test_many_variables_with_a_sparse_jac(n):
    D = sparse.eye(n) + sparse.eye(n, k=1) / 2
    cost = SumOfSquares(lambda x: D @ np.sinh(x) - 1, lambda x: D @ sparse.diags(np.cosh(x)))
    result = fit(cost, np.zeros(n))
    assert result.success and result.fun < 1e-6
    assert (result.njev < 8) == (n <= 600)


def test_replace_lbfgsb_and_compare_show_the_terms():
    cost = SumOfSquares(residuals)
    calls, fixed = fit(cost).nfev, [(None, None), (None, None), (1, 1)]
    with replace_lbfgsb() as results:
        minimize(cost, START, method="L-BFGS-B")
        fmin_l_bfgs_b(cost, START, approx_grad=True)
        minimize(cost, [1, 1, 1], method="L-BFGS-B", bounds=fixed)
    assert [r.nfev for r in results] == [calls, calls, fit(cost, [1, 1, 1], bounds=fixed).nfev]
    for jac in (None, jacobian):
        cost = SumOfSquares(residuals, jac)
        table = compare(cost, START, methods=["gkr_practical", "L-BFGS-B"])
        ours, theirs = table.records()
        assert ours["nfev"] == fit(cost).nfev
        assert ours["fun"] == pytest.approx(theirs["fun"], rel=1e-5)


@pytest.mark.parametrize("absolute_sigma", [False, True])
@pytest.mark.parametrize("jac", [None, jacobian])
def test_the_errors_are_curve_fits_at_no_further_call(absolute_sigma, jac):
    cost = SumOfSquares(residuals, jac, absolute_sigma=absolute_sigma)
    result = fit(cost, options={"measure_hessian": True})
    covariance = curve_fit(decay, T, Y, START, absolute_sigma=absolute_sigma)[1]
    assert_allclose(result.covariance, covariance, rtol=1e-3)
    assert_allclose(result.hess_inv.todense(), covariance, rtol=1e-3)
    assert result.nfev == fit(cost).nfev


def test_errors_beside_a_constraint_are_those_of_the_reduced_model():
    given = {"constraints": LinearConstraint([1, 0, 1], 4, 4), "options": {"measure_hessian": 1}}
    covariance = curve_fit(lambda t, a, k: decay(t, a, k, 4 - a), T, Y, [1, 1])[1]
    errors = fit(SumOfSquares(residuals), **given).standard_errors
    assert_allclose(errors, np.sqrt(covariance.diagonal())[[0, 1, 0]], rtol=1e-3)


def test_errors_keep_their_scale_where_the_run_has_only_the_sum():
    cost, options = SumOfSquares(residuals), {"measure_hessian": True}
    result = fit(cost, jac=lambda p: 2 * residuals(p) @ jacobian(p), options=options)
    assert_allclose(result.standard_errors, fit(cost, options=options).standard_errors, rtol=0.03)


def test_errors_that_the_residuals_do_not_determine_are_infinite():
    options = {"measure_hessian": True}
    product = SumOfSquares(lambda p: residuals([p[0] * p[3], p[1], p[2]]))
    with pytest.warns(UserWarning, match=r"x\[0\], x\[3\] are inf: f is flat"):
        errors = fit(product, [1, 1, 0.5, 2], options=options).standard_errors
    reference = fit(SumOfSquares(residuals), options=options).standard_errors
    assert_allclose(errors[1:3], reference[1:], rtol=0.02)
    with pytest.warns(UserWarning, match="no more residuals than parameters"):
        assert np.isinf(fit(SumOfSquares(np.expm1), options=options).standard_errors).all()


def test_a_likelihoods_errors_are_from_its_hessian():
    result = fit(NegativeLogLikelihood(logit), 0 * X[0], options={"measure_hessian": True})
    p = 1 / (1 + np.exp(-X @ result.x))
    assert_allclose(result.covariance, np.linalg.inv(X.T * (p * (1 - p)) @ X), atol=1e-4)
