"""Runs in shared arrays, against known answers and against single runs."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult, lsq_linear

from scipy_accel import minimize_batch
from scipy_accel._batch.lockstep import linalg

FIELDS = "x", "fun", "success", "status", "nit", "nfev"
with_and_without_jac = pytest.mark.parametrize("jac", [True, None])


class Regressions:
    """Half of χ² for k data sets. It counts the rows of each, and checks the bounds."""

    def __init__(self, k=40, n=4, jac=True, decades=0, bounded=False, seed=0):
        rng = np.random.default_rng(seed)
        self.units = 10 ** rng.uniform(-decades, decades, (k, n))
        self.A, self.y = rng.normal(size=(3 * n + 5, n)), 3 * rng.normal(size=(k, 3 * n + 5))
        self.jac, self.rows, self.sizes = jac, np.zeros(k, int), []
        self.lower = np.where(bounded & (rng.random((k, n)) < 0.6), 0.0, -np.inf)
        self.upper = np.where(bounded & (rng.random((k, n)) < 0.3), 0.3, np.inf) / self.units

    def __call__(self, X, indices):
        assert (self.lower[indices] <= X).all()
        assert (self.upper[indices] >= X).all()
        np.add.at(self.rows, indices, 1)
        self.sizes.append(len(X))
        R = X * self.units[indices] @ self.A.T - self.y[indices]
        f = (R * R).sum(axis=1) / 2
        return (f, R @ self.A * self.units[indices]) if self.jac else f

    def solve(self, fun=None, **given):
        given = {"lockstep": True, "bounds": Bounds(self.lower, self.upper), **given}
        starts = np.zeros_like(self.units)
        return minimize_batch(fun or self, starts, jac=self.jac, with_indices=True, **given)

    def minima(self):
        sides = zip(self.y, self.lower, self.upper * self.units, strict=True)
        return [lsq_linear(self.A, y, (low, high), "bvls").cost for y, low, high in sides]

    def errors(self):
        return np.sqrt(np.diag(np.linalg.inv(self.A.T @ self.A))) / self.units


def went_on_alone(fits):
    return sorted(fits._fields["ordinary"])


@with_and_without_jac
@pytest.mark.parametrize("bounded", [False, True])
@pytest.mark.parametrize(("n", "decades"), [(1, 0), (4, 5), (12, 2), (30, 0)])
def test_minima_and_true_counts(jac, bounded, n, decades):
    problem = Regressions(30, n, jac, decades, bounded)
    fits = problem.solve()
    assert fits.success.all()
    assert len(went_on_alone(fits)) <= 3
    assert_allclose(fits.fun, problem.minima(), atol=1e-4)
    assert_array_equal(fits.nfev, problem.rows)
    values = problem(fits.x, np.arange(30))
    assert_allclose(fits.fun, values[0] if jac else values, rtol=1e-13)


@with_and_without_jac
@pytest.mark.parametrize("measure", [False, True])
def test_standard_errors(jac, measure):
    problem = Regressions(jac=jac, decades=4)
    fits = problem.solve(options={"measure_hessian": measure})
    assert_allclose(fits.standard_errors, problem.errors(), rtol=1e-3)
    assert ("covariance" in fits[3]) == measure
    if measure:
        assert_allclose(np.diag(fits[3].covariance), fits[3].standard_errors ** 2)


def test_a_variable_at_a_bound_has_no_error():
    problem = Regressions(bounded=True)
    fits = problem.solve(options={"measure_hessian": True})
    is_held = (fits.x == problem.lower) | (fits.x == problem.upper)
    assert_array_equal(np.isnan(fits.standard_errors), is_held)
    for errors, held in zip(fits.standard_errors, is_held, strict=True):
        A = problem.A[:, ~held]
        assert_allclose(errors[~held] ** 2, np.diag(np.linalg.inv(A.T @ A)), rtol=1e-3)


@with_and_without_jac
def test_a_fixed_variable(jac):
    problem = Regressions(jac=jac)
    problem.lower[:, 1] = problem.upper[:, 1] = 0.0
    fits = problem.solve()
    assert not went_on_alone(fits)
    least = np.linalg.lstsq(problem.A[:, [0, 2, 3]], problem.y.T, rcond=None)[1] / 2
    assert_allclose(fits.fun, least, atol=1e-4)


@with_and_without_jac
def test_runs_repeat_and_do_not_depend_on_the_batch(jac):
    first, again = (Regressions(jac=jac, bounded=True).solve() for _ in range(2))
    assert_array_equal(first.x, again.x)
    problem = Regressions(jac=jac, bounded=True)
    assert_allclose(problem.solve(batch_size=7).x, first.x, atol=1e-3)
    assert max(problem.sizes) == 7


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@with_and_without_jac
def test_one_bad_row_spoils_no_other(jac, bad):
    problem = Regressions(jac=jac)
    minima = problem.minima()
    problem.y[5] = bad
    with np.errstate(all="ignore"):
        fits = problem.solve()
    assert went_on_alone(fits) == [5]
    assert fits.status[5] == 2
    assert "not finite" in fits[5].message
    assert "1  ABNORMAL" in repr(fits)
    assert_allclose(np.delete(fits.fun, 5), np.delete(minima, 5), atol=1e-4)


def saddle(X):
    return X[:, 0] ** 2 + (X[:, 1] ** 2 - 1) ** 2


def plateau(X):
    return 1 - np.exp(-((X - 4) ** 2).sum(axis=1) / 2)


@pytest.mark.parametrize(
    ("fun", "bounds"), [(saddle, None), (saddle, [(None, None), (0, None)]), (plateau, None)]
)
def test_a_start_where_the_gradient_vanishes_is_left(fun, bounds):
    fits = minimize_batch(fun, [[0, 0], [1, 0]], jac=None, bounds=bounds, lockstep=True)
    assert fits.success.all()
    assert_allclose(fits.fun, 0, atol=1e-6)


@pytest.mark.parametrize(
    ("fun", "jac"),
    [
        (lambda X: X[:, 0] + X[:, 1] ** 2, None),
        (lambda X: (X**2).sum(axis=1), lambda X: 2 * (X + 1)),
    ],
    ids=["unbounded", "wrong gradient"],
)
def test_what_is_no_minimum_ends_as_a_single_run_does(fun, jac):
    fits = minimize_batch(fun, [[3.0, 2.0], [1.5, 4.0]], jac=jac, lockstep=True)
    assert went_on_alone(fits) == [0, 1]
    assert not fits.success.any()


def rosenbrock(X, steepness=100):
    return (X[:, 0] - 1) ** 2 + steepness * (X[:, 1] - X[:, 0] ** 2) ** 2


STARTS = np.random.default_rng(0).uniform(-2, 0, (20, 2))


@pytest.mark.parametrize("limit", [{"maxiter": 0}, {"maxiter": 3}, {"maxfun": 4}, {"maxfun": 30}])
def test_limits(limit):
    fits = minimize_batch(rosenbrock, STARTS, jac=None, options=limit, lockstep=True)
    assert_array_equal(fits.status, 1)
    assert fits.nit.max() <= limit.get("maxiter", np.inf)
    assert fits.nfev.max() <= limit.get("maxfun", np.inf)
    assert_array_equal(fits.fun, rosenbrock(fits.x))
    assert f"`{next(iter(limit))}`" in fits[0].message


def test_maxtime_is_for_the_whole_call():
    fits = minimize_batch(rosenbrock, STARTS, jac=None, options={"maxtime": 1e-9}, lockstep=True)
    assert_array_equal(fits.nfev, 1)
    assert "`maxtime`" in fits[0].message


def test_tol_and_args():
    def solve(tol):
        return minimize_batch(
            lambda *given: 1 + rosenbrock(*given), STARTS, 5, jac=None, tol=tol, lockstep=True
        )

    loose, tight = solve(1e-2), solve(1e-12)
    assert loose.nfev.sum() < tight.nfev.sum()
    assert_allclose(tight.fun, 1, rtol=2e-12)


def test_progress_counts_each_run_once(capsys):
    problem = Regressions()
    problem.y[5] = np.nan
    problem.solve(options={"progress": True})
    assert "40/40" in capsys.readouterr().err


def test_the_callers_arrays_stay_and_fun_may_write_to_its_own():
    def fun(X):
        values = rosenbrock(X)
        X[:] = np.nan
        return values

    starts = STARTS.copy()
    assert_allclose(minimize_batch(fun, starts, jac=None, lockstep=True).x, 1, atol=1e-2)
    assert_array_equal(starts, STARTS)


@pytest.mark.parametrize("lockstep", [False, True])
def test_the_result_is_a_sequence_with_arrays_and_pickles(lockstep):
    fits = Regressions(6).solve(lockstep=lockstep, options={"measure_hessian": True})
    assert isinstance(fits, list) != lockstep
    assert repr(fits).startswith("6 runs, of which 6 converged")
    for each in fits, pickle.loads(pickle.dumps(fits)):
        assert all(isinstance(result, OptimizeResult) for result in each)
        for name in (*FIELDS, "standard_errors"):
            assert_array_equal(getattr(each, name), [result[name] for result in fits])
        assert [result.fun for result in each[-2:]] == [each[4].fun, each[-1].fun]
    with pytest.raises(IndexError):
        fits[6]


def test_working_memory_does_not_grow_with_the_fits():
    def peak(k):
        tracemalloc.start()
        minimize_batch(
            lambda X: (((X - 1) ** 2).sum(1), 2 * (X - 1)), np.zeros((k, 5)), lockstep=True
        )
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert (peak(30_000) - peak(10_000)) / 20_000 < 400


@pytest.mark.parametrize(
    ("given", "text"),
    [
        ({"method": "nesterov"}, "the method nesterov. Leave `lockstep` out"),
        ({"constraints": LinearConstraint([1, 1], 0)}, "`constraints`. Leave"),
        ({"callback": print}, "`callback`. Leave"),
        ({"options": {"finite_diff": "3-point"}}, "`finite_diff`. Leave"),
        ({"x0s": np.zeros((2, 61))}, "60 variables. Leave"),
        ({"fun": lambda X: X}, r"shape \(20,\), not shape \(20, 2\)"),
        ({"fun": lambda X: (X[:, 0], X.T), "jac": True}, r"\(20, 2\), not \(2, 20\)"),
        ({"bounds": np.tile([1, 0], (20, 2, 1))}, "For row 0: In `bounds`"),
        ({"bounds": np.zeros((4, 2, 2))}, "`bounds` is for 4 runs"),
        ({"options": {"maxiter": -1}}, "`maxiter`"),
    ],
)
def test_bad_input(given, text):
    with pytest.raises(ValueError, match=text):
        minimize_batch(**{"fun": rosenbrock, "x0s": STARTS, "jac": None, **given}, lockstep=True)


def test_the_linear_algebra_is_numpys():
    M = np.random.default_rng(0).normal(size=(9, 5, 7))
    A, b = M @ M.swapaxes(1, 2), M[:, :, 0]
    L = linalg.cholesky(A.T)
    assert_allclose(np.moveaxis(L, -1, 0), np.linalg.cholesky(A))
    assert_allclose(linalg.solve(L, b.T).T, np.linalg.solve(A, b[..., None])[..., 0])
    assert_allclose(
        np.moveaxis(linalg.inverse(L), -1, 0), np.linalg.inv(np.linalg.cholesky(A)), atol=1e-12
    )
