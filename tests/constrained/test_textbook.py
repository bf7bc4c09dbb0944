"""Problems that SLSQP's users bring, in the forms in which they write them."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, brentq, linprog, minimize
from support import CENTRE, START, Recorded, bowl, quadratic, random_hessian, value_of

import scipy_accel as sa
from scipy_accel import gkr_practical, sets

some_methods = pytest.mark.parametrize("method", [gkr_practical, sa.augmented_lagrangian])


def equal(fun, **more):
    return {"type": "eq", "fun": fun, **more}


def at_least_zero(fun):
    return {"type": "ineq", "fun": fun}


@some_methods
@pytest.mark.parametrize("x0", [[1, 50], [20, 1], [0.1, 0.1], [100, 100]])
def test_cheapest_can(method, x0):
    volume = equal(lambda x: np.pi * x[0] ** 2 * x[1] - 1000)
    result = minimize(
        lambda x: 2 * np.pi * x[0] * (x[0] + x[1]),
        x0,
        bounds=[(0, None)],
        constraints=volume,
        method=method,
    )
    assert result.success
    assert_allclose(result.x, (500 / np.pi) ** (1 / 3) * np.array([1, 2]), rtol=1e-3)


@some_methods
@pytest.mark.parametrize("x0", [[10, 10, 10], [1, 2, 30], [0.1, 0.1, 0.1], [50, 1, 1]])
def test_largest_box(method, x0):
    area = at_least_zero(lambda x: 24 - 2 * (x[0] * x[1] + x[1] * x[2] + x[0] * x[2]))
    result = minimize(
        lambda x: -np.prod(x), x0, bounds=[(0, None)], constraints=area, method=method
    )
    assert result.success
    assert_allclose(result.x, 2, rtol=1e-3)


@some_methods
def test_a_run_from_a_feasible_point_never_says_infeasible(method):
    ellipse = NonlinearConstraint(lambda u: u[0] ** 2 / 25 + u[1] ** 2 / 9, 1, np.inf)
    result = minimize(
        lambda u: (u @ u, 2 * u), [6, 5], jac=True, constraints=ellipse, method=method
    )
    assert result.success
    assert result.fun == pytest.approx(9, rel=1e-5)


@pytest.mark.parametrize("method", [gkr_practical, sa.fista])
@pytest.mark.parametrize("start", [1e-9, 1e-6, 1e-3])
def test_disc_that_looks_flat_at_the_start(method, start):
    fun = Recorded(lambda x: (x @ [3, 4], np.array([3.0, 4.0])))
    disc = at_least_zero(lambda x: 1 - x @ x)
    result = minimize(fun, [start, start], jac=True, constraints=disc, method=method)
    assert result.success
    assert_allclose(result.x, [-0.6, -0.8], atol=1e-4)
    assert method is sa.fista or np.abs(fun.points).max() < 1e3


def test_wrong_guess_of_linearity_costs_no_call_outside():
    fun = Recorded(lambda x: (-x[0], np.array([-1.0])))
    limit = at_least_zero(lambda x: min(1e9 - x[0], 1e9 * (5 - x[0])))
    result = minimize(fun, [1.0], jac=True, constraints=limit, method=gkr_practical)
    assert_allclose(result.x, 5)
    assert result.nfev < 20


def test_probes_keep_to_a_constraints_own_domain():
    root = at_least_zero(lambda x: 10 - math.sqrt(x[1]))
    result = minimize(
        lambda x: np.sum((x - [480, 0.4]) ** 2), [500, 0.5], constraints=root, method=gkr_practical
    )
    assert_allclose(result.x, [480, 0.4], atol=1e-4)


def entropy(p):
    with np.errstate(all="ignore"):
        return p @ np.log(p)


def test_start_whose_projection_is_outside_the_domain():
    k = np.arange(1.0, 7)
    best = np.exp(k * brentq(lambda a: np.exp(a * k) @ (k - 5), 0, 5))
    rows = [equal(lambda p: p.sum() - 1), equal(lambda p: p @ k - 5)]
    result = minimize(entropy, np.full(6, 1 / 6), constraints=rows, method=gkr_practical)
    assert_allclose(result.x, best / best.sum(), atol=1e-4)
    for given in (
        {"options": {"projection": sets.Simplex()}},
        {"constraints": rows[0], "bounds": [(0, 1)]},
    ):
        result = minimize(entropy, [0.9, 0.8, 0.01, 0.05], method=gkr_practical, **given)
        assert_allclose(result.x, 0.25, atol=1e-4)
    result = minimize(entropy, [-1.0, 1.0], bounds=[(0, 1)], method=gkr_practical)
    assert "at its projection" in result.message


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 9, 13, 23])
@pytest.mark.parametrize("kind", ["turnover", "largest", "least"])
def test_limits_with_kinks(kind, seed):
    n, rng = 8, np.random.default_rng(seed)
    fun, held = (
        quadratic(random_hessian(n, 30, seed), rng.standard_normal(n)),
        rng.dirichlet(np.ones(n)),
    )
    budget = equal(lambda w: w.sum() - 1)
    signs = np.array(np.meshgrid(*[[-1, 1]] * n)).reshape(n, -1).T
    kinked, smooth = {
        "turnover": (lambda w: 0.5 - abs(w - held).sum(), lambda w: 0.5 - signs @ (w - held)),
        "largest": (lambda w: 0.3 - w.max(), lambda w: 0.3 - w),
        "least": (lambda w: w.min() + 0.1, lambda w: w + 0.1),
    }[kind]
    problem = {"x0": np.full(n, 1 / n), "jac": True}
    best = minimize(
        fun, constraints=[budget, at_least_zero(smooth)], method="SLSQP", tol=1e-12, **problem
    )
    result = minimize(
        fun,
        constraints=[budget, at_least_zero(kinked)],
        options={"maxfun": 300},
        method=gkr_practical,
        **problem,
    )
    assert result.success
    assert result.fun == pytest.approx(best.fun, rel=1e-5)
    assert result.nfev < 200


@some_methods
@pytest.mark.parametrize("rows", ["sphere", "plane"])
def test_tiny_ftol_gives_more_accuracy(method, rows):
    centre = np.array([2.0, 1.0, -1.0])
    constraint, best = {
        "sphere": (equal(lambda x: x @ x - 1, jac=lambda x: 2 * x), centre / np.sqrt(6)),
        "plane": (equal(lambda x: x.sum() - 5), centre + 1),
    }[rows]

    def fun(x):
        gap = (x - centre) @ (x - centre)
        return gap**2, 4 * gap * (x - centre)

    problem = {"jac": True, "constraints": constraint, "method": method}
    result = minimize(fun, [0.1, 0.5, 3], options={"ftol": 1e-20}, **problem)
    assert result.success
    assert_allclose(result.x, best, atol=2e-7)


@some_methods
def test_tiny_objective_and_tiny_rows(method):
    sphere = NonlinearConstraint(lambda x: 1e-9 * (x @ x), 0, 1e-9)
    result = minimize(lambda x: 1e-10 * (x - 2) @ (x - 2), START, constraints=sphere, method=method)
    assert result.success
    assert_allclose(result.x, 3**-0.5, atol=1e-3)


def test_contradictory_equalities_beside_a_huge_one():
    b = [1e10, 1, 2]
    rows = LinearConstraint([[1, 1, 0, 0], [0, 0, 1, 1], [0, 0, 1, 1]], b, b)
    result = minimize(
        lambda x: (x @ x, 2 * x),
        np.zeros(4),
        jac=True,
        constraints=rows,
        method=gkr_practical,
        options={"maxiter": 500},
    )
    assert not result.success


def test_scipys_conventions():
    line = equal(lambda x, a, b: a * x[0] + b * x[1] - 1, args=np.array([1.0, 2.0]))
    assert_allclose(
        minimize(lambda x: x @ x, [1, 1], constraints=line, method=gkr_practical).x,
        [0.2, 0.4],
        atol=1e-6,
    )
    sphere, states = NonlinearConstraint(lambda x: x @ x, 1, 1, keep_feasible=True), []

    def stop(x, state):
        states.append(state)
        return state.nit == 2

    result = minimize(
        bowl, START, jac=True, constraints=sphere, callback=stop, method=gkr_practical
    )
    assert (result.status, len(states)) == (99, 2)
    assert states[-1].constr_violation == pytest.approx(abs(states[-1].x @ states[-1].x - 1))
    assert states[-1].fun == bowl(states[-1].x)[0]


@pytest.mark.parametrize("n", [30, 400])
def test_jacobian_sparsity_is_used(n):
    def chain(x):
        return x[1:] ** 2 + x[:-1] ** 2

    counted, centre = Recorded(chain), np.linspace(0, 2, n)
    pattern = sparse.eye(n - 1, n) + sparse.eye(n - 1, n, 1)
    rows = NonlinearConstraint(counted, -np.inf, 2, finite_diff_jac_sparsity=pattern)
    problem = {"x0": np.full(n, 0.1), "jac": True, "method": gkr_practical}
    result = minimize(
        lambda x: ((x - centre) @ (x - centre), 2 * (x - centre)), constraints=rows, **problem
    )
    assert result.success
    assert chain(result.x).max() <= 2 + 1e-6
    assert_allclose(result.x, np.minimum(centre, 1), atol=3 / n**0.5)
    assert len(counted.points) < 20 * result.nfev


def test_dense_jacobian_that_cannot_fit_is_refused_at_once():
    rows = Recorded(lambda x: x * x)
    with pytest.raises(MemoryError, match=r"1000000 x 1000000.*GiB.*finite_diff_jac_sparsity"):
        minimize(
            pytest.fail,
            np.ones(10**6),
            jac=True,
            constraints=NonlinearConstraint(rows, 0, 1),
            method=gkr_practical,
        )
    assert len(rows.points) == 1


@pytest.mark.parametrize("seed", range(5))
def test_degenerate_linear_program(seed):
    rng = np.random.default_rng(seed)
    A = rng.integers(-2, 3, (30, 10)).astype(float)
    A, cost = np.vstack([A, A[:5] + A[5:10]]), rng.standard_normal(10)
    upper = A @ np.ones(10) + rng.integers(0, 2, len(A))
    result = minimize(
        lambda x: (cost @ x, cost),
        np.zeros(10),
        jac=True,
        bounds=[(-5, 5)],
        constraints=LinearConstraint(A, ub=upper),
        method=gkr_practical,
    )
    assert result.success
    assert result.fun == pytest.approx(linprog(cost, A, upper, bounds=(-5, 5)).fun, abs=1e-6)
    assert result.nfev < 20


def test_inactive_constraints_leave_the_minimum_alone():
    ball = at_least_zero(lambda x: 100 - x @ x)
    result = minimize(
        lambda x: 1e8 * value_of(bowl)(x), START, constraints=ball, method=gkr_practical
    )
    assert result.success
    assert_allclose(result.x, CENTRE, atol=1e-4)


def with_gross_exposure(seed, n=8):
    """A portfolio with Σ|x| <= 1.3, which holds several weights at 0, and its least value."""
    rng = np.random.default_rng(seed)
    F, x0, returns = rng.standard_normal((40, n)), rng.dirichlet(np.ones(n)), rng.uniform(0, 3, n)
    S = F.T @ F / 40

    def fun(x):
        return x @ S @ x * 2 - returns @ x

    def limits(x_of, gross_of):
        budget = {"type": "eq", "fun": lambda z: x_of(z).sum() - 1}
        return [budget, {"type": "ineq", "fun": lambda z: 1.3 - gross_of(z)}]

    def net(z):
        return z[:n] - z[n:]

    smooth = {"bounds": [(0, None)] * 2 * n, "constraints": limits(net, np.sum), "tol": 1e-12}
    least = minimize(lambda z: fun(net(z)), np.zeros(2 * n), method="SLSQP", **smooth).fun
    return fun, x0, limits(np.asarray, lambda x: abs(x).sum()), least


@pytest.mark.parametrize("seed", range(30))
def test_several_kinks_meet_at_the_solution(seed):
    fun, x0, constraints, least = with_gross_exposure(seed)
    result = minimize(fun, x0, method=gkr_practical, constraints=constraints)
    assert result.success
    assert result.fun == pytest.approx(least, rel=1e-5)
    assert result.nfev < 300


def test_steps_that_go_round_a_kink_come_to_an_end(monkeypatch):
    # With the kink hidden from both the cuts and the model, falling weights allow a circle.
    monkeypatch.setattr("scipy_accel._constrained.sqp.merit_search.UNDONE", np.inf)
    monkeypatch.setattr("scipy_accel._constrained.sqp.cuts.Cuts.kinked", lambda self: [1])
    fun, x0, constraints, least = with_gross_exposure(2)
    options = {"maxiter": 5000}
    result = minimize(fun, x0, method=gkr_practical, constraints=constraints, options=options)
    assert result.status != 1
    assert result.fun == pytest.approx(least, rel=1e-3)
