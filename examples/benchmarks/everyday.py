"""Small CUTEst problems as most users run them: default options, with and without a gradient.

    python examples/benchmarks/everyday.py [--names FILE] [--quick]

Each run is judged where it ends, by going on from there with the exact gradient. It is *solved* if
that gains at most 1e-5·max(1, |f|), or if the true projected gradient is at most 1e-4. Its status
is *wrong* if it claims success with over 1e-3 of that left, or denies it with under 1e-6.
The last row gives each variable and f a random unit, for n <= 10.
"""

import argparse
import warnings
from pathlib import Path

import cutest
import numpy as np
from scipy.optimize import Bounds, minimize
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

from scipy_accel import gkr_practical, problems

MOST_CALLS = 20_000


def left_to_gain(problem, x, bounds):
    f, g = problem.fun(x)
    if np.abs(np.clip(g, x - bounds.ub, x - bounds.lb)).max() <= 1e-4:
        return 0.0
    onward = {
        "jac": True,
        "bounds": problem.bounds,
        "options": {"ftol": 0, "gtol": 1e-7, "maxfun": 400},
    }
    ends = [
        problem.value(minimize(problem.fun, x, method=m, **onward).x)
        for m in ("L-BFGS-B", gkr_practical)
    ]
    return (f - np.nanmin([f, *ends])) / max(1, abs(f)) if np.isfinite(f) else np.inf


def outcome(method, problem, jac, units, f_unit):
    """The calls, whether it is solved, and whether its status is wrong."""
    box = problem.bounds or Bounds()

    def own_units(z):
        return np.clip(z / units, box.lb, box.ub)

    fun = cutest.Counted(
        problem.fun if jac else lambda z: f_unit * problem.value(own_units(z)), MOST_CALLS
    )
    bounds = problem.bounds and Bounds(box.lb * units, box.ub * units)
    try:
        result = minimize(fun, problem.x0 * units, jac=jac, bounds=bounds, method=method)
    except cutest.OutOfCalls:
        return fun.calls, False, False
    left = left_to_gain(problem, own_units(result.x), box)
    return fun.calls, left <= 1e-5, left > 1e-3 if result.success else left < 1e-6


def race(title, chosen, jac, scales):
    ours, theirs = (
        np.array([outcome(method, p, jac, *units) for p, units in zip(chosen, scales, strict=True)])
        for method in (gkr_practical, "L-BFGS-B")
    )
    ratios, both = ours[:, 0] / theirs[:, 0], (ours[:, 1] & theirs[:, 1]).astype(bool)
    counts = "".join(f"{ours[:, k].sum():8}{theirs[:, k].sum():9}" for k in (1, 2))
    slow = [
        p.name
        for p, ratio, counted in zip(chosen, ratios, both, strict=True)
        if counted and ratio > 3
    ]
    lost = [p.name for p, a, b in zip(chosen, ours[:, 1], theirs[:, 1], strict=True) if b > a]
    calls = gmean(ratios[both])
    print(f"{title:14}{len(chosen):9}{counts}{calls:7.2f}  over 3x: {slow}; lost: {lost}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--names", type=Path, default=cutest.NAMES, help="file of CUTEst names")
    parser.add_argument("--quick", action="store_true", help="two small problems, no CUTEst")
    arguments = parser.parse_args()
    chosen = [problems.rosenbrock(), problems.box_quadratic(5)]
    if not arguments.quick:
        chosen = [p for p in cutest.load(arguments.names.read_text().split()) if p.x0.size <= 50]
    print(
        f"{'':14}{'problems':>9}{'solved':>8}{'L-BFGS-B':>9}{'wrong':>8}{'L-BFGS-B':>9}{'calls':>7}"
    )
    small, rng = [p for p in chosen if p.x0.size <= 10], np.random.default_rng(0)
    units = [(10 ** rng.uniform(-6, 2, p.x0.size), 10 ** rng.uniform(0, 6)) for p in small]
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        race("gradient", chosen, True, [(1, 1)] * len(chosen))
        race("no gradient", chosen, None, [(1, 1)] * len(chosen))
        race("other units", small, None, units)


if __name__ == "__main__":
    main()
