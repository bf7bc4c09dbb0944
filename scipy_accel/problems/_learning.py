"""Regression, classification and factorisation."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist
from scipy.special import expit, log_softmax

from .._arrays import Vector, finite_array
from ._data import checked_data, signs, squared_norm, with_spectrum
from ._problem import Problem, box, require


def ridge(
    X: Any = None,
    y: Any = None,
    *,
    mu: float = 0.1,
    n: int = 100,
    L: float = 1e3,
    seed: int = 0,
    spectrum: str = "uniform",
) -> Problem:
    """‖Xw − y‖²/2 + μ‖w‖²/2: Example 1 of Alli-Oke and Heath (2016).

    Without data, X is n × n with the eigenvalues of XᵀX in [1, L], and y is random. Their
    `spectrum` is "uniform" or "geometric", here and in `logistic` and `log_cosh`.
    """
    if X is None and y is None:
        rng = np.random.default_rng(seed)
        X, y = with_spectrum(n, L, spectrum, rng), rng.standard_normal(n)
    X, y = checked_data(X, y)
    n = X.shape[1]

    def fun(w: Vector) -> tuple[float, Vector]:
        residual = X @ w - y
        return float(residual @ residual + mu * w @ w) / 2, X.T @ residual + mu * w

    w_opt = f_opt = None
    if not sparse.issparse(X) and n <= 2000:
        stacked = np.vstack([X, np.sqrt(mu) * np.eye(n)])
        w_opt = np.linalg.lstsq(stacked, np.r_[y, np.zeros(n)], rcond=None)[0]
        f_opt = fun(w_opt)[0]
    return Problem("ridge", fun, np.zeros(n), None, squared_norm(X) + mu, mu, w_opt, f_opt)


def logistic(
    X: Any = None,
    y: Any = None,
    *,
    mu: float = 0.0,
    n: int = 100,
    L: float = 1e3,
    seed: int = 0,
    spectrum: str = "uniform",
) -> Problem:
    """Σ log(1 + exp(−yᵢ xᵢ·w)) + μ‖w‖²/2: Example 2 of Alli-Oke and Heath (2016).

    `y` holds any two labels. Without data, X is n × n, scaled to give the constant L, and
    y = sign(X·1). Such classes are separable, so with μ = 0 the infimum 0 is not attained.
    """
    if X is None and y is None:
        X = with_spectrum(n, 4 * L, spectrum, np.random.default_rng(seed))
        y = np.sign(X.sum(axis=1))
    else:
        X, y = checked_data(X, y, numeric=False)
        y = signs(y)

    def fun(w: Vector) -> tuple[float, Vector]:
        margin = y * (X @ w)
        f = np.logaddexp(0, -margin).sum() + mu / 2 * w @ w
        return float(f), mu * w - X.T @ (y * expit(-margin))

    return Problem("logistic", fun, np.zeros(X.shape[1]), None, squared_norm(X) / 4 + mu, mu)


def log_cosh(
    X: Any = None,
    y: Any = None,
    *,
    mu: float = 0.1,
    n: int = 100,
    L: float = 1e3,
    seed: int = 0,
    spectrum: str = "uniform",
) -> Problem:
    """Σ log cosh(yᵢ − xᵢ·w) + μ‖w‖²/2: Example 3 of Alli-Oke and Heath (2016).

    Without data, X is n × n with the eigenvalues of XᵀX in [1, L], and y = sign(X·1).
    """
    if X is None and y is None:
        X = with_spectrum(n, L, spectrum, np.random.default_rng(seed))
        y = np.sign(X.sum(axis=1))
    X, y = checked_data(X, y)

    def fun(w: Vector) -> tuple[float, Vector]:
        residual = X @ w - y
        f = (np.logaddexp(residual, -residual) - np.log(2)).sum() + mu / 2 * w @ w
        return float(f), X.T @ np.tanh(residual) + mu * w

    return Problem("log_cosh", fun, np.zeros(X.shape[1]), None, squared_norm(X) + mu, mu)


def nnls(X: Any = None, y: Any = None, *, n: int = 200, seed: int = 0) -> Problem:
    """Non-negative least squares: ‖Xw − y‖²/2 with w ≥ 0.

    Without data, X is a sparse non-negative 2n × n matrix and y a noisy mix of half its columns.
    """
    if X is None and y is None:
        rng = np.random.default_rng(seed)
        entries = rng.integers(2 * n, size=10 * n), np.repeat(np.arange(n), 10)
        X = sparse.csr_array((rng.uniform(size=10 * n), entries), shape=(2 * n, n))
        y = X @ np.maximum(rng.standard_normal(n), 0) + 0.1 * rng.standard_normal(2 * n)
    X, y = checked_data(X, y)
    n = X.shape[1]

    def fun(w: Vector) -> tuple[float, Vector]:
        residual = X @ w - y
        return float(residual @ residual) / 2, X.T @ residual

    return Problem("nnls", fun, np.zeros(n), box(n, 0), squared_norm(X))


def svm_dual(
    X: Any = None,
    y: Any = None,
    *,
    C: float = 10.0,
    gamma: float | None = None,
    n: int = 300,
    seed: int = 0,
) -> Problem:
    """The dual of a kernel SVM: aᵀQa/2 − Σaᵢ with 0 ≤ a ≤ C.

    Qᵢⱼ = yᵢyⱼ(exp(−γ‖xᵢ − xⱼ‖²) + 1), where the 1 stands in for the intercept. By default γ is
    1/(features × variance). Without data, X holds n points of two overlapping classes.
    """
    if X is None and y is None:
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((n, 5))
        y = X[:, 0] * X[:, 1] + 0.3 * rng.standard_normal(n) > 0
    X, y = checked_data(X.toarray() if sparse.issparse(X) else X, y, numeric=False)
    y, n = signs(y), len(y)
    gamma = 1 / (X.shape[1] * X.var()) if gamma is None else gamma
    Q = np.outer(y, y) * (np.exp(-gamma * cdist(X, X, "sqeuclidean")) + 1)

    def fun(a: Vector) -> tuple[float, Vector]:
        Qa = Q @ a
        return float(a @ Qa / 2 - a.sum()), Qa - 1

    return Problem("svm_dual", fun, np.zeros(n), box(n, 0, C), float(np.sqrt(squared_norm(Q))))


def softmax(
    X: Any = None, y: Any = None, *, mu: float = 1.0, n: int = 20, seed: int = 0
) -> Problem:
    """Multinomial logistic regression: the summed cross-entropy plus μ‖W‖²/2.

    x is W, features by classes, flattened. Without data there are n features and five classes.
    """
    if X is None and y is None:
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((20 * n, n)) @ rng.standard_normal((n, n)) / np.sqrt(n)
        y = np.argmax(X @ rng.standard_normal((n, 5)) + rng.gumbel(size=(20 * n, 5)), axis=1)
    X, y = checked_data(X, y, numeric=False)
    classes, labels = np.unique(y, return_inverse=True)
    chosen, shape = (np.arange(len(y)), labels), (X.shape[1], classes.size)

    def fun(w: Vector) -> tuple[float, Vector]:
        log_p = log_softmax(X @ w.reshape(shape), axis=1)
        error = np.exp(log_p)
        error[chosen] -= 1
        return float(mu / 2 * w @ w - log_p[chosen].sum()), (X.T @ error).ravel() + mu * w

    return Problem("softmax", fun, np.zeros(shape).ravel(), None, squared_norm(X) / 2 + mu, mu)


def poisson(
    X: Any = None, y: Any = None, *, background: float = 1.0, n: int = 200, seed: int = 0
) -> Problem:
    """The Poisson likelihood of emission tomography: Σ λᵢ − yᵢ log λᵢ, λ = Xw + background, w ≥ 0.

    X and the counts y are non-negative. Without data, X is a sparse 3n × n matrix.
    """
    if X is None and y is None:
        rng = np.random.default_rng(seed)
        entries = rng.integers(3 * n, size=20 * n), np.repeat(np.arange(n), 20)
        X = sparse.csr_array((rng.uniform(size=20 * n), entries), shape=(3 * n, n))
        y = rng.poisson(X @ (10 * np.maximum(rng.standard_normal(n), 0)) + background)
    X, y = checked_data(X, y)
    require(X.min() >= 0 and y.min() >= 0, "poisson needs non-negative `X` and `y`.")
    require(background > 0, "`background` must be positive.")
    n = X.shape[1]

    def fun(w: Vector) -> tuple[float, Vector]:
        rate = X @ w + background
        return float(rate.sum() - y @ np.log(rate)), X.T @ (1 - y / rate)

    return Problem("poisson", fun, np.ones(n), box(n, 0), squared_norm(X) * y.max() / background**2)


def nmf(V: Any = None, *, rank: int = 5, n: int = 40, seed: int = 0) -> Problem:
    """Non-negative matrix factorisation: ‖WH − V‖²/2 with W, H ≥ 0. It is not convex.

    x holds W and then H, flattened. Without data, V is a noisy 2n × n matrix of that rank.
    """
    rng = np.random.default_rng(seed)
    if V is None:
        left, right = (np.maximum(rng.standard_normal((k, rank)), 0) for k in (2 * n, n))
        V = left @ right.T + 0.1 * rng.uniform(size=(2 * n, n))
    V = finite_array(V.toarray() if sparse.issparse(V) else V, "V")
    require(V.ndim == 2 and rank >= 1, "nmf needs a matrix `V` and rank >= 1.")
    split, size = V.shape[0] * rank, sum(V.shape) * rank

    def fun(x: Vector) -> tuple[float, Vector]:
        W, H = x[:split].reshape(-1, rank), x[split:].reshape(rank, -1)
        R = W @ H - V
        return float(np.vdot(R, R)) / 2, np.r_[(R @ H.T).ravel(), (W.T @ R).ravel()]

    x0 = 2 * np.sqrt(np.abs(V).mean() / rank) * rng.uniform(size=size)
    return Problem("nmf", fun, x0, box(size, 0), convex=False)
