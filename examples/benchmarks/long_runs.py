"""Calls and time on long runs, beside the methods that people turn to for them.

    python examples/benchmarks/long_runs.py [--seed 11] [--quick]

Every solver has its stopping tests off, one thread and 3,000 calls. The target is the lowest f that
L-BFGS-B reaches with its default of 10 pairs, plus a millionth of that value's size. A cell has the
calls to the target and, in brackets, the time over L-BFGS-B's. A dash means never.
"""

import argparse
import time
import warnings
from contextlib import suppress

import numpy as np
import workloads
from scipy.linalg.blas import dsymv, dsyr
from scipy.optimize import OptimizeResult, line_search, minimize
from threadpoolctl import threadpool_limits

from scipy_accel import gkr_practical


class Finished(Exception):
    pass


def self_scaled_broyden(fun, x0, jac, **_):
    """A full matrix. Each update picks a θ in Broyden's class, and divides H by a factor τ."""
    x, f, g, n = x0, fun(x0), jac(x0), x0.size
    H, before = np.eye(n, order="F"), f + np.linalg.norm(g) / 2
    while True:
        d = -dsymv(1.0, H, g)
        alpha, _, _, f_new, before, g_new = line_search(fun, jac, x, d, g, f, before, maxiter=40)
        if alpha is None or g_new is None:
            return OptimizeResult(x=x, fun=f)
        s, y = alpha * d, g_new - g
        Hy, sy = dsymv(1.0, H, y), s @ y
        h, b = y @ Hy / sy, -alpha * (s @ g) / sy
        a = max(h * b - 1, 1e-16)
        rho = min(1, h * (1 - np.sqrt(a / (1 + a))))
        theta = max((rho - 1) / a, min(1 / rho, (1 - b) / b))
        sigma = 1 + a * theta
        root, sized = sigma ** (-1 / (n - 1)), min(1, 1 / b)
        tau = sized * min(root, 1 / theta) if theta > 0 else min(sized * root, sigma)
        H = dsyr(-1 / (h * sy), Hy, a=H, overwrite_a=True)
        H = dsyr((1 - theta) / sigma * h / sy, s - Hy / h, a=H, overwrite_a=True)
        H /= tau
        H = dsyr(1 / sy, s, a=H, overwrite_a=True)
        x, f, g = x + s, f_new, g_new


OFF = {"gtol": 0, "ftol": 0, "maxiter": 10**6, "maxfun": 10**6}
#: The method, its options, and whether it takes bounds.
SOLVERS = {
    "gkr_practical": (gkr_practical, OFF, True),
    "L-BFGS-B, 300 pairs": ("L-BFGS-B", {**OFF, "maxcor": 300}, True),
    "BFGS": ("BFGS", {"gtol": 0, "maxiter": 10**6}, False),
    "self-scaled Broyden": (self_scaled_broyden, {}, False),
}


def trace(method, options, workload, calls, target=-np.inf):
    """The value and the time so far, at each call."""
    (fun, x0, bounds), rows, start = workload, [], time.process_time()

    def recorded(x):
        f, g = fun(x)
        rows.append((f, time.process_time() - start))
        if f <= target or len(rows) == calls:
            raise Finished
        return f, g

    with suppress(Finished), warnings.catch_warnings(action="ignore"):
        minimize(recorded, x0, jac=True, bounds=bounds, method=method, options=options)
    return np.array(rows).T


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=11)
    parser.add_argument("--quick", action="store_true")
    arguments = parser.parse_args()
    calls = 60 if arguments.quick else 3000
    print("| | n | L-BFGS-B |", " | ".join(SOLVERS), "|")
    for make in workloads.ALL[::3] if arguments.quick else workloads.ALL:
        _, x0, bounds = workload = make(np.random.default_rng(arguments.seed))
        values, times = trace("L-BFGS-B", OFF, workload, calls)
        target = values.min() + 1e-6 * abs(values.min())
        last = np.argmax(values <= target)
        cells = [make.__name__ + ", bounds" * (bounds is not None), x0.size, last + 1]
        for method, options, takes_bounds in SOLVERS.values():
            if bounds is not None and not takes_bounds:
                cells.append("")
                continue
            f, seconds = trace(method, options, workload, calls, target)
            cells.append(f"{f.size} ({seconds[-1] / times[last]:.2f})" if f[-1] <= target else "–")
        print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
