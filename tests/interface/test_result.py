"""The result, as users print, store and compute with it."""

import pickle

import numpy as np
import pytest
from scipy.optimize import LbfgsInvHessProduct, OptimizeResult, minimize
from support import BOX, START, bowl

from scipy_accel import gkr_practical


def test_it_prints_as_briefly_as_scipys_and_keeps_every_field():
    result = minimize(bowl, START, jac=True, method=gkr_practical, options={"history": True})
    theirs = minimize(bowl, START, jac=True, method="L-BFGS-B")
    assert len(str(result).splitlines()) <= len(str(theirs).splitlines())
    assert "optimality" in str(result)
    assert "gap" not in str(result)
    assert result.gap == np.inf
    assert {"warm_start", "history", "hess_inv", "L"} <= result.keys()
    assert "gap" in str(minimize(bowl, START, jac=True, bounds=BOX, method=gkr_practical))


def test_its_pickle_needs_only_scipy():
    result = minimize(bowl, START, jac=True, method=gkr_practical)
    assert b"scipy_accel" not in (stored := pickle.dumps(result))
    assert type(loaded := pickle.loads(stored)) is OptimizeResult
    assert loaded.keys() == result.keys()


def test_hess_inv_is_what_scipys_constructor_makes():
    ours = minimize(bowl, START, jac=True, method=gkr_practical).hess_inv
    theirs = LbfgsInvHessProduct(ours.sk, ours.yk)
    assert type(ours) is type(theirs)
    np.testing.assert_equal(vars(ours), vars(theirs))


def test_a_failed_start_can_be_printed_with_its_history():
    result = minimize(lambda x: np.nan, START, method=gkr_practical, options={"history": True})
    assert "history" in repr(OptimizeResult(result))
    assert not result.history["fun"].size


def test_values_have_numpys_methods():
    seen = []

    def callback(intermediate_result):
        seen.append(intermediate_result.fun.round(6))

    result = minimize(bowl, START, jac=True, bounds=BOX, method=gkr_practical, callback=callback)
    assert result.fun.item() == pytest.approx(seen[-1])


def test_a_masked_value_is_not_a_number():
    result = minimize(lambda x: np.ma.sum(10 * x - np.ma.log(x)), [0.9], method=gkr_practical)
    assert result.success
    assert result.x == pytest.approx(0.1, abs=1e-4)


def test_help_opens_with_use():
    opening = gkr_practical.__doc__.partition("Parameters")[0]
    assert "minimize(" in opening
    assert opening.isascii()
