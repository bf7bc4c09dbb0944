"""The forms of input that are accepted, and the errors for those that are not."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, minimize
from support import (
    CENTRE,
    CORNER,
    START,
    bowl,
    solve,
    value_of,
)
from threadpoolctl import threadpool_info, threadpool_limits

from scipy_accel import gkr_practical, nesterov, problems, projected_gradient, sets

INF, NAN = np.inf, np.nan


@pytest.mark.parametrize(
    "make",
    [
        lambda: Bounds(-1, 2),
        lambda: Bounds([-INF, -1, NAN], [INF, INF, 2]),
        lambda: [(None, None), (-1, None), (None, 2)],
        lambda: np.array([[NAN, NAN], [-1, 2], [-1, 2]]),
        lambda: np.array([[None, None], [-1, 2], [-1, 2]], dtype=object),
        lambda: zip([-1] * 3, [2] * 3, strict=True),
        lambda: [(-1, 2)],
        lambda: [(np.array([-1]), 2), (-1, np.array([[2.0]])), (None, np.float32(2))],
        lambda: pd.DataFrame({"low": [-1] * 3, "high": [2] * 3}),
        lambda: sets.Box(-1, 2),
    ],
)
def test_forms_of_bounds(make):
    result = minimize(bowl, START, jac=True, bounds=make(), method=gkr_practical)
    assert_allclose(result.x, CORNER, atol=1e-5)


@pytest.mark.parametrize("dtype", [np.float32, np.uint8, int, object, bool])
def test_types_of_x0(dtype):
    result = minimize(bowl, np.ones(3, dtype), jac=True, method=gkr_practical)
    assert result.x.dtype == float
    assert_allclose(result.x, CENTRE, atol=1e-5)


class Attached:
    """Like a PyTorch tensor that requires a gradient: it converts only once it is detached."""

    def __init__(self, data):
        self.data = data

    def __array__(self, *args, **kwargs):
        raise RuntimeError("detach first")

    def detach(self):
        return self.data


@pytest.mark.parametrize(
    "convert",
    [
        lambda f, g: ([f], list(g)),
        lambda f, g: [np.array([[f]]), g[:, None]],
        lambda f, g: (np.array(f), g[None, :]),
        lambda f, g: (f, np.repeat(g, 2)[::2], "more"),
        lambda f, g: (np.float32(f), g.astype(np.float32)),
        lambda f, g: (pd.Series([f], index=["f"]), pd.Series(g, index=list("abc"))),
        lambda f, g: (Attached(f), Attached(g)),
    ],
)
def test_forms_of_values_and_gradients(convert):
    result = minimize(lambda x: convert(*bowl(x)), START, jac=True, method=gkr_practical)
    assert type(result.fun) is np.float64
    assert result.jac.shape == (3,)
    assert_allclose(result.x, CENTRE, atol=1e-4)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"bounds": [(0, 1), (2, 1), (0, 1)]}, "bounds.*lower bound 2 is greater.*index 1"),
        ({"bounds": [(0, 1)] * 2}, "bounds.*length 2"),
        ({"bounds": [(0, 1, 2)] * 3}, "bounds.*pairs"),
        ({"bounds": [(INF, INF)] * 3}, "bounds"),
        ({"bounds": 5}, "bounds"),
        ({"x0": [0, NAN, 0]}, "x0.*NaN"),
        ({"x0": [0, 1j, 0]}, "x0.*complex"),
        ({"x0": []}, "x0.*empty"),
        ({"fun": lambda x: (x, x)}, "fun.*scalar"),
        ({"fun": lambda x: (None, x)}, "fun.*scalar"),
        ({"fun": lambda x: (1j, x)}, "fun.*complex"),
        ({"fun": lambda x: 1.0}, "jac=True.*pair"),
        ({"fun": bowl, "jac": None}, "pass jac=True"),
        ({"fun": lambda x: (1.0, np.ones(4))}, "gradient.*3 entries"),
        ({"L": 0}, "`L`"),
        ({"L": NAN}, "`L`"),
        ({"L": 1, "mu": 2}, "`mu`.*`L`"),
        ({"mu": -1}, "`mu`"),
        ({"backtracking": False}, "`L` is required"),
        ({"backtrack_factor": 1}, "backtrack_factor"),
        ({"maxls": 0}, "maxls"),
        ({"gtol": "small"}, "gtol"),
        ({"finite_diff": "5-point"}, "finite_diff"),
        ({"fun": value_of(bowl), "jac": None, "eps": [1e-8] * 2}, "eps"),
        ({"projection": lambda x: x[:2]}, "projection.*shape"),
        ({"projection": lambda x: x * NAN}, "projection.*NaN"),
        ({"projection": sets.Ball(center=[0, 0])}, "projection.*2 variables"),
        ({"projection": sets.Simplex}, "not a class"),
        ({"projection": sets.Ball(), "bounds": [(0, 1)]}, "exact projection"),
        ({"projection": sets.Simplex(), "bounds": [(0, 0.1)]}, "no point in common"),
        ({"gap_tol": 1e-6}, "gap_tol.*bounded"),
    ],
)
def test_bad_input_is_named(run, change, words):
    with pytest.raises(ValueError, match=words):
        run(**{"fun": bowl, "x0": START, "callback": pytest.fail, **change})


def test_a_methods_own_choices_are_checked():
    with pytest.raises(ValueError, match=r"`step` must be 'short' or 'cauchy' or 'armijo'"):
        solve(problems.ridge(n=5), projected_gradient, step="long")
    with pytest.raises(ValueError, match="restart"):
        solve(problems.ridge(n=5), nesterov, restart="often")
    with pytest.raises(ValueError, match="gamma0"):
        solve(problems.ridge(n=5), nesterov, gamma0=0.01, mu=0.1)


def test_maxcor_that_cannot_fit_is_refused_before_any_call():
    with pytest.raises(MemoryError, match=r"maxcor=100000000 needs [\d,.]+ GiB"):
        minimize(pytest.fail, np.zeros(10**5), method=gkr_practical, options={"maxcor": 10**8})


@pytest.mark.parametrize(
    ("options", "rows"),
    [({"iprint": 0}, 0), ({"iprint": 5}, 4), ({"iprint": 101}, 12), ({"disp": 5}, 4)],
)
def test_iprint_sets_the_period(capsys, options, rows):
    solve(problems.rosenbrock(), maxiter=10, **options)
    assert len(capsys.readouterr().out.splitlines()) == rows + 2


def blas_counts():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.parametrize(("limit", "expected"), [(None, 2), (1, 1)])
def test_blas_threads_hold_for_the_run_alone(limit, expected):
    def fun(x):
        assert blas_counts() == {expected}
        raise LookupError

    with threadpool_limits(2):
        with pytest.raises(LookupError):
            minimize(fun, START, method=gkr_practical, options={"blas_threads": limit})
        assert blas_counts() == {2}
