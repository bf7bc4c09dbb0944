"""The user's objective: counted, limited, and checked."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Vector, as_array, is_finite, real_array, same
from ..sets._view import BoxView
from .differences import Differences
from .halt import Halt, Reason
from .point import Oracle, Point
from .user_code import as_user

SINGLE = float(np.finfo(np.float32).eps)


@dataclass(frozen=True)
class _WithArgs:
    """`fun` with its arguments, in a form that worker processes can unpickle."""

    fun: Callable[..., Any]
    args: tuple[Any, ...]

    def __call__(self, x: Any) -> Any:
        return self.fun(x, *self.args)


class Objective(Oracle):
    """`fun` with its gradient, which comes with the value, from `jac`, or by differences."""

    def __init__(
        self,
        fun: Callable[..., Any],
        jac: bool | Callable[..., Any] | Differences,
        args: tuple[Any, ...] = (),
        maxfun: float = math.inf,
        deadline: float = math.inf,
        workers: Callable[..., Iterable[Any]] | None = None,
        box: BoxView | None = None,
    ) -> None:
        self._fun = as_user(fun, args)
        self._joint = jac is True
        self._jac = as_user(jac, args) if callable(jac) else None
        self._differences = jac if isinstance(jac, Differences) else None
        self.differenced = self._differences is not None
        each = _WithArgs(fun, args)
        self._map = as_user(lambda points: list((workers or map)(each, points)))
        self._box = box
        self._maxfun = maxfun
        self._deadline = deadline
        # Not a Point: a cycle with it would keep large arrays alive after the run.
        self._last: tuple[Vector, float | None, Vector | None] | None = None
        self._only_singles = False
        self.nfev = 0
        self.njev = 0

    def fill_value(self, point: Point) -> float:
        self._recall(point)
        if point.known_f is None:
            self._spend(1)
            self.nfev += 1
            returned = self._fun(point.x.copy())
            if self._joint:
                self.njev += 1
                returned, gradient = _split(returned)
                point.known_f = self._value(returned)
                point.known_g = self._tamed(point, _gradient(gradient, point.x.size, point.known_f))
            else:
                point.known_f = self._value(returned)
            self._last = point.x, point.known_f, point.known_g
            self.met_minus_inf |= point.known_f == -math.inf
        return point.known_f

    def fill_gradient(self, point: Point) -> Vector:
        if self._joint:
            self.fill_value(point)
        else:
            self._recall(point)
        if point.known_g is None:
            if self._jac is not None:
                self._spend(0)
                point.known_g = self._tamed(
                    point, _gradient(self._jac(point.x.copy()), point.x.size, 0.0)
                )
            else:
                point.known_g = self._difference(point)
            self.njev += 1
            self._last = point.x, point.known_f, point.known_g
        return point.known_g

    def gradient_error(self, point: Point) -> float:
        if self._differences is None:
            return 0.0
        error = self._differences.error(point.x, point.f, self.precision)
        # Differences that are all zero may just be below the steps in which f is rounded.
        return error if point.g.any() or not error else math.inf

    def refine(self) -> bool:
        self._last = None
        return self._differences is not None and self._differences.refine()

    def _recall(self, point: Point) -> None:
        """Answer without a call for the point just evaluated, and for an overflowed one."""
        x = point.x
        if self._last is not None and same(x, self._last[0]):
            if point.known_f is None:
                point.known_f = self._last[1]
            if point.known_g is None:
                point.known_g = self._last[2]
        elif not is_finite(x):
            point.known_f, point.known_g = math.nan, np.full(x.size, math.nan)

    def _tamed(self, point: Point, g: Vector) -> Vector:
        """An infinite slope that a bound blocks, like that of √x at 0, is as good as none."""
        point.g_is_finite = is_finite(g)
        if self._box is None or point.g_is_finite:
            return g
        blocked = np.isinf(g) & self._box.blocked(point.x, g)
        point.users_g = g
        return np.where(blocked, 0.0, g)

    def _spend(self, calls: int) -> None:
        if calls and self.nfev + calls + self.reserved > self._maxfun:
            raise Halt(Reason.MAXFUN)
        if self._deadline < math.inf and self.njev and time.perf_counter() > self._deadline:
            raise Halt(Reason.MAXTIME)

    def _value(self, returned: Any) -> float:
        if isinstance(returned, float):
            return float(returned)
        value = _scalar(returned)
        if value.dtype.kind == "c":
            raise ValueError("`fun` must return a real scalar, but its value is complex.")
        if value.dtype.kind == "f":
            self.precision = max(self.precision, float(np.finfo(value.dtype).eps))
        return float(value.item())

    def _difference(self, point: Point) -> Vector:
        assert self._differences is not None
        f = point.f
        if not math.isfinite(f):
            return np.full(point.x.size, math.nan)
        self._only_singles = self.njev == 0 and self.precision < SINGLE
        spent = self.nfev
        g: Vector = self._differences.derivative(self._probe, point.x, f, self.precision)
        if self._only_singles and self.nfev > spent:
            # Single-precision arithmetic behind a Python float: the steps were far too short.
            precision, self.precision = self.precision, SINGLE
            g = self._differences.derivative(self._probe, point.x, f, SINGLE)
            if not self._only_singles:
                self.precision = precision
        return g

    def _probe(self, points: Iterable[Any], count: int) -> Any:
        self._spend(count)
        self.nfev += count
        values = np.array([_scalar(value).item() for value in self._map(points)])
        if self._only_singles:
            self._only_singles = values.dtype.kind != "c" and bool(
                (values.astype(np.float32) == values).all()
            )
        return values


def _scalar(returned: Any) -> Any:
    try:
        value = as_array(returned)
        if value.dtype.kind == "O" and value.size == 1:
            value = np.asarray(float(value.item()))
    except (TypeError, ValueError):
        value = None
    if value is None or value.size != 1 or value.dtype.kind not in "biufc":
        found = type(returned).__name__
        if value is not None and value.size != 1:
            found += f" of shape {value.shape}"
        hint = " If it returns the gradient too, pass jac=True." if found == "tuple" else ""
        raise ValueError(f"The objective `fun` must return a scalar value, not {found}.{hint}")
    return value


def _split(returned: Any) -> tuple[Any, Any]:
    try:
        return returned[0], returned[1]
    except (TypeError, IndexError, KeyError):
        raise ValueError(
            "With jac=True, `fun` must return the pair (value, gradient), "
            f"not {type(returned).__name__}."
        ) from None


def _gradient(returned: Any, n: int, f: float) -> Vector:
    if not math.isfinite(f) and (returned is None or np.size(returned) != n):
        return np.full(n, math.nan)  # Outside its domain a function may send a placeholder.
    if returned is None:
        raise ValueError("The gradient (`jac`) is None: it must be an array.")
    g = real_array(returned, "jac")
    if g.size != n:
        raise ValueError(
            f"The gradient (`jac`) must have {n} entries, as x0 has, but its shape is {g.shape}."
        )
    return g if g.ndim == 1 else g.reshape(n)
