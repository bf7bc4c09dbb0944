"""Time and memory: gkr_practical against L-BFGS-B, each at its default memory.

    python examples/benchmarks/timing.py [overhead] [solves] [scaling] [busy] [--quick]

overhead   time outside the objective per call, set-up included
solves     whole solves of the large bounded applied problems
scaling    time per iteration and peak memory from n = 1e5 to 1e7
busy       small solves with default BLAS threads while the other cores are busy
"""

import argparse
import os
import subprocess
import sys
import time
import tracemalloc

import applied
import numpy as np
from scipy.optimize import Bounds, minimize
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

from scipy_accel import compare, gkr_practical, problems

BOTH = [gkr_practical, "L-BFGS-B"]


def chain(n, bounded):
    """A cheap, ill-conditioned quadratic of any size. With bounds, some end up active."""
    rng = np.random.default_rng(0)
    stiffness, centre = rng.permutation(np.geomspace(1, 1e4, n)), rng.standard_normal(n)

    def fun(x):
        offset = x - centre
        jumps, g = np.diff(offset), stiffness * offset
        f = offset @ g / 2 + 5e3 * jumps @ jumps
        g[1:] += 1e4 * jumps
        g[:-1] -= 1e4 * jumps
        return f, g

    bounds = Bounds(np.full(n, -2.0), np.full(n, 2.0)) if bounded else None
    return problems.Problem(f"chain {n}", fun, np.zeros(n), bounds)


def outside_per_call(problem, repeats, threads=1):
    """Each solver's median over runs that alternate, so that both meet the same machine.

    These are bare calls of `minimize`: the callback of `compare` would add to both sides.
    """

    def seconds(method):
        inside = []

        def fun(x):
            called = time.perf_counter()
            returned = problem.fun(x)
            inside.append(time.perf_counter() - called)
            return returned

        options = {"ftol": 0, "maxiter": 100}
        started = time.perf_counter()
        minimize(fun, problem.x0, jac=True, bounds=problem.bounds, method=method, options=options)
        return (time.perf_counter() - started - sum(inside)) / len(inside)

    with threadpool_limits(threads):
        return np.median([[seconds(method) for method in BOTH] for _ in range(repeats)], axis=0)


def overhead(quick):
    print(f"\n{'n':>9}{'bounds':>8}{'ours µs':>10}{'L-BFGS-B µs':>13}{'ratio':>7}")
    for n in (10, 1000) if quick else (10, 100, 1000, 10**4, 10**5, 10**6):
        for bounded in (True, False):
            repeats = 3 if quick else int(np.clip(3e5 // n, 1, 51))
            ours, theirs = 1e6 * outside_per_call(chain(n, bounded), repeats)
            print(f"{n:9}{bounded!s:>8}{ours:10.0f}{theirs:13.0f}{ours / theirs:7.2f}", flush=True)


def solves(quick):
    chosen = [problems.obstacle(20)] if quick else applied.load(applied.large)
    seconds = compare(chosen, methods=BOTH, gtol=1e-6, relative=True).costs("time")
    ours, theirs = seconds.values()
    print(f"\n{'':22}{'ours s':>8}{'L-BFGS-B s':>12}{'speed-up':>10}")
    for problem, a, b in zip(chosen, ours, theirs, strict=True):
        print(f"{problem.name:22}{a:8.2f}{b:12.2f}{b / a:10.1f}")
    print(f"{'geometric mean':42}{gmean(theirs / ours):10.1f}")


def peak_vectors(problem, method):
    """Peak memory of a run, the objective's own included, in vectors of n doubles."""
    tracemalloc.start()
    minimize(
        problem.fun,
        problem.x0,
        jac=True,
        bounds=problem.bounds,
        method=method,
        options={"maxiter": 14},
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / (8 * problem.x0.size)


def scaling(quick):
    print(f"\n{'n':>9}{'bounds':>8}{'our ns/variable':>17}{'our vectors':>13}{'L-BFGS-B':>10}")
    for n in (10**4,) if quick else (10**5, 10**6, 10**7):
        for bounded in (True, False):
            problem = chain(n, bounded)
            [run] = compare([problem], methods=[gkr_practical], max_calls=30).records()
            nanoseconds = 1e9 * run["time_outside"] / run["nit"] / n
            # Tracing L-BFGS-B's loop over 1e7 bounds takes many minutes.
            theirs = np.nan if bounded and n > 10**6 else peak_vectors(problem, "L-BFGS-B")
            ours = peak_vectors(problem, gkr_practical)
            print(f"{n:9}{bounded!s:>8}{nanoseconds:17.0f}{ours:13.1f}{theirs:10.1f}", flush=True)


def busy(quick):
    spin = [
        sys.executable,
        "-c",
        "import time; end = time.time() + 300\nwhile time.time() < end: pass",
    ]
    others = [subprocess.Popen(spin) for _ in range(0 if quick else os.cpu_count() - 1)]
    print(f"\nDefault threads over one thread\n{'n':>9}{'ours':>8}{'L-BFGS-B':>10}")
    try:
        for n in (50,) if quick else (10, 50, 500, 3000):
            one, many = (outside_per_call(chain(n, True), 9, t) for t in (1, None))
            print(f"{n:9}{many[0] / one[0]:8.1f}{many[1] / one[1]:10.1f}", flush=True)
    finally:
        for process in others:
            process.kill()
            process.wait()


def main():
    parts = {part.__name__: part for part in (overhead, solves, scaling, busy)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--quick", action="store_true", help="small sizes only")
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](arguments.quick)


if __name__ == "__main__":
    main()
