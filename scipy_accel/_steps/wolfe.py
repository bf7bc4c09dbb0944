"""A line search for the Wolfe conditions that survives rounding and non-finite values."""

import math
from typing import NamedTuple

from .._arrays import Vector, dot, same
from .._oracle.halt import Halt, Reason
from .._oracle.point import Point
from .audit import change
from .gradient_step import SUFFICIENT_DECREASE
from .problem import Problem

#: f counts as quadratic along a step if the trapezoid rule gives its change to this share.
QUADRATIC = 1e-3
FLATNESS = 0.9


class Trial(NamedTuple):
    """A point at parameter t of a search, reached by the step s. Slopes are along s."""

    t: float
    point: Point
    s: Vector
    change: float
    slope: float
    end_slope: float

    @property
    def curvature(self) -> float:
        return self.end_slope - self.slope

    @property
    def error(self) -> float:
        """Of the trapezoid rule."""
        return self.change - (self.slope + self.end_slope) / 2

    @property
    def is_quadratic(self) -> bool:
        allowed = QUADRATIC * abs(self.change) + self.point.oracle.noise(self.point.f)
        return self.curvature > 0 and abs(self.error) <= allowed


class _Knot(NamedTuple):
    t: float
    f: float
    slope: float


def wolfe_search(
    problem: Problem,
    base: Point,
    target: Vector,
    maxls: int,
    growth: float = 10.0,
    overshoot: bool = False,
    interpolated: bool = False,
) -> Trial:
    """Search from `base` to the feasible `target` at t = 1, and beyond it by projection.

    A point is accepted if f falls enough and the slope has eased to `FLATNESS` of the first one.
    With `overshoot`, so is one beyond the minimum of a line on which f is quadratic. If no point
    is lower, the search raises `Halt`; it does so early from an `interpolated` base, whose
    value may be wrong.
    """
    audit, oracle = problem.audit, problem.oracle
    best: Trial | None = None
    low = high = None
    t = 1.0
    for attempt in range(maxls):
        x = target if t == 1 else _along(problem, base.x, target, t)
        s = x - base.x
        slope = dot(base.g, s)
        if slope >= 0 or (best is not None and same(x, best.point.x)):
            break
        point = oracle.at(x)
        rise = change(base, point, s, slope)
        low = low or _Knot(0.0, 0.0, slope / t)
        lower = rise <= min(SUFFICIENT_DECREASE * slope, low.f)
        if lower and oracle.differenced and best is None and x.size > 2:
            t, point, rise = _polished(problem, base, target, t, point, rise, slope)
            s = point.x - base.x
            slope = dot(base.g, s)
        end_slope = math.nan
        if rise < math.inf and (lower or not oracle.differenced):
            end_slope = dot(point.g, s)
            if not math.isfinite(end_slope):
                rise, lower = math.inf, False
        trial, knot = Trial(t, point, s, rise, slope, end_slope), _Knot(t, rise, end_slope / t)
        if lower:
            best = trial
            if end_slope >= FLATNESS * slope:
                break
            if high is None:
                t, low = _beyond(low, knot, growth, attempt), knot
                continue
            low = knot
        elif overshoot and trial.is_quadratic and trial.curvature < -1e3 * slope:
            return trial
        elif best is not None:
            break
        elif interpolated and attempt:
            raise Halt(Reason.SEARCH_FAILED)
        elif not interpolated and audit.reject(base, point, s, slope):
            t, high = 1.0, None
            continue
        else:
            high = knot
        t = _between(low, high, attempt)
    else:
        if best is None:
            raise audit.failure(Reason.SEARCH_FAILED)
    if best is None:
        raise audit.failure()
    audit.accept()
    return best


def _along(problem: Problem, x: Vector, target: Vector, t: float) -> Vector:
    domain = problem.domain
    return domain.between(x, target, t) if t < 1 else domain.project(x + t * (target - x))


def _polished(
    problem: Problem, base: Point, target: Vector, t: float, point: Point, rise: float, slope: float
) -> tuple[float, Point, float]:
    """Try the minimum of the parabola: one value is cheap beside a differenced gradient."""
    factor = min(-slope / (2 * (rise - slope)), 10.0) if rise > slope else 10.0
    if abs(factor - 1) > 0.02 and -rise > 1e2 * problem.oracle.noise(base.f):
        other = problem.oracle.at(_along(problem, base.x, target, factor * t))
        if -math.inf < other.f < point.f:
            return factor * t, other, other.f - base.f
    return t, point, rise


def _cubic_minimum(a: _Knot, b: _Knot) -> float:
    """The minimiser of the cubic with these values and slopes, or NaN."""
    width, unit = b.t - a.t, max(abs(a.slope), abs(b.slope))
    if not (width > 0 and unit > 0):
        return math.nan
    ga, gb = a.slope / unit, b.slope / unit
    d1 = ga + gb - 3 * (b.f - a.f) / width / unit
    discriminant = d1 * d1 - ga * gb
    if not discriminant >= 0:
        return math.nan
    d2 = math.sqrt(discriminant)
    denominator = gb - ga + 2 * d2
    return b.t - width * (gb + d2 - d1) / denominator if denominator > 0 else math.nan


def _beyond(before: _Knot, last: _Knot, growth: float, attempt: int) -> float:
    """The next trial while the slope stays steep."""
    guess, t = _cubic_minimum(before, last), last.t
    return min(max(guess, 2 * t), growth * t) if guess > t else 4 * t * (1 + attempt)


def _between(low: _Knot, high: _Knot, attempt: int) -> float:
    """The next trial in a bracket."""
    width = high.t - low.t
    excess = high.f - low.f - low.slope * width
    if not (0 < excess < math.inf and low.slope < 0):
        return low.t + width * (0.5 if attempt == 0 else 0.1 ** (1 + attempt // 4))
    # If f exceeds its tangent by a power p of t, a cubic is a poor fit once p passes 3.
    power = (high.slope - low.slope) * width / excess
    if power > 3:
        share = min((low.slope / (low.slope - high.slope)) ** (1 / (power - 1)), 0.3)
    else:
        share = (_cubic_minimum(low, high) - low.t) / width if power > 0.5 else math.nan
        if math.isnan(share):
            share = -low.slope * width / (2 * excess)
    # Values with no slope to match are a penalty, whose height says nothing of where it starts.
    least = 0.1 if power <= 0.5 and attempt < 4 else 1e-3
    return low.t + width * min(max(share, least), 0.7)
