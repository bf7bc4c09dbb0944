"""`replace_lbfgsb(compare=True)`."""

import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.optimize import fmin_l_bfgs_b, minimize, rosen, rosen_der
from support import Recorded

from scipy_accel import replace_lbfgsb
from scipy_accel._replace.tally import Solve, Tally


@pytest.mark.parametrize("bounds", [None, [(0, 2), (0.5, 0.5), (0, 2)]])
@pytest.mark.parametrize("jac", [None, rosen_der])
def test_the_program_gets_lbfgsbs_run_after_ours(jac, bounds):
    def solve():
        fun, seen = Recorded(rosen), []
        given = {"jac": jac, "bounds": bounds, "callback": seen.append, "method": "L-BFGS-B"}
        return minimize(fun, np.zeros(3), **given), fun.points, seen

    plain, points, iterates = solve()
    with replace_lbfgsb(compare=True) as calls:
        result, both, seen = solve()
    assert_array_equal(result.x, plain.x)
    assert_array_equal(seen, iterates)
    assert_array_equal(both[(ours := calls[0].ours.nfev) :], points)
    row = rf"\S*test_comparing:\d+ +1 +1 : 1 +{ours} : {len(points)} +[\d.]+ : [\d.]+ +\d : \d"
    assert re.fullmatch(row, str(calls).splitlines()[-1])


def test_who_ended_lower():
    with replace_lbfgsb(options={"maxiter": 2}, compare=True) as calls:
        fmin_l_bfgs_b(rosen, [0, 0], rosen_der)
    assert str(calls).endswith("0 : 1")
    with replace_lbfgsb(compare=True) as calls:
        fmin_l_bfgs_b(lambda x: 1e-8 * rosen(x), [0, 0], approx_grad=True)
    assert str(calls).endswith("1 : 0")


def test_our_exceptions_and_warnings_do_not_reach_the_program():
    failures = [KeyError("mine")]

    def fun(x):
        if failures:
            np.log(np.zeros(1))
            raise failures.pop()
        return rosen(x)

    with replace_lbfgsb(options={"ftoll": 1}, compare=True) as calls:
        assert minimize(fun, [0, 0], method="L-BFGS-B").success
    assert calls[0].ours is None
    assert re.search(r"1 of our runs from \S+ raised KeyError: 'mine'$", str(calls))


def test_lbfgsbs_exception_does():
    with replace_lbfgsb(compare=True), pytest.raises(ZeroDivisionError):
        minimize(lambda x: 1 / 0, [0, 0], method="L-BFGS-B")


def test_the_table_stays_short():
    tally = Tally("gkr_practical", compares=False)
    for line in range(100):
        tally.add(Solve(f"job.py:{line}", {"calls": 100}, f"Error {line}"))
    lines = str(tally).splitlines()
    assert lines[-5].split() == ["85", "others", "85", "0", "8,500"]
    assert (len(lines), lines[-1]) == (22, "97 more raised other exceptions")
