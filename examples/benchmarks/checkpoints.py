"""What a checkpoint costs: time and bytes for each call, and the time and memory of a replay.

    python examples/benchmarks/checkpoints.py [--quick] [--folder FOLDER]

The problem is Rosenbrock's with 100 variables. Each time is the least of several runs.
"""

import argparse
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from scipy.optimize import minimize, rosen, rosen_der
from threadpoolctl import threadpool_limits

from scipy_accel import gkr_practical

N = 100


def timed(has_gradient, **options):
    """The seconds outside f, and the calls."""
    inside = 0.0

    def fun(x):
        nonlocal inside
        started = time.perf_counter()
        value = (rosen(x), rosen_der(x)) if has_gradient else rosen(x)
        inside += time.perf_counter() - started
        return value

    started = time.perf_counter()
    result = minimize(fun, np.zeros(N), jac=has_gradient, method=gkr_practical, options=options)
    return time.perf_counter() - started - inside, result.nfev


def peak_memory(path, maxiter):
    tracemalloc.start()
    timed(True, checkpoint=path, maxiter=maxiter)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main(folder, repeats, iterations):
    for has_gradient, maxiter in (True, iterations), (False, iterations // 10):
        times, path = [], Path(folder, f"{has_gradient}.db")
        for _ in range(repeats):
            path.unlink(missing_ok=True)
            runs = [timed(has_gradient, maxiter=maxiter, checkpoint=p) for p in (None, path, path)]
            times.append([seconds for seconds, _ in runs])
        (plain, logged, replayed), calls = np.min(times, axis=0), runs[0][1]
        print(
            f"{'With' if has_gradient else 'Without'} a gradient:",
            f"{1e3 * (logged - plain) / calls:.2f} ms and {path.stat().st_size / calls:.0f} bytes",
            f"a call; a replay takes {replayed / plain:.2f} of the solver's own time",
        )
    short, long = (peak_memory(Path(folder, "True.db"), k) for k in (iterations // 2, iterations))
    print(f"A replay of twice the length takes {long / short:.2f} times the memory")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--folder", help="on the disk to measure")
    given = parser.parse_args()
    with threadpool_limits(1), tempfile.TemporaryDirectory(dir=given.folder) as scratch:
        main(scratch, *((1, 20) if given.quick else (5, 400)))
