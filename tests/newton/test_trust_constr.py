"""What users of trust-constr rely on."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    minimize,
    rosen,
    rosen_der,
    rosen_hess,
)

from scipy_accel import gkr_newton, gkr_practical

EXACT = {"jac": rosen_der, "hess": rosen_hess}
BALL = NonlinearConstraint(
    lambda x: x @ x, -np.inf, 0.5, lambda x: 2 * x[None], lambda x, v: 2 * v[0] * np.eye(3)
)
PLANES = LinearConstraint([[1, 1, 1], [1, -1, 0]], -np.inf, [0.8, 5])


@pytest.mark.parametrize("bounds", [None, Bounds([-2, -2, 0.1], 2)])
@pytest.mark.parametrize(
    "constraints", [[], [BALL], [LinearConstraint([1, 1, 1], 0, 0.8)], [BALL, PLANES]]
)
def test_the_fields_are_its_own(constraints, bounds):
    given = {**EXACT, "constraints": constraints, "bounds": bounds}
    ours = minimize(rosen, [0.2, 0.2, 0.2], method=gkr_newton, **given)
    tight = {"gtol": 1e-12, "barrier_tol": 1e-12, "xtol": 1e-12}
    theirs = minimize(rosen, [0.2, 0.2, 0.2], method="trust-constr", **given, options=tight)
    assert_array_equal(ours.grad, rosen_der(ours.x))
    assert ours.niter == ours.nit
    assert ours.constr_violation < 1e-6
    for a, b in zip(ours.v, theirs.v, strict=True):
        assert_allclose(a, b, rtol=1e-2, atol=1e-3)
    assert "grad" not in repr(ours)


@pytest.mark.parametrize("constraints", [(), BALL])
@pytest.mark.parametrize(
    "callback",
    [
        lambda x, state: state.optimality > 0,
        lambda x, state: np.array_equal(state.grad, rosen_der(x)),
        lambda x, state=None: state.fun == rosen(x),
        lambda intermediate_result: intermediate_result.niter == 1,
    ],
)
def test_its_callbacks_can_stop_a_run(callback, constraints):
    given = {**EXACT, "callback": callback, "constraints": constraints}
    assert minimize(rosen, [-1.2, 1, 1], method=gkr_newton, **given).nit == 1


def test_other_methods_keep_to_lbfgsbs_callbacks():
    seen = []
    for callback in lambda x, state=None: seen.append(state), lambda intermediate_result: True:
        assert minimize(rosen, [0, 0], method=gkr_practical, callback=callback).success
    assert set(seen) == {None}


def test_verbose_prints_beside_disp_false(capsys):
    options = {"verbose": 2, "disp": False}
    result = minimize(rosen, [0, 0], method=gkr_newton, **EXACT, options=options)
    assert capsys.readouterr().out.count("\n") > result.nit
