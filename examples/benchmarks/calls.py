"""Calls to a common target: gkr_practical against L-BFGS-B and other solvers.

    python examples/benchmarks/calls.py [cutest] [applied] [defaults] [--quick]

cutest     to a projected gradient of 1e-5, within 1,500 calls
applied    to 1e-6 of the first projected gradient, within 5,000 calls and 15 s
defaults   the convex applied problems with default options, with and without the gradient
"""

import argparse
import importlib.util
from pathlib import Path

import applied
import numpy as np
import scoreboard
from scipy.optimize import Bounds, OptimizeResult
from scipy.stats import gmean

from scipy_accel import compare, gkr_practical
from scipy_accel._quasi_newton.capacity import default_pairs
from scipy_accel.problems import Problem, box_quadratic

OURS, RIVAL = "gkr_practical", "L-BFGS-B"


def nlopt_lbfgs(fun, x0, jac, bounds=None, **_):
    import nlopt

    def objective(x, gradient):
        value = fun(x)
        gradient[:] = jac(x)
        return float(value)

    solver = nlopt.opt(nlopt.LD_LBFGS, x0.size)
    solver.set_min_objective(objective)
    solver.set_param("tolg", 1e-300)  # its own gradient test
    if bounds is not None:
        solver.set_lower_bounds(bounds.lb)
        solver.set_upper_bounds(bounds.ub)
    return OptimizeResult(x=solver.optimize(x0), success=True, message="")


def cutest():
    """The scoreboard's problems that have no general constraints."""
    for entry in scoreboard.listed():
        if not entry.m:
            p = scoreboard.load(entry)
            bounds = Bounds(p.lower, p.upper) if np.isfinite([p.lower, p.upper]).any() else None
            yield Problem(p.name, p.fg, p.x0, bounds, convex=False)


def solvers():
    methods = {
        OURS: gkr_practical,
        RIVAL: "L-BFGS-B",
        "L-BFGS-B, as many pairs": ("L-BFGS-B", lambda p: {"maxcor": default_pairs(p.x0.size)}),
        "gkr_practical, maxcor=10": (gkr_practical, {"maxcor": 10}),
        "TNC": "TNC",
        "Algorithm 3 (maxcor=0)": (gkr_practical, {"maxcor": 0, "safeguard": False}),
    }
    if importlib.util.find_spec("nlopt"):
        methods["NLopt L-BFGS"] = nlopt_lbfgs
    return methods


def report(title, problems, study):
    costs = study.costs()
    rival, bounded = costs[RIVAL], np.array([p.bounds is not None for p in problems])
    print(f"\n{title}: {len(problems)} problems, {bounded.sum()} with bounds")
    print(f"{'':26}{'solved':>7}{'calls':>7}{'bounded':>9}{'over 2x':>9}")
    for label, calls in costs.items():
        both = np.isfinite(calls + rival)
        ratios = [gmean(calls[rows] / rival[rows]) for rows in (both, both & bounded)]
        print(
            f"{label:26}{np.isfinite(calls).sum():7}{ratios[0]:7.2f}{ratios[1]:9.2f}"
            f"{(calls[both] > 2 * rival[both]).sum():9}"
        )
    rows = list(zip(problems, costs[OURS], rival, strict=True))
    lost = [f"{p.name} {ours:.0f}/{theirs:.0f}" for p, ours, theirs in rows if ours > theirs]
    print("Lost (our calls/L-BFGS-B's):", ", ".join(lost))
    print("Solved by neither:", ", ".join(p.name for p, a, b in rows if a == b == np.inf))


def plot(problems, path):
    """The profile of our method and of SciPy's two that take bounds and a gradient."""
    ax = compare(problems, methods=[gkr_practical, RIVAL, "TNC"], gtol=1e-5, max_calls=1500).plot()
    ax.set(xlim=(1, 16), title=f"{len(problems)} CUTEst problems: higher is better")
    ax.figure.set_size_inches(6.4, 4.2)
    ax.figure.savefig(path, dpi=110)


def with_defaults(title, problems):
    records = compare(problems, methods=[gkr_practical, RIVAL], max_calls=10**6).records()
    pairs = list(zip(records[::2], records[1::2], strict=True))
    worse = [a["problem"] for a, b in pairs if a["fun"] > b["fun"] + 1e-8 * max(1, abs(b["fun"]))]
    better = sum(b["fun"] > a["fun"] + 1e-8 * max(1, abs(b["fun"])) for a, b in pairs)
    calls = gmean([a["calls"] / b["calls"] for a, b in pairs])
    print(f"\nDefault options, {title}: {len(pairs)} convex problems, {calls:.2f} of its calls")
    print(f"Our value is better on {better} and worse on {len(worse)}:", ", ".join(worse))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["cutest", "applied", "defaults"])
    parser.add_argument("--plot", type=Path, help="save the CUTEst performance profile here")
    parser.add_argument("--quick", action="store_true", help="one small problem, no CUTEst")
    arguments = parser.parse_args()
    if "cutest" in arguments.parts and not arguments.quick:
        problems = list(cutest())
        study = compare(problems, methods=solvers(), gtol=1e-5, max_calls=1500)
        report("CUTEst", problems, study)
        if arguments.plot:
            plot(problems, arguments.plot)
    problems = [box_quadratic(20, 10.0)] if arguments.quick else applied.load()
    if "applied" in arguments.parts:
        study = compare(
            problems, methods=solvers(), gtol=1e-6, relative=True, max_calls=5000, maxtime=15
        )
        report("Applied", problems, study)
    if "defaults" in arguments.parts:
        convex = [p for p in problems if p.convex]
        with_defaults("with the gradient", convex)
        small = [p for p in convex if p.x0.size <= 100]
        values = [{"name": p.name, "fun": p.value, "x0": p.x0, "bounds": p.bounds} for p in small]
        with_defaults("no gradient, n <= 100", values)


if __name__ == "__main__":
    main()
