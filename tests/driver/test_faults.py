"""Objectives on which L-BFGS-B's users got hurt, over every method."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import OptimizeWarning, minimize
from support import (
    BOX,
    CENTRE,
    CORNER,
    START,
    TO_THE_END,
    bowl,
    valley,
    value_of,
)

from scipy_accel import METHODS, fista, gkr_practical, problems

USE_A_TRUSTED_L = ["gkr_basic", "gkr_enhanced", "auslender_teboulle", "nesterov", "fista"]
USE_A_TRUSTED_L += ["secant_nesterov", "nesterov_2007", "projected_gradient"]


@pytest.mark.parametrize(
    "outside",
    [(np.inf, [0.0]), (np.nan, [np.nan]), (1e25, [0.0]), (-np.inf, [1.0]), (np.inf, None)],
)
def test_a_trial_outside_the_domain_shortens_the_step(run, outside):
    def fun(x):
        return (20 * x[0] - np.log(x[0]), 20 - 1 / x) if x[0] > 0 else outside

    result = run(fun, [0.9])
    assert result.success
    assert_allclose(result.x, 0.05, rtol=1e-3)


def test_singularity_on_a_bound(run):
    weights = np.linspace(1, 4, 30)

    def entropy(x):
        with np.errstate(all="ignore"):
            return x @ (np.log(x) + weights), np.log(x) + 1 + weights

    result = run(entropy, np.ones(30), bounds=[(0, None)])
    assert result.success
    assert_allclose(result.x, np.exp(-1 - weights), rtol=1e-2)


@pytest.mark.parametrize("answer", [(np.nan, [0, 0]), (np.inf, [1, 1]), (1.0, [np.nan, 0])])
@pytest.mark.parametrize("hints", [{}, {"L": 1, "backtracking": False}])
def test_non_finite_start(run, answer, hints):
    result = run(lambda x: answer, [1.0, 2.0], **hints)
    assert (result.success, result.status, result.nfev) == (False, 2, 1)
    assert "not finite" in result.message
    assert "x0" in result.message


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: (x.sum(), np.ones(2)),
        lambda x: (-x @ x, -2 * x),
        lambda x: (x[0] ** 2 - x[1], np.array([2 * x[0], -1.0])),
    ],
    ids=["linear", "concave", "trough"],
)
def test_unbounded_below(run, fun):
    with np.errstate(all="ignore"):
        result = run(fun, [1.0, 2.0])
    assert (result.success, result.status) == (False, 2)
    assert "unbounded" in result.message
    assert result.nfev < 3000


@pytest.mark.parametrize("offset", [0, 1e6])
def test_gradient_that_contradicts_the_values(run, offset):
    result = run(lambda x: (bowl(x)[0] + offset, -bowl(x)[1]), START)
    assert (result.success, result.status) == (False, 2)
    assert "gradient contradicts" in result.message
    assert result.nfev < 100
    assert result.fun <= bowl(START)[0] + offset


@pytest.mark.parametrize("wall", [np.inf, 1e20])
def test_a_wall_is_no_minimum(run, wall):
    result = run(lambda x: bowl(x) if x[2] < 2 else (wall, np.zeros(3)), START)
    assert not result.success
    assert "not finite" in result.message
    assert result.fun < bowl(START)[0]
    assert result.nfev < 5000


def test_non_convex_objective(run):
    result = run(valley, [-1.0, 2.0], bounds=[(-3, 3)])
    assert result.success
    assert_allclose(result.x, 1, atol=1e-2)


def test_a_constant_in_f_does_not_stop_the_run_early(run):
    result = run(lambda x: (bowl(x)[0] + 1e10, bowl(x)[1]), START)
    assert result.success
    assert_allclose(result.x, CENTRE, atol=1e-3)


def test_gradient_leads_on_below_the_rounding_of_f(run):
    assert run(lambda x: (bowl(x)[0] + 1, bowl(x)[1]), START, gtol=1e-11, ftol=0).success


def test_noisy_values(run):
    def noisy(x):
        f, g = bowl(x)
        return f + 1e-7 * np.sin(1e10 * x.sum()), g

    result = run(noisy, START)
    assert result.success
    assert_allclose(result.x, CENTRE, atol=5e-3)


def test_tolerance_beyond_reach_ends_without_success(run):
    p = problems.ridge(n=6, L=10)
    result = run(p.fun, p.x0, **TO_THE_END)
    assert result.success == (result.optimality == 0)
    assert result.status != 1
    assert result.nit < 5000
    assert_allclose(result.x, p.x_opt, atol=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_run_ends_soon_after_x_comes_to_rest(seed):
    p, path = problems.ridge(n=6, L=10, seed=seed), []
    result = minimize(p.fun, p.x0, jac=True, method=fista, callback=path.append, options=TO_THE_END)
    last_move = np.flatnonzero(abs(np.diff(path, axis=0)).max(axis=1) > 1e-14)[-1]
    assert result.nit < 3 * last_move


@pytest.mark.parametrize("wrap", [np.float32, lambda f: float(np.float32(f))])
def test_single_precision_values_with_differences(run, wrap):
    result = run(lambda x: wrap(bowl(x)[0]), START, jac=None)
    assert_allclose(result.x, CENTRE, atol=1e-2)


@pytest.mark.parametrize("L", [9e-6, 9e6])
def test_wrong_L_is_corrected(run, L):
    result = run(bowl, START, bounds=BOX, L=L)
    assert result.success
    assert_allclose(result.x, CORNER, atol=1e-3)
    assert result.nfev < 3000


@pytest.mark.parametrize("hints", [{"mu": 8, "L": 9}, {"mu": 1e6}])
def test_too_large_a_mu_is_lowered_with_a_warning(run, hints):
    with pytest.warns(OptimizeWarning, match="disproved mu"):
        result = run(bowl, START, **hints)
    assert result.success
    assert result.mu < hints["mu"]
    assert_allclose(result.x, CENTRE, atol=1e-3)


def test_true_mu_is_kept(run):
    assert run(bowl, START, mu=1, L=9, gtol=1e-12, ftol=0).mu == 1


@pytest.mark.parametrize("name", USE_A_TRUSTED_L)
@pytest.mark.parametrize("bounds", [None, [(-10, 10)]])
def test_divergence_is_named(name, bounds):
    options = {"L": 0.5, "backtracking": False}
    with np.errstate(all="ignore"):
        result = minimize(
            bowl, START, jac=True, bounds=bounds, method=METHODS[name], options=options
        )
    assert (result.success, result.status) == (False, 2)
    assert "diverged" in result.message
    assert result.fun == bowl(result.x)[0] <= bowl(START)[0]


def test_steps_too_short_to_move_are_no_success():
    options = {"L": 1e30, "backtracking": False}
    assert not minimize(bowl, START, jac=True, method=METHODS["gkr_basic"], options=options).success


def test_value_belongs_to_x_after_a_failed_search():
    def steep(x):
        return np.cosh(30 * x).sum(), 30 * np.sinh(30 * x)

    result = minimize(steep, [0.02], jac=True, method=gkr_practical, options={"maxls": 1})
    assert result.status == 2
    assert "maxls" in result.message
    assert result.fun == steep(result.x)[0]


def test_no_hidden_limit_on_calls():
    def chain(x):
        return np.sum((x - 1) ** 2) + 30 * np.sum(np.diff(x) ** 2)

    result = minimize(chain, np.cos(np.arange(800.0) ** 2), method=gkr_practical)
    assert result.success
    assert result.nfev > 15_000
    assert_allclose(result.x, 1, atol=1e-3)


@pytest.mark.parametrize("factor", [0.01, 0.5, 2])
def test_gradient_off_by_a_factor_still_converges(factor):
    result = minimize(
        value_of(valley), [-1.0, 2.0], jac=lambda x: factor * valley(x)[1], method=gkr_practical
    )
    assert result.success
    assert_allclose(result.x, 1, atol=1e-2)


def test_infinite_slope_that_a_bound_blocks():
    def fun(x):
        with np.errstate(divide="ignore"):
            return np.sqrt(x[0]) + (x[1] - 1) ** 2, np.array([0.5 / np.sqrt(x[0]), 2 * (x[1] - 1)])

    result = minimize(fun, [1.0, 2.0], jac=True, bounds=[(0, 3)], method=gkr_practical)
    assert result.success
    assert_allclose(result.x, [0, 1], atol=1e-5)
    assert_allclose(result.jac, fun(result.x)[1])


def test_pole_on_a_bound_is_no_minimum():
    with np.errstate(divide="ignore"):
        result = minimize(
            lambda x: (np.log(x), 1 / x), 1, jac=True, bounds=[(0, 2)], method=gkr_practical
        )
    assert "unbounded" in result.message


def test_steps_lost_in_the_rounding_of_x_are_no_stall():
    def trough(x):
        return x[0] ** 2 - x[1], np.array([2 * x[0], -1.0])

    for x0 in np.random.default_rng(0).uniform(-3, 3, (40, 2)):
        assert not minimize(trough, x0, jac=True, method=gkr_practical).success


def test_tiny_start(run):
    assert_allclose(run(bowl, [1e-300, 0, 0]).x, CENTRE, atol=1e-3)
