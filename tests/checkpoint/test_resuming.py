"""A run that was stopped and resumed ends as an unbroken one does."""

import signal
import time
import tracemalloc
import zlib

import numpy as np
import pytest
from checkpoint_runs import KINDS, X0, Calls, pair, run, run_for_long, run_until_killed
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import OptimizeWarning, minimize, rosen, rosen_der
from scripts import CONTEXT
from support import random_hessian

from scipy_accel import gkr_practical, projected_gradient, read_checkpoint

needs_sigkill = pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="there is no SIGKILL")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.db"


def assert_same(ours, theirs):
    for name in ("x", "fun", "jac", "nit", "nfev", "njev", "nhev", "message", "standard_errors"):
        assert_array_equal(ours.get(name), theirs.get(name), name)


def interrupt():
    raise KeyboardInterrupt("mine")


@needs_sigkill
@pytest.mark.parametrize("kind", KINDS)
def test_sigkill(kind, path):
    unbroken = run(kind, whole := Calls())
    limit = np.random.default_rng(zlib.crc32(kind.encode())).integers(2, len(whole.names))
    process = CONTEXT.Process(target=run_until_killed, args=(kind, limit, path))
    process.start()
    process.join()
    assert process.exitcode == -signal.SIGKILL
    assert_same(run(kind, rest := Calls(), checkpoint=path), unbroken)
    lost = rest.names.count("fun") - whole.names[limit - 1 :].count("fun")
    assert lost <= 2 + (kind == "workers")  # a thread may be one call ahead of the file
    assert len(rest.names) <= len(whole.names) - limit + 8
    assert [each.name for each in path.parent.iterdir()] == ["fit.db"]


@pytest.mark.parametrize("kind", KINDS)
def test_many_interrupts_and_a_finished_run(kind, path):
    seen, expected = [], []
    unbroken = run(kind, whole := Calls(), expected.append)
    for _ in range(3):
        with pytest.raises(KeyboardInterrupt, match="mine"):
            run(kind, Calls(len(whole.names) // 4 + 2, interrupt), seen.append, checkpoint=path)
    for _ in range(2):
        assert_same(run(kind, calls := Calls(), seen.append, checkpoint=path), unbroken)
    assert_array_equal(seen, expected)
    assert calls.names.count("fun") <= 3


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("limit", ["maxiter", "maxfun"])
def test_a_higher_limit_extends_the_run(kind, limit, path):
    unbroken = run(kind)
    total = unbroken.nit if limit == "maxiter" else unbroken.nfev
    for fraction in 0.3, 0.6, 0.3:
        options = {limit: int(fraction * total)}
        with pytest.warns() if kind == "errors" else np.errstate():
            assert_same(run(kind, checkpoint=path, **options), run(kind, **options))
    assert_same(run(kind, checkpoint=path), unbroken)


def test_a_run_that_the_callback_ended_ends_there_again(path):
    def stop(intermediate_result):
        if intermediate_result.fun < 1:
            raise StopIteration

    for _ in range(2):
        assert_same(run("plain", callback=stop, checkpoint=path), run("plain", callback=stop))
    assert_same(run("plain", checkpoint=path), run("plain"))


def test_worker_processes(path):
    given = {"fun": rosen, "x0": X0, "method": gkr_practical}
    minimize(**given, options={"checkpoint": path, "workers": 2, "maxfun": 60})
    assert_same(minimize(**given, options={"checkpoint": path}), minimize(**given))


def test_the_clock_stands_still_in_a_replay(path):
    first = run("plain", checkpoint=path, maxiter=12)
    second = run("plain", Calls(3, lambda: time.sleep(0.3)), checkpoint=path, maxtime=0.2)
    assert "TIME LIMIT" in second.message
    assert second.nit >= first.nit
    assert_same(run("plain", checkpoint=path, maxtime=1e3), run("plain"))


def test_the_table_does_not_repeat_and_the_history_is_whole(path, capsys):
    unbroken = run("plain", history=True)
    run("plain", checkpoint=path, maxiter=9, disp=True)
    result = run("plain", checkpoint=path, disp=True, history=True)
    rows = [line.split()[0] for line in capsys.readouterr().out.splitlines()]
    assert [int(nit) for nit in rows if nit.isdigit()] == list(range(result.nit + 1))
    assert_array_equal(result.history["fun"], unbroken.history["fun"])


@pytest.mark.parametrize("kind", ["plain", "values", "rows", "lasso"])
def test_another_option_goes_on_from_the_best_point(kind, path):
    unbroken = run(kind)
    other = {"penalty": 1} if kind == "rows" else {"maxcor": 2}
    stopped = run(kind, checkpoint=path, maxiter=int(0.8 * unbroken.nit), **other)
    with pytest.warns(OptimizeWarning, match="cannot be retraced") as caught:
        result = run(kind, checkpoint=path)
    assert len(caught) == 1
    assert result.success
    assert result.fun == pytest.approx(unbroken.fun, abs=1e-6)
    assert_same(run(kind, calls := Calls(), checkpoint=path), result)
    assert calls.names.count("fun") == 2
    assert read_checkpoint(path).nit == stopped.nit + result.nit


def test_the_curvature_is_kept_where_the_path_is_not(path):
    d = np.geomspace(1, 1e4, 30)
    H = random_hessian(30, 1e5)
    given = {"fun": lambda x: (x @ H @ x / 2, H @ x), "jac": True, "method": gkr_practical}
    first = minimize(x0=np.cos(d), **given, options={"checkpoint": path, "maxiter": 26})
    with pytest.warns(OptimizeWarning, match="retraced"):
        rest = minimize(
            x0=np.cos(d),
            **given,
            options={"checkpoint": path, "maxcor": 100, "preconditioner": 1 + d / 1e6},
        )
    assert rest.nfev < 0.85 * minimize(x0=first.x, **given).nfev


def test_a_corrected_gradient_is_not_replayed(path):
    given = {"fun": rosen, "x0": X0, "method": gkr_practical, "options": {"checkpoint": path}}
    minimize(jac=lambda x: rosen_der(x) + 0.1, **given)
    with pytest.warns(OptimizeWarning, match="retraced"):
        assert_allclose(minimize(jac=rosen_der, **given).x, 1, atol=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_random_noise_is_not_another_problem(seed, path):
    rng = np.random.default_rng(seed)

    def fun(x):
        return rosen(x) + 1e-6 * rng.normal(), rosen_der(x) + 1e-6 * rng.normal(size=4)

    for maxiter in 10, 200:
        options = {"checkpoint": path, "maxiter": maxiter}
        result = minimize(fun, X0, jac=True, method=gkr_practical, options=options)
    assert_allclose(result.x, 1, atol=2e-2)


def test_a_run_inside_the_objective_is_not_logged(path):
    def outer(x):
        return minimize(lambda z: (z[0] - x[0]) ** 2 + z[0] ** 2, [1.0], method=gkr_practical).fun

    given = {"fun": outer, "x0": [2.0], "method": gkr_practical}
    minimize(**given, options={"checkpoint": path, "maxiter": 1})
    assert_same(minimize(**given, options={"checkpoint": path}), minimize(**given))


@needs_sigkill
def test_a_reader_and_a_rival_beside_a_live_run(path):
    process = CONTEXT.Process(target=run_for_long, args=(path, ready := CONTEXT.Event()))
    process.start()
    try:
        assert ready.wait(60)
        with pytest.raises(ValueError, match=r"`checkpoint`.*in use"):
            run("plain", checkpoint=path)
        for _ in range(5):
            best = read_checkpoint(path)
            assert best.fun == rosen(best.x) == best.history["fun"].min()
    finally:
        process.kill()  # it spends most of its time in a write
        process.join()
    given = {"fun": pair, "x0": X0, "jac": True, "method": projected_gradient}
    options = {"maxiter": read_checkpoint(path).nit + 5, "gtol": 0, "ftol": 0}
    assert_same(
        minimize(**given, options=options | {"checkpoint": path}),
        minimize(**given, options=options),
    )


def test_memory_does_not_grow_with_the_log(path):
    d = np.geomspace(1, 1e6, 2000)
    given = {
        "fun": lambda x: (d @ x**2, 2 * d * x),
        "x0": 1 / d,
        "jac": True,
        "method": projected_gradient,
    }
    options = {"checkpoint": path, "maxiter": 300}
    minimize(**given, options=options)
    tracemalloc.start()
    minimize(**given, options=options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < path.stat().st_size / 10
