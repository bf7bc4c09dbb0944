"""Calls in the shapes that other libraries give them."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize, rosen, rosen_der
from support import Recorded

from scipy_accel import gkr_newton, gkr_practical, replace_lbfgsb


def test_lmfit_cannot_take_a_method_for_nelder_mead():
    with pytest.raises(TypeError, match=r"lmfit.*replace_lbfgsb"):
        exec("method.lower()", {"__name__": "lmfit.minimizer", "method": gkr_practical})
    assert gkr_practical.lower() == "_custom"


def test_each_field_can_be_stored_as_an_array():
    with replace_lbfgsb():
        result = minimize(rosen, np.zeros(2), jac=rosen_der, method="L-BFGS-B")
    assert [k for k, v in result.items() if np.asarray(v).dtype == object] in ([], ["hess_inv"])
    assert type(pickle.loads(pickle.dumps(result)).warm_start) is dict
    assert result.warm_start["version"] == 1


@pytest.mark.filterwarnings("ignore:Method L-BFGS-B cannot handle")
@pytest.mark.parametrize("is_joint", [True, False])
def test_a_fixed_variable_beside_a_constraint(is_joint):
    given = {
        "fun": (lambda x: (rosen(x), rosen_der(x))) if is_joint else rosen,
        "jac": is_joint or rosen_der,
        "x0": [0, 0.5, 0],
        "bounds": [(0, 2), (0.5, 0.5), (0, 2)],
        "constraints": {"type": "ineq", "fun": lambda x: 5 - x[0]},
        "method": "L-BFGS-B",
    }
    with replace_lbfgsb():
        ours = minimize(**given)
    assert_allclose(ours.x, minimize(**given).x, atol=1e-5)


def test_an_eps_of_scipys_default_size_is_honoured():
    with replace_lbfgsb():
        minimize(fun := Recorded(rosen), [0.5, 0.5], method="L-BFGS-B", options={"eps": 1e-8})
    assert abs(fun.points[1] - fun.points[0]).max() == pytest.approx(1e-8)


def test_a_copy_of_hess_inv_is_the_same_operator():
    d = np.geomspace(1e2, 1e4, 600)
    result = minimize(lambda x: (d @ x**2 / 2, d * x), 0 * d + 1, jac=True, method=gkr_practical)
    for twin in copy.deepcopy(result).hess_inv, copy.copy(result.hess_inv):
        assert_allclose(twin @ d, result.hess_inv @ d)


def test_a_pickle_of_hess_inv_keeps_a_held_variable():
    given = {"bounds": [(0, 0.5), (0, 2), (0, 2)], "options": {"measure_hessian": True}}
    result = minimize(rosen, np.zeros(3), method=gkr_practical, **given)
    stored = pickle.loads(pickle.dumps(result)).hess_inv
    assert_allclose(stored.todense(), result.hess_inv.todense(), atol=1e-12)


def test_iminuit_gets_exact_errors_beside_an_inactive_constraint():
    H = np.diag([400, 0.01, 25]) + 0.05 * (1 - np.eye(3))
    result = minimize(
        lambda x: (x - 1) @ H @ (x - 1) / 2,
        np.zeros(3),
        jac=lambda x: H @ (x - 1),
        hess=lambda x: H,
        constraints={"type": "ineq", "fun": lambda x: 100 - x @ x},
        method=gkr_newton,
    )
    assert_allclose(result.hess_inv(np.eye(3)), np.linalg.inv(H), rtol=1e-6)


def test_workers_that_cannot_be_sent_the_function():
    with pytest.raises(ValueError, match=r"`workers`"):
        minimize(lambda x: rosen(x), np.zeros(3), method=gkr_practical, options={"workers": 2})
