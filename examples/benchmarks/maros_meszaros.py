"""The Maros-Mészáros quadratic programs, through `constraints=`.

    python examples/benchmarks/maros_meszaros.py FOLDER [--method NAME]

FOLDER holds the .mat files of qpsolvers/maros_meszaros_qpbenchmark, and optima.csv with the
columns `name` and `optimum`. A problem is solved if f is within 1e-6·max(1, |f*|) of the optimum
and no constraint is violated by more than 1e-6, in 5 s for n <= 300 and 60 s above.
"""

import argparse
import csv
import time
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.io import loadmat
from scipy.optimize import Bounds, LinearConstraint, minimize

from scipy_accel import METHODS


def load(path):
    """Return `fun`, the bounds, the other constraints, and the Hessian."""
    data = loadmat(path)
    P, A = (sparse.csr_array(data[key], dtype=float) for key in "PA")
    q, r, lower, upper = (data[key].astype(float).ravel() for key in "qrlu")
    lower[lower <= -1e20], upper[upper >= 1e20] = -np.inf, np.inf
    n = q.size

    def fun(x):
        Px = P @ x
        return x @ (Px / 2 + q) + r.item(), Px + q

    return fun, Bounds(lower[-n:], upper[-n:]), LinearConstraint(A[:-n], lower[:-n], upper[:-n]), P


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--method", choices=METHODS, default="gkr_practical")
    arguments = parser.parse_args()
    solved, false_claims = {5: [], 60: []}, 0
    with open(arguments.folder / "optima.csv", newline="") as table:
        optima = {row["name"]: float(row["optimum"]) for row in csv.DictReader(table)}
    print(f"{'':10}{'n':>6}{'error':>9}{'violation':>10}{'calls':>8}{'seconds':>8}  success")
    for name, optimum in optima.items():
        fun, bounds, constraint, P = load(arguments.folder / f"{name}.mat")
        n = P.shape[0]
        limit = 5 if n <= 300 else 60
        started = time.perf_counter()
        result = minimize(
            fun,
            np.zeros(n),
            jac=True,
            bounds=bounds,
            constraints=constraint,
            method=METHODS[arguments.method],
            tol=1e-8,
            options={"maxtime": limit, "blas_threads": 1},
        )
        seconds = time.perf_counter() - started
        error = abs(fun(result.x)[0] - optimum) / max(1, abs(optimum))
        violation = max(0, -np.min(constraint.residual(result.x)))
        solved[limit].append(max(error, violation) <= 1e-6)
        false_claims += result.success and max(error, violation) > 1e-4
        row = f"{name:10}{n:6}{error:9.0e}{violation:10.0e}{result.nfev:8}{seconds:8.1f}"
        print(row, "", result.success, "" if solved[limit][-1] else " NOT SOLVED", flush=True)
    for title, outcomes in zip(("small", "large"), solved.values(), strict=True):
        print(f"Solved {sum(outcomes)} of the {len(outcomes)} {title} problems.")
    print(f"Claims of success with an error or violation above 1e-4: {false_claims}")


if __name__ == "__main__":
    main()
