"""General constraints: gkr_practical against SLSQP, and its growth with sparse rows.

    python examples/benchmarks/constrained.py [cutest] [sparse] [--quick]

cutest   default options, with derivatives and, for n <= 20, with none
sparse   time and peak memory from n = 1e4 to 1e5

A CUTEst problem is solved if the run claims success, violates nothing by more than 1e-5, and is
within 1e-4·max(1, |f*|) of the optimum, in 3,000 calls, or 10,000 without derivatives.
"""

import argparse
import csv
import time
import tracemalloc
import warnings
from pathlib import Path

import cutest
import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

from scipy_accel import gkr_practical

OPTIMA = Path(__file__).with_name("constrained_optima.csv")


def costs(method, problem, rows, optimum, jac):
    """Calls of the objective, calls of the constraints, and seconds; inf if it is not solved."""
    fun, constraint = (
        cutest.Counted(problem.fun if jac else problem.value, 3000 if jac else 10_000),
        cutest.Counted(rows.fun),
    )
    given = NonlinearConstraint(constraint, rows.lb, rows.ub, rows.jac if jac else "2-point")
    options = {"maxiter": 1000} if method == "SLSQP" else {}
    started = time.perf_counter()
    try:
        result = minimize(
            fun,
            problem.x0,
            jac=jac,
            bounds=problem.bounds,
            constraints=given,
            method=method,
            options=options,
        )
    except cutest.OutOfCalls:
        return [np.inf] * 3
    seconds, c = time.perf_counter() - started, rows.fun(result.x)
    feasible = np.max([rows.lb - c, c - rows.ub]) <= 1e-5
    low = problem.value(result.x) <= optimum + 1e-4 * max(1, abs(optimum))
    return (
        [fun.calls, constraint.calls, seconds]
        if result.success and feasible and low
        else [np.inf] * 3
    )


def against_slsqp():
    with open(OPTIMA, newline="") as table:
        optima = {row["name"]: float(row["optimum"]) for row in csv.DictReader(table)}
    chosen = list(
        zip(cutest.load(optima), cutest.load_constraints(optima), optima.values(), strict=True)
    )
    for p, rows, _ in chosen:  # compile before timing
        p.fun(p.x0), rows.fun(p.x0), rows.jac(p.x0)
    for jac in (True, None):
        suited = [each for each in chosen if jac or each[0].x0.size <= 20]
        ours, theirs = (
            np.array([costs(m, *each, jac) for each in suited]) for m in (gkr_practical, "SLSQP")
        )
        both = np.isfinite(ours + theirs)[:, 0]
        calls, row_calls, seconds = gmean(ours[both] / theirs[both])
        solved = [np.isfinite(each[:, 0]).sum() for each in (ours, theirs)]
        print(f"\njac={jac}: solved {solved[0]} against {solved[1]} of {len(suited)}")
        print(
            f"Over SLSQP's: calls {calls:.2f}, constraint calls {row_calls:.2f}, time {seconds:.2f}"
        )
        rows = zip(suited, ours[:, 0], theirs[:, 0], strict=True)
        print(
            "Over twice its calls:",
            *(f"{p.name} {a:.0f}/{b:.0f}" for (p, _, _), a, b in rows if a > 2 * b),
        )


def sparse_problems(n):
    rng = np.random.default_rng(0)
    centre, weights = rng.standard_normal(n), rng.uniform(1, 10, n)

    def fun(x):
        g = weights * (x - centre)
        return (x - centre) @ g / 2, g

    def sums(groups):
        return LinearConstraint(
            sparse.csr_array((np.ones(n), (np.arange(n) % groups, np.arange(n)))), 1, 1
        )

    def jacobian(x):
        places = np.tile(np.arange(n - 1), 2), np.r_[np.arange(n - 1), np.arange(1, n)]
        return sparse.csr_array((2 * x[places[1]], places))

    chain = NonlinearConstraint(lambda x: x[1:] ** 2 + x[:-1] ** 2, -np.inf, 2, jacobian)
    common = {"fun": fun, "x0": np.full(n, 0.1), "jac": True, "method": gkr_practical}
    yield "500 group sums", common | {"constraints": sums(500)}
    yield (
        "sums of ten, with bounds",
        common | {"constraints": sums(n // 10), "bounds": Bounds(0, 1)},
    )
    yield "a curved chain", common | {"constraints": chain}


def growth(sizes):
    print(
        f"\n{'':30}{'n':>8}{'calls':>7}{'seconds':>9}{'ns a variable and call':>24}{'vectors':>9}"
    )
    for n in sizes:
        for name, arguments in sparse_problems(n):
            started = time.perf_counter()
            result = minimize(**arguments)
            seconds = time.perf_counter() - started
            tracemalloc.start()
            minimize(**arguments, options={"maxiter": 40})
            vectors = tracemalloc.get_traced_memory()[1] / (8 * n)
            tracemalloc.stop()
            each = 1e9 * seconds / n / result.nfev
            figures = f"{result.nfev:7}{seconds:9.2f}{each:24.0f}{vectors:9.0f}"
            print(f"{name:30}{n:8}{figures}", "" if result.success else "NOT SOLVED", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["cutest", "sparse"])
    parser.add_argument("--quick", action="store_true", help="one small size, no CUTEst")
    arguments = parser.parse_args()
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        if "cutest" in arguments.parts and not arguments.quick:
            against_slsqp()
        if "sparse" in arguments.parts:
            growth([1000] if arguments.quick else [10**4, 10**5])


if __name__ == "__main__":
    main()
