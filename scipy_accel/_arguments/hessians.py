"""Every form of `hess` and `hessp` that SciPy documents."""

import copy
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import HessianUpdateStrategy

from .._arrays import EPS, Function, Vector, max_norm, real_array
from .._differences.hessian import POWERS, DifferencedHessian
from .._domain.domain import Domain
from .._machine import require_memory
from .._oracle.hessian import Hessian, HessianSource
from .._oracle.objective import Objective
from .._oracle.run import Run
from .._oracle.user_code import as_user
from ..sets._view import WHOLE_SPACE, BoxView

#: A matrix is clearly asymmetric if it differs from its transpose by this fraction.
ASYMMETRIC = 1e-2
#: For each entry: an updated matrix is held with a copy, a scaled copy and its factor.
UPDATED_BYTES = 4 * 8


class _Given(HessianSource):
    def __init__(self, hess: Function, args: tuple[Any, ...]) -> None:
        super().__init__()
        self._hess = as_user(hess, args, name="hess")

    def _evaluate(self, x: Vector, g: Vector) -> Hessian:
        self.nhev += 1
        return read_hessian(self._hess(x.copy()), x.size, "hess")


class _Products(HessianSource):
    def __init__(self, hessp: Function, args: tuple[Any, ...], run: Run) -> None:
        super().__init__()
        self._run = run
        self._hessp = as_user(lambda pair: hessp(*pair, *args), name="hessp")

    def _evaluate(self, x: Vector, g: Vector) -> Hessian:
        def times(v: Vector) -> Vector:
            self._run.allow(0)
            self.nhev += 1
            return _read_product(self._hessp((x.copy(), v.copy())), x.size, "hessp")

        return Hessian(times)


class _Updated(HessianSource):
    is_claimed_exact, is_updated = False, True

    def __init__(self, strategy: HessianUpdateStrategy, n: int) -> None:
        super().__init__()
        what = f"With {n} variables, the matrix that `hess` updates"
        require_memory(UPDATED_BYTES * n * n, what, "Use gkr_practical, which needs none.")
        self._strategy = copy.deepcopy(strategy)
        self._strategy.initialize(n, "hess")
        self._before: tuple[Vector, Vector] | None = None

    def _evaluate(self, x: Vector, g: Vector) -> Hessian:
        before, self._before = self._before, (x, g)
        if before is not None and np.count_nonzero(y := g - before[1]):
            self._strategy.update(x - before[0], y)
        return Hessian.of(self._strategy.get_matrix())


def check_hessian(hess: Any, hessp: Any, domain: Domain, is_differenced: bool) -> None:
    if isinstance(hess, type):
        raise ValueError(f"`hess` must be an object, not a class: write {hess.__name__}().")
    is_scheme = isinstance(hess, str) and hess in POWERS
    if not (hess is None or is_scheme or callable(hess) or isinstance(hess, HessianUpdateStrategy)):
        raise ValueError(
            "`hess` must be a function of x, '2-point', '3-point', 'cs' or a "
            f"HessianUpdateStrategy, not {type(hess).__name__}. For a constant matrix H, "
            "give `lambda x: H`."
        )
    if not (hessp is None or callable(hessp)):
        raise ValueError(f"`hessp` must be a function of x and p, not {type(hessp).__name__}.")
    if is_scheme and is_differenced:
        raise ValueError(f"hess={hess!r} takes differences of the gradient, so it needs `jac`.")
    if not (domain.has_boxes or (hess is None and hessp is None)):
        raise ValueError(
            "`hess` and `hessp` cannot be used with this `projection` or `regularizer`, which does "
            "not say which directions are free. Newton steps take bounds, `constraints` and L1. "
            "Leave the Hessian out, or give the set as `constraints`."
        )


def hessian_source(
    hess: Any, hessp: Any, args: tuple[Any, ...], objective: Objective, domain: Domain, n: int
) -> HessianSource | None:
    """None where quasi-Newton steps must do. As in SciPy, `hess` comes before `hessp`."""
    if isinstance(hess, HessianUpdateStrategy):
        return _Updated(hess, n)
    if callable(hess):
        return _Given(hess, args)
    if hess is None and hessp is not None:
        return _Products(hessp, args, objective.run)
    if objective.differenced or not domain.has_boxes:
        return None
    box = domain.region if isinstance(domain.region, BoxView) else WHOLE_SPACE
    return DifferencedHessian(hess or "2-point", box, objective)


def read_hessian(returned: Any, n: int, name: str) -> Hessian:
    if hasattr(returned, "matvec"):
        _check_shape(tuple(returned.shape), n, name)
        product = as_user(returned.matvec, name="product")
        return Hessian(lambda v: _read_product(product(v.copy()), n, name))
    if sparse.issparse(returned):
        _check_shape(returned.shape, n, name)
        if returned.dtype.kind == "c":
            raise ValueError(f"`{name}` must hold real numbers, but it is complex.")
        matrix = sparse.csr_array(returned, dtype=float, copy=True)
        _check_symmetry(matrix, name)
        return Hessian.of(matrix)
    if returned is None:
        raise ValueError(f"`{name}` returned None: it must return a matrix.")
    matrix = real_array(returned, name)
    matrix = matrix.reshape(1, 1) if n == matrix.size == 1 else matrix
    _check_shape(matrix.shape, n, name)
    if np.count_nonzero(matrix != matrix.T):
        _check_symmetry(matrix, name)
        matrix = (matrix + matrix.T) / 2
    return Hessian.of(matrix)


def _read_product(returned: Any, n: int, name: str) -> Vector:
    product = real_array(returned, name)
    if product.size != n:
        raise ValueError(
            f"A product by `{name}` must have {n} entries, as x0 has, not shape {product.shape}."
        )
    return product.ravel()


def _check_shape(shape: tuple[int, ...], n: int, name: str) -> None:
    if shape != (n, n):
        raise ValueError(f"`{name}` must return a matrix of shape {(n, n)}, not {shape}.")


def _check_symmetry(matrix: Any, name: str) -> None:
    """By one product with the matrix and its transpose, in units that give it a unit diagonal."""
    roots = np.sqrt(abs(matrix.diagonal()))
    v = (2 + np.cos(np.arange(roots.size))) / np.where(roots > 0, roots, max_norm(roots) or 1.0)
    terms = abs(matrix) @ v
    excess = abs(matrix @ v - v @ matrix) - ASYMMETRIC * terms - EPS**0.5 * max_norm(terms)
    if np.count_nonzero(excess > 0):
        raise ValueError(
            f"`{name}` must return a symmetric matrix, but row {np.nanargmax(excess)} differs from "
            "that column. Fill in both triangles."
        )
