"""The option `progress`."""

import itertools
import sys

import numpy as np
import pytest
from checkpoint_runs import KINDS, X0, Calls, run
from scipy.optimize import minimize, rosen
from tqdm import tqdm

import scipy_accel as sa

WITH_BAR = {"options": {"progress": True}}


@pytest.fixture(autouse=True)
def no_monitor_thread(monkeypatch):
    monkeypatch.setattr(tqdm, "monitor_interval", 0)


@pytest.mark.parametrize("kind", KINDS)
def test_it_changes_no_call(kind, capsys):
    plain, result = run(kind, without := Calls()), run(kind, calls := Calls(), progress=True)
    assert (result.x.tolist(), calls.names) == (plain.x.tolist(), without.names)
    last = capsys.readouterr().err.split("\r")[-1]
    assert f"nit={result.nit}, nfev={result.nfev}, f={result.fun:.8g}, optimality=" in last


@pytest.mark.parametrize(
    ("limit", "shown"), [("maxiter", "7/7"), ("maxfun", "7/7"), ("maxtime", "0/7")]
)
def test_it_fills_towards_a_limit(limit, shown, capsys):
    run("plain", progress=True, **{limit: 7})
    assert shown in capsys.readouterr().err


def test_it_ends_full_after_a_success(capsys):
    run("plain", progress=True, maxfun=3000)
    assert "converged: 100%" in capsys.readouterr().err.split("\r")[-1]


@pytest.mark.parametrize("is_terminal", [False, True])
def test_a_log_gets_few_drawings(is_terminal, capsys, monkeypatch):
    now = itertools.count(step=0.2)
    monkeypatch.setattr("tqdm.std.time", lambda: next(now))
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    result = run("plain", progress=True)
    assert (capsys.readouterr().err.count("\r") > result.nit / 4) == is_terminal


def test_it_closes_on_an_exception(capsys):
    with pytest.raises(ZeroDivisionError):
        run("plain", Calls(5, lambda: 1 / 0), progress=True)
    assert capsys.readouterr().err.endswith("\n")


def test_others_use_the_same_bar(capsys):
    sa.minimize_batch(lambda X: (X**2).sum(1), np.ones((3, 2)), jac=None, **WITH_BAR)
    assert "3/3" in capsys.readouterr().err
    sa.profile(lambda x: x @ x, {"x": np.zeros(2)}, **WITH_BAR)
    assert "4/4" in capsys.readouterr().err
    sa.compare(rosen, X0, methods=["gkr_practical", "BFGS"], **WITH_BAR)
    assert "1/1" in capsys.readouterr().err


def test_without_tqdm(monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    with pytest.raises(ImportError, match=r"scipy_accel\[progress\]"):
        minimize(pytest.fail, X0, method=sa.gkr_practical, **WITH_BAR)
