"""The line searches, on lines whose minimum is known."""

import numpy as np
import pytest

from scipy_accel._domain.domain import Domain
from scipy_accel._oracle.objective import Objective
from scipy_accel._oracle.run import Run
from scipy_accel._oracle.user_code import as_solver
from scipy_accel._steps.value_search import value_search
from scipy_accel._steps.wolfe import WolfeSearch
from scipy_accel.sets._view import WHOLE_SPACE

#: Each falls from t = 0 to a minimum near t = 1.
LINES = {
    "parabola": lambda t: ((t - 1) ** 2, 2 * (t - 1)),
    "vee": lambda t: (np.hypot(t - 1, 0.05), (t - 1) / np.hypot(t - 1, 0.05)),
    "wall": lambda t: (np.exp(20 * (t - 1)) / 20 - t, np.exp(20 * (t - 1)) - 1),
    "barrier": lambda t: (-t - np.log(2 - t), 1 / (2 - t) - 1),
}
every_line = pytest.mark.parametrize("name", LINES)
every_length = pytest.mark.parametrize("length", [1e-6, 1e-2, 1.3, 1e2, 1e6])


def search(name, work):
    def run():
        oracle = Objective(lambda x: LINES[name](x[0]), True, Run())
        return work(oracle.at(np.zeros(1))), oracle.run.nfev

    with np.errstate(all="ignore"):
        return as_solver(run)


@every_line
@every_length
def test_wolfe_search_ends_near_the_minimum_from_any_length(name, length):
    def work(base):
        s = np.array([length])
        return WolfeSearch(Domain(WHOLE_SPACE), 20)(base, s, s, base.g @ s, growth=900)

    step, calls = search(name, work)
    assert step.change <= 1e-4 * step.slope
    assert 0.1 <= step.point.x[0] < 2
    assert calls <= 15


@every_line
@every_length
def test_search_on_values_gains_most_of_the_fall(name, length):
    def work(base):
        def along(t):
            return base.oracle.at(np.array([t * length]))

        return value_search(along, base, base.g[0] * length, 30, 0.1, 0.0)

    point, _ = search(name, work)
    first, lowest = LINES[name](0.0)[0], LINES[name](1.0)[0]
    assert point.f - lowest <= (first - lowest) / 2
