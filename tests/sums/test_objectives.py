"""The two objectives as plain functions, and the errors that name bad input."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import norm

from scipy_accel import NegativeLogLikelihood, SumOfSquares, gkr_practical, minimize_batch


def shifted(x, centre=1.0):
    return np.outer(x - centre, [1.0, 2.0])


def fit(objective, x0=(0.0, 0.0), **given):
    return minimize(objective, x0, method=gkr_practical, **given)


def test_each_is_the_sum_of_its_terms():
    x = np.array([2.0, 4.0])
    assert SumOfSquares(shifted)(x) == 50
    assert SumOfSquares(shifted)(x, 2.0) == 20
    assert SumOfSquares(lambda x: x * (1 + 2j))(x) == 100
    assert SumOfSquares(lambda x: np.ma.array(x, mask=[0, 1]))(x) == 4
    assert NegativeLogLikelihood(shifted)(x) == -12
    assert type(SumOfSquares(np.float32)(x)) is np.float32


@pytest.mark.parametrize("method", ["L-BFGS-B", "Nelder-Mead", "BFGS", "SLSQP"])
def test_scipys_methods_take_them(method):
    assert_allclose(minimize(SumOfSquares(shifted), [0.5, 0.5], (3,), method).x, 3, rtol=1e-3)
    y = np.array([1.0, 2.0, 6.0])
    nll = NegativeLogLikelihood(lambda p: norm.logpdf(y, p[0]))
    assert_allclose(minimize(nll, [1.0], method=method).x, 3, rtol=1e-3)


def test_both_pickle_by_their_public_names():
    stored = pickle.dumps(
        [SumOfSquares(shifted, absolute_sigma=True), NegativeLogLikelihood(shifted)]
    )
    squares, nll = pickle.loads(stored)
    assert b"scipy_accel._" not in stored
    assert squares.absolute_sigma and squares.residuals is nll.log_densities is shifted


def test_a_subclass_that_adds_to_the_sum_is_minimised_as_it_is():
    class Tilted(SumOfSquares):
        def __call__(self, x):
            return super().__call__(x) + 10 * x.sum()

    assert_allclose(fit(Tilted(shifted), [3.0, 3.0]).x, 0, atol=1e-4)


@pytest.mark.parametrize(
    ("objective", "words"),
    [
        (SumOfSquares(lambda x: x @ x), "`residuals` must return an array.*not a scalar"),
        (NegativeLogLikelihood(lambda x: 1.0), "`log_densities` must.*not a scalar"),
        (SumOfSquares(lambda x: []), "not an empty array"),
        (SumOfSquares(lambda x: None), "array of numbers, not NoneType"),
        (SumOfSquares(lambda x: (x, np.eye(2))), "array of numbers, not tuple"),
        (NegativeLogLikelihood(lambda x: 1j + x), "real numbers"),
        (SumOfSquares(lambda x: np.ones(3 + x.any())), r"same number.*\(3,\) and then \(4,\)"),
        (SumOfSquares(shifted, lambda x: np.ones((2, 4))), r"`jac` must.*\(4, 2\).*\(2, 4\)"),
        (SumOfSquares(shifted, lambda x: None), "`jac` must.*NoneType"),
        (SumOfSquares(shifted, lambda x: np.ones((4, 2), complex)), "`jac` is complex"),
    ],
)
def test_bad_returns_are_named(objective, words):
    with pytest.raises(ValueError, match=words):
        fit(objective)


def test_bad_arguments_are_named():
    with pytest.raises(TypeError, match="`residuals` must be a function"):
        SumOfSquares(np.ones(3))
    with pytest.raises(TypeError, match="`jac` must be a function"):
        NegativeLogLikelihood(shifted, True)
    with pytest.raises(TypeError, match="`fun` cannot be a SumOfSquares"):
        minimize_batch(SumOfSquares(shifted), np.zeros((3, 2)), jac=None)


def test_the_terms_that_are_not_finite_at_x0_are_named():
    y = np.ones((3, 4))
    y[1, 2], y[2, 0] = np.nan, np.inf
    result = fit(SumOfSquares(lambda x: x[0] - y))
    assert result.status == 2
    assert result.message.endswith("that are not finite are [1, 2], [2, 0].")


@pytest.mark.parametrize("outside", [np.nan, np.inf, np.array([1, np.nan])])
def test_terms_that_are_not_finite_later_only_shorten_a_step(outside):
    result = fit(SumOfSquares(lambda x: np.log(x) + 5 if x.min() > 0 else outside), [1.0, 9.0])
    assert result.success and "finite" not in result.message
    assert_allclose(result.x, np.exp(-5), rtol=1e-4)
