"""Whole default solves of cheap objectives: our time over L-BFGS-B's, with one thread.

    python examples/benchmarks/small_solves.py [gradient] [values] [solved] [global] [--quick]

gradient   n from 2 to 100, with and without bounds
values     the same with no gradient, for n up to 40
solved     a solve that starts at its solution
global     basinhopping and dual_annealing on Rosenbrock's function, under replace_lbfgsb
"""

import argparse
import contextlib
import time
from functools import partial

import numpy as np
from scipy.optimize import basinhopping, dual_annealing, minimize, rosen, rosen_der
from scipy.special import expit
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

from scipy_accel import gkr_practical, replace_lbfgsb


def objectives(n):
    """Each takes a few NumPy calls. The name, the function with its gradient, and x0."""
    rng = np.random.default_rng(n)
    A, b, centre = (
        rng.standard_normal((2 * n + 10, n)),
        rng.standard_normal(2 * n + 10),
        rng.standard_normal(n),
    )
    H = A.T @ A * np.outer(*[np.geomspace(1, 5, n)] * 2) / n

    def quadratic(x):
        g = H @ (x - centre)
        return (x - centre) @ g / 2, g

    def logistic(x):
        z = A @ x + b
        return np.logaddexp(0, z).sum() + x @ x / 20, expit(z) @ A + x / 10

    def robust(x):
        r = A @ x - 3 * b
        size = np.hypot(1, r)
        return size.sum(), (r / size) @ A

    def wells(x):
        z = x - centre
        return (z**4 - 4 * z * z + z).sum(), 4 * z**3 - 8 * z + 1

    yield "quadratic", quadratic, np.zeros(n)
    yield "logistic", logistic, np.zeros(n)
    yield "robust", robust, np.zeros(n)
    yield "wells", wells, np.zeros(n)
    yield "rosenbrock", lambda x: (rosen(x), rosen_der(x)), np.resize([-1.0, 1.0], n)


def ratio(ours, theirs, seconds):
    """Of the least times over runs that alternate, so that both meet the same machine."""
    times, end = [], time.perf_counter() + seconds
    while len(times) < 2 or time.perf_counter() < end:
        marks = [time.perf_counter()]
        for run in (ours, theirs):
            run()
            marks.append(time.perf_counter())
        times.append(np.diff(marks))
    return np.divide(*np.min(times, axis=0))


def against_lbfgsb(fun, x0, jac, bounded, seconds):
    bounds = [(-1, 1.5)] * x0.size if bounded else None
    objective = fun if jac else lambda x: fun(x)[0]
    solve = partial(minimize, objective, x0, jac=jac, bounds=bounds)
    return ratio(partial(solve, method=gkr_practical), partial(solve, method="L-BFGS-B"), seconds)


def table(title, sizes, jac, seconds, start=lambda fun, x0, bounded: x0):
    print(f"\n{title}\n{'n':>5}{'bounds':>8}{'mean':>7}", *(f"{o[0]:>10}" for o in objectives(2)))
    found = []
    for n in sizes:
        for bounded in (True, False):
            row = [
                against_lbfgsb(fun, start(fun, x0, bounded), jac, bounded, seconds)
                for _, fun, x0 in objectives(n)
            ]
            print(f"{n:5}{bounded!s:>8}{gmean(row):7.2f}", *(f"{r:10.2f}" for r in row), flush=True)
            found += row
    print(f"geometric mean {gmean(found):.2f}")


def solution(fun, x0, bounded):
    bounds = [(-1, 1.5)] * x0.size if bounded else None
    options = {"ftol": 0, "gtol": 1e-7}
    return minimize(fun, x0, jac=True, bounds=bounds, method=gkr_practical, options=options).x


def global_optimisers(quick):
    print(f"\n{'':16}{'jac':>6}{'n':>4}{'time':>7}{'calls':>7}{'our f':>10}{'its f':>10}")
    rounds = 2 if quick else 100
    for n in (2,) if quick else (2, 10):
        for jac in (rosen_der, None):
            local = {"method": "L-BFGS-B", "jac": jac, "bounds": [(-5, 5)] * n}
            drivers = {
                "basinhopping": partial(basinhopping, rosen, np.zeros(n), niter=rounds),
                "dual_annealing": partial(dual_annealing, rosen, local["bounds"], maxiter=rounds),
            }
            for name, driver in drivers.items():
                results = {}

                def run(block, driver=driver, local=local, results=results):
                    with block():
                        results[block] = driver(minimizer_kwargs=dict(local), seed=0)

                blocks = replace_lbfgsb, contextlib.nullcontext
                share = ratio(*(partial(run, block) for block in blocks), 0 if quick else 2)
                ours, theirs = (results[block] for block in blocks)
                figures = f"{share:7.2f}{ours.nfev / theirs.nfev:7.2f}"
                print(f"{name:16}{bool(jac)!s:>6}{n:4}{figures}{ours.fun:10.0e}{theirs.fun:10.0e}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["gradient", "values", "solved", "global"])
    parser.add_argument("--quick", action="store_true", help="one small size")
    arguments = parser.parse_args()
    quick, parts = arguments.quick, arguments.parts
    seconds = 0 if quick else 0.15
    with threadpool_limits(1):
        if "gradient" in parts:
            table("With the gradient", (2,) if quick else (2, 5, 10, 20, 50, 100), True, seconds)
        if "values" in parts:
            table("With no gradient", (2,) if quick else (2, 5, 10, 20, 40), None, seconds)
        if "solved" in parts:
            table("From the solution", (2,) if quick else (2, 10, 100), True, seconds / 3, solution)
        if "global" in parts:
            global_optimisers(quick)


if __name__ == "__main__":
    main()
