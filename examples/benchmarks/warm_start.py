"""A path of 20 regularisation values, with `warm_start` and with x alone.

python examples/benchmarks/warm_start.py [--quick]
"""

import argparse

import applied
import numpy as np
from scipy.optimize import minimize
from scipy.stats import gmean

from scipy_accel import gkr_practical


def path_calls(problem, warm):
    calls, x, previous = 0, problem.x0, None
    gtol = 1e-6 * np.abs(problem.gradient(x)).max()
    for penalty in np.geomspace(100, 0.1, 20):

        def fun(w, penalty=penalty):
            nonlocal calls
            calls += 1
            f, g = problem.fun(w)
            return f + penalty / 2 * w @ w, g + penalty * w

        options = {"gtol": gtol, "ftol": 0, "warm_start": previous if warm else None}
        previous = minimize(
            fun, x, jac=True, bounds=problem.bounds, method=gkr_practical, options=options
        )
        assert previous.success, previous.message
        x = previous.x
    return calls


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    kinds = ("ridge", "log", "softmax", "nnls", "poisson")
    chosen = [p for p in applied.load(applied.on_real_data) if p.name.startswith(kinds)]
    ratios = []
    for problem in chosen[:2] if parser.parse_args().quick else chosen:
        warm, cold = path_calls(problem, True), path_calls(problem, False)
        ratios.append(warm / cold)
        print(f"{problem.name:26}{warm:6}{cold:7}{warm / cold:7.2f}")
    print(f"Calls with warm_start over calls with x alone: {gmean(ratios):.2f}")


if __name__ == "__main__":
    main()
