import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from sklearn.datasets import load_breast_cancer
from sklearn.preprocessing import scale
from support import START, bowl, quadratic, random_hessian, solve

import scipy_accel as sa
from scipy_accel import problems

#: Format version 1, as a user may have stored it. Every later release must read this.
VERSION_1 = """{
    "version": 1,
    "s": [[1, 0, 0], [0, 1, 0], [0, 0, 1]],
    "y": [[1, 0, 0], [0, 4, 0], [0, 0, 9]],
    "L": 9.0
}"""


def test_stored_state_of_version_1():
    options = {"warm_start": json.loads(VERSION_1)}
    result = minimize(bowl, START, jac=True, method=sa.gkr_practical, options=options)
    assert (result.nfev, result.success, result.L) == (2, True, 9)


@pytest.mark.parametrize("n", [10, 30])
def test_regularisation_path(n):
    X, y = load_breast_cancer(return_X_y=True)

    def calls(warm):
        total, result = 0, None
        for mu in np.geomspace(10, 0.01, 20):
            p = problems.logistic(scale(X)[:, :n], y, mu=mu)
            options = {"warm_start": result if warm else None}
            x0 = p.x0 if result is None else result.x
            result = minimize(p.fun, x0, jac=True, method=sa.gkr_practical, options=options)
            assert result.success
            total += result.nfev
        return total

    assert calls(True) <= 0.7 * calls(False)


@pytest.mark.parametrize("n", [10, 60, 10_000])
def test_state_survives_pickling_and_use(n):
    p = problems.box_quadratic(n)
    first = solve(p, maxiter=14)
    stored = pickle.dumps(first)
    assert b"scipy_accel" not in stored
    a, b = (solve(p, warm_start=state) for state in (first, pickle.loads(stored).warm_start))
    assert_array_equal(a.x, b.x)
    assert a.success
    assert_array_equal(first.hess_inv.sk, pickle.loads(stored).hess_inv.sk)


@pytest.mark.parametrize("factor", [1e-8, 1e8])
def test_stays_correct_when_the_objective_has_changed(run, factor):
    other = quadratic(factor * random_hessian(3, 100), np.zeros(3))
    previous = run(other, START, gtol=1e-5 * factor)
    result = run(bowl, START, warm_start=previous)
    assert result.success
    assert_allclose(result.x, [1, -2, 3], atol=1e-3)


def test_a_result_of_lbfgsb_serves_too():
    p = problems.ridge(n=8)
    assert solve(p, warm_start=solve(p, "L-BFGS-B")).nfev <= solve(p).nfev


@pytest.mark.parametrize(
    ("state", "words"),
    [
        (json.loads(VERSION_1), "3 variables"),
        ({"version": 2}, "version 2"),
        ({"x": 1}, "earlier run"),
        ({"version": 1, "s": [[1]], "y": [1], "L": 1}, "damaged"),
    ],
)
def test_unusable_state_is_refused(state, words):
    with pytest.raises(ValueError, match=f"warm_start.*{words}"):
        solve(problems.rosenbrock(), warm_start=state)
