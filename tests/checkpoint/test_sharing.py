"""Readers beside a live run, disks without locks, and the limits of SQLite and of the disk."""

import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest
from checkpoint_runs import Calls, run
from numpy.testing import assert_array_equal
from scipy.optimize import OptimizeWarning, minimize, rosen, rosen_der, rosen_hess

import scipy_accel as sa
from scipy_accel._checkpoint import file as checkpoint_file
from scipy_accel._checkpoint import journal, lock, snapshot


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(snapshot, "QUIET", 0.05)
    monkeypatch.setattr(checkpoint_file, "SHORT_WAIT", 0.01)
    return tmp_path / "a ?#% fit.db"


def contents(folder):
    return {each.name: each.read_bytes() for each in folder.iterdir()}


def test_a_reader_leaves_a_write_alone_whose_lock_it_cannot_see(path, tmp_path_factory):
    result, elsewhere = run("plain", checkpoint=path), tmp_path_factory.mktemp("node")
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA cache_size = 1")  # The write then reaches the file before it ends.
        db.execute("DELETE FROM iterates")
        db.execute("UPDATE calls SET input = zeroblob(9999)")
        shutil.copytree(path.parent, elsewhere, dirs_exist_ok=True)
    before = contents(elsewhere)
    assert len(before) == 2
    assert sa.read_checkpoint(elsewhere / path.name).nit == result.nit
    assert contents(elsewhere) == before
    assert_array_equal(run("plain", checkpoint=elsewhere / path.name).x, result.x)


def test_a_reader_in_the_same_process_keeps_the_writers_lock(path):
    run("plain", checkpoint=path)
    probe = (
        "import sqlite3, sys; sqlite3.connect(sys.argv[1], timeout=0).execute('BEGIN IMMEDIATE')"
    )
    with checkpoint_file.for_writing(path) as file:
        file._db.execute("BEGIN IMMEDIATE")
        sa.read_checkpoint(path)
        other = subprocess.run([sys.executable, "-c", probe, path], capture_output=True)
    assert b"locked" in other.stderr


def test_a_file_system_without_locks(path, monkeypatch):
    monkeypatch.setattr(lock, "_try_to_lock", lambda db: sqlite3.OperationalError("locked"))
    with pytest.warns(OptimizeWarning, match="file system.*has no locks"):
        result = run("plain", checkpoint=path)
    assert list(path.parent.iterdir()) == [path]
    with closing(sqlite3.connect(path)) as db:
        db.execute("BEGIN EXCLUSIVE")  # To a reader, such a file system is always busy.
        assert sa.read_checkpoint(path).nit == result.nit


def viewed(path, until):
    """A run beside a viewer that holds the file from the third iteration to that one."""
    seen, held = [], []

    def view(x):
        seen.append(x)
        if len(seen) == 3:
            held.extend([(db := sqlite3.connect(path)).execute("SELECT * FROM calls"), db])
        while len(seen) == until and held:
            held.pop(0).close()

    try:
        return run("plain", callback=view, checkpoint=path)
    finally:
        for each in held:
            each.close()


def test_logging_catches_up_after_a_viewer(path):
    result = viewed(path, 10)
    assert sa.read_checkpoint(path).nit == result.nit
    assert run("plain", calls := Calls(), checkpoint=path).nfev == result.nfev
    assert len(calls.names) == 2


@pytest.mark.parametrize(("budget", "until"), [(2**28, None), (5000, 20)])
def test_a_viewer_that_stays_is_named(budget, until, path, monkeypatch):
    monkeypatch.setattr(checkpoint_file, "TIMEOUT", 0.01)
    monkeypatch.setattr(checkpoint_file, "BACKLOG_BUDGET", budget)
    with pytest.warns(OptimizeWarning, match="a reader has kept it locked"):
        assert viewed(path, until).success


def on_connecting(monkeypatch, act):
    def connect(*args, plain=sqlite3.connect, **keywords):
        act(db := plain(*args, **keywords))
        return db

    monkeypatch.setattr(sqlite3, "connect", connect)


def test_every_write_waits_for_the_disk_while_one_function_is_slow(path, monkeypatch):
    statements, now = [], [0.0]
    on_connecting(monkeypatch, lambda db: db.set_trace_callback(statements.append))
    monkeypatch.setattr(journal.time, "perf_counter", lambda: now[0])

    def fun(x):
        now[0] += 1.0 if now[0] < 5 else 1e-3
        return rosen(x)

    minimize(fun, np.zeros(3), jac=rosen_der, method=sa.gkr_practical, options={"checkpoint": path})
    settings = [each.split()[-1] for each in statements if "synchronous" in each]
    assert settings == ["OFF", "FULL", "OFF"]
    assert "PRAGMA fullfsync = ON" in statements


def test_what_no_row_can_hold_is_computed_again(path, monkeypatch):
    on_connecting(monkeypatch, lambda db: db.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, 3000))

    def solve(calls, maxiter, **changes):
        given = {"jac": rosen_der, "hess": calls.of(rosen_hess), "method": sa.gkr_newton} | changes
        options = {"checkpoint": path, "maxiter": maxiter}
        return minimize(calls.of(rosen, "fun"), np.zeros(20), **given, options=options)

    first, again = solve(Calls(), 30), solve(calls := Calls(), 30)
    assert_array_equal(again.x, first.x)
    assert (calls.names.count("fun"), calls.names.count("other")) == (2, first.nhev)
    with pytest.warns(OptimizeWarning, match="retraced"):  # Nor do the pairs of a restart fit.
        result = solve(Calls(), None, hess=None, method=sa.gkr_practical)
    assert sa.read_checkpoint(path).nit == 30 + result.nit
