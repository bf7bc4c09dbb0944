"""Profile intervals by `profile` and by iminuit's MINOS, against the exact ones.

    python examples/benchmarks/intervals.py [--seed N] [--draws N] [--quick]

The models and forms are those of `everyday_fits.py`, less those with constraints, which MINOS does
not take. Each tool makes its own fit, and then finds both ends for the first and the last parameter
at one standard deviation. A fit is *silently wrong* if an end that is reported as valid is off by
over 2% of its distance, and *withheld* if the tool reports a failure. Calls of f are for each end,
beyond the fit's own, as a geometric mean.
"""

import argparse
import warnings
from collections import Counter
from importlib.util import find_spec

import numpy as np
from everyday_fits import fits
from likelihoods import FORMS, TooManyCalls
from scipy.linalg import null_space
from scipy.optimize import brentq
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

from scipy_accel import gkr_practical, profile

OUTCOMES = "right", "silently wrong", "withheld"


def exact_interval(fit, i):
    """The estimate of x[i], and its ends."""
    exact, row = fit.exact, np.linalg.inv(fit.A)[i]
    step, others = np.linalg.solve(exact.hessian(exact.z), row), null_space(row[None]).T
    step /= np.sqrt(row @ step)

    def rise(t):
        return exact.f(exact.minimum(exact.z + t * step, others)) - exact.f(exact.z) - 0.5

    distances = 0, brentq(rise, -3, -0.3, xtol=1e-5), brentq(rise, 0.3, 3, xtol=1e-5)
    return row @ exact.z + (row @ step) * np.array(distances)


def ours(fit, chosen):
    result, fit.calls = fit.solve(gkr_practical)[2], 0
    found = profile(fit.fun, result, of=chosen, errordef=fit.factor / 2, **fit.given)
    return np.c_[found.lower, found.upper]


def minos(fit, chosen):
    from iminuit import Minuit

    fit.calls, minuit = 0, Minuit(fit.fun, fit.x0, grad=fit.given["jac"])
    minuit.errordef = fit.factor / 2
    minuit.migrad()
    fit.calls, ends = 0, np.full((len(chosen), 2), np.nan)
    if minuit.valid:
        minuit.minos(*chosen)
        for row, i in zip(ends, chosen, strict=True):
            if (error := minuit.merrors[minuit.parameters[i]]).is_valid:
                row[:] = minuit.values[i] + error.lower, minuit.values[i] + error.upper
    return ends


def judged(tool, fit, chosen, exact):
    try:
        ends = tool(fit, chosen)
    except TooManyCalls:
        return "withheld"
    off = abs(ends - exact[:, 1:]) / abs(exact[:, 1:] - exact[:, :1])
    if (off > 0.02 + 30 * fit.noise).any():
        return "silently wrong"
    return "right" if np.isfinite(ends).all() else "withheld"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--draws", type=int, default=4)
    parser.add_argument("--quick", action="store_true", help="one draw of one form")
    given = parser.parse_args()
    forms, draws = (["units"], 1) if given.quick else (FORMS, given.draws)
    tools = {"profile": ours} | ({"MINOS": minos} if find_spec("iminuit") else {})
    counts = {name: Counter() for name in tools}
    calls = {(name, has_gradient): [] for name in tools for has_gradient in (True, False)}
    for form in (form for form in forms if "inactive" not in form):
        for fit in fits(form, given.seed, draws):
            chosen = [0, fit.exact.n - 1]
            exact = np.array([exact_interval(fit, i) for i in chosen])
            for name, tool in tools.items():
                counts[name][outcome := judged(tool, fit, chosen, exact)] += 1
                if outcome == "right":
                    calls[name, bool(fit.given["jac"])].append(fit.calls / 4)
    print(f"{'':8}", *(f"{each:>15}" for each in (*OUTCOMES, "calls with jac", "calls without")))
    for name, count in counts.items():
        means = (f"{gmean(calls[name, has_gradient]):15.1f}" for has_gradient in (True, False))
        print(f"{name:8}", *(f"{count[outcome]:15}" for outcome in OUTCOMES), *means)


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        main()
