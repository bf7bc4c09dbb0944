"""An objective whose gradient comes from finite differences."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from .._arrays import Function, Matrix, Vector, dot
from .._oracle.objective import Objective
from .._oracle.point import Point
from .._oracle.returned import read_number, real_part
from .._oracle.run import Run
from .._oracle.user_code import as_user, recorder
from ..sets._view import BoxView
from .differences import Differences
from .noise_table import measure_noise

# A constant that names no source is empirical, and is checked by the scoreboard's `values` tracks.

#: A table of the noise is this many times longer than the step that hinted at it.
TABLE_LENGTH = 1e2

#: The `map` of a pool of workers.
Map = Callable[..., Iterable[Any]]


@dataclass(frozen=True)
class WithArgs:
    """`fun` with its arguments, in a form that worker processes can unpickle."""

    fun: Function
    args: tuple[Any, ...]

    def __call__(self, x: Any) -> Any:
        return self.fun(x, *self.args)


def mapper(
    workers: Map, fun: WithArgs, read: Function = read_number, name: str = "fun"
) -> Callable[[list[Any]], Any]:
    """From points to their values. A checkpoint logs each value as soon as it comes."""
    if (log := recorder.get()) is None:
        return as_user(lambda points: [*map(read, workers(fun, points))], is_objective=True)
    begin = as_user(lambda points: map(read, workers(fun, points)))
    draw = as_user(next)
    return partial(log.mapped, name, lambda points: map(draw, [begin(points)] * len(points)))


class Companion(Protocol):
    """Another function, to be differenced at the same probes."""

    def begin(self, x: Vector) -> None: ...

    def see(self, probe: Vector) -> None: ...

    def steps(self, x: Vector) -> tuple[Vector, Vector]: ...


class DifferencedObjective(Objective):
    is_users_gradient = False

    def __init__(
        self,
        fun: Function,
        differences: Differences,
        run: Run,
        args: tuple[Any, ...] = (),
        box: BoxView | None = None,
        workers: Map | None = None,
    ) -> None:
        run.scheme = self._differences = differences
        super().__init__(fun, False, run, args, box)
        self._companions: Sequence[Companion] = ()
        self._map = None if workers is None else mapper(workers, WithArgs(fun, args))

    def share_probes(self, companions: Sequence[Companion]) -> None:
        if self._map is None and not self._differences.takes_complex_steps:
            self._companions = companions
            self._differences.shared_steps = companions[0].steps if companions else None

    def values(self, points: Matrix) -> Vector:
        """At each row, by the workers if there are any."""
        if not np.isfinite(points).all():  # The steps have overflowed.
            return np.full(len(points), math.nan)
        return self._probe(map(np.copy, points), len(points))[:, 0].real

    def remeasured(self, point: Point) -> Point:
        x, noise = self._differences.measured_at
        if x is point.x and noise == self.noise(point.f):
            return point
        fresh = Point(self, point.x, point.f, self._difference(point, afresh=True))
        self.run.njev += 1
        self.run.last = fresh.x, fresh.known_f, fresh.known_g
        return fresh

    def _differentiate(self, point: Point) -> None:
        point.known_g = self._difference(point, afresh=False)

    def _difference(self, point: Point, afresh: bool) -> Vector:
        differences, x, f, noise = self._differences, point.x, point.f, self.noise
        if not math.isfinite(f):
            return np.full(x.size, math.nan)
        for companion in self._companions:
            companion.begin(x)
        central_passes = differences.central_passes
        measure = differences.central_pass if afresh else differences.derivative
        g = measure(self._probe, x, f, noise)
        if differences.central_passes > central_passes:
            steps, suspected = differences.suspect_steps() or (None, False)
            if steps is not None and not suspected:
                # Noise grows with f, so that at a high probe says nothing of the solution.
                is_high = f - self.run.lowest[1] > abs(self.run.lowest[1])
                steps = None if is_high else self._spot_check(point, g[:, 0], steps)
            is_noisier = steps is not None and measure_noise(point, self._feasible(x, steps))
            if is_noisier and (suspected or not differences.keep_last_pass(f, noise)):
                g = differences.central_pass(self._probe, x, f, noise)
            differences.measured_at = x, noise(f)
        return g[:, 0]

    def _spot_check(self, point: Point, g: Vector, steps: Vector) -> Vector | None:
        """One value so near that only noise can take it off the tangent. Steps, if it is off."""
        if not np.count_nonzero(s := self._feasible(point.x, steps)):
            return None
        x = self._differences.within_the_set(point.x + s)
        x = x if self._box is None else self._box.project(x)
        miss = self.at(x).f - point.f - dot(g, s)
        return TABLE_LENGTH * steps if abs(miss) > self.noise(self._differences.size) else None

    def _feasible(self, x: Vector, steps: Vector) -> Vector:
        """These steps, turned round where a bound is in the way."""
        if self._box is None:
            return self._differences.within_the_set(x + steps) - x
        forth, back = (self._box.project(x + side) - x for side in (steps, -steps))
        return np.where(forth >= -back, forth, back)

    def _probe(self, points: Iterable[Any], count: int) -> Matrix:
        run = self.run
        if run.limits_calls:
            run.allow(count)
        if self._map is not None:
            run.nfev += count
            return self._column(self._map(list(points)))
        if self._companions:
            points = _shared(points, self._companions)
        if run.deadline < math.inf:
            points = self._in_time(points)
        else:
            run.nfev += count
        return self._column([*map(self._at_probe, points)])

    def _at_probe(self, x: Any) -> Any:
        return value if isinstance(value := self._fun(x), float) else read_number(value)

    def _column(self, values: list[Any]) -> Matrix:
        column: Matrix = np.array(values)[:, None]
        return column if self._differences.takes_complex_steps else real_part(column)

    def _in_time(self, points: Iterable[Any]) -> Iterator[Any]:
        for x in points:
            self.run.allow(0)
            self.run.nfev += 1
            yield x


def _shared(points: Iterable[Any], companions: Sequence[Companion]) -> Iterator[Any]:
    """Each companion is evaluated at a point right after f."""
    for x in points:
        yield x.copy()
        for companion in companions:
            companion.see(x)
