"""gkr_newton on a large sparse problem with bounds, and on everyday fits.

    python examples/benchmarks/newton.py [--seed N] [--quick]

All methods have default options and one BLAS thread. For CUTEst, see `scoreboard.py`.
"""

import argparse
import time
import warnings

import numpy as np
from everyday_fits import fits
from likelihoods import FORMS
from scipy import sparse
from scipy.optimize import minimize
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

from scipy_accel import gkr_newton, gkr_practical, problems


def obstacle(side, seed):
    p = problems.obstacle(side, seed)
    line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (side, side))
    K = sparse.csr_array(sparse.kronsum(line, line))
    rows = []
    for method in gkr_newton, gkr_practical, "L-BFGS-B":
        hess, started = (lambda x: K) if method is gkr_newton else None, time.perf_counter()
        result = minimize(p.fun, p.x0, jac=True, hess=hess, bounds=p.bounds, method=method)
        rows.append((getattr(method, "__name__", method), result, time.perf_counter() - started))
    least = min(result.fun for _, result, _ in rows)
    print(f"An obstacle problem with {side**2} variables; times are over L-BFGS-B's")
    for name, result, seconds in rows:
        print(f"{name:15}{result.nfev:5} calls  time {seconds / rows[-1][2]:.2f}", end="  ")
        print(f"f is {result.fun - least:.0e} above the least")


def everyday(forms, seed, draws):
    count, right, ratios = 0, 0, []
    for fit in (fit for form in forms for fit in fits(form, seed, draws) if fit.given["jac"]):

        def hess(x, fit=fit):
            return fit.factor * fit.A.T @ fit.exact.hessian(fit.A @ x) @ fit.A

        (outcome, calls, _), plain = fit.solve(gkr_newton, hess=hess), fit.solve(gkr_practical)
        count, right = count + 1, right + (outcome == "right")
        ratios += [calls / plain[1]] if outcome == plain[0] == "right" else []
    print(
        f"Everyday fits: {right} of {count} right, in {gmean(ratios):.2f} of gkr_practical's calls"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--quick", action="store_true")
    given = parser.parse_args()
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        obstacle(20 if given.quick else 317, given.seed)
        everyday(["years"] if given.quick else FORMS, given.seed, 1 if given.quick else 8)
