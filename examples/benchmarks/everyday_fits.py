"""How often an everyday fit ends with a wrong status, in the forms that users give it.

    python examples/benchmarks/everyday_fits.py [--seed N] [--draws N] [--quick] [-v]

Each statistical model is fitted in each form, with its gradient and without. A form changes the
variables linearly, or f's size, so the exact answer is the same in all. A *false success* ends
over 0.01 above the least negative log-likelihood, which is a seventh of a standard error. A
*failure* is any other status. The peer is L-BFGS-B, or SLSQP where there is a constraint. Calls are
ours over the peer's, as a geometric mean over the fits that both get right.
"""

import argparse
import warnings
from collections import Counter
from itertools import product

import numpy as np
from likelihoods import FORMS, MODELS, Fit
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

from scipy_accel import gkr_practical


def fits(form, seed, draws, models=MODELS):
    gradients = [False] if "noise" in form else [True, False]
    for model, draw, has_gradient in product(models, range(draws), gradients):
        yield Fit(model, form, (seed, draw), has_gradient)


def race(form, seed, draws, method=gkr_practical, verbose=False):
    """Our outcomes and the peer's, and the ratios of calls."""
    ours, theirs, ratios = Counter(), Counter(), []
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        for fit in fits(form, seed, draws):
            (a, calls, _), (b, peers_calls, _) = fit.solve(method), fit.solve(fit.peer)
            ours[a] += 1
            theirs[b] += 1
            if a == b == "right":
                ratios.append(calls / peers_calls)
            if verbose and a != "right":
                print(f"    {a}: {fit.label}")
    return ours, theirs, ratios


def show(name, ours, theirs, ratios):
    pairs = (f"{ours[key]:>9} : {theirs[key]:<4}" for key in ("false success", "failure"))
    calls = f"{gmean(ratios):8.2f}" if ratios else f"{'-':>8}"
    print(f"{name:16}{ours.total():5}", *pairs, calls, flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--draws", type=int, default=8)
    parser.add_argument("--quick", action="store_true", help="one draw of one form")
    parser.add_argument("-v", action="store_true", help="list our wrong outcomes")
    arguments = parser.parse_args()
    forms, draws = (["years"], 1) if arguments.quick else (FORMS, arguments.draws)
    print(f"{'form':16}{'fits':>5}{'false success':>17}{'failure':>15}{'calls':>11}")
    total = [Counter(), Counter(), []]
    with threadpool_limits(1):
        for form in forms:
            found = race(form, arguments.seed, draws, verbose=arguments.v)
            show(form, *found)
            total = [a + b for a, b in zip(total, found, strict=True)]
    show("all", *total)


if __name__ == "__main__":
    main()
