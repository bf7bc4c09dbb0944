"""Every form of `constraints` that SciPy takes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from .._arrays import Vector, finite_matrix, real_array
from .._constrained.constraints import Block, Constraints, FunctionBlock
from .._differences.differences import Differences
from .._differences.sparsity import Pattern
from .._domain.domain import Domain
from .._machine import require_memory
from .._oracle.user_code import as_user
from ..sets._view import check_interval
from .hessians import read_hessian

_KINDS = (Mapping, LinearConstraint, NonlinearConstraint, Bounds)
#: For each entry of a Jacobian, a central pass holds about sixteen numbers at once.
_DIFFERENCE_BYTES = 16 * 8


def listed(constraints: Any) -> list[Any]:
    if constraints is None or (type(constraints) is tuple and not constraints):
        return []
    if isinstance(constraints, Mapping) and not constraints:
        return []
    is_sequence = np.iterable(constraints) and not isinstance(constraints, _KINDS)
    items = list(constraints) if is_sequence else [constraints]
    for index, item in enumerate(items):
        if not isinstance(item, _KINDS):
            raise TypeError(
                f"`constraints[{index}]` must be a LinearConstraint, a NonlinearConstraint or a "
                f"dict, not {type(item).__name__}."
            )
    return items


def parse_constraints(items: list[Any], x0: Vector, domain: Domain) -> Constraints:
    """Constraint functions are called only at points of `domain`, starting with x0."""
    return Constraints([_block(c, f"constraints[{i}]", x0, domain) for i, c in enumerate(items)])


def _args_of(constraint: Mapping[str, Any]) -> tuple[Any, ...]:
    args = constraint.get("args", ())
    return tuple(args) if isinstance(args, tuple | list) or np.ndim(args) else (args,)


def _block(item: Any, name: str, x0: Vector, domain: Domain) -> Block:
    if isinstance(item, Mapping):
        kind = item.get("type")
        if not isinstance(kind, str) or kind.lower() not in ("eq", "ineq"):
            raise ValueError(f"`{name}` needs a 'type' of 'eq' or 'ineq', not {kind!r}.")
        limits = Bounds(0.0, 0.0 if kind.lower() == "eq" else np.inf)
        return _function(name, item.get("fun"), item.get("jac"), _args_of(item), limits, x0, domain)
    if isinstance(item, NonlinearConstraint):
        block = _function(name, item.fun, item.jac, (), item, x0, domain)
        if callable(item.hess):
            label = f"{name}.hess"
            hess = as_user(lambda pair: item.hess(*pair), name=label)
            block.hessian = lambda x, v: read_hessian(hess((x.copy(), v.copy())), x.size, label)
        return block
    if isinstance(item, Bounds):
        raise TypeError(f"`{name}` is a Bounds object: pass it as `bounds`.")
    matrix = finite_matrix(item.A, f"{name}.A")
    if matrix.shape[1] != x0.size:
        raise ValueError(f"`{name}` has {matrix.shape[1]} columns, but x0 has length {x0.size}.")
    return _rows(name, matrix, matrix.shape[0], item)


def _function(
    name: str, fun: Any, jac: Any, args: tuple[Any, ...], limits: Any, x0: Vector, domain: Domain
) -> Block:
    if not callable(fun):
        raise ValueError(f"`{name}` needs a callable 'fun', not {fun!r}.")
    if not (callable(jac) or jac is None or jac in ("2-point", "3-point", "cs")):
        raise ValueError(f"The 'jac' of `{name}` must be callable or a scheme's name, not {jac!r}.")
    fun = as_user(fun, args, name=f"{name}.fun")
    at_x0 = real_array(fun(x0.copy()), name).ravel()
    rows = _rows(name, None, at_x0.size, limits)
    if callable(jac):
        jac = as_user(jac, args, name=f"{name}.jac")
    else:
        jac = _differences(name, jac, limits, at_x0.size, x0.size, domain)
    return FunctionBlock(name, fun, jac, x0, at_x0, rows)


def _differences(name: str, scheme: Any, item: Any, m: int, n: int, domain: Domain) -> Differences:
    step = getattr(item, "finite_diff_rel_step", None)
    relative = None if step is None else real_array(step, f"{name}.finite_diff_rel_step")
    pattern, given = None, getattr(item, "finite_diff_jac_sparsity", None)
    if given is not None:
        matrix = finite_matrix(given, f"{name}.finite_diff_jac_sparsity")
        if matrix.shape != (m, n):
            raise ValueError(
                f"`{name}.finite_diff_jac_sparsity` must have shape {(m, n)}, not {matrix.shape}."
            )
        pattern = Pattern(matrix) if domain.box is not None else None
    width = m if pattern is None else pattern.width
    require_memory(
        _DIFFERENCE_BYTES * width * n,
        f"Differencing the {m} x {n} Jacobian of `{name}`, {width} entries a variable,",
        "Give it a `jac` that returns a sparse array, or a sparser `finite_diff_jac_sparsity`.",
    )
    if pattern is not None:
        pattern.prepare()
    # Outside quadratic programs, multipliers magnify a forward difference's error beyond `gtol`.
    own = "cs" if scheme == "cs" and pattern is None else "3-point"
    differences = Differences(domain, n, own, None, relative, pattern)
    differences.is_default = scheme in (None, "2-point") and relative is None and pattern is None
    return differences


def _rows(name: str, matrix: Any, size: int, limits: Any) -> Block:
    sides = [real_array(side, f"{name} limits").ravel() for side in (limits.lb, limits.ub)]
    for side in sides:
        if side.size not in (1, size):
            raise ValueError(f"`{name}` has {size} rows, but {side.size} limits.")
    lower, upper = (np.broadcast_to(side, size) for side in sides)
    check_interval(lower, upper, f"`{name}`")
    return Block(matrix, lower, upper, np.resize(np.asarray(limits.keep_feasible, bool), size))
