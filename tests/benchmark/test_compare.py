import json

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, OptimizeResult
from support import BOX, START, Recorded, bowl, gradient_of, valley, value_of
from threadpoolctl import threadpool_info, threadpool_limits

from scipy_accel import compare, fista, gkr_practical, problems, sets

FOUR = [gkr_practical, fista, "L-BFGS-B", "TNC"]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_table_records_and_plot():
    fun = Recorded(bowl)
    result = compare(fun, START, jac=True, bounds=zip([-1] * 3, [2] * 3, strict=True), methods=FOUR)
    frame = pd.DataFrame(result.records())
    json.dumps(result.records())
    assert list(frame.method) == ["gkr_practical", "fista", "L-BFGS-B", "TNC"]
    assert_allclose(frame.fun, 6.5, atol=1e-6)
    assert (frame.calls_to_target <= frame.calls).all()
    assert 0 < len(fun.points) - frame.calls.sum() <= 5  # the start, and each answer once more
    assert (frame[["time_inside", "time_outside"]] > 0).all(axis=None)
    assert len(str(result).splitlines()) == 11  # a header, four methods, a gap and the legend
    assert max(map(len, str(result).splitlines())) <= 100
    ax = pyplot.subplots()[1]
    assert result.plot(x="time", ax=ax) is ax
    assert [text.get_text() for text in result.plot().get_legend().get_texts()] == list(
        frame.method
    )


def test_counts_and_verdict_are_not_the_solvers():
    def liar(fun, x0, **_):
        for step in range(3):
            fun(x0 + step)
        return OptimizeResult(x=x0, fun=-1e9, nfev=1, success=True, message="")

    record, _ = compare(bowl, START, jac=True, methods=[liar, gkr_practical]).records()
    assert (record["calls"], record["fun"], record["calls_to_target"]) == (
        3,
        bowl(START)[0],
        np.inf,
    )
    assert record["optimality"] == np.abs(bowl(START)[1]).max()


def test_methods_that_cannot_run_get_a_row():
    methods = {"<b>x</b>": "BFGS", "typo": "L-BFGS", "bad": (fista, {"L": -1}), "good": "fista"}
    result = compare(bowl, START, jac=True, bounds=BOX, methods=methods)
    assert [r["status"] for r in result.records()] == ["unsuited", "raised", "raised", "converged"]
    assert "cannot handle bounds" in str(result)
    assert "<b>" not in result._repr_html_()
    assert "&lt;b&gt;x" in result._repr_html_()
    assert len(result.plot().lines) == 1
    on_a_set = compare(bowl, START, jac=True, options={"projection": sets.Ball()}, methods=FOUR)
    assert [r["status"] for r in on_a_set.records()] == ["converged"] * 2 + ["unsuited"] * 2


@pytest.mark.parametrize("jac", [gradient_of(valley), None])
def test_one_budget(jac):
    result = compare(value_of(valley), [-1.0, 2.0], jac=jac, methods=FOUR, max_calls=9)
    assert {(r["calls"], r["status"]) for r in result.records()} == {(9, "out of calls")}


def test_one_stopping_test_and_one_thread():
    def fun(x, shift):
        assert {p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"} == {1}
        return bowl(x - shift)

    with threadpool_limits(2):
        records = compare(fun, START, (0.5,), jac=True, methods=FOUR[::2], gtol=1e-7).records()
    assert all(r["optimality"] <= 1e-7 and r["calls"] == r["calls_to_target"] for r in records)


def test_constraints_are_judged_by_one_measure():
    rows = LinearConstraint([[1, 1, 1], [1, -1, 0]], [1, -np.inf], [1, 0])
    result = compare(bowl, START, jac=True, bounds=BOX, constraints=rows, tol=1e-9)
    assert "violation" in str(result)
    for record in result.records()[:2]:
        assert record["optimality"] < 1e-5
        assert record["calls_to_target"] < np.inf


def test_profiles_count_failures_as_failures():
    chosen = [
        problems.ridge(n=10),
        problems.box_quadratic(10),
        {"fun": bowl, "x0": START, "jac": True},
    ]
    methods = {"ours": gkr_practical, "BFGS": "BFGS", "hinted": (fista, lambda p: {"maxiter": 1})}
    study = compare(chosen, methods=methods, gtol=1e-5)
    assert len(study.records()) == 9
    for by in ("calls", "iterations", "work", "time"):
        profile = study.profile(by)
        assert [shares[-1] for _, shares in profile.values()] == [1, 2 / 3, 0]
        assert sum(shares[0] for _, shares in profile.values()) >= 1
        assert len(study.plot(by).lines) == 3
    assert_allclose(study.costs("work")["ours"], 4 * study.costs("calls")["ours"])
    assert "2/3" in str(study)


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_bar_only_on_a_terminal(monkeypatch, capsys, terminal):
    monkeypatch.setattr("sys.stderr.isatty", lambda: terminal)
    compare([problems.rosenbrock()] * 2, methods="gkr_practical")
    assert ("problem" in capsys.readouterr().err) == terminal


@pytest.mark.parametrize("scheme", ["3-point", "cs"])
def test_a_named_scheme_serves_our_methods_too(scheme):
    def calls(own, **given):
        result = compare(value_of(valley), [-1.0, 2], methods=[(gkr_practical, own)], **given)
        return result.records()[0]["calls"]

    assert calls({}, jac=scheme) == calls({"finite_diff": scheme}) != calls({})
    assert calls({"workers": 2}) == calls({})


def test_bounds_given_with_a_list_are_used_or_refused():
    study = compare([problems.rosenbrock()], bounds=[(0, 0.5)], methods=gkr_practical)
    assert study.comparisons[0].solutions["gkr_practical"].max() == 0.5
    with pytest.raises(ValueError, match="has its own"):
        compare([problems.box_quadratic()], bounds=[(0, 0.5)])


def test_titles_and_empty_plots():
    problem = {"fun": value_of(bowl), "x0": START, "name": "budget $5%-$10%"}
    [result] = compare([problem], methods=gkr_practical).comparisons
    result.plot().figure.draw_without_rendering()
    ax = pyplot.subplots()[1]
    ax.set_title("mine")
    assert result.plot(ax=ax).get_title() == "mine"
    with pytest.raises(ValueError, match="needs a `jac`"):
        result.plot(y="optimality")
