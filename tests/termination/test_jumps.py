"""Functions that are smooth only in pieces."""

import re

import numpy as np
import pytest
from scipy.optimize import minimize

from scipy_accel import gkr_practical


def stepped(height, edge):
    """A bowl around (3, 3), which is raised where x[0] + x[1] is beyond the edge."""
    return lambda x: 50 + (x - 3) @ (x - 3) + height * (x[0] + x[1] > edge)


def test_differences_across_a_jump_do_not_make_it_a_kink():
    for x0 in np.random.default_rng(0).uniform(0, 1, (40, 2)):
        result = minimize(stepped(10.0, 4.0), x0, method=gkr_practical)
        assert "kink" not in result.message, x0


@pytest.mark.parametrize("jac", [None, lambda x: 2 * (x - 3)])
def test_a_run_that_a_jump_holds_fails_and_gives_its_height(jac):
    result = minimize(stepped(10.0, 4.0), [0.5, 0.2], jac=jac, method=gkr_practical)
    assert result.status == 2
    assert "rtol" in result.message
    assert float(re.search(r"jump is (\S+);", result.message)[1]) == pytest.approx(10, rel=0.1)


@pytest.mark.parametrize("has_gradient", [False, True])
def test_a_staircase_is_got_past_or_named(has_gradient):
    solved = 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        normal, weights = rng.uniform(0.5, 1, 3), 10 ** rng.uniform(0, 2, 3)

        def fun(x, normal=normal, weights=weights):
            return weights @ (x - 3) ** 2 + 0.05 * np.floor(5 * min(normal @ x, 2.6 * normal.sum()))

        jac = (lambda x, weights=weights: 2 * weights * (x - 3)) if has_gradient else None
        result = minimize(fun, rng.uniform(1, 2, 3), jac=jac, method=gkr_practical)
        is_solved = result.fun < fun(np.full(3, 3.0)) + 1e-3
        assert is_solved or (not result.success and "jump" in result.message), seed
        solved += is_solved
    assert solved >= 18


def test_the_minimum_of_one_piece_mentions_the_jumps():
    def fun(x):
        wobble = 1e-10 * np.sin(1e12 * x.sum())  # Inner solvers add slight noise too.
        return 20 * (x - 3) @ (x - 3) + 0.3 * np.floor(8 * (3.06 - x[0])) % 0.9 + 10 + wobble

    result = minimize(fun, [2.0, 2.5], method=gkr_practical)
    assert "jumps" in result.message
