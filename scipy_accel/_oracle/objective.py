"""The user's objective: counted, limited, and checked."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, Protocol

import numpy as np

from .._arrays import Function, Vector, dot, is_finite, same
from ..sets._view import BoxView
from .point import Oracle, Point
from .returned import read_gradient, read_pair, read_scalar, real_part
from .run import Run
from .user_code import as_user, recorder

DOUBLE = np.dtype(float)


class Guard(Protocol):
    """Sees each point at which f or `jac` is called, difference probes apart. It may halt."""

    def before(self, x: Vector) -> None: ...

    def after(self, x: Vector) -> None: ...


class Objective(Oracle):
    """`fun` with a gradient that comes with the value, or from `jac`."""

    def __init__(
        self,
        fun: Function,
        jac: bool | Function,
        run: Run,
        args: tuple[Any, ...] = (),
        box: BoxView | None = None,
    ) -> None:
        super().__init__(run)
        self._fun = as_user(fun, args, True, "fun", partial(run.excuse, True, jac is True))
        self._joint = jac is True
        excuse = partial(run.excuse, False, True)
        self._jac = as_user(jac, args, True, "jac", excuse) if callable(jac) else None
        self._guard: Guard | None = None
        self._box, self._last_size = box, math.nan
        run.recorder = recorder.get()
        if run.recorder is not None:
            run.recorder.noise = run.noise

    def remeasured(self, point: Point) -> Point:
        return point

    def fill_value(self, point: Point) -> float:
        x, run = point.x, self.run
        # One product tells whether x may be the last point, or has overflowed.
        size, last_size = dot(x, x), self._last_size
        self._last_size = size
        if size == last_size or not size < math.inf:
            self._recall(point)
            if point.known_f is not None:
                return point.known_f
        if run.limits_calls:
            run.allow(1)
        if self._guard is not None:
            self._guard.before(x)
        run.nfev += 1
        value = self._fun(x.copy())
        if self._joint:
            run.njev += 1
            is_pair = type(value) is tuple and len(value) == 2
            value, gradient = value if is_pair else read_pair(value)
        f = point.known_f = float(value) if isinstance(value, float) else self._value(value)
        if self._joint:
            self._store_gradient(point, gradient, f)
        if self._guard is not None and not (run.is_checking and math.isnan(f)):
            self._guard.after(x)
        run.last = x, f, point.known_g
        if f == -math.inf:
            run.met_minus_inf = True
        elif f < run.lowest[1]:
            run.lowest = x, f, point.known_g
        return f

    def fill_gradient(self, point: Point) -> Vector:
        if self._joint:
            self.fill_value(point)
        else:
            self._recall(point)
            self._last_size = dot(point.x, point.x)
        if point.known_g is None:
            guard = self._guard if point.known_f is None and not self.differenced else None
            if guard is not None:
                guard.before(point.x)
            self._differentiate(point)
            self.run.njev += 1
            if guard is not None:
                guard.after(point.x)
            self.run.last = point.x, point.known_f, point.known_g
        assert point.known_g is not None
        return point.known_g

    def complex_gradient(self, z: Any) -> Any:
        run = self.run
        run.allow(self._joint)
        run.nfev, run.njev = run.nfev + self._joint, run.njev + 1
        g = np.array(read_pair(self._fun(z))[1] if self._jac is None else self._jac(z)).ravel()
        if g.dtype.kind != "c":
            raise ValueError("hess='cs' needs a gradient (`jac`) that is complex for complex x.")
        return g

    @contextmanager
    def guarded_by(self, guard: Guard | None) -> Iterator[None]:
        self._guard = guard
        try:
            yield
        finally:
            self._guard = None

    def _differentiate(self, point: Point) -> None:
        assert self._jac is not None
        if self.run.limits_calls:
            self.run.allow(0)
        self._store_gradient(point, self._jac(point.x.copy()), 0.0)

    def _recall(self, point: Point) -> None:
        """Answer without a call for the point just evaluated, and for an overflowed one."""
        x, last = point.x, self.run.last
        if last is not None and (x is last[0] or same(x, last[0])):
            if point.known_f is None:
                point.known_f = last[1]
            if point.known_g is None:
                point.known_g = last[2]
        elif not is_finite(x):
            point.known_f, point.known_g = math.nan, np.full(x.size, math.nan)

    def _store_gradient(self, point: Point, returned: Any, f: float) -> None:
        plain = type(returned) is np.ndarray and returned.dtype is DOUBLE
        if plain and returned.shape == point.x.shape:
            g = point.known_g = returned.copy()
        else:
            g = point.known_g = read_gradient(returned, point.x.size, f)
        point.g_is_finite = dot(g, g) < math.inf or is_finite(g)
        if self._box is not None and not point.g_is_finite:
            # An infinite slope that a bound blocks, like that of √x at 0, is as good as none.
            point.users_g = g
            point.known_g = np.where(np.isinf(g) & self._box.blocked(point.x, g), 0.0, g)

    def _value(self, returned: Any) -> float:
        value = real_part(read_scalar(returned))
        if value.dtype.kind == "f":
            self.noise.see_type(float(np.finfo(value.dtype).eps))
        return float(value.item())
