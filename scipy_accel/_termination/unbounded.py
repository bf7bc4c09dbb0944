"""Signs that f has no minimum."""

import math

from .._arrays import dot, max_norm
from .._oracle.point import Point
from .._steps.problem import Problem

# A constant that names no source is empirical, and is checked by the scoreboard and
# examples/benchmarks/everyday_fits.py.

#: No real problem starts this many times nearer to the origin, or flatter, than it ends.
ASTRONOMICAL = 1e30
#: A ray is followed for this many powers of ten, which is all that a double can add to x.
DECADES = 15
#: A slope that has eased by less than this fraction may only have been rounded.
UNCHANGED = 1e-6
#: Methods with a bounded step never get far. From this iteration on, look ahead now and then.
FIRST_LOOK = 16
#: Near a pole the gradient is at least this many times steeper than at the start.
POLE = 1e3


class DivergenceTest:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._start = problem, problem.start
        self._earlier: Point | None = None
        self._deep = 0.0

    def is_far(self, point: Point) -> bool:
        return max_norm(point.x) > ASTRONOMICAL * max(max_norm(self._start.x), 1.0)

    def holds(self, point: Point, decrease: float, nit: int) -> bool:
        """Whether the run is running away; `decrease` is f(x0) − f."""
        if decrease > self._deep:
            size, slope = max(max_norm(self._start.x), 1.0), max_norm(self._start.g)
            self._deep = ASTRONOMICAL * size * slope
            is_steep = decrease > ASTRONOMICAL**3 and max_norm(point.g) > ASTRONOMICAL * slope
            if is_steep or (decrease > self._deep and self.is_far(point)):
                return True
        if nit & (nit - 1) or nit < FIRST_LOOK:
            return False
        earlier, self._earlier = self._earlier, point
        return earlier is not None and is_unbounded_ray(self._problem, earlier, point)


def is_unbounded_ray(problem: Problem, a: Point, b: Point) -> bool:
    """Whether the slope from a to b has not eased, and holds as far as x can be taken."""
    d = b.x - a.x
    # Variables in which f is linear may run away while the others still oscillate.
    error = 2 * problem.gradient_error
    linear = (abs(b.g - a.g) <= min(error, UNCHANGED * max_norm(b.g))) & (d != 0)
    if linear.any():
        d *= linear
    climb = b.oracle.h_change(b.x, b.x + d)
    slope = dot(b.g, d) + climb
    if not slope <= (1 - UNCHANGED) * (dot(a.g, d) + climb) < 0:
        return False
    if problem.domain.region.descent(b.x, -d) < math.inf:
        return False
    for power in range(1, DECADES + 1):
        far = problem.projected(b.x + 10.0**power * d)
        with b.oracle.run.checking():
            mean_slope = (far.f - b.f) / 10.0**power
        if not -math.inf < mean_slope <= slope / 2:
            return False
    return True


def is_at_a_pole(start: Point, point: Point) -> bool:
    """Whether the run has only crept up to a bound on which f is −inf."""
    return point.oracle.run.met_minus_inf and max_norm(point.g) > POLE * max_norm(start.g)
