"""What every method promises in L-BFGS-B's place."""

import pickle
import pydoc
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, LbfgsInvHessProduct, OptimizeWarning, minimize
from support import (
    BOX,
    CENTRE,
    CORNER,
    START,
    Recorded,
    bowl,
    every_method,
    gradient_of,
    quadratic,
    valley,
    value_of,
)


def test_result_holds_the_users_values_and_true_counts(run):
    fun = Recorded(bowl)
    result = run(fun, START, bounds=BOX, ftol=0)
    assert result.success is True
    assert result.status == 0
    assert_allclose(result.x, CORNER, atol=2e-5)
    assert result.fun == bowl(result.x)[0]
    assert_array_equal(result.jac, bowl(result.x)[1])
    assert result.nfev == result.njev == len(fun.points)
    projected = np.clip(result.x - result.jac, -1, 2) - result.x
    assert result.optimality == pytest.approx(np.abs(projected).max(), abs=1e-14)
    assert result.optimality <= 1e-5
    assert isinstance(result.hess_inv, LbfgsInvHessProduct)
    assert result.L > 0
    assert result.mu == 0
    assert result.nproj > 0
    assert np.min(fun.points) >= -1
    assert np.max(fun.points) <= 2
    assert np.diff(fun.points, axis=0).any(axis=1).all(), "a point was evaluated twice in a row"


def test_separate_gradient_with_args(run):
    def scaled(x, factor):
        return tuple(factor * part for part in bowl(x))

    fun, jac = Recorded(value_of(scaled)), Recorded(gradient_of(scaled))
    result = run(fun, START, jac=jac, args=(2.0,))
    assert_allclose(result.x, CENTRE, atol=1e-3)
    assert (result.nfev, result.njev) == (len(fun.points), len(jac.points))
    assert result.fun == 2 * bowl(result.x)[0]


@pytest.mark.parametrize("scheme", ["2-point", "3-point", "cs"])
def test_differences_stay_inside_and_skip_fixed_variables(run, scheme):
    fun = Recorded(value_of(bowl))
    result = run(fun, START, jac=None, bounds=[(-1, 2), (0.5, 0.5), (-1, 2)], finite_diff=scheme)
    assert result.success
    assert_allclose(result.x, [1, 0.5, 2], atol=1e-3)
    points = np.array(fun.points)
    assert result.nfev == len(points)
    assert (points[:, 1] == 0.5).all()
    assert points.real.max() <= 2


def test_every_variable_fixed(run):
    for fun, jac in ((bowl, True), (value_of(bowl), None)):
        result = run(fun, START, jac=jac, bounds=[(1, 1)] * 3)
        assert (result.status, result.nit, result.nfev) == (0, 0, 1)
        assert result.fun == bowl(np.ones(3))[0]
        assert result.jac.shape == (3,)


def test_gtol_is_tested_at_the_start(run):
    result = run(bowl, CENTRE + 1e-8, gtol=1e-5)
    assert (result.success, result.nit, result.nfev) == (True, 0, 1)
    result = run(bowl, CENTRE + 1e-8)  # the default takes one probe to rule out a tiny objective
    assert (result.success, result.nit, result.nfev) == (True, 0, 2)


def test_tol_sets_both_tolerances(run):
    assert run(bowl, START, tol=1e-11, ftol=0).optimality <= 1e-11
    assert run(valley, [-1.0, 2.0], tol=1e-1).nit < run(valley, [-1.0, 2.0], tol=1e-6).nit


@pytest.mark.parametrize("limit", [0, 1, 3.0])
def test_maxiter_is_exact(run, limit):
    seen = []
    result = run(valley, [-1.0, 2.0], callback=seen.append, maxiter=limit)
    assert (result.nit, len(seen), result.status, result.success) == (limit, limit, 1, False)
    assert "ITERATIONS REACHED LIMIT" in result.message
    assert result.fun == valley(result.x)[0] <= min(valley(x)[0] for x in [[-1, 2], *seen])


@pytest.mark.parametrize("limit", [1, 2, 5, 11])
@pytest.mark.parametrize("jac", [True, None])
def test_maxfun_is_hard(run, limit, jac):
    fun = Recorded(valley if jac else value_of(valley))
    result = run(fun, [-1.0, 2.0], jac=jac, maxfun=limit)
    assert result.nfev == len(fun.points) <= limit
    assert result.status == 1
    assert "EVALUATIONS EXCEEDS LIMIT" in result.message
    assert result.fun == valley(result.x)[0]


def test_maxfun_leaves_a_call_for_the_value(run):
    hints = {"L": 9, "backtracking": False}
    result = run(value_of(bowl), START, jac=gradient_of(bowl), maxfun=2, **hints)
    assert result.nfev <= 2
    assert result.fun == bowl(result.x)[0]


def test_curvature_beyond_the_range_of_floats_neither_raises_nor_hangs(run):
    def fun(x):
        f, g = bowl(x / 1e40)
        return 1e-250 * f, 1e-290 * g

    result = run(fun, 1e40 * START, gtol=0, maxiter=50)
    assert result.fun == fun(result.x)[0] <= fun(1e40 * START)[0]


def test_maxtime(run):
    def slow(x):
        time.sleep(0.005)
        return valley(x)

    result = run(slow, [-1.0, 2.0], maxtime=0.01)
    assert result.status == 1
    assert "maxtime" in result.message
    assert result.nfev <= 3
    assert result.fun == valley(result.x)[0]


def test_callbacks_get_copies_and_can_stop(run):
    seen = []

    def keep(intermediate_result):
        seen.append((intermediate_result.x.copy(), intermediate_result.fun))
        intermediate_result.x[:] = np.nan
        if len(seen) == 3:
            raise StopIteration

    result = run(valley, [-1.0, 2.0], callback=keep)
    assert (result.status, result.success, result.nit) == (99, False, 3)
    assert all(valley(x)[0] == f for x, f in seen)
    assert result.fun == valley(result.x)[0]
    assert run(bowl, START, callback=lambda x: x.fill(np.nan)).success


@pytest.mark.parametrize("kind", [StopIteration, ZeroDivisionError, KeyboardInterrupt])
def test_the_objectives_exceptions_pass_unchanged(run, kind):
    error, calls = kind("mine"), iter(range(100))

    def fun(x):
        if next(calls) == 3:
            raise error
        return valley(x)

    with pytest.raises(kind) as caught:
        run(fun, [-1.0, 2.0])
    assert caught.value is error


def test_objective_may_edit_its_argument_and_reuse_its_buffer(run):
    buffer = np.empty(3)

    def untidy(x):
        f, buffer[:] = bowl(x)
        x[:] = np.nan
        return f, buffer

    untidy_result, tidy_result = run(untidy, START), run(bowl, START)
    assert_array_equal(untidy_result.x, tidy_result.x)
    assert untidy_result.nfev == tidy_result.nfev
    assert not np.shares_memory(untidy_result.jac, buffer)


def test_callers_objects_are_unchanged(run):
    x0, bounds = np.array([5.0, 5.0, 5.0]), Bounds(-1, 2)
    before = pickle.dumps((x0, bounds))
    assert_allclose(run(bowl, x0, bounds=bounds).x, CORNER, atol=1e-3)
    assert pickle.dumps((x0, bounds)) == before
    at_optimum = CENTRE.copy()
    assert not np.shares_memory(run(bowl, at_optimum).x, at_optimum)


def test_objective_runs_under_the_callers_error_settings(run):
    def fun(x):
        assert np.geterr()["over"] == "raise"
        return bowl(x)

    with np.errstate(over="raise", divide="raise", invalid="raise"):
        assert run(fun, START).success


@pytest.mark.parametrize(
    ("f_unit", "x_unit"), [(1e-30, 1), (1e30, 1), (1, 1e-12), (1, 1e12), (1e40, 1e-20)]
)
def test_no_constant_assumes_a_scale(run, f_unit, x_unit):
    def fun(x):
        f, g = bowl(x / x_unit)
        return f_unit * f, f_unit / x_unit * g

    result = run(fun, START * x_unit, gtol=1e-6 * f_unit / x_unit, ftol=0)
    assert result.success
    assert_allclose(result.x / x_unit, CENTRE, atol=1e-5)
    assert result.nfev <= 3 * run(bowl, START, gtol=1e-6, ftol=0).nfev + 20


def test_disp_and_history(run, capsys):
    result = run(bowl, START, disp=True, history=True)
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].split()[:4] == ["iter", "nfev", "f", "optimality"]
    assert len(lines) == result.nit + 4
    assert result.message in lines
    assert_array_equal(result.history["nit"], np.arange(1, result.nit + 1))
    assert {len(column) for column in result.history.values()} == {result.nit}
    assert "history" not in run(bowl, START)
    assert not capsys.readouterr().out


def test_projection_keeps_every_call_inside(run):
    def onto_ball(x):
        projections.append(1)
        return x / max(1, np.linalg.norm(x))

    projections, fun = [], Recorded(quadratic(np.eye(2), np.array([3.0, 4.0])))
    if run.name == "conjugate_gradient":
        with pytest.raises(ValueError, match=r"projection.*gkr_practical"):
            run(fun, [0.1, -5.0], projection=onto_ball)
        assert not fun.points
        return
    result = run(fun, [0.1, -5.0], projection=onto_ball)
    assert result.success
    assert_allclose(result.x, [0.6, 0.8], atol=1e-3)
    assert np.linalg.norm(fun.points, axis=1).max() <= 1 + 1e-12
    assert result.nproj == len(projections)


def test_runs_in_threads_do_not_disturb_each_other(run):
    starts = [START + i for i in range(4)]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda x0: run(bowl, x0, bounds=BOX), starts))
    for x0, result in zip(starts, together, strict=True):
        assert_array_equal(result.x, run(bowl, x0, bounds=BOX).x)


@every_method
def test_lbfgsb_options_pass_and_others_warn(method):
    options = {"maxcor": 5, "maxls": 30, "eps": 1e-8, "iprint": -1, "disp": None, "workers": None}
    assert minimize(bowl, START, jac=True, method=method, options=options).success
    with pytest.warns(OptimizeWarning, match="max_iter.*`maxiter`") as caught:
        minimize(bowl, START, jac=True, method=method, options={"max_iter": 5})
    assert caught[0].filename == __file__
    if method.__name__ != "gkr_newton":
        with pytest.warns(RuntimeWarning, match="Hessian.*gkr_newton"):
            minimize(bowl, START, jac=True, method=method, hess=lambda x: np.eye(3))


@every_method
def test_method_is_picklable_and_documented(method):
    assert pickle.loads(pickle.dumps(method)) is method
    assert not isinstance(method, str)
    text = pydoc.render_doc(method)
    assert all(part in text for part in ("Parameters", "gtol", "References", "Examples"))
