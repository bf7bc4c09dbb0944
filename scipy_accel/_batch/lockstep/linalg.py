"""Linear algebra on a stack of small matrices.

LAPACK's cost for each matrix would exceed its arithmetic, and NumPy's Cholesky refuses a whole
stack for one indefinite matrix. Here that one gets NaN.
"""

import numpy as np

from ..._arrays import Mask, Matrix, Vector

#: The search for the active bounds solves at most this many systems.
MAX_FACES = 4
#: The least eigenvalue that a model may have, where its diagonal is 1.
LEAST_EIGENVALUE = 1e-8


def inner(u: Matrix, v: Matrix) -> Vector:
    product: Vector = np.einsum("ik,ik->k", u, v)
    return product


def times(A: Matrix, v: Matrix) -> Matrix:
    product: Matrix = np.einsum("ijk,jk->ik", A, v)
    return product


def times_transposed(A: Matrix, B: Matrix) -> Matrix:
    """ABᵀ."""
    product: Matrix = np.einsum("ipk,jpk->ijk", A, B)
    return product


def diagonal(A: Matrix) -> Matrix:
    """A view, which can be written to."""
    view: Matrix = np.einsum("iik->ik", A)
    return view


def cholesky(A: Matrix, coupled: Mask | None = None) -> Matrix:
    """L with LLᵀ = A, where a variable that is not `coupled` keeps only its diagonal entry."""
    L, weights = np.zeros_like(A), None if coupled is None or coupled.all() else coupled * 1.0
    for j in range(len(A)):
        column = A[j:, j] - times(L[j:, :j], L[j, :j])
        if weights is not None:
            column[1:] *= weights[j + 1 :] * weights[j]
        np.divide(column, np.sqrt(column[0]), out=L[j:, j])
    return L


def forward(L: Matrix, b: Matrix) -> Matrix:
    """L⁻¹b."""
    z = np.empty_like(b)
    for i in range(len(L)):
        np.divide(b[i] - inner(L[i, :i], z[:i]), L[i, i], out=z[i])
    return z


def solve(L: Matrix, b: Matrix) -> Matrix:
    """(LLᵀ)⁻¹b."""
    return forward(L[::-1, ::-1].swapaxes(0, 1), forward(L, b)[::-1])[::-1]


def inverse(L: Matrix) -> Matrix:
    """L⁻¹."""
    M = np.zeros_like(L)
    for i in range(len(L)):
        M[i, :i] = times(M[:i, :i].swapaxes(0, 1), L[i, :i])
        M[i, i] = -1.0
        M[i, : i + 1] /= -L[i, i]
    return M


def positive_definite(H: Matrix, least: Matrix) -> Matrix:
    """H with its eigenvalues taken by their size, and a diagonal of at least `least`."""
    H = np.where(np.isfinite(H), H, 0.0)
    diagonal(H)[:] += np.where(abs(diagonal(H)) < least, least - diagonal(H), 0.0)
    pivots = diagonal(cholesky(H)) ** 2 / diagonal(H)
    if (bad := ~(pivots > LEAST_EIGENVALUE).all(axis=0)).any():
        sizes = np.sqrt(abs(diagonal(H)[:, bad]))
        scale = sizes[:, None] * sizes
        w, V = np.linalg.eigh(np.nan_to_num(H[..., bad] / scale, False, 0, 0, 0).T)
        H[..., bad] = (
            (V * np.maximum(abs(w), LEAST_EIGENVALUE)[:, None]) @ V.swapaxes(1, 2)
        ).T * scale
    return H


def newton_step(B: Matrix, g: Matrix, below: Matrix, above: Matrix) -> Matrix:
    """The d within [below, above] that minimises gᵀd + dᵀBd/2, or at least one that lowers it.

    This is the primal-dual active-set method of Hintermüller, Ito and Kunisch, cut short.
    """
    d = np.clip(_on_face(B, g, below, above, below == 0, above == 0, MAX_FACES), below, above)
    if (bad := ~(inner(d, g + times(B, d) / 2) <= 0)).any():
        steepest = -g[:, bad] / diagonal(B)[:, bad] / len(B)
        d[:, bad] = np.clip(steepest, below[:, bad], above[:, bad])
    return d


def _on_face(
    B: Matrix, g: Matrix, below: Matrix, above: Matrix, low: Mask, high: Mask, faces: int
) -> Matrix:
    """The variables of `low` and `high` are held at those limits."""
    if (free := ~(low | high)).all():
        d = solve(cholesky(B), -g)
        next_low, next_high = d < below, d > above
    else:
        d = np.where(low, below, np.where(high, above, 0.0))
        d -= solve(cholesky(B, free), (g + times(B, d)) * free)
        slopes = g + times(B, d)
        next_low = (d < below) | (low & ((slopes > 0) | (below == above)))
        next_high = (d > above) | (high & (slopes < 0))
    again = ((next_low | next_high) == free).any(axis=0).nonzero()[0]
    if faces > 1 and again.size:
        rest = (each.take(again, -1) for each in (B, g, below, above, next_low, next_high))
        d[:, again] = _on_face(*rest, faces - 1)  # type: ignore[call-arg]
    return d
