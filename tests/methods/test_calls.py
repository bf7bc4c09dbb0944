"""Ceilings on the calls and memory of gkr_practical, so that a regression shows."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import gmean
from sklearn.datasets import load_breast_cancer, load_digits
from support import solve

from scipy_accel import compare, gkr_practical, problems

CANCER = load_breast_cancer(return_X_y=True)


def calls(chosen, methods, **target):
    return compare(chosen, methods=methods, **target).costs().values()


@pytest.mark.parametrize(
    ("make", "ceiling"),
    [
        (lambda: problems.rosenbrock(2), 45),
        (lambda: problems.rosenbrock(50), 380),
        (lambda: problems.worst_function(200), 210),
        (lambda: problems.ridge(n=200, L=1e4), 140),
        (lambda: problems.logistic(n=200, L=1e4), 30),
        (lambda: problems.logistic(*CANCER, mu=1), 170),
        (lambda: problems.svm_dual(*CANCER), 1500),
        (lambda: problems.nnls(n=20_000), 50),
        (lambda: problems.poisson(n=500), 42),
        (lambda: problems.obstacle(40), 100),
        (lambda: problems.deblurring(side=48), 180),
        (lambda: problems.nmf(), 160),
    ],
)
def test_ceilings(make, ceiling):
    [[spent]] = calls([make()], [gkr_practical], gtol=1e-6, relative=True)
    assert spent <= ceiling


def test_box_quadratics_take_no_more_calls_than_lbfgsb():
    chosen = [problems.box_quadratic(n, L, seed=n) for n in (5, 50, 500, 5000) for L in (1e2, 1e4)]
    ours, theirs = calls(chosen, [gkr_practical, "L-BFGS-B"], gtol=1e-5)
    assert (ours <= 1.05 * theirs).all()
    assert gmean(ours / theirs) < 1


def test_large_problem_with_badly_scaled_variables():
    p, units = problems.nnls(n=20_000), 10 ** np.random.default_rng(0).uniform(-1.5, 1.5, 20_000)
    scaled = replace(p, fun=lambda u: (p.value(u * units), p.gradient(u * units) * units))
    [[spent]] = calls([scaled], [gkr_practical], gtol=1e-6, relative=True)
    assert spent <= 160


def test_quickstart_takes_fewer_calls_than_lbfgsb():
    X, y = load_digits(return_X_y=True)
    ours, theirs = calls([problems.svm_dual(X, y % 2)], [gkr_practical, "L-BFGS-B"], gtol=1e-5)
    assert ours <= 0.7 * theirs


def test_memory_is_within_lbfgsb():
    p, peaks = problems.worst_function(200_000), []
    for method in (gkr_practical, "L-BFGS-B"):
        tracemalloc.start()
        solve(p, method, maxiter=25)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[0] <= peaks[1]
