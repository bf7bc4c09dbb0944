"""`constraints=`, in every form, with every method."""

import warnings

import numpy as np
import pytest
from hock_schittkowski import PROBLEMS
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, linprog, minimize
from support import BOX, START, Recorded, bowl, every_method, valley, value_of

import scipy_accel as sa

INF = np.inf
ROWS, SUM = np.array([[1.0, 1, 1], [1, -1, 0]]), np.ones((1, 3))
TWO_ROWS = LinearConstraint(ROWS, [1, -INF], [1, 0])
#: On x₁ = x₂ = t, x₃ = 1 − 2t the bowl is least at t = −43/41.
T = -43 / 41
SOLUTION, MULTIPLIERS = [T, T, 1 - 2 * T], [18 * T + 18, -19 * T - 17]


def constrained(
    constraints, method=sa.gkr_practical, fun=bowl, x0=START, jac=True, bounds=None, **options
):
    return minimize(
        fun, x0, jac=jac, bounds=bounds, constraints=constraints, method=method, options=options
    )


class NeverDense(sparse.csr_matrix):
    def toarray(self, *args, **kwargs):
        raise AssertionError("made dense")


@every_method
def test_every_method_takes_constraints(method):
    fun, seen = Recorded(bowl), []
    result = minimize(
        fun,
        START,
        jac=True,
        bounds=[(-5, 5)],
        constraints=TWO_ROWS,
        method=method,
        callback=seen.append,
    )
    assert result.success
    assert_allclose(result.x, SOLUTION, atol=1e-4)
    assert_allclose(result.multipliers, MULTIPLIERS, atol=1e-3)
    assert result.maxcv <= 1e-6
    assert np.abs(result.jac + result.multipliers @ ROWS).max() <= 1e-5
    assert (result.fun, result.nfev, result.nit) == (bowl(result.x)[0], len(fun.points), len(seen))
    assert np.abs(fun.points).max() <= 5


@pytest.mark.parametrize(
    ("constraints", "signs"),
    [
        (LinearConstraint(NeverDense(ROWS), [1, -INF], [1, 0]), 1),
        ([LinearConstraint(ROWS[0], 1, 1), LinearConstraint(sparse.coo_array(ROWS[1:]), ub=0)], 1),
        (NonlinearConstraint(lambda x: ROWS @ x, [1, -INF], [1, 0]), 1),
        (
            NonlinearConstraint(
                lambda x: ROWS @ x, [1, -INF], [1, 0], jac=lambda x: NeverDense(ROWS)
            ),
            1,
        ),
        (NonlinearConstraint(lambda x: ROWS @ x, [1, -INF], [1, 0], jac="cs"), 1),
        (
            (
                {
                    "type": "eq",
                    "fun": lambda x, b: x.sum() - b,
                    "jac": lambda x, b: [1, 1, 1],
                    "args": (1,),
                },
                {"type": "INEQ", "fun": lambda x: x[1] - x[0]},
            ),
            [1, -1],
        ),
    ],
)
@pytest.mark.parametrize("jac", [True, None])
def test_forms(constraints, signs, jac):
    result = constrained(constraints, fun=bowl if jac else value_of(bowl), jac=jac)
    assert result.success
    assert_allclose(result.x, SOLUTION, atol=1e-4)
    assert_allclose(result.multipliers * signs, MULTIPLIERS, atol=1e-3)


@pytest.mark.parametrize(
    ("constraints", "bounds"),
    [
        (LinearConstraint(SUM, 1, 1, keep_feasible=True), [(0, 1)]),
        (LinearConstraint(SUM, 2.5, 3), BOX),
        (
            LinearConstraint(np.vstack([2 * SUM, -np.eye(3)]), [8, -INF, -INF, -INF], [8, 0, 0, 0]),
            None,
        ),
        (LinearConstraint(2 * np.eye(3), -2, 4), None),
        (LinearConstraint(sparse.csr_array(ROWS), [1, 0], [1, 0], keep_feasible=True), None),
    ],
)
def test_simple_constraints_become_a_projection(constraints, bounds):
    fun = Recorded(bowl)
    result = constrained(constraints, fun=fun, bounds=bounds, tol=1e-9)
    assert result.success
    assert min(np.min(constraints.residual(x)) for x in fun.points) >= -1e-14
    general = constrained(
        LinearConstraint(constraints.A, constraints.lb, constraints.ub),
        sa.augmented_lagrangian,
        bounds=bounds,
        tol=1e-9,
    )
    assert_allclose(result.x, general.x, atol=1e-7)
    assert_allclose(result.multipliers, general.multipliers, atol=1e-6)
    assert result.maxcv <= 1e-14


def test_portfolio_written_for_slsqp():
    covariance = np.cov(np.random.default_rng(0).standard_normal((40, 60)))
    fun = Recorded(lambda w: (w @ covariance @ w, 2 * covariance @ w))
    problem = {"x0": np.full(40, 1 / 40), "jac": True, "bounds": [(0, 1)] * 40}
    problem["constraints"] = {"type": "eq", "fun": lambda w: w.sum() - 1}
    ours = minimize(fun, method=sa.gkr_practical, **problem)
    assert_allclose(np.sum(fun.points, axis=1), 1, rtol=1e-13)
    assert ours.fun == pytest.approx(
        minimize(fun, method="SLSQP", tol=1e-14, **problem).fun, abs=1e-9
    )
    assert ours.gap < 1e-4


def test_function_that_only_looked_linear():
    bent = constrained({"type": "ineq", "fun": lambda x: 2 - x[2] - max(x[2] - 1, 0) ** 2})
    assert bent.success
    assert_allclose(bent.x, [1, -2, (1 + np.sqrt(5)) / 2], atol=1e-4)


@pytest.mark.parametrize("number", PROBLEMS)
def test_hock_schittkowski(number):
    f, equal, above, bounds, x0, optimum = PROBLEMS[number]
    constraints = [
        NonlinearConstraint(lambda x, c=c: c(*x), 0, upper, jac="3-point")
        for c, upper in ((equal, 0), (above, INF))
        if c is not None
    ]
    fun, problem = Recorded(lambda x: f(*x)), {"bounds": bounds, "constraints": constraints}
    ours = minimize(fun, x0, method=sa.gkr_practical, **problem)
    assert ours.success
    assert ours.fun == pytest.approx(optimum, rel=2e-6, abs=2e-6)
    assert ours.maxcv <= 1e-6
    if bounds:
        assert (np.clip(fun.points, *np.transpose(bounds)) == fun.points).all()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        reference = minimize(
            fun, ours.x + 1e-3, method="trust-constr", jac="3-point", tol=1e-11, **problem
        )
    expected = np.concatenate(reference.v[: len(constraints)])
    assert_allclose(ours.multipliers, expected, rtol=1e-3, atol=1e-3)


def test_degenerate_linear_program_needs_the_factorisation():
    rng = np.random.default_rng(0)
    A = (
        rng.standard_normal((40, 80))
        * (rng.uniform(size=(40, 80)) < 0.15)
        * np.geomspace(1, 1e3, 80)
    )
    b, cost = A @ rng.uniform(size=80), rng.uniform(size=80)
    constraint = LinearConstraint(NeverDense(A), b, b)
    result = constrained(
        constraint, fun=lambda x: (cost @ x, cost), x0=np.zeros(80), bounds=[(0, None)], tol=1e-8
    )
    assert result.success
    assert result.fun == pytest.approx(linprog(cost, A_eq=A, b_eq=b).fun, rel=1e-7)
    assert result.nfev < 2500


def test_constraints_with_a_projection():
    result = constrained(
        LinearConstraint([[1, 0, 0]], 0.6, 0.6),
        fun=lambda x: (-x[1], [0, -1, 0]),
        projection=sa.sets.Ball(),
    )
    assert result.success
    assert_allclose(result.x, [0.6, 0.8, 0], atol=1e-4)


@pytest.mark.parametrize("method", [sa.gkr_practical, sa.admm, sa.fista])
@pytest.mark.parametrize(
    ("constraints", "bounds"),
    [
        (LinearConstraint(np.vstack([SUM, SUM]), [1, 2], [1, 2]), None),
        (LinearConstraint(SUM, 7, INF), BOX),
        (NonlinearConstraint(lambda x: x @ x, -INF, -1), None),
    ],
)
def test_infeasible_constraints_are_named(method, constraints, bounds):
    result = constrained(constraints, method, bounds=bounds)
    assert (result.success, result.status) == (False, 2)
    assert "infeasible" in result.message
    assert 0.4 < result.maxcv < 1.1


def test_unbounded_with_constraints():
    result = constrained(LinearConstraint(ROWS, ub=0), fun=lambda x: (x[2], [0, 0, 1]))
    assert "unbounded" in result.message


@pytest.mark.parametrize("method", [sa.gkr_practical, sa.admm, sa.nesterov])
@pytest.mark.parametrize("limit", [0, 1, 2, 4])
def test_limits_cover_the_inner_solves(method, limit):
    circle = NonlinearConstraint(lambda x: x @ x, 1, 1)
    for jac, fun in ((True, valley), (None, value_of(valley))):
        problem = {"fun": fun, "jac": jac, "x0": [-1.0, 2.0]}
        by_iterations = constrained(circle, method, maxiter=limit, **problem)
        by_calls = constrained(circle, method, maxfun=limit + 1, **problem)
        assert (by_iterations.status, by_iterations.nit) == (1, limit)
        assert by_calls.status == 1
        assert by_calls.nfev <= limit + 1
        assert by_calls.fun == valley(by_calls.x)[0]


def test_callback_stops_a_constrained_run_and_disp_shows_the_violation(capsys):
    def stop(intermediate_result):
        if intermediate_result.outer == 2:
            raise StopIteration

    result = minimize(
        bowl,
        START,
        jac=True,
        constraints=TWO_ROWS,
        method=sa.gkr_practical,
        callback=stop,
        options={"disp": True},
    )
    assert result.status == 99
    assert "violation" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("constraints", "words"),
    [
        (LinearConstraint(ROWS, [1, -INF], [1, 0], keep_feasible=True), "keep_feasible"),
        (NonlinearConstraint(lambda x: x @ x, 0, 1, keep_feasible=True), "keep_feasible"),
        (LinearConstraint([[1, 1]], 0, 1), "2 columns"),
        (LinearConstraint(SUM, 1, 0), "lower bound"),
        (NonlinearConstraint(lambda x: x, [0, 0], 1), "3 rows"),
        (NonlinearConstraint(lambda x: x**2, 0, 1, jac=lambda x: x), "Jacobian"),
        ({"type": "less", "fun": sum}, "'type'"),
        ({"type": "eq"}, "'fun'"),
        ([sum], r"constraints\[0\]"),
    ],
)
def test_bad_constraints_are_named(constraints, words):
    with pytest.raises((ValueError, TypeError), match=words):
        constrained(constraints)
