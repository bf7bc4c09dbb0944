"""Files that are foreign, damaged, full or old, and problems that have changed."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from checkpoint_runs import X0, Calls, pair, run
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import OptimizeWarning, minimize, rosen, rosen_der, rosen_hess

import scipy_accel as sa
from scipy_accel._checkpoint import file as checkpoint_file


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.db"


def solve(path, maxiter=None, **changes):
    given = {"fun": pair, "x0": X0, "jac": True, "method": sa.gkr_practical} | changes
    return minimize(**given, options={"checkpoint": path, "maxiter": maxiter})


def other_database(path):
    with closing(sqlite3.connect(path)) as db:
        db.execute("CREATE TABLE calls (id)")


@pytest.mark.parametrize("make", [other_database, lambda path: path.write_text("my thesis")])
def test_a_foreign_file_is_left_alone(make, path):
    make(path)
    before = path.read_bytes()
    for use in sa.read_checkpoint, lambda path: solve(path, fun=pytest.fail):
        with pytest.raises(ValueError, match=r"`checkpoint`.*something else"):
            use(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("fraction", [0.01, 0.3, 0.8, 0.999])
def test_a_truncated_file(fraction, path):
    run("values", checkpoint=path)
    path.write_bytes(cut := path.read_bytes()[: int(fraction * path.stat().st_size)])
    for use in sa.read_checkpoint, lambda path: run("values", checkpoint=path):
        with pytest.raises(ValueError, match=r"`checkpoint`.*damaged.*start anew"):
            use(path)
    assert path.read_bytes() == cut


def test_an_empty_file_will_do(path):
    path.touch()
    assert solve(str(path)).success


@pytest.mark.parametrize("maxiter", [3, 10, None])
@pytest.mark.parametrize(
    ("changes", "name"),
    [
        ({"x0": X0 + 1e-6}, "x0"),
        ({"x0": X0[:3]}, "x0"),
        ({"bounds": [(-5, 5)] * 4}, "bounds"),
        ({"fun": lambda x: (rosen(x) + 1e-4, rosen_der(x))}, "fun"),
        ({"fun": lambda x: (rosen(x) + sum((x - X0) ** 2), rosen_der(x) + 2 * (x - X0))}, "fun"),
        ({"fun": lambda x: 2 * rosen(x), "jac": None}, "fun"),
    ],
)
def test_another_problem_is_refused(changes, name, maxiter, path):
    solve(path, 10)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=f"`checkpoint`.*`{name}`.*Delete it"):
        solve(path, maxiter, **changes)
    assert path.read_bytes() == before


def test_another_constraint(path):
    solve(path, constraints={"type": "ineq", "fun": lambda x: 1 - x @ x})
    with pytest.raises(ValueError, match=r"`constraints\[0\].fun` gave other values"):
        solve(path, constraints={"type": "ineq", "fun": lambda x: 2 - x @ x})


@pytest.mark.parametrize("pages", [1, 7])
def test_a_full_disk_warns_once(pages, path, monkeypatch):
    def connect(*args, plain=checkpoint_file.connect, **keywords):
        db = plain(*args, **keywords)
        db.execute(f"PRAGMA max_page_count = {pages}")  # SQLite then reports a full disk
        return db

    with monkeypatch.context() as patch:
        patch.setattr(checkpoint_file, "connect", connect)
        with pytest.warns(OptimizeWarning, match="cannot be written.*full") as caught:
            result = run("values", checkpoint=path)
    assert len(caught) == 1
    assert_array_equal(result.x, run("values").x)
    assert_array_equal(run("values", calls := Calls(), checkpoint=path).x, result.x)
    assert (len(calls.names) < result.nfev) == (pages > 1)


def test_paths_that_cannot_serve(path):
    for bad in path / "missing" / "fit.db", path.parent, 3:
        with pytest.raises(ValueError, match="`checkpoint`"):
            solve(bad, fun=pytest.fail)
    with pytest.raises(FileNotFoundError, match="`checkpoint`"):
        sa.read_checkpoint(path)


def test_users_of_many_runs_refuse_one(path):
    options = {"checkpoint": path}
    for use in (
        lambda: sa.minimize_batch(pytest.fail, [X0], options=options),
        lambda: sa.replace_lbfgsb(options=options).__enter__(),
        lambda: sa.compare(pytest.fail, X0, options=options),
        lambda: sa.profile(pytest.fail, {"x": X0}, options=options),
    ):
        with pytest.raises(ValueError, match="many runs, and a `checkpoint` holds one"):
            use()


@pytest.mark.parametrize("kind", ["plain", "values", "rows", "lasso"])
def test_the_best_point_is_that_of_the_run(kind, path):
    result, best = run(kind, checkpoint=path), sa.read_checkpoint(path)
    assert_allclose(best.x, result.x, atol=1e-4)
    assert best.fun == pytest.approx(result.fun, abs=1e-5)
    assert best.nit == result.nit == len(best.history["fun"]) - 1


def test_version_1(path):
    shutil.copy(Path(__file__).parents[1] / "stored" / "checkpoint_1.db", path)
    best = sa.read_checkpoint(path)
    assert (best.nit, best.fun) == (15, pytest.approx(rosen(best.x)))
    with pytest.warns(OptimizeWarning, match="retraced"):
        result = solve(path)
    assert_allclose(result.x, 1, atol=1e-4)
    assert result.nfev < run("plain").nfev


def test_a_later_version(path):
    solve(path)
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 2")
    with pytest.raises(ValueError, match=r"format version 2.*Upgrade"):
        solve(path)


@pytest.mark.parametrize("column", ["input", "output", "function"])
def test_damaged_numbers(column, path):
    solve(path)
    with closing(sqlite3.connect(path)) as db, db:
        db.execute(f"UPDATE calls SET {column} = zeroblob(length({column})) WHERE id = 10")
    before = path.read_bytes()
    with pytest.raises(ValueError, match=r"damaged.*checksum"):
        solve(path)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    "mistake",
    [
        {"hess": lambda x: rosen_hess(x) * np.nan},
        {"hess": lambda x: np.triu(rosen_hess(x))},
        {"hess": lambda x: np.eye(3)},
        {"jac": lambda x: x[:3]},
        {"fun": lambda x: x},
        {"fun": lambda x: np.nan},
    ],
)
def test_a_mistake_is_replayed_only_until_it_is_mended(mistake, path):
    right = {"fun": rosen, "jac": rosen_der, "hess": rosen_hess, "method": sa.gkr_newton}

    def outcome():
        try:
            return solve(path, **right | mistake).message
        except ValueError as error:
            return str(error)

    assert outcome() == outcome()
    with pytest.warns(OptimizeWarning, match="retraced"):
        assert solve(path, **right).success


def test_one_outlier_is_not_another_problem(path):
    outliers = [1e-3]
    solve(path, 5, fun=lambda x: (rosen(x) + (outliers.pop() if outliers else 0), rosen_der(x)))
    with pytest.warns(OptimizeWarning, match="retraced"):
        assert solve(path).success
