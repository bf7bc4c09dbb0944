"""`blas_threads` in a process of its own, since threadpoolctl remembers who set a limit."""

import subprocess
import sys

import pytest
from scipy.optimize import OptimizeWarning, minimize, rosen

from scipy_accel import gkr_practical

SCRIPT = """
import threading
from threadpoolctl import threadpool_info, threadpool_limits
from scipy_accel import gkr_practical
from scipy_accel._threads import unthreaded

def counts():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

def start(limit):
    entered, go = threading.Event(), threading.Event()

    def fun(x):
        entered.set()
        go.wait(60)
        return x @ x, 2 * x

    run = threading.Thread(target=lambda: gkr_practical(fun, [0.0], jac=True, blas_threads=limit))
    run.start()
    entered.wait(60)
    return lambda: (go.set(), run.join())

setter = threading.Thread(target=lambda: threadpool_limits(3, user_api="blas"))
setter.start()
setter.join()
for limits, expected in [((1, 1), "3 1 1 1 3"), ((1, 2), "3 1 1 2 3"), ((8, 2), "3 3 2 2 3")]:
    seen, ends = [counts()], []
    for limit in limits:
        ends.append(start(limit))
        seen.append(counts())
    for end in ends:
        end()
        seen.append(counts())
    assert seen == [{int(count)} for count in expected.split()], (limits, seen)

# A run that ends during another's factorisation must not leave that one's limit behind.
end = start(1)
with unthreaded(100):
    end()
    assert counts() == {1}
assert counts() == {3}
"""

IGNORED = """
import warnings
with warnings.catch_warnings(record=True, action="always") as caught:
    with threadpool_limits(3, user_api="blas"):
        end = start(1)
        assert counts() == {1} or "blas_threads=1 has no effect" in str(caught[0].message)
        end()
"""
LATE = """
def late():
    threading.main_thread().join()
    with unthreaded(100):
        print(counts())

threading.Thread(target=late).start()
"""


def test_an_ignored_limit_warns_and_spoils_no_later_run():
    script = SCRIPT.replace("for limits, expected", IGNORED + "for limits, expected")
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_thread_that_outlives_the_main_one():
    assert subprocess.check_output([sys.executable, "-c", SCRIPT + LATE], text=True) == "{1}\n"


def test_overlapping_runs_take_the_lowest_limit_and_restore_the_users():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True)


def test_a_blas_that_cannot_be_controlled_is_named(monkeypatch):
    monkeypatch.setattr("threadpoolctl.ThreadpoolController._load_libraries", lambda self: None)
    with pytest.warns(OptimizeWarning, match="finds no BLAS"):
        minimize(rosen, [0, 0], method=gkr_practical, options={"blas_threads": 1})
