"""The user's data, checked, or seeded data in its place."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import svds

from .._arrays import Matrix, Vector, finite_array
from ._problem import require


def checked_data(X: Any, y: Any, numeric: bool = True) -> tuple[Any, Any]:
    require(X is not None and y is not None, "Give both the data matrix and the targets.")
    if sparse.issparse(X):
        X = sparse.csr_array(X, dtype=float)
        finite_array(X.data, "X")
    else:
        X = finite_array(X, "X")
    y = finite_array(y, "y") if numeric else np.asarray(y)
    text = f"The data must be a matrix with one target a row, not of shapes {X.shape}, {y.shape}."
    require(X.ndim == 2 and y.shape == X.shape[:1], text)
    return X, y


def signs(labels: Any) -> Vector:
    """Two classes as −1 and 1."""
    classes, index = np.unique(labels, return_inverse=True)
    require(classes.size == 2, f"`y` must hold two classes, not {classes.size}.")
    return np.asarray(2.0 * index - 1)


def eigenvalues(n: int, low: float, high: float, spectrum: str, rng: np.random.Generator) -> Vector:
    """Both ends, and between them random ones that are uniform, or whose logarithms are."""
    require(spectrum in ("uniform", "geometric"), "`spectrum` must be 'uniform' or 'geometric'.")
    if spectrum == "uniform":
        return np.asarray(np.r_[low, high, rng.uniform(low, high, n - 2)])
    require(low > 0, "A geometric `spectrum` needs a least eigenvalue above 0.")
    return np.asarray(np.r_[low, high, low * (high / low) ** rng.random(n - 2)])


def with_spectrum(n: int, largest: float, spectrum: str, rng: np.random.Generator) -> Matrix:
    """A random square A with the eigenvalues of AᵀA in [1, largest]."""
    require(n >= 2 and largest >= 1, "Generated data needs n >= 2 and a large enough L.")
    left, right = (np.linalg.qr(rng.standard_normal((n, n)))[0] for _ in range(2))
    return np.asarray(left * np.sqrt(eigenvalues(n, 1, largest, spectrum, rng)) @ right)


def squared_norm(X: Any) -> float:
    """The largest eigenvalue of XᵀX."""
    if min(X.shape) <= 300:
        gram = X.T @ X if X.shape[0] >= X.shape[1] else X @ X.T
        return float(np.linalg.eigvalsh(gram.toarray() if sparse.issparse(gram) else gram)[-1])
    start = np.random.default_rng(0).standard_normal(min(X.shape))
    return float(svds(X, k=1, v0=start, return_singular_vectors=False)[0] ** 2)
