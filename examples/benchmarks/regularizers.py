"""The lasso and the group lasso, against the usual ways to solve them.

    python examples/benchmarks/regularizers.py [--quick] [--seed 0]

A counter outside each solver ends it once x − prox(x − ∇f) is 1e-6 of that at the start, 0.
Its own time is left out. Coordinate descent makes no calls: its time is that of the loosest `tol`
that meets the same test. OWL-QN needs pylbfgs, and is skipped without it.
"""

import argparse
import time
import warnings
from contextlib import suppress
from importlib.util import find_spec
from itertools import product

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, minimize
from scipy.special import expit, huber
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

from scipy_accel import fista, gkr_practical
from scipy_accel.regularizers import L1, GroupL2

MOST_CALLS, TARGET, GROUP = 5000, 1e-6, 5
TO_THE_END = {"ftol": 0, "gtol": 0, "maxiter": MOST_CALLS}
#: Rows, columns, and entries a row if it is sparse.
SHAPES = [(200, 30, None), (300, 1000, None), (5000, 10_000, 40), (20_000, 100_000, 40)]
#: Each gives the losses of the predictions z, and their slopes.
LOSSES = {
    "squares": lambda z, y: ((z - y) ** 2 / 2, z - y),
    "logistic": lambda z, y: (np.logaddexp(0, -y * z), -y * expit(-y * z)),
    "Poisson": lambda z, y: (np.exp(z) - y * z, np.exp(z) - y),
    "Huber": lambda z, y: (huber(1, z - y), np.clip(z - y, -1, 1)),
}


class Fit:
    def __init__(self, loss, shape, rng):
        m, n, entries = shape
        if entries is None:  # neighbouring columns are correlated
            X = rng.standard_normal((m, n))
            for j in range(1, n):
                X[:, j] = 0.8 * X[:, j - 1] + 0.6 * X[:, j]
        else:  # some columns are far more frequent than others, like words
            columns = (n * rng.random(m * entries) ** 2).astype(np.intc)
            rows = np.arange(m, dtype=np.intc).repeat(entries)
            X = sparse.csr_array((rng.standard_normal(m * entries), (rows, columns)), (m, n))
        chosen = rng.random(n // GROUP) < max(0.02, 10 / n)
        chosen[0] = True
        z = X @ (rng.standard_normal(n) * chosen.repeat(GROUP))
        z /= z.std()
        self.y = {
            "squares": lambda: z + rng.standard_normal(m) / 2,
            "logistic": lambda: np.sign(z + rng.logistic(size=m) / 2),
            "Poisson": lambda: rng.poisson(np.exp(np.clip(z, -3, 3))),
            "Huber": lambda: z + rng.standard_t(2, m) / 2,
        }[loss]()
        self.X, self.loss, self.n = X, loss, n

    def __call__(self, x):
        values, slopes = LOSSES[self.loss](self.X @ x, self.y)
        return values.mean(), self.X.T @ (slopes / slopes.size)


class Ended(BaseException):
    pass


class Counter:
    def __init__(self, fit, h):
        self.fit, self.h, self.calls, self.solved = fit, h, 0, False
        zero = np.zeros(fit.n)
        self.target = TARGET * self.residual(zero, fit(zero)[1])
        self.started = time.perf_counter()

    def residual(self, x, g):
        return np.abs(x - self.h.prox(x - g, 1.0)).max()

    def __call__(self, x):
        f, g = self.fit(x)
        self.calls, paused = self.calls + 1, time.perf_counter()
        self.seconds = paused - self.started
        self.solved = np.isfinite(g).all() and self.residual(x, g) <= self.target
        if self.solved or self.calls == MOST_CALLS:
            raise Ended
        self.started += time.perf_counter() - paused
        return f, g


def ours(fun, n, weight, method=gkr_practical, **options):
    options = {"regularizer": fun.h, **TO_THE_END, **options}
    minimize(fun, np.zeros(n), jac=True, method=method, options=options)


def restarted_fista(fun, n, weight):
    ours(fun, n, weight, fista, restart="gradient")


def doubled_lbfgsb(fun, n, weight):
    def doubled(uv):
        f, g = fun(uv[:n] - uv[n:])
        return f + weight * uv.sum(), np.concatenate([weight + g, weight - g])

    bounds = Bounds(0, np.inf)
    minimize(
        doubled, np.zeros(2 * n), jac=True, bounds=bounds, method="L-BFGS-B", options=TO_THE_END
    )


def owl_qn(fun, n, weight):
    import lbfgs

    def filling(x, g):
        if not fun.solved and fun.calls < MOST_CALLS:
            with suppress(Ended):
                f, g[:] = fun(x)
                return f
        return np.inf  # an exception cannot pass through its C code, so fail its search instead

    with suppress(lbfgs.LBFGSError):
        options = {"m": 10, "epsilon": 0, "line_search": "wolfe", "max_linesearch": 50}
        lbfgs.fmin_lbfgs(filling, np.zeros(n), orthantwise_c=weight, **options)


def pyproximal_fista(fun, n, weight):
    import pyproximal

    class Smooth(pyproximal.ProxOperator):
        """It asks for values and gradients apart, so a repeated point is not charged."""

        def both(self, x):
            if not np.array_equal(x, getattr(self, "x", None)):
                self.x, self.answer = x.copy(), fun(x)
            return self.answer

        def __call__(self, x):
            return self.both(x)[0]

        def grad(self, x):
            return self.both(x)[1]

    first_step = 1e3  # its backtracking only ever shortens the step
    pyproximal.optimization.primal.ProximalGradient(
        Smooth(None, True), pyproximal.L1(weight), np.zeros(n), tau=first_step, backtracking=True,
        niter=MOST_CALLS, acceleration="fista",
    )  # fmt: skip


def race(solver, fit, h, weight):
    counter = Counter(fit, h)
    with suppress(Ended):
        solver(counter, fit.n, weight)
    return (counter.calls, counter.seconds) if counter.solved else (np.inf, np.inf)


def coordinate_descent(fit, h, weight):
    from sklearn.linear_model import Lasso

    counter, X = Counter(fit, h), fit.X
    X = X.tocsc() if sparse.issparse(X) else np.asfortranarray(X)
    for tol in 10.0 ** np.arange(-3, -13, -1):
        started = time.perf_counter()
        x = Lasso(weight, fit_intercept=False, tol=tol, max_iter=10**5).fit(X, fit.y).coef_
        seconds = time.perf_counter() - started
        if counter.residual(x, fit(x)[1]) <= counter.target:
            return np.nan, seconds
    return np.nan, np.inf


def summarise(title, rows, sizes):
    """`rows` holds, for each solver, its calls and seconds on each problem; ours come first."""
    mine = np.array(next(iter(rows.values())))
    print(f"\n{title:22}{'solved':>8}   ours over theirs: calls (worst)   time   n >= 1e4")
    for name, costs in rows.items():
        costs = np.array(costs)
        tried, both = ~np.isnan(costs[:, 1]), np.isfinite(costs[:, 1] + mine[:, 1])
        calls, seconds = (mine / costs)[both].T
        large = seconds[sizes[both] >= 10_000]
        print(
            f"{name:22}{np.isfinite(costs[:, 1]).sum():5}/{tried.sum():<3}{gmean(calls):25.2f} "
            f"({calls.max(initial=0):.2f}){gmean(seconds):8.2f}{gmean(large):9.2f}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    rng, shapes = np.random.default_rng(arguments.seed), SHAPES[: 1 if arguments.quick else None]
    rivals = {"gkr_practical": ours, "restarted fista": restarted_fista}
    for_l1 = rivals | {"L-BFGS-B on u - v": doubled_lbfgsb, "PyProximal": pyproximal_fista}
    for_l1 |= {"OWL-QN": owl_qn} if find_spec("lbfgs") else {}
    lasso = {name: [] for name in [*for_l1, "coordinate descent"]}
    groups, sizes = {name: [] for name in rivals}, []
    for shape, loss in product(shapes, LOSSES):
        fit = Fit(loss, shape, rng)
        pull = fit(np.zeros(fit.n))[1]
        for share in (0.1, 0.01):
            sizes.append(fit.n)
            weight = share * np.abs(pull).max()
            for name, solver in for_l1.items():
                lasso[name].append(race(solver, fit, L1(weight), weight))
            lasso["coordinate descent"].append(
                coordinate_descent(fit, L1(weight), weight) if loss == "squares" else [np.nan] * 2
            )
            weight = share * np.linalg.norm(pull.reshape(-1, GROUP), axis=1).max()
            for name, solver in rivals.items():
                groups[name].append(
                    race(solver, fit, GroupL2(np.arange(fit.n) // GROUP, weight), 0)
                )
            calls = [costs[-1][0] for costs in [*map(lasso.get, for_l1), *groups.values()]]
            print(f"{loss:9}{fit.n:7}{share:5}", *(f"{c:6.0f}" for c in calls), flush=True)
    summarise("L1", lasso, np.array(sizes))
    summarise("GroupL2", groups, np.array(sizes))


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        main()
