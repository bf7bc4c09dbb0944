"""CUTEst problems, from the `sif2jax` package of the `benchmark` extra."""

from pathlib import Path

import numpy as np
from scipy.optimize import Bounds

from scipy_accel.problems import Problem

NAMES = Path(__file__).with_name("cutest_names.txt")


def load(names):
    import jax

    jax.config.update("jax_enable_x64", True)
    from sif2jax import cutest  # this takes most of a minute

    return [converted(name, getattr(cutest, name)(), jax) for name in names]


def converted(name, source, jax):
    start = np.array(source.y0, dtype=float)
    args = source.args
    evaluate = jax.jit(jax.value_and_grad(lambda x: source.objective(x.reshape(start.shape), args)))

    def fun(x):
        f, g = evaluate(x)
        return float(f), np.array(g)

    x0, bounds = start.ravel(), None
    if (limits := getattr(source, "bounds", None)) is not None:
        sides = np.array([np.broadcast_to(np.ravel(side), x0.size) for side in limits], float)
        sides = np.where(np.abs(sides) < 1e20, sides, np.copysign(np.inf, sides))
        if np.isfinite(sides).any():
            x0, bounds = np.clip(x0, *sides), Bounds(*sides)
    return Problem(name, fun, x0, bounds, convex=False)
