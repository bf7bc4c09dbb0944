"""Time and peak memory with sparse general constraints, from n = 1e4 to 1e5.

python examples/benchmarks/sparse_rows.py [--quick]
"""

import argparse
import time
import tracemalloc
import warnings

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize
from threadpoolctl import threadpool_limits

from scipy_accel import gkr_practical


def sparse_problems(n):
    rng = np.random.default_rng(0)
    centre, weights = rng.standard_normal(n), rng.uniform(1, 10, n)

    def fun(x):
        g = weights * (x - centre)
        return (x - centre) @ g / 2, g

    def sums(groups):
        return LinearConstraint(
            sparse.csr_array((np.ones(n), (np.arange(n) % groups, np.arange(n)))), 1, 1
        )

    def jacobian(x):
        places = np.tile(np.arange(n - 1), 2), np.r_[np.arange(n - 1), np.arange(1, n)]
        return sparse.csr_array((2 * x[places[1]], places))

    chain = NonlinearConstraint(lambda x: x[1:] ** 2 + x[:-1] ** 2, -np.inf, 2, jacobian)
    common = {"fun": fun, "x0": np.full(n, 0.1), "jac": True, "method": gkr_practical}
    yield "500 group sums", common | {"constraints": sums(500)}
    yield (
        "sums of ten, with bounds",
        common | {"constraints": sums(n // 10), "bounds": Bounds(0, 1)},
    )
    yield "a curved chain", common | {"constraints": chain}


def growth(sizes):
    print(
        f"\n{'':30}{'n':>8}{'calls':>7}{'seconds':>9}{'ns a variable and call':>24}{'vectors':>9}"
    )
    for n in sizes:
        for name, arguments in sparse_problems(n):
            started = time.perf_counter()
            result = minimize(**arguments)
            seconds = time.perf_counter() - started
            tracemalloc.start()
            minimize(**arguments, options={"maxiter": 40})
            vectors = tracemalloc.get_traced_memory()[1] / (8 * n)
            tracemalloc.stop()
            each = 1e9 * seconds / n / result.nfev
            figures = f"{result.nfev:7}{seconds:9.2f}{each:24.0f}{vectors:9.0f}"
            print(f"{name:30}{n:8}{figures}", "" if result.success else "NOT SOLVED", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one small size")
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        growth([1000] if parser.parse_args().quick else [10**4, 10**5])


if __name__ == "__main__":
    main()
