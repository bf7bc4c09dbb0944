"""CUTEst problems, from the `sif2jax` package of the `benchmark` extra."""

from pathlib import Path

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint

from scipy_accel.problems import Problem

NAMES = Path(__file__).with_name("cutest_names.txt")


class OutOfCalls(Exception):
    pass


class Counted:
    def __init__(self, function, most=np.inf):
        self.function, self.most, self.calls = function, most, 0

    def __call__(self, x):
        if self.calls >= self.most:
            raise OutOfCalls
        self.calls += 1
        return self.function(x)


def sources(names):
    import jax

    jax.config.update("jax_enable_x64", True)
    from sif2jax import cutest  # this takes most of a minute

    return [(name, getattr(cutest, name)(), jax) for name in names]


def load(names):
    return [converted(*source) for source in sources(names)]


def load_constraints(names):
    return [constraint_of(source, jax) for _, source, jax in sources(names)]


def constraint_of(source, jax):
    """sif2jax gives the equalities, and then the inequalities c(x) >= 0."""
    start = np.array(source.y0, dtype=float)
    sizes = [sum(map(np.size, jax.tree.leaves(part))) for part in source.constraint(source.y0)]

    def rows(x):
        parts = jax.tree.leaves(source.constraint(x.reshape(start.shape)))
        return jax.numpy.concatenate([jax.numpy.ravel(part) for part in parts])

    values, jacobian = jax.jit(rows), jax.jit(jax.jacfwd(rows))
    upper = np.repeat([0, np.inf], sizes)
    return NonlinearConstraint(
        lambda x: np.array(values(x)), 0, upper, lambda x: np.array(jacobian(x))
    )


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
