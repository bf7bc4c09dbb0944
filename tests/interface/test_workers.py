"""Worker processes that die, or cannot be given the function."""

import multiprocessing
import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import minimize
from worker_faults import die, fail_beside_a_slow_call, in_workers, stop

from scipy_accel import gkr_practical

# The processes of pytest-xdist have threads, of which Python warns at a fork.
pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


@pytest.mark.parametrize(
    ("act", "error", "text"),
    [
        (die, RuntimeError, "workers=2 died"),
        (fail_beside_a_slow_call, KeyError, "mine"),
        (stop, StopIteration, "mine"),
    ],
)
def test_an_end_in_a_worker_ends_the_run_and_the_others(act, error, text):
    before = multiprocessing.active_children()
    with pytest.raises(error, match=text):
        minimize(in_workers, np.zeros(2), (os.getpid(), act), gkr_practical, options={"workers": 2})
    assert set(multiprocessing.active_children()) <= set(before)


START = """
import multiprocessing, os
from scipy.optimize import minimize
from scipy_accel import gkr_practical
def nll(p):
    return p @ p
"""


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, timeout=120)


def test_a_notebooks_function_under_spawn():
    run = "minimize(nll, [1.0], method=gkr_practical, options={'workers': 2})"
    said = python("-c", f"{START}multiprocessing.set_start_method('spawn'); {run}").stderr
    assert "ValueError: workers=2" in said
    assert "not in a notebook" in said


def test_workers_die_with_their_parent(tmp_path):
    # They hold the script's pipes, so `python` returns only once they have gone.
    run = "minimize(nll, [1.0], method=gkr_practical, options={'workers': 2}, callback=end)"
    script = f"{START}end = lambda x: os._exit(7)\nif __name__ == '__main__': {run}"
    (tmp_path / "script.py").write_text(script, encoding="utf-8")
    assert python(tmp_path / "script.py").returncode == 7
