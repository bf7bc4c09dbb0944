"""Ye's bounds for the augmented Lagrangian method and for ADMM."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.optimize import LinearConstraint, minimize
from support import Recorded, quadratic, random_hessian

import scipy_accel as sa

RNG = np.random.default_rng(0)
H, CENTRE = block_diag(random_hessian(4, 10), random_hessian(6, 10, 1)), RNG.standard_normal(10)
A, B = RNG.standard_normal((3, 10)), RNG.standard_normal(3)
FUN, EQUAL = quadratic(H, CENTRE), LinearConstraint(A, B, B)
_KKT = np.linalg.solve(np.block([[H, A.T], [A, np.zeros((3, 3))]]), np.r_[H @ CENTRE, B])
X_OPT, Y_OPT = _KKT[:10], _KKT[10:]


def run(method, constraint, fun=FUN, callback=None, **options):
    return minimize(
        fun,
        np.zeros(10),
        jac=True,
        constraints=constraint,
        method=method,
        callback=callback,
        options=options,
    )


def published(method, constraint, beta, **options):
    """x and y after each outer iteration, from x = 0 and y = 0, with the result."""
    states = {0: (np.zeros(10), np.zeros(3))}

    def keep(intermediate_result):
        r = intermediate_result
        states.setdefault(r.outer, (r.x, r.multipliers))

    options |= {"adaptive_penalty": False, "scale_constraints": False, "inner_gtol": 1e-12}
    result = run(method, constraint, callback=keep, penalty=beta, **options)
    assert result.success
    assert len(states) > 5
    return *(np.array(side) for side in zip(*states.values(), strict=True)), result


@pytest.mark.parametrize("beta", [0.1, 3.0])
def test_augmented_lagrangian_residual(beta):
    x, y, _ = published(sa.augmented_lagrangian, EQUAL, beta)
    residuals = x[1:] @ A.T - B
    assert_allclose(np.diff(y, axis=0), beta * residuals, atol=1e-12)
    squares = np.sum(residuals**2, axis=1)
    assert (np.diff(squares) < 0).all()
    assert (squares <= Y_OPT @ Y_OPT / (beta**2 * np.arange(1, len(x)))).all()


def assert_admm_bound(second, y, second_opt, y_opt, beta):
    """`second` is A₂x₂ at each iteration."""
    moves = beta * np.sum(np.diff(second, axis=0) ** 2, axis=1)
    moves += np.sum(np.diff(y, axis=0) ** 2, axis=1) / beta
    moves = moves[1:]  # y fits the second block's optimality condition from the first step on
    distance = beta * np.sum((second[1] - second_opt) ** 2) + np.sum((y[1] - y_opt) ** 2) / beta
    assert (np.diff(moves) <= 1e-16).all()
    assert (moves <= distance / np.arange(1, len(moves) + 1)).all()


@pytest.mark.parametrize("beta", [0.1, 3.0])
def test_admm_with_two_blocks(beta):
    x, y, result = published(sa.admm, EQUAL, beta, split=4)
    assert_allclose(result.x, X_OPT, atol=1e-4)
    assert_admm_bound(x[:, 4:] @ A[:, 4:].T, y, A[:, 4:] @ X_OPT[4:], Y_OPT, beta)


@pytest.mark.parametrize("beta", [0.1, 3.0])
def test_admm_splitting_of_inequalities(beta):
    upper = A @ CENTRE + [-1, -0.5, 4]
    x, y, _ = published(sa.admm, LinearConstraint(A, ub=upper), beta)
    slack = x @ A.T - np.diff(y, axis=0, prepend=y[:1]) / beta
    assert_allclose(slack[1:], np.minimum(x[1:] @ A.T + y[:-1] / beta, upper), atol=1e-10)
    exact = run(sa.gkr_practical, LinearConstraint(A, ub=upper), tol=1e-11)
    assert_admm_bound(slack, y, A @ exact.x, exact.multipliers, beta)


def test_admm_keeps_each_block_in_its_own_set():
    region = sa.sets.Product((sa.sets.Simplex(2), 4), (sa.sets.Ball(3), 6))
    fun = Recorded(FUN)
    result = run(sa.admm, EQUAL, fun, split=4, projection=region)
    assert result.success
    assert_allclose(result.x, run(sa.gkr_practical, EQUAL, projection=region).x, atol=1e-4)
    assert_allclose([region(x) for x in fun.points], fun.points, atol=1e-13)
    for split in (3, 10):
        with pytest.raises(ValueError, match="split"):
            run(sa.admm, EQUAL, split=split, projection=region)


@pytest.mark.parametrize("method", [sa.augmented_lagrangian, sa.admm])
def test_inner_method_and_its_options(method):
    result = run(method, EQUAL, inner=sa.fista, restart="gradient")
    assert_allclose(result.x, X_OPT, atol=1e-4)
    assert result.nfev == run(method, EQUAL, inner="fista", restart="gradient").nfev
    assert result.nfev > run(method, EQUAL).nfev
    for inner in ("L-BFGS-B", sa.admm):
        with pytest.raises(ValueError, match="inner"):
            run(method, EQUAL, inner=inner)


def test_rows_of_any_scale():
    scales = np.array([1e-4, 1, 1e6])
    result = run(
        sa.augmented_lagrangian, LinearConstraint(scales[:, None] * A, scales * B, scales * B)
    )
    assert result.success
    assert_allclose(result.multipliers * scales, Y_OPT, atol=1e-3)
    assert result.nfev < 3 * run(sa.augmented_lagrangian, EQUAL).nfev
