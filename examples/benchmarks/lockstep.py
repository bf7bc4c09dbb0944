"""Thousands of small curve fits: in lockstep, in loops of SciPy's solvers, and by a vmapped BFGS.

    python examples/benchmarks/lockstep.py [--quick] [--seed N]

All start at the same points, with default options, one thread and no bounds, which JAX's BFGS does
not take. JAX has its own gradient and is used if it is installed; the others take differences. The
loops run on the first 300 fits, on which all are judged. A fit is *short* if it ends over 0.01
above the least χ²/2 that any solver found, and *false* if it also claims success.
"""

import argparse
import os
import time
from importlib.util import find_spec

import numpy as np
from scipy.optimize import least_squares, minimize
from threadpoolctl import threadpool_limits

from scipy_accel import minimize_batch

T = np.linspace(0, 1, 32)


def decay(p, xp):
    return p[0] * xp.exp(-p[1] * T) + p[2]


def peak(p, xp):
    return p[0] * xp.exp(-(((T - p[1]) / p[2]) ** 2)) + p[3] + p[4] * T


def three_lines(p, xp):
    lines = (p[i] / (1 + ((T - p[i + 1]) / p[i + 2]) ** 2) for i in (0, 3, 6))
    return sum(lines) + p[9]


#: Each model's start. The truth is within a fraction of it, and the data have errors of 1.
MODELS = {
    decay: ([200, 4, 20], 0.6),
    peak: ([80, 0.5, 0.15, 10, 10], 0.2),
    three_lines: ([60, 0.2, 0.06, 90, 0.5, 0.08, 50, 0.8, 0.06, 5], 0.06),
}


def curves(model, X):
    return model(X.T[..., None], np)


def lockstep(model, x0s, Y):
    def fun(X, rows):
        return ((curves(model, X) - Y[rows]) ** 2).sum(axis=1) / 2

    fits = minimize_batch(fun, x0s, jac=None, with_indices=True, lockstep=True)
    return fits.fun, fits.success


def lbfgsb(model, x0s, Y):
    def fun(x, y):
        return ((model(x, np) - y) ** 2).sum() / 2

    fits = [minimize(fun, x0, (y,), "L-BFGS-B") for x0, y in zip(x0s, Y, strict=True)]
    return np.array([fit.fun for fit in fits]), np.array([fit.success for fit in fits])


def squares(model, x0s, Y):
    def residuals(x, y):
        return model(x, np) - y

    fits = [least_squares(residuals, x0, args=(y,)) for x0, y in zip(x0s, Y, strict=True)]
    return np.array([fit.cost for fit in fits]), np.array([fit.success for fit in fits])


def compiled_bfgs(model, x0s, Y):
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"
    import jax
    from jax.scipy import optimize

    jax.config.update("jax_enable_x64", True)

    def one(x0, y):
        def fun(x):
            return ((model(x, jax.numpy) - y) ** 2).sum() / 2

        fit = optimize.minimize(fun, x0, method="BFGS")
        return fit.fun, fit.success

    compiled, seconds = timed(lambda: jax.jit(jax.vmap(one)).lower(x0s, Y).compile())
    return (lambda _, x0s, Y: tuple(map(np.asarray, compiled(x0s, Y)))), seconds


def timed(work, *args):
    started = time.process_time()
    return work(*args), time.process_time() - started


def race(model, fits, sample, rng, with_jax):
    x0s = np.tile(np.array(MODELS[model][0], float), (fits, 1))
    Y = curves(model, x0s * (1 + MODELS[model][1] * rng.uniform(-1, 1, x0s.shape)))
    Y += rng.normal(size=Y.shape)
    solvers = {"L-BFGS-B": (lbfgsb, sample), "least_squares": (squares, sample)}
    solvers["lockstep"] = lockstep, fits
    if with_jax:
        solve, seconds = compiled_bfgs(model, x0s, Y)
        solvers[f"JAX, after {seconds:.1f} s to compile"] = solve, fits
    found = {name: timed(solve, model, x0s[:k], Y[:k]) for name, (solve, k) in solvers.items()}
    least = np.fmin.reduce([values[:sample] for (values, _), _ in found.values()])
    for name, ((values, success), seconds) in found.items():
        each, success = seconds / len(values), success[:sample]
        is_short = ~(values[:sample] < least + 0.01)
        counts = is_short.sum(), (is_short & success).sum(), (~success).sum()
        ratio = each / (found["L-BFGS-B"][1] / sample)
        row = f"{1e6 * each:9.0f}{ratio:8.3f}" + "".join(f"{count:8}" for count in counts)
        print(f"{model.__name__:13}{name:30}{row}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    sizes, has_jax = ((200, 5), False) if given.quick else ((20_000, 300), find_spec("jax"))
    print(f"{'':43} µs a fit   ratio   short   false  failed")
    with threadpool_limits(1), np.errstate(all="ignore"):
        for model in MODELS:
            race(model, *sizes, np.random.default_rng(given.seed), has_jax)
