"""A line search on values alone, for when a gradient costs n of them."""

import math
from bisect import insort
from collections.abc import Callable

from .._arrays import Vector
from .._oracle.halt import NoStep
from .._oracle.point import Point
from .step import Step, is_spurious, step_between
from .wolfe import WolfeSearch

# A constant that names no source is empirical, and is checked by the scoreboard's `values` tracks.

#: The next trial is at most this many times longer than the best one, if f shows no curvature.
TRIAL_GROWTH = 6.0
#: One search lengthens the step by at most this power of that. The next can go on.
MAX_GROWTHS = 10
#: After a rise, the next trial is between these fractions of the shortest one.
LEAST_TRIAL_CUT, MAX_TRIAL_CUT = 0.05, 0.5
#: A rise this many times steeper than the first slope is no part of a parabola with it.
STEEP = 4.0
#: Rises in proportion to t show a slope wrong, once it predicts only this many times the least
#: decrease. Further out they may be the far side of a narrow dip.
WRONG_SLOPE = 1e4
#: The fraction by which a search may miss the minimum, times √(calls of an iteration).
SEARCH_ACCURACY = 0.5

Sample = tuple[float, float]


class ValueSearch(WolfeSearch):
    """Only the point that it accepts is differenced."""

    has_exact_slopes = False
    _last_decrease = math.inf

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
        oracle, noise = base.oracle, base.oracle.noise(base.f)
        # The values cannot show the predicted decrease, so search on the slopes.
        if not -slope > noise:
            return super().__call__(base, target, s, slope, growth)

        def along(t: float) -> Point:
            return oracle.at(target if t == 1 else self._along(base, target, t))

        accuracy = SEARCH_ACCURACY / math.sqrt(s.size + 1)
        usual = self._last_decrease  # A differenced slope may be noise itself.
        point = value_search(along, base, slope, self._maxls, accuracy, noise, TRIAL_GROWTH, usual)
        if point is None:
            raise self._out_of_trials()
        if not point.finite:
            raise NoStep()
        self._last_decrease = base.f - point.f
        return step_between(base, point)


def value_search(
    along: Callable[[float], Point],
    base: Point,
    slope: float,
    maxls: int,
    accuracy: float,
    least: float,
    growth: float = TRIAL_GROWTH,
    usual: float = math.inf,
) -> Point | None:
    """Fit parabolas from t = 1 on, until the next would change t by less than `accuracy` of it.

    `slope` is that of f at t = 0. A decrease below `least` gets no trial, and one far
    above `usual` is confirmed. The result is the lowest point, or None if none is lower.
    """
    samples: list[Sample] = [(0.0, 0.0)]
    best, t_best, lowest, t = None, 0.0, 0.0, 1.0
    ratio = math.nan
    for attempt in range(maxls):
        point = along(t)
        rise = point.f - base.f if math.isfinite(point.f) else math.inf
        insort(samples, (t, rise))
        if rise < lowest:
            best, t_best, lowest = point, t, rise
        elif rise == lowest and best is not None:
            break  # The path has ended on the boundary, or f on a plateau.
        if best is None:
            ratio, last = rise / (-slope * t or math.nan), ratio
            in_proportion = last / 2 <= ratio <= 2 * last
            if in_proportion and -slope * t < WRONG_SLOPE * least:
                break
            # Each further rise says less for the parabola's shape, and more for a far shorter step.
            cut = LEAST_TRIAL_CUT ** (1 + attempt // 2)
            by_parabola = 0.0 if in_proportion else max(1 / (2 + 2 * ratio), cut)
            t *= min(by_parabola or LEAST_TRIAL_CUT, MAX_TRIAL_CUT)
            if -slope * t <= least:
                break
            continue
        t = _next_trial(samples, samples.index((t_best, lowest)), slope, growth)
        if abs(t - t_best) <= accuracy * t_best or -lowest <= least or t > growth**MAX_GROWTHS:
            break
        # Past a parabola's minimum and still falling, f is on a long tail. That is a way to
        # plateaus, and the next direction is a better guide.
        is_on_a_tail = t > t_best > 1 and lowest > slope * t_best / 2
        if is_on_a_tail or any(t == tried for tried, _ in samples):
            break
    return None if best is None or is_spurious(base, best, min(-slope * t_best, usual)) else best


def _next_trial(samples: list[Sample], best: int, slope: float, growth: float) -> float:
    t, rise = samples[best]
    longest = growth ** (1 + (len(samples) - 2) // 3) * t
    excess = rise - slope * t
    by_slope = min(-slope * t * t / (2 * excess), longest) if excess > 0 else longest
    if len(samples) == 2:
        return by_slope
    is_last = best == len(samples) - 1
    (p, fp), (q, fq), (r, fr) = samples[-3:] if is_last else samples[best - 1 : best + 2]
    first, second = (fq - fp) / (q - p), (fr - fq) / (r - q)
    # A steep rise, or any rise after so linear a decrease, only says to stay well short of r.
    if not is_last and (second > STEEP * -slope or STEEP * excess < -rise):
        return min(by_slope, (t + r) / 2)
    curvature = (second - first) / (r - p)
    vertex = (p + q) / 2 - first / (2 * curvature) if curvature > 0 else math.inf
    return min(max(vertex, t / 4), longest)
