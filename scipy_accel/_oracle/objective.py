"""The user's objective: counted, limited, and checked."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Matrix, Vector, dot, is_finite, same
from ..sets._view import BoxView
from .differences import Differences
from .halt import Halt, Reason
from .noise import Noise
from .point import Oracle, Point
from .returned import read_gradient, read_number, read_pair, read_scalar
from .table import measure_scatter
from .user_code import as_user

#: A table of the noise is this many times longer than the step that hinted at it.
TABLE_LENGTH = 1e2
DOUBLE = np.dtype(float)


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
        reserved: int = 0,
    ) -> None:
        """`reserved` calls of `maxfun` are kept back for the result's value."""
        self._fun = as_user(fun, args)
        self._joint = jac is True
        self._jac = as_user(jac, args) if callable(jac) else None
        self._differences = jac if isinstance(jac, Differences) else None
        self.differenced = self._differences is not None
        self.is_users_gradient = not self.differenced
        self._guard: Callable[[Vector], None] | None = None
        self._map = None
        if workers is not None:
            each = _WithArgs(fun, args)
            self._map = as_user(
                lambda points: [read_number(value) for value in workers(each, points)]
            )
        self._box = box
        self._maxfun, self._reserved, self._deadline = maxfun, reserved, deadline
        self._limited = maxfun < math.inf or deadline < math.inf
        self.noise = Noise()
        self._met_minus_inf = False
        self._lowest: tuple[Vector, float, Vector | None] = np.empty(0), math.inf, None
        #: The position of the last survey, and the noise that it assumed.
        self._surveyed: tuple[Vector | None, float] = None, 0.0
        # Not a Point: a cycle with it would keep large arrays alive after the run.
        self._last: tuple[Vector, float | None, Vector | None] | None = None
        self._last_size = math.nan
        self.nfev = 0
        self.njev = 0

    @property
    def curvature(self) -> Vector | None:
        return None if self._differences is None else self._differences.curvature

    @property
    def gradient_error(self) -> float:
        return 0.0 if self._differences is None else self._differences.error

    @property
    def is_sharp(self) -> bool:
        return self._differences is None or self._differences.central

    @property
    def met_minus_inf(self) -> bool:
        return self._met_minus_inf

    def lowest(self) -> Point:
        return Point(self, *self._lowest)

    def fill_value(self, point: Point) -> float:
        x = point.x
        # One product tells whether x may be the last point, or has overflowed.
        size, last_size = dot(x, x), self._last_size
        self._last_size = size
        if size == last_size or not size < math.inf:
            self._recall(point)
            if point.known_f is not None:
                return point.known_f
        if self._limited:
            self._spend(1)
        if self._guard is not None:
            self._guard(x)
        self.nfev += 1
        value = self._fun(x.copy())
        if self._joint:
            self.njev += 1
            value, gradient = (
                value if type(value) is tuple and len(value) == 2 else read_pair(value)
            )
        f = point.known_f = float(value) if isinstance(value, float) else self._value(value)
        if self._joint:
            self._store_gradient(point, gradient, f)
        self._last = x, f, point.known_g
        if f == -math.inf:
            self._met_minus_inf = True
        elif f < self._lowest[1]:
            self._lowest = point.x, f, point.known_g
        return f

    def fill_gradient(self, point: Point) -> Vector:
        if self._joint:
            self.fill_value(point)
        else:
            self._recall(point)
            self._last_size = dot(point.x, point.x)
        if point.known_g is None:
            if self._jac is not None:
                if self._limited:
                    self._spend(0)
                self._store_gradient(point, self._jac(point.x.copy()), 0.0)
            else:
                point.known_g = self._difference(point, afresh=False)
            self.njev += 1
            self._last = point.x, point.known_f, point.known_g
        assert point.known_g is not None
        return point.known_g

    def surveyed(self, point: Point) -> Point:
        x, noise = self._surveyed
        if self._differences is None or (x is point.x and noise == self.noise(point.f)):
            return point
        fresh = Point(self, point.x, point.f, self._difference(point, afresh=True))
        self.njev += 1
        self._last = fresh.x, fresh.known_f, fresh.known_g
        return fresh

    def expect(self, curvature: Vector) -> None:
        if self._differences is not None:
            self._differences.expect(curvature)

    def sharpen(self) -> None:
        if self._differences is not None and not self._differences.central:
            self._differences.set_central(True)
            self._surveyed = None, 0.0

    def relax(self) -> None:
        if self._differences is not None:
            self._differences.set_central(False)

    @contextmanager
    def guarded_by(self, guard: Callable[[Vector], None] | None) -> Iterator[None]:
        """Show `guard` each point before f is called there, difference probes apart."""
        self._guard = guard
        try:
            yield
        finally:
            self._guard = None

    def allow_last_calls(self) -> None:
        self._reserved = 0
        if not self.differenced:
            self._deadline = math.inf

    def _recall(self, point: Point) -> None:
        """Answer without a call for the point just evaluated, and for an overflowed one."""
        x = point.x
        if self._last is not None and (x is self._last[0] or same(x, self._last[0])):
            if point.known_f is None:
                point.known_f = self._last[1]
            if point.known_g is None:
                point.known_g = self._last[2]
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

    def _spend(self, calls: int) -> None:
        if calls and self.nfev + calls + self._reserved > self._maxfun:
            raise Halt(Reason.MAXFUN)
        started = self.nfev if self.differenced else self.njev
        if self._deadline < math.inf and started and time.perf_counter() > self._deadline:
            raise Halt(Reason.MAXTIME)

    def _value(self, returned: Any) -> float:
        value = read_scalar(returned)
        if value.dtype.kind == "c":
            raise ValueError("`fun` must return a real scalar, but its value is complex.")
        if value.dtype.kind == "f":
            self.noise.see_type(float(np.finfo(value.dtype).eps))
        return float(value.item())

    def _difference(self, point: Point, afresh: bool) -> Vector:
        differences, x, f, noise = self._differences, point.x, point.f, self.noise
        assert differences is not None
        if not math.isfinite(f):
            return np.full(x.size, math.nan)
        surveys = differences.surveys
        measure = differences.survey if afresh else differences.derivative
        g = measure(self._probe, x, f, noise)
        if differences.surveys > surveys:
            steps, suspected = differences.suspect_steps() or (None, False)
            if steps is not None and not suspected:
                steps = self._spot_check(point, g[:, 0], steps)
            if steps is not None and measure_scatter(point, self._feasible(x, steps)):
                g = differences.survey(self._probe, x, f, noise)
            self._surveyed = x, noise(f)
        return g[:, 0]

    def _spot_check(self, point: Point, g: Vector, steps: Vector) -> Vector | None:
        """One value so near that only noise can take it off the tangent. Steps, if it is off."""
        if not np.count_nonzero(s := self._feasible(point.x, steps)):
            return None
        x = point.x + s
        miss = self.at(x if self._box is None else self._box.project(x)).f - point.f - dot(g, s)
        return TABLE_LENGTH * steps if abs(miss) > self.noise(point.f) else None

    def _feasible(self, x: Vector, steps: Vector) -> Vector:
        """These steps, turned round where a bound is in the way."""
        if self._box is None:
            return (x + steps) - x
        forth, back = (self._box.project(x + side) - x for side in (steps, -steps))
        return np.where(forth >= -back, forth, back)

    def _probe(self, points: Iterable[Any], count: int) -> Matrix:
        if self._limited:
            self._spend(count)
        if self._map is not None:
            self.nfev += count
            return np.array(self._map(list(points)))[:, None]
        if self._deadline < math.inf:
            points = self._in_time(points)
        else:
            self.nfev += count
        values = [v if isinstance(v, float) else read_number(v) for v in map(self._fun, points)]
        return np.array(values)[:, None]

    def _in_time(self, points: Iterable[Any]) -> Iterator[Any]:
        for x in points:
            self._spend(0)
            self.nfev += 1
            yield x
