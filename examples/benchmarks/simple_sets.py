"""Calls on simplices and balls: gkr_practical against fista with gradient restarts.

python examples/benchmarks/simple_sets.py [--quick]
"""

import argparse

import numpy as np
from scipy.stats import gmean

from scipy_accel import compare, fista, gkr_practical, problems, sets


def cases(n):
    objectives = [problems.ridge(n=n, L=1e4), problems.logistic(n=n), problems.nnls(n=n)]
    objectives += [problems.log_cosh(n=n, L=1e4), problems.svm_dual(n=n)]
    regions = {"simplex": sets.Simplex(), "simplex 30": sets.Simplex(30)}
    regions |= {"ball": sets.Ball(1), "ball 5": sets.Ball(5), "1-ball 10": sets.L1Ball(10)}
    for p in objectives:
        for name, region in regions.items():
            options = {"projection": region}
            yield {"name": f"{p.name}, {name}", "fun": p.fun, "x0": p.x0, "options": options}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    n = 20 if parser.parse_args().quick else 500
    methods = {"gkr_practical": gkr_practical, "fista": (fista, {"restart": "gradient"})}
    study = compare(list(cases(n)), jac=True, methods=methods, gtol=1e-6, relative=True)
    ours, theirs = study.costs().values()
    for comparison, a, b in zip(study.comparisons, ours, theirs, strict=True):
        print(f"{comparison.name:24}{a:6.0f}{b:7.0f}{a / b:7.2f}")
    ratios = (ours / theirs)[np.isfinite(ours + theirs)]
    print(f"Solved: {np.isfinite(ours).sum()} and {np.isfinite(theirs).sum()} of {ours.size}.")
    print(f"Our calls over fista's: {gmean(ratios):.2f}; above 0.5 on {(ratios > 0.5).sum()}.")


if __name__ == "__main__":
    main()
