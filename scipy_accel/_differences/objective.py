"""An objective whose gradient comes from finite differences."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from .._arrays import Matrix, Vector, dot
from .._oracle.noise import SPREAD
from .._oracle.objective import Objective
from .._oracle.point import HessianModel, Point
from .._oracle.returned import read_number, real_part
from .._oracle.user_code import as_user, recorder
from ..sets._view import BoxView
from .differences import Differences
from .noise_table import measure_scatter

#: A table of the noise is this many times longer than the step that hinted at it.
TABLE_LENGTH = 1e2
#: Forward differences will do while a step lowers f by this many times what their errors can hide.
FORWARD_MARGIN = 1e4


@dataclass(frozen=True)
class _WithArgs:
    """`fun` with its arguments, in a form that worker processes can unpickle."""

    fun: Callable[..., Any]
    args: tuple[Any, ...]

    def __call__(self, x: Any) -> Any:
        return self.fun(x, *self.args)


def _mapper(workers: Callable[..., Iterable[Any]], fun: _WithArgs) -> Callable[[list[Any]], Any]:
    """From points to their values. A checkpoint logs each value as soon as it comes."""
    if (log := recorder.get()) is None:
        return as_user(lambda points: [*map(read_number, workers(fun, points))], is_objective=True)
    begin = as_user(lambda points: map(read_number, workers(fun, points)))
    draw = as_user(next, (None,))
    return partial(log.mapped, lambda points: iter(partial(draw, begin(points)), None))


class Companion(Protocol):
    """Another function, to be differenced at the same probes."""

    def begin(self, x: Vector) -> None: ...

    def see(self, probe: Vector) -> None: ...

    def steps(self, x: Vector) -> tuple[Vector, Vector]: ...


class DifferencedObjective(Objective):
    differenced, is_users_gradient = True, False

    def __init__(
        self,
        fun: Callable[..., Any],
        differences: Differences,
        args: tuple[Any, ...] = (),
        maxfun: float = math.inf,
        deadline: float = math.inf,
        box: BoxView | None = None,
        workers: Callable[..., Iterable[Any]] | None = None,
    ) -> None:
        super().__init__(fun, False, args, maxfun, deadline, box)
        self._differences, self._map = differences, None
        self._companion: Companion | None = None
        if workers is not None:
            self._map = _mapper(workers, _WithArgs(fun, args))
        #: The position of the last central differences, and the noise that they assumed.
        self._measured_at: tuple[Vector | None, float] = None, 0.0

    @property
    def curvature(self) -> Vector | None:
        return self._differences.curvature

    @property
    def gradient_error(self) -> float:
        return self._differences.error

    def share_probes(self, companion: Companion | None) -> None:
        if self._map is None and not self._differences.takes_complex_steps:
            self._companion = companion
            self._differences.shared_steps = None if companion is None else companion.steps

    def values(self, points: Matrix) -> Vector:
        """At each row, by the workers if there are any."""
        return self._probe(map(np.copy, points), len(points))[:, 0].real

    def repeated(self, point: Point) -> Point:
        self._last = None  # so that the call is really made
        fresh, noise = self.at(point.x), self.noise
        if not noise(point.f) < (scatter := SPREAD * abs(fresh.f - point.f)) < math.inf:
            return point
        noise.see_scatter(scatter, point.f)  # as from an inner solver that keeps its state
        return fresh

    def remeasured(self, point: Point) -> Point:
        x, noise = self._measured_at
        if x is point.x and noise == self.noise(point.f):
            return point
        fresh = Point(self, point.x, point.f, self._difference(point, afresh=True))
        self.njev += 1
        self._last = fresh.x, fresh.known_f, fresh.known_g
        return fresh

    def report_step(self, decrease: float, model: HessianModel) -> None:
        differences = self._differences
        if (diagonal := model.diagonal()) is not None:
            differences.expect(diagonal)
            if differences.central:
                hidden = model.condition(differences.movable) * self.noise(self._lowest[1])
                differences.set_central(decrease <= FORWARD_MARGIN * hidden)

    def use_central_differences(self) -> None:
        if not self._differences.central:
            self._differences.set_central(True)
            self._measured_at = None, 0.0

    def allow_last_calls(self) -> None:
        """A gradient's n calls would overrun the time limit too far."""

    def _has_begun(self) -> bool:
        return self.nfev > 0

    def _differentiate(self, point: Point) -> None:
        point.known_g = self._difference(point, afresh=False)

    def _difference(self, point: Point, afresh: bool) -> Vector:
        differences, x, f, noise = self._differences, point.x, point.f, self.noise
        if not math.isfinite(f):
            return np.full(x.size, math.nan)
        if self._companion is not None:
            self._companion.begin(x)
        central_passes = differences.central_passes
        measure = differences.central_pass if afresh else differences.derivative
        g = measure(self._probe, x, f, noise)
        if differences.central_passes > central_passes:
            steps, suspected = differences.suspect_steps() or (None, False)
            if steps is not None and not suspected:
                steps = self._spot_check(point, g[:, 0], steps)
            if steps is not None and measure_scatter(point, self._feasible(x, steps)):
                g = differences.central_pass(self._probe, x, f, noise)
            self._measured_at = x, noise(f)
        return g[:, 0]

    def _spot_check(self, point: Point, g: Vector, steps: Vector) -> Vector | None:
        """One value so near that only noise can take it off the tangent. Steps, if it is off."""
        if not np.count_nonzero(s := self._feasible(point.x, steps)):
            return None
        x = point.x + s
        miss = self.at(x if self._box is None else self._box.project(x)).f - point.f - dot(g, s)
        return TABLE_LENGTH * steps if abs(miss) > self.noise(self._differences.size) else None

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
            return self._column(self._map(list(points)))
        if self._companion is not None:
            points = _shared(points, self._companion)
        if self._deadline < math.inf:
            points = self._in_time(points)
        else:
            self.nfev += count
        values = [v if isinstance(v, float) else read_number(v) for v in map(self._fun, points)]
        return self._column(values)

    def _column(self, values: list[Any]) -> Matrix:
        column: Matrix = np.array(values)[:, None]
        return column if self._differences.takes_complex_steps else real_part(column)

    def _in_time(self, points: Iterable[Any]) -> Iterator[Any]:
        for x in points:
            self._spend(0)
            self.nfev += 1
            yield x


def _shared(points: Iterable[Any], companion: Companion) -> Iterator[Any]:
    """The companion sees each point right after whoever draws it from here has."""
    for x in points:
        yield x.copy()
        companion.see(x)
