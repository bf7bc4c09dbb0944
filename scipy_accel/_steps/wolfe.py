"""A line search for the Wolfe conditions that survives rounding and non-finite values."""

import math
from typing import NamedTuple

from .._arrays import Vector, plus, same
from .._domain.domain import Domain
from .._oracle.halt import Cause, Halt, NoStep
from .._oracle.point import Point
from .step import (
    FURTHER_SURPRISE,
    SURPRISING,
    Step,
    change,
    disagrees,
    is_spurious,
    slope_from,
    slope_to,
    step_between,
)

# A constant that names no source is empirical, and is checked by the scoreboard's `gradient`
# tracks.

#: The usual c₁ and c₂ of quasi-Newton methods (Nocedal and Wright, section 3.1).
SUFFICIENT_DECREASE, CURVATURE_CONDITION = 1e-4, 0.9
#: With this many trials a search can cross any scale, so a failure is not for want of them.
ENOUGH_TRIALS = 20
#: A step is of use for its curvature only up to this many times the distance to the minimum.
MAX_OVERSHOOT = 1e3
#: A lower point that is still steep will do, unless the first rise is this many times further.
WIDE = 8.0
#: A next trial keeps within these fractions of a bracket.
NEAREST, FURTHEST = 1e-3, 0.5
#: The fraction to try where the far value tells nothing, and the most where it rises steeply.
DEFAULT_CUT, STEEP_CUT = 0.1, 0.3


class _Knot(NamedTuple):
    t: float
    f: float
    slope: float


class WolfeSearch:
    """Searches from a base to a feasible target at t = 1, and beyond it by projection."""

    #: Slopes are accurate enough to interpolate the gradient between two points.
    has_exact_slopes = True
    #: A search may go beyond its target.
    may_lengthen = True

    def __init__(self, domain: Domain, maxls: int) -> None:
        self._domain, self._maxls = domain, maxls

    def __call__(
        self,
        base: Point,
        target: Vector,
        s: Vector,
        slope: float,
        growth: float = 10.0,
        overshoot: bool = False,
        evaluated: Point | None = None,
    ) -> Step:
        """A step that meets the conditions of sufficient decrease and of curvature.

        s leads to the target, and `slope` is f's along it. With `overshoot`, a step beyond the
        minimum of a line on which f is quadratic will do too.
        If the base was interpolated from the point `evaluated`, so will any step down from there.
        If no point is lower it raises `NoStep`.
        """
        oracle, f = base.oracle, base.f
        best: Step | None = None
        low = high = None
        noise = oracle.noise(f)
        t, x, disagreed = 1.0, target, False
        for attempt in range(self._maxls):
            if slope >= 0 or (best is not None and same(x, best.point.x)):
                break
            point = oracle.at(x)
            rise = oracle.fill_value(point) - f
            if not self.has_exact_slopes and is_spurious(base, point, slope):
                break  # Differences at such a point would take its noise for that of the whole run.
            if not noise < abs(rise) < math.inf:
                rise = change(base, point, s, slope)
            end_slope = slope_from(base.x, point, s) if rise < math.inf else math.nan
            # A steep slope at the end can explain a decrease, but may be rounding noise too.
            is_surprising = rise < SURPRISING * max(min(slope, end_slope), FURTHER_SURPRISE * slope)
            is_surprising = is_surprising and self.has_exact_slopes and t >= 1
            if not math.isfinite(end_slope) or (is_surprising and is_spurious(base, point, slope)):
                rise = math.inf
            lower = rise <= SUFFICIENT_DECREASE * slope and (low is None or rise <= low.f)
            if lower:
                best = Step(base, point, s, rise, slope, end_slope)
                if end_slope >= CURVATURE_CONDITION * slope:
                    return best
                if not self.has_exact_slopes and oracle.noise.exceeds_rounding(f):
                    return best  # A steep slope may be noise, so do not lengthen the step.
            elif overshoot and end_slope < -MAX_OVERSHOOT * slope:
                step = Step(base, point, s, rise, slope, end_slope)
                if step.is_quadratic:
                    return step
            if evaluated and best is None and point.f < evaluated.f and rise < math.inf:
                return step_between(evaluated, point)
            before, knot = low or _Knot(0.0, 0.0, slope / t), _Knot(t, rise, end_slope / t)
            if lower:
                low, t = knot, _beyond(before, knot, growth, attempt)
                if high is not None:
                    # One very high value says little of where between the two f turns up.
                    t = max(_between(low, high, attempt), min(t, math.sqrt(low.t * high.t)))
            elif best is not None and not (low and t > WIDE * low.t):
                break
            else:
                disagreed, twice = disagrees(rise, slope, end_slope), disagreed
                if (disagreed and twice) or not self.has_exact_slopes:
                    break
                low, high = before, knot
                t = _between(low, high, attempt)
            x = self._along(base, target, t)
            s = x - base.x
            slope = slope_to(base, x, s)
        else:
            if best is None:
                raise self._out_of_trials()
        if best is None:
            raise NoStep()
        return best

    def _out_of_trials(self) -> Halt:
        return NoStep(Cause.SEARCH_FAILED if self._maxls < ENOUGH_TRIALS else Cause.ROUNDING)

    def _along(self, base: Point, target: Vector, t: float) -> Vector:
        domain, x = self._domain, base.x
        if t >= 1 and not self.may_lengthen:
            return target
        if t < 1:
            return domain.between(x, target, t)
        return domain.stopped(base, plus(x, t, target - x))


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
    return min(max(guess, 2 * t), growth * t) if guess > t else 10 * t * (1 + attempt)


def _between(low: _Knot, high: _Knot, attempt: int) -> float:
    """The next trial in a bracket."""
    width = high.t - low.t
    excess = high.f - low.f - low.slope * width
    if not (0 < excess < math.inf and low.slope < 0):
        return low.t + width * (0.5 if attempt == 0 else DEFAULT_CUT ** (1 + attempt // 4))
    # If f exceeds its tangent by a power p of t, a cubic is a poor fit once p passes 3.
    power = (high.slope - low.slope) * width / excess
    if power > 3:
        fraction = min((low.slope / (low.slope - high.slope)) ** (1 / (power - 1)), STEEP_CUT)
    else:
        fraction = (_cubic_minimum(low, high) - low.t) / width if power > 0.5 else math.nan
        if math.isnan(fraction):
            fraction = -low.slope * width / (2 * excess)
    return low.t + width * min(max(fraction, NEAREST), FURTHEST)
