"""A constraint that no point of the run violates changes nothing."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize, rosen, rosen_der
from support import Recorded, every_method

from scipy_accel import gkr_practical

FAR = {
    "linear": LinearConstraint(np.ones(3), -1e3, 1e3),
    "two": LinearConstraint([[1, 1, 1], [1, -1, 0]], -1e3, 1e3),
    "ball": NonlinearConstraint(lambda x: x @ x, -np.inf, 1e6),
}


@every_method
@pytest.mark.parametrize("jac", [rosen_der, None])
@pytest.mark.parametrize("kind", FAR)
def test_the_same_points_are_evaluated(method, jac, kind):
    if method.__name__ == "gkr_newton" and jac:
        method = gkr_practical  # With constraints, gkr_newton does not difference the Hessian.
    alone, beside = Recorded(rosen), Recorded(rosen)
    given = {"x0": [-1.2, 1, 0.5], "jac": jac, "method": method, "options": {"maxiter": 60}}
    first = minimize(alone, **given)
    second = minimize(beside, constraints=FAR[kind], **given)
    assert_array_equal(alone.points, beside.points)
    assert (second.status, second.maxcv) == (first.status, 0)
    assert not second.multipliers.any()


def test_f_is_not_called_beyond_linear_constraints_that_are_written_as_functions():
    def fun(x):
        room = 1.001 - x.sum()
        return (x - 3) @ (x - 3) - 1e-3 * math.log(room), 2 * (x - 3) + 1e-3 / room

    limits = {"type": "ineq", "fun": lambda x: [1 - x.sum(), 5 - x[0]]}
    result = minimize(fun, [-20, -30], jac=True, constraints=limits, method=gkr_practical)
    assert_allclose(result.x, 0.5, atol=1e-5)


def test_the_callback_sees_one_run_across_the_change_of_solver():
    seen, disc = [], NonlinearConstraint(lambda x: x @ x, -np.inf, 1.5)
    result = minimize(
        rosen,
        [-0.5, 0.5],
        jac=rosen_der,
        constraints=disc,
        method=gkr_practical,
        callback=lambda intermediate_result: seen.append(intermediate_result),
        options={"history": True},
    )
    assert result.success
    assert [each.nit for each in seen] == list(range(1, result.nit + 1))
    assert seen[0].multipliers == 0 < seen[-1].multipliers
    assert len(result.history["maxcv"]) == result.nit
