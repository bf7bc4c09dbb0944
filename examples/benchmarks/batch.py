"""Many starts on a Gaussian process's acquisition function: a batch, a loop, and one sum.

    python examples/benchmarks/batch.py [--quick]

Each maximises the upper confidence bound over the unit cube from the same 64 starts, with default
options. "Converged" counts the ends whose projected gradient is within 1e-3. PyTorch and JAX
are used if they are installed. JAX's time to compile is left out, and NumPy's gradient is by hand.
"""

import argparse
import time
from importlib.util import find_spec

import numpy as np
from scipy.optimize import Bounds, minimize
from threadpoolctl import threadpool_limits

from scipy_accel import minimize_batch

STARTS = 64


class Process:
    def __init__(self, points, n, rng):
        self.scale = 4 / n**0.5
        self.Z = self.scale * rng.random((points, n))
        y = np.sin(3 * self.Z).sum(axis=1)
        self.inverse = np.linalg.inv(self.kernel(self.Z, self.Z, np) + 1e-2 * np.eye(points))
        self.weights = self.inverse @ ((y - y.mean()) / y.std())

    @staticmethod
    def kernel(U, Z, xp):
        return xp.exp(2 * U @ Z.T - (U * U).sum(axis=1)[:, None] - (Z * Z).sum(axis=1))

    def in_numpy(self):
        def fun(X):
            k = self.kernel(U := self.scale * X, self.Z, np)
            solved = k @ self.inverse
            spread = np.sqrt(1 - (k * solved).sum(axis=1))
            pulls = k * (2 * solved / spread[:, None] - self.weights)
            slopes = 2 * self.scale * (pulls @ self.Z - pulls.sum(axis=1)[:, None] * U)
            return -k @ self.weights - 2 * spread, slopes

        return fun

    def in_jax(self):
        import jax
        from jax import numpy as jnp

        jax.config.update("jax_enable_x64", True)

        def value(x):
            k = self.kernel(self.scale * x[None], self.Z, jnp)[0]
            return -k @ self.weights - 2 * jnp.sqrt(1 - k @ self.inverse @ k)

        compiled = jax.jit(jax.vmap(jax.value_and_grad(value)))

        def fun(X):  # JAX compiles once for each shape, so round the rows up to a power of 2
            padded = np.resize(X, (1 << (len(X) - 1).bit_length(), X.shape[1]))
            return tuple(np.asarray(part)[: len(X)] for part in compiled(padded))

        return fun

    def in_torch(self):
        import torch

        torch.set_num_threads(1)
        Z, inverse, weights = map(torch.from_numpy, (self.Z, self.inverse, self.weights))

        def fun(X):
            X = torch.tensor(X, requires_grad=True)
            k = self.kernel(self.scale * X, Z, torch)
            values = -k @ weights - 2 * torch.sqrt(1 - (k @ inverse * k).sum(axis=1))
            values.sum().backward()
            return values.detach().numpy(), X.grad.numpy()

        return fun


def batch(fun, x0s):
    return np.array([result.x for result in minimize_batch(fun, x0s, bounds=Bounds(0, 1))])


def loop(fun, x0s):
    return np.array([summed(fun, x0[None])[0] for x0 in x0s])


def summed(fun, x0s):
    def total(x):
        values, slopes = fun(x.reshape(x0s.shape))
        return values.sum(), slopes.ravel()

    result = minimize(total, x0s.ravel(), jac=True, bounds=Bounds(0, 1), method="L-BFGS-B")
    return result.x.reshape(x0s.shape)


def measure(solver, fun, x0s, repeats):
    sizes, times = [], []

    def counted(X):
        sizes.append(len(X))
        return fun(X)

    for _ in range(repeats):
        sizes.clear()
        started = time.perf_counter()
        X = solver(counted, x0s)
        times.append(time.perf_counter() - started)
    values, slopes = fun(X)
    converged = np.abs(X - (X - slopes).clip(0, 1)).max(axis=1) <= 1e-3
    return min(times), f"{len(sizes):7}{sum(sizes):7}{converged.sum():11}{-values.min():9.4f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    quick, rng = parser.parse_args().quick, np.random.default_rng(0)
    threadpool_limits(1)
    print(f"{'':44}  calls   rows  converged     best  time over the loop's")
    for points, n in [(20, 2)] if quick else [(100, 6), (500, 10), (1000, 20)]:
        process, x0s = Process(points, n, rng), rng.random((STARTS, n))
        for library in filter(find_spec, ["numpy"] if quick else ["torch", "jax", "numpy"]):
            fun, solvers = getattr(process, f"in_{library}")(), (loop, batch, summed)
            rows = [measure(solver, fun, x0s, 1 if quick else 4) for solver in solvers]
            for solver, (seconds, row) in zip(solvers, rows, strict=True):
                title = f"{points} points, n = {n}, {library}"
                print(f"{title:34}{solver.__name__:10}{row}{seconds / rows[0][0]:9.2f}")
