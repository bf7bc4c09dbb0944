"""Many runs in one batch, against the same runs alone."""

import signal
import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, NonlinearConstraint, minimize
from support import Recorded, every_method, gradient_of, value_of
from threadpoolctl import threadpool_info, threadpool_limits

from scipy_accel import gkr_practical, minimize_batch
from scipy_accel._batch import relay

STARTS = np.random.default_rng(0).uniform(-2, 2, (200, 2))


def valleys(X):
    a, b = X.T
    across = b - a * a
    slopes = [2 * (a - 1) - 20 * a * across, 10 * across]
    return (a - 1) * (a - 1) + 5 * across * across, np.transpose(slopes)


def alone(fun):
    def single(x):
        returned = fun(x[None])
        return tuple(part[0] for part in returned) if isinstance(returned, tuple) else returned[0]

    return single


def assert_same(results, singles):
    assert len(results) == len(singles)
    for result, single in zip(results, singles, strict=True):
        for field in ("x", "fun", "jac", "nit", "nfev", "njev", "message"):
            assert_array_equal(result[field], single[field])


@pytest.fixture(autouse=True)
def _no_thread_is_left():
    before = set(threading.enumerate())
    yield
    assert set(threading.enumerate()) <= before


def test_as_many_calls_as_the_longest_run_and_all_in_this_thread():
    threads = set()
    counted = Recorded(lambda X: threads.add(threading.current_thread()) or valleys(X))
    results = minimize_batch(counted, STARTS)
    assert len(counted.points) == max(r.nfev for r in results)
    assert sum(map(len, counted.points)) == sum(r.nfev for r in results)
    assert threads == {threading.current_thread()}
    assert_same(results, [gkr_practical(alone(valleys), x0, jac=True) for x0 in STARTS])


@every_method
@pytest.mark.parametrize("jac", ["joint", "apart", "none"])
def test_each_result_is_that_of_a_single_run(method, jac):
    fun = valleys if jac == "joint" else value_of(valleys)
    batched = {"joint": True, "apart": gradient_of(valleys), "none": None}[jac]
    single = alone(batched) if jac == "apart" else batched
    given = {"method": method, "bounds": [(-1, 0.8), (None, 2)], "options": {"maxiter": 15}}
    results = minimize_batch(fun, STARTS[:4], jac=batched, batch_size=3, **given)
    assert_same(results, [minimize(alone(fun), x0, jac=single, **given) for x0 in STARTS[:4]])


@pytest.mark.parametrize(("dtype", "scheme"), [("f4", "2-point"), (None, "3-point"), (None, "cs")])
def test_probes_are_batched(dtype, scheme):
    def fun(X):
        return np.asarray(valleys(X)[0], dtype)

    counted, options = Recorded(fun), {"finite_diff": scheme}
    results = minimize_batch(counted, STARTS[:20], jac=None, options=options)
    assert_same(results, [gkr_practical(alone(fun), x0, **options) for x0 in STARTS[:20]])
    assert len(counted.points) < (2 if scheme == "cs" else 1) * max(r.nfev for r in results)


@pytest.mark.parametrize("jac", [True, None])
def test_batch_size_caps_rows_and_threads_and_places_are_refilled(jac):
    before, running = threading.active_count(), []

    def fun(X):
        running.append(threading.active_count() - before)
        return valleys(X) if jac else valleys(X)[0]

    counted = Recorded(fun)
    results = minimize_batch(counted, STARTS[:60], jac=jac, batch_size=7)
    sizes = [len(X) for X in counted.points]
    assert max(sizes) == 7 >= max(running)
    assert set(sizes[: -max(r.nfev for r in results)]) == {7}


def test_a_limit_on_threads_only_makes_batches_smaller(monkeypatch):
    start, started = threading.Thread.start, []

    def limited(thread):
        if len(started) == 3:
            raise RuntimeError("can't start new thread")
        started.append(start(thread))

    monkeypatch.setattr(relay.threading.Thread, "start", limited)
    assert all(r.success for r in minimize_batch(valleys, STARTS[:10]))


@pytest.mark.parametrize(
    "form",
    [
        lambda upper: Bounds(-9, upper),
        lambda upper: [Bounds(-9, row) for row in upper],
        lambda upper: [[(None, end) for end in row] for row in upper],
        lambda upper: np.stack([upper - 9, upper], axis=2),
    ],
)
@pytest.mark.parametrize("n", [1, 2, 3])
def test_each_row_its_own_problem_and_bounds(form, n):
    centres, upper = STARTS.ravel()[: 2 * n].reshape(2, n), np.array([[0.5] * n, [-1.0] * n])

    def fun(X, indices, weight):
        X -= centres[indices]
        return weight * (X * X).sum(axis=1), 2 * weight * X

    results = minimize_batch(fun, np.zeros((2, n)), 3.0, bounds=form(upper), with_indices=True)
    assert_allclose([r.x for r in results], np.minimum(centres, upper), atol=1e-6)


def test_buffers_may_be_reused():
    values, slopes = np.empty(5), np.empty((5, 2))

    def fun(X):
        values[: len(X)], slopes[: len(X)] = valleys(X)
        return values[: len(X)], slopes[: len(X)]

    assert_same(minimize_batch(fun, STARTS[:9], batch_size=5), minimize_batch(valleys, STARTS[:9]))


def test_one_failure_leaves_the_others_alone():
    def fun(X, indices):
        f, g = valleys(X)
        return np.where(indices == 1, np.nan, f), np.where(indices[:, None] == 2, -g, g)

    results = minimize_batch(fun, STARTS[:4], with_indices=True)
    assert [r.success for r in results] == [True, False, False, True]
    assert_same(results[::3], minimize_batch(valleys, STARTS[:4:3]))


def test_constraints_tol_and_callback():
    disc, seen = NonlinearConstraint(lambda x: x @ x, 0, 1), []
    given = {"constraints": disc, "tol": 1e-7, "method": gkr_practical}
    results = minimize_batch(valleys, STARTS[:3], callback=seen.append, **given)
    assert len(seen) == sum(r.nit for r in results)
    assert_same(results, [minimize(alone(valleys), x0, jac=True, **given) for x0 in STARTS[:3]])


@pytest.mark.parametrize("error", [ZeroDivisionError(), KeyboardInterrupt(), StopIteration()])
@pytest.mark.parametrize("at", [1, 4])
def test_an_exception_of_fun_ends_all_runs(error, at):
    def fun(X):
        if len(counted.points) == at:
            raise error
        return valleys(X)

    with pytest.raises(type(error)) as caught:
        minimize_batch(counted := Recorded(fun), STARTS, batch_size=50)
    assert caught.value is error
    assert len(counted.points) == at


def test_an_exception_within_a_run_ends_all_runs():
    with pytest.raises(ZeroDivisionError):
        minimize_batch(valleys, STARTS, callback=lambda x: 1 / int(x[0] < 1))


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
def test_ctrl_c_while_a_run_is_at_work():
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("signals reach only the main thread")
    seen, previous = [], signal.signal(signal.SIGINT, signal.default_int_handler)

    def callback(x):
        seen.append(x)
        if len(seen) == 300:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    try:
        with pytest.raises(KeyboardInterrupt):
            minimize_batch(valleys, STARTS, callback=callback)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert len(seen) < 600


def test_no_starts():
    assert minimize_batch(valleys, []) == minimize_batch(valleys, np.empty((0, 2))) == []


@pytest.mark.parametrize(
    ("given", "text"),
    [
        ({"x0s": [1.0, 2.0]}, "`x0s` must hold one start in each row"),
        ({"x0s": [[1, 2], [np.nan, 0]]}, "row 1 holds NaN"),
        ({"fun": value_of(valleys)}, "pass jac=None"),
        ({"jac": None}, "pass jac=True"),
        ({"fun": lambda X: (0.0, X)}, "one value for each of the 3 rows"),
        ({"fun": lambda X: (X[:, 0], X.T)}, r"shape of X, \(3, 2\)"),
        ({"bounds": np.zeros((4, 2, 2))}, "`bounds` is for 4 runs"),
        ({"bounds": [(0, 1)] * 3}, "`bounds` has length 3"),
        ({"bounds": [None, Bounds(0, 1), [(1, 0), (0, 1)]]}, "For row 2: In `bounds`"),
        ({"batch_size": 0}, "`batch_size`"),
        ({"method": "L-BFGS-B"}, "`method` must be one of"),
        ({"options": {"workers": 2}}, "`workers`"),
        ({"options": {"gtol": -1}}, "`gtol`"),
    ],
)
def test_bad_input(given, text):
    with pytest.raises(ValueError, match=text):
        minimize_batch(**{"fun": valleys, "x0s": STARTS[:3], **given})


@pytest.mark.parametrize("kind", ["constraints", "projection", "preconditioner"])
def test_all_of_the_users_code_runs_in_the_callers_thread(kind):
    threads = []

    def seen(x):
        threads.append(threading.current_thread())
        return x

    given = {"options": {kind: seen}}
    if kind == "constraints":
        given = {kind: {"type": "ineq", "fun": lambda x: 1 - seen(x) @ x}}
    minimize_batch(lambda X: ((X * X).sum(axis=1), 2 * X), np.eye(3), callback=seen, **given)
    assert set(threads) == {threading.current_thread()}


def test_an_exception_in_a_callback_arrives_unchanged():
    def fail(x):
        raise LookupError("mine")

    with pytest.raises(LookupError, match="mine"):
        minimize_batch(lambda X: ((X * X).sum(axis=1), 2 * X), np.eye(3), callback=fail)


def test_each_warning_comes_once_and_points_at_the_caller():
    with pytest.warns(match="maxitr") as caught:
        minimize_batch(lambda X: ((X * X).sum(axis=1), 2 * X), np.eye(3), options={"maxitr": 1})
    assert [w.filename for w in caught] == [__file__]


def test_blas_threads_holds_for_the_objective():
    counts = set()

    def fun(X):
        counts.update(p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas")
        return (X * X).sum(axis=1), 2 * X

    with threadpool_limits(2, "blas"):
        minimize_batch(fun, np.eye(3), options={"blas_threads": 1})
    assert counts == {1}
