"""Problems with a known solution."""

import numpy as np
from scipy.fft import dct, idct

from .._arrays import Vector
from ._data import eigenvalues
from ._problem import Problem, box, require


def box_quadratic(
    n: int = 100, L: float = 1e3, mu: float = 1.0, seed: int = 0, spectrum: str = "uniform"
) -> Problem:
    """The random quadratic on a box of Gonzaga, Karas and Rossetto (2011), section 4.

    f(x) = g*·(x − x*) + (x − x*)ᵀQ(x − x*)/2 on 0 ≤ x ≤ U, with the eigenvalues of Q in [μ, L].
    The paper leaves the distributions open. Here the `spectrum` is "uniform" or "geometric", with
    both ends; about half of the bounds are active at x*, with multipliers uniform in [0, 1].
    The eigenvectors are a signed, permuted cosine basis, so that a call costs O(n log n).
    """
    require(n >= 2 and 0 <= mu <= L, "box_quadratic needs n >= 2 and 0 <= mu <= L.")
    rng = np.random.default_rng(seed)
    upper = rng.uniform(size=n)
    z = upper * rng.uniform(-0.5, 1.5, n)
    x_opt = np.clip(z, 0, upper)
    g_opt = np.sign(x_opt - z) * rng.uniform(size=n)
    curvatures = rng.permutation(eigenvalues(n, mu, L, spectrum, rng))
    signs = rng.choice([-1.0, 1.0], n)

    def fun(x: Vector) -> tuple[float, Vector]:
        d = x - x_opt
        Qd = signs * idct(curvatures * dct(signs * d, norm="ortho"), norm="ortho")
        return float(d @ (g_opt + Qd / 2)), g_opt + Qd

    x0 = upper * rng.uniform(size=n)
    return Problem("box_quadratic", fun, x0, box(n, 0, upper), L, mu, x_opt, 0.0)


def worst_function(n: int = 100, L: float = 1.0) -> Problem:
    """Nesterov's worst function: L/4 ((x₁² + Σ(xᵢ − xᵢ₊₁)² + xₙ²)/2 − x₁), from x = 0.

    Each gradient reveals one more variable, so no first-order method beats O(1/k²) for k < n/2.
    """
    require(n >= 1 and L > 0, "worst_function needs n >= 1 and L > 0.")

    def fun(x: Vector) -> tuple[float, Vector]:
        jumps = np.diff(x, prepend=0.0, append=0.0)
        g = -np.diff(jumps)
        g[0] -= 1
        return float(L / 4 * (jumps @ jumps / 2 - x[0])), L / 4 * g

    x_opt = 1 - np.arange(1.0, n + 1) / (n + 1)
    mu = L * float(np.sin(np.pi / (2 * n + 2))) ** 2
    f_opt = -L / 8 * n / (n + 1)
    return Problem("worst_function", fun, np.zeros(n), None, L, mu, x_opt, f_opt)


def rosenbrock(n: int = 2) -> Problem:
    """The chained Rosenbrock function, from (−1.2, 1, −1.2, ...). It is not convex."""
    require(n >= 2, "rosenbrock needs n >= 2.")

    def fun(x: Vector) -> tuple[float, Vector]:
        valley, offset = x[1:] - x[:-1] ** 2, x[:-1] - 1
        g = np.append(2 * offset - 400 * x[:-1] * valley, 0.0)
        g[1:] += 200 * valley
        return float(100 * valley @ valley + offset @ offset), g

    x0 = np.resize([-1.2, 1.0], n)
    return Problem("rosenbrock", fun, x0, x_opt=np.ones(n), f_opt=0.0, convex=False)
