"""Every form of `constraints` that SciPy takes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from .._arrays import Vector, finite_matrix, real_array
from .._constrained.rows import Block, Constraints, FunctionBlock
from .._oracle.differences import Differences
from .._oracle.domain import Domain
from .._oracle.user_code import as_user
from ..sets._view import check_interval

_KINDS = (Mapping, LinearConstraint, NonlinearConstraint, Bounds)


def listed(constraints: Any) -> list[Any]:
    if constraints is None or (type(constraints) is tuple and not constraints):
        return []
    if isinstance(constraints, Mapping) and not constraints:
        return []
    items = (
        list(constraints)
        if np.iterable(constraints) and not isinstance(constraints, _KINDS)
        else [constraints]
    )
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


def _block(item: Any, name: str, x0: Vector, domain: Domain) -> Block:
    if isinstance(item, Mapping):
        kind = item.get("type")
        if not isinstance(kind, str) or kind.lower() not in ("eq", "ineq"):
            raise ValueError(f"`{name}` needs a 'type' of 'eq' or 'ineq', not {kind!r}.")
        limits = Bounds(0.0, 0.0 if kind.lower() == "eq" else np.inf)
        args = item.get("args", ())
        args = tuple(args) if isinstance(args, tuple | list) else (args,)
        return _function(name, item.get("fun"), item.get("jac"), args, limits, x0, domain)
    if isinstance(item, NonlinearConstraint):
        return _function(name, item.fun, item.jac, (), item, x0, domain)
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
    if callable(jac):
        jac = as_user(jac, args)
    elif jac is None or jac in ("2-point", "3-point", "cs"):
        # Multipliers magnify the error of a forward difference beyond what `gtol` allows.
        step = getattr(limits, "finite_diff_rel_step", None)
        relative = None if step is None else real_array(step, f"{name}.finite_diff_rel_step")
        jac = Differences(domain, x0.size, "cs" if jac == "cs" else "3-point", relative=relative)
    else:
        raise ValueError(f"The 'jac' of `{name}` must be callable or a scheme's name, not {jac!r}.")
    fun = as_user(fun, args)
    size = real_array(fun(x0.copy()), name).size
    block = FunctionBlock(name, fun, jac, size, _rows(name, None, size, limits))
    block.test_linearity(x0, domain)
    return block


def _rows(name: str, matrix: Any, size: int, limits: Any) -> Block:
    sides = [real_array(side, f"{name} limits").ravel() for side in (limits.lb, limits.ub)]
    for side in sides:
        if side.size not in (1, size):
            raise ValueError(f"`{name}` has {size} rows, but {side.size} limits.")
    lower, upper = (np.broadcast_to(side, size) for side in sides)
    check_interval(lower, upper, f"`{name}`")
    return Block(matrix, lower, upper, bool(np.any(limits.keep_feasible)))
