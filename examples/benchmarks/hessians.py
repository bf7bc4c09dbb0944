"""Standard errors from `measure_hessian` and from other packages, against the exact Hessian's.

    python examples/benchmarks/hessians.py [--quick]

The scoreboard's problems without bounds, with 2 to 30 variables, are scaled like likelihoods, to
|f*| = 10. One counts if its Hessian is positive definite and steady near the minimum. The other
packages measure at our fitted point, with their defaults, and are left out if not installed.
"""

import argparse
import importlib.util
import warnings
from collections import defaultdict

import numpy as np
import scoreboard
from scipy.optimize import minimize, rosen, rosen_der, rosen_hess
from threadpoolctl import threadpool_limits

from scipy_accel import gkr_practical


def likelihoods(quick):
    """The function, its gradient, its Hessian and x0."""
    if quick:
        yield lambda x: rosen(x) + 10, rosen_der, rosen_hess, np.zeros(3)
        return
    for entry in scoreboard.listed():
        if entry.m or entry.size or not (2 <= entry.n <= 30 and 1e-8 < abs(entry.best) < 1e12):
            continue
        p, k = scoreboard.load(entry), 10 / abs(entry.best)
        if not np.isfinite([p.lower, p.upper]).any():
            yield (
                lambda x, p=p, k=k: k * p.f(x),
                lambda x, p=p, k=k: k * p.fg(x)[1],
                lambda x, p=p, k=k: k * p.hessian(x).toarray(),
                p.x0,
            )


def errors_of(hessian):
    sizes = np.sqrt(abs(hessian.diagonal()))
    scaled = hessian / sizes / sizes[:, None]
    if not (np.isfinite(scaled).all() and np.linalg.eigvalsh(scaled)[0] > 1e-11):
        return np.full(sizes.size, np.nan)
    return np.sqrt(np.linalg.inv(scaled).diagonal()) / sizes


def by_iminuit(f, x):
    from iminuit import Minuit

    minuit = Minuit(lambda z: f(z), x)
    minuit.errordef = Minuit.LIKELIHOOD
    minuit.hesse()
    return np.array(minuit.errors) if minuit.accurate else np.nan * x


def by_numdifftools(f, x):
    import numdifftools

    return errors_of(numdifftools.Hessian(f)(x))


def by_statsmodels(f, x):
    from statsmodels.tools.numdiff import approx_hess3

    return errors_of(approx_hess3(x, f))


OTHERS = {"iminuit": by_iminuit, "numdifftools": by_numdifftools, "statsmodels": by_statsmodels}


def estimates(f, gradient, x0, fitted):
    """A label, the standard errors, and the calls beyond the fit."""
    for label, jac, count in ("ours, with a gradient", gradient, "njev"), ("ours", None, "nfev"):
        plain, measured = (
            minimize(f, x0, jac=jac, method=gkr_practical, options=options | {"maxfun": 30_000})
            for options in ({}, {"measure_hessian": True})
        )
        yield label, measured.standard_errors, measured[count] - plain[count]
    yield "our hess_inv, unmeasured", np.sqrt(fitted.hess_inv.todense().diagonal()), 0
    theirs = minimize(f, x0, jac=gradient, method="L-BFGS-B")
    yield "L-BFGS-B's hess_inv", np.sqrt(theirs.hess_inv.todense().diagonal()), 0
    for label, measure in OTHERS.items():
        if importlib.util.find_spec(label):
            calls = []
            yield label, measure(lambda x, c=calls: c.append(1) or f(x), fitted.x), len(calls)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one problem, no CUTEst")
    rows = defaultdict(list)
    for f, gradient, hessian, x0 in likelihoods(parser.parse_args().quick):
        fitted, tight, on_values = (
            minimize(f, x0, jac=jac, method=gkr_practical, options=options | {"maxfun": 30_000})
            for jac, options in ((gradient, {}), (gradient, {"gtol": 0, "ftol": 1e-15}), (None, {}))
        )
        truth = errors_of(hessian(tight.x))
        if all(np.allclose(errors_of(hessian(r.x)), truth, 3e-3, 0) for r in (fitted, on_values)):
            for label, errors, calls in estimates(f, gradient, x0, fitted):
                rows[label].append((abs(errors / truth - 1).max(), calls / x0.size))
    print(f"{'':26}{'within 1%':>10}{'of':>4}{'silently wrong':>16}{'calls':>7}")
    for label, found in rows.items():
        error, calls = np.array(found).T
        silent = ((error > 0.1) & (error < np.inf)).sum()
        print(
            f"{label:26}{(error < 0.01).sum():10}{error.size:4}{silent:16}{np.median(calls):7.1f}"
        )


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        main()
