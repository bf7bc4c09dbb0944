"""The one counter between every solver and the user's functions."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Vector, as_array
from .._objectives import as_sum
from ._task import Task


@dataclass(frozen=True)
class Terms:
    """What is the same for every method."""

    max_calls: float
    maxtime: float
    #: The optimality at which the counter ends a run, if any.
    gtol: float | None


class Entry(NamedTuple):
    """The costs up to one call at a feasible point, and what was learnt there."""

    calls: int
    nfev: int
    njev: int
    nit: int
    time: float
    fun: float
    optimality: float


class Interrupted(BaseException):
    """Ends a run from within a call. It is no `Exception`, so that no solver can swallow it."""


class Counter:
    def __init__(self, task: Task, terms: Terms) -> None:
        self._task, self._terms = task, terms
        self.calls = self.nfev = self.njev = self.nit = 0
        self.inside = self._own_time = 0.0
        self.entries: list[Entry] = []
        #: Where an interrupted run stands: the point on target, or else the lowest feasible one.
        self.x, self._lowest = task.x0, math.inf
        self._last: tuple[Vector, float] | None = None
        self._started = time.perf_counter()

    @property
    def elapsed(self) -> float:
        """Seconds in the solver and the user's functions, without the counter's own."""
        return time.perf_counter() - self._started - self._own_time

    def fun(self, x: Vector) -> Any:
        joint = self._task.jac is True
        return self._call(self._task.fun, x, True, joint)

    def jac(self, x: Vector) -> Any:
        return self._call(self._task.jac, x, False, True)

    def objective(self) -> Callable[..., Any]:
        """What a method is given as `fun`. It shows its terms if the user's objective does."""
        if (whole := as_sum(self._task.fun)) is None:
            return self.fun

        def counted(function: Callable[..., Any], is_jac: bool) -> Callable[[Vector], Any]:
            def read(returned: Any) -> tuple[Any, Any]:
                return (None if is_jac else whole._sum(returned)), None

            return lambda x: self._call(function, x, not is_jac, is_jac, read)

        return whole._through(counted)

    def iteration(self, *_: Any) -> None:
        self.nit += 1

    def _call(
        self,
        function: Callable[..., Any],
        x: Vector,
        value: bool,
        gradient: bool,
        read: Callable[[Any], tuple[Any, Any]] | None = None,
    ) -> Any:
        """`read` gives f and its gradient, or None for either, from what the function returned."""
        entered = time.perf_counter()
        if self.calls >= self._terms.max_calls:
            raise Interrupted("out of calls")
        if self.elapsed > self._terms.maxtime:
            raise Interrupted("out of time")
        point = np.array(np.real(x), dtype=float)
        self.calls, self.nfev, self.njev = self.calls + 1, self.nfev + value, self.njev + gradient
        called = time.perf_counter()
        returned = function(x, *self._task.args)
        spent = time.perf_counter() - called
        self.inside += spent
        now = entered + spent - self._started - self._own_time
        try:
            both = returned if gradient else (returned, None)
            f, g = read(returned) if read else both[:2] if value else (None, returned)
            with np.errstate(all="ignore"):
                self._record(point, f, g, now)
        finally:
            self._own_time += time.perf_counter() - entered - spent
        return returned

    def _record(self, x: Vector, value: Any, gradient: Any, now: float) -> None:
        task, gtol = self._task, self._terms.gtol
        if value is None:  # A method that needs no values is still judged by them, at no charge.
            seen = self._last is not None and np.array_equal(x, self._last[0])
            value = self._last[1] if self._last and seen else task.fun(x.copy(), *task.args)
        f = float(np.real(as_array(value)).item())
        self._last = x, f
        f = task.with_term(f, x)
        if not (math.isfinite(f) and task.is_feasible(x)):
            return
        optimality = math.nan
        if gradient is not None and not task.constraints:
            optimality = task.optimality(x, np.ravel(as_array(gradient)).astype(float, copy=False))
        counts = self.calls, self.nfev, self.njev, self.nit + 1
        self.entries.append(Entry(*counts, now, f, optimality))
        if gtol is not None and optimality <= gtol:
            self.x = x
            raise Interrupted("on target")
        if f < self._lowest:
            self.x, self._lowest = x, f
