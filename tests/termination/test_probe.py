"""What single probes conclude, at points that a run reaches only by chance."""

from types import SimpleNamespace

import numpy as np

from scipy_accel._domain.domain import Domain
from scipy_accel._driver.progress import Progress
from scipy_accel._oracle.halt import Cause
from scipy_accel._oracle.objective import Objective
from scipy_accel._oracle.run import Run
from scipy_accel._oracle.user_code import as_solver
from scipy_accel._steps.constants import Constants
from scipy_accel._steps.problem import Problem
from scipy_accel._steps.step import is_spurious
from scipy_accel._termination.evidence import Rules
from scipy_accel._termination.jump import search_jump
from scipy_accel._termination.probe import Probe
from scipy_accel._termination.secants import History
from scipy_accel._termination.tolerance import Tolerance
from scipy_accel.sets._view import WHOLE_SPACE

ONE = np.ones(1)


def problem_at(fun, x):
    """For a function of one number that returns its value and slope."""
    oracle = as_solver(lambda: Objective(lambda x: fun(x[0]), True, Run()))
    return Problem(oracle.at(x * ONE), Domain(WHOLE_SPACE), Constants(None, 0.0, True, 2.0))


def probe_at(fun, x, x0, tolerance, slope=None):
    problem = problem_at(fun, x)
    point = problem.start
    slopes = abs(point.g) if slope is None else slope * ONE
    history = History(x0 * ONE, [point], slopes, fun(x0)[0] - point.f)
    return Probe(problem, history, point, tolerance)


def test_a_kink_that_only_long_lines_cross_is_not_blamed_on_the_gradient():
    probe = probe_at(lambda x: (1 + abs(x - 1e-10), np.sign(x - 1e-10)), 0.0, -1e-3, 1e-12)
    assert not isinstance(probe.explain(1e-7 * ONE), Cause)


def test_a_rise_that_shrinks_with_the_step_is_no_penalty_value():
    probe = probe_at(lambda x: (x * x - 1e-20 * x, -1e-20), 0.0, 0.0, 1e-30)
    probe.along(ONE)
    assert not probe.is_blocked


def test_a_slope_within_the_rounding_of_its_type_is_neither_wrong_nor_noise():
    probe = probe_at(lambda x: (np.float32(1e-7 * x + x * x), -1e-7), 0.0, 1.0, 1e-30, slope=1.0)
    assert probe.explain(1e-13 * ONE) == 0


def test_a_lower_point_is_found_beyond_a_jump():
    def fun(x):
        return 10 - x + 0.02 * (x > 1), -1.0

    secants = SimpleNamespace(g=-ONE, variances=ONE, normals=None, along_constraints=lambda d: d)
    found = search_jump(probe_at(fun, 1.0, 0.0, 1e-9), secants, 1e-9 * ONE)
    assert abs(found.jump - 0.02) < 1e-3
    assert found.lower.f < 8.95


def test_a_failure_returns_the_lowest_iterate_once_the_noise_level_has_fallen():
    problem, rules = problem_at(lambda x: (1 - x, x - 1), 0.5), Rules(1e-5, 1e-9, None, 1e-6)
    start, noise = problem.start, problem.oracle.noise
    assert start.finite
    progress = Progress(problem, rules, Tolerance(start, problem.domain, rules))
    progress.begin(start)
    noise.allow(1.0)
    lower = problem.oracle.at(2.0 * ONE)
    noise.allow(2.0)
    assert lower.finite
    progress.advance(lower)
    assert progress.best is start  # Its gradient is the smaller.
    noise.drop_allowance()
    assert progress.least_value() is lower


def test_a_pause_is_at_the_lowest_iterate_once_the_noise_level_has_fallen():
    problem, rules = problem_at(lambda x: (1 - x, x - 1), 0.5), Rules(1e-5, 1e-9, None, 1e-6)
    start, lower = problem.start, problem.oracle.at(2.0 * ONE)
    assert start.finite and lower.finite
    progress = Progress(problem, rules, Tolerance(start, problem.domain, rules))
    progress.begin(start)
    problem.oracle.noise.set_level(2.0, 1e3)
    progress.advance(lower)
    assert progress.best is start
    assert progress.under_present_noise(start) is lower


def test_a_vast_decrease_onto_what_cancelled_terms_leave_is_spurious():
    def fun(x):
        return -1e-4 * x - (19 + 3e3 * (10 - x)) * (x > 9.99), -1e-4

    base = problem_at(fun, 0.0).start
    assert is_spurious(base, base.oracle.at(10 * ONE), -1e-3)
