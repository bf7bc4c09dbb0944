"""One end of an interval: where the profile crosses its threshold, or why it does not.

The search is over the distance t from the estimate, and on r = √(rise/threshold). For a parabola r
is proportional to t. At a bound it grows as √t. So secants of log r against log t serve both.
"""

import math
from enum import Enum
from typing import NamedTuple

from .._arrays import EPS, Vector
from .._warn import Held, held_warnings
from .calls import Calls, Spent
from .conditional import ConditionalFits, Fit
from .likelihood import Likelihood, Minimum, Quantity

# A constant that names no source is empirical, and is checked by examples/benchmarks/intervals.py.

#: The search ends with a correction of at most this fraction of t, which it applies.
END_ACCURACY = 3e-3
#: A bracket of that width whose ends differ by this much in r holds a jump.
ROOT_JUMP = 0.1
#: A step outwards multiplies t by at most the first number; one inwards by at least the second.
OUTWARD, INWARD = 4.0, 1e-2
#: A profile is level if it gains at most this fraction of what it lacks, in each of so many steps.
LEVEL, LEVEL_STEPS = 1e-3, 2
#: It must also have been followed for this many standard errors. A variable that has none must go
#: the second number of times as far as it could alone, since the others may make up for it.
FAR_STEPS, FAR_WITHOUT_AN_ERROR = 50.0, 1e3
#: A change of this fraction of the threshold may be the error of a fit.
FIT_ERROR = 1e-5
#: The search begins anew at most this often, after a second start has overruled its last fit.
MAX_OVERRULED = 5
#: A point that is lower by this fraction of the threshold is a better minimum.
LOWER = 1e-2
MAX_FITS = 60


class How(Enum):
    CROSSES = ""
    BOUND = "at a bound"
    CONSTRAINT = "at the limit of the constraints"
    ROOT_JUMP = "f jumps or is not finite beyond"
    OPEN = "never crosses"
    LOST = "not found"


class End(NamedTuple):
    value: float
    how: How
    #: The values of the quantity that were tried, with the rise in f at each.
    points: dict[float, float]
    nfev: int = 0
    half_width: float = math.nan
    #: Why it was not found.
    cause: str = ""
    #: A point below the minimum. The rest then means nothing.
    lower: Vector | None = None
    warnings: Held | None = None
    #: Other variables that are on a bound there, and were not at the minimum.
    bounded_by: tuple[int, ...] = ()


def find_end(task: tuple[Likelihood, Minimum, Quantity, float]) -> End:
    """The sign says which. Workers run this, so warnings are handed back."""
    with held_warnings() as held:
        return _Search(*task).within_limits()._replace(warnings=held)


class _Search:
    #: The distance and the fit on which the last crossing rests.
    _deciding: tuple[float, Fit]

    def __init__(
        self, likelihood: Likelihood, minimum: Minimum, quantity: Quantity, sign: float
    ) -> None:
        self._likelihood, self._minimum, self._quantity = likelihood, minimum, quantity
        self._calls = Calls(likelihood)
        self._fits = ConditionalFits(likelihood, minimum, quantity, self._calls)
        self._least, self._rise, self._sign = minimum.f, likelihood.rise, sign
        self._limit, self._at_limit = sign * math.inf, How.BOUND
        if not callable(quantity.of):
            self._limit = float((likelihood.upper if sign > 0 else likelihood.lower)[quantity.of])
        self._knows_limit = not (likelihood.constraints or callable(quantity.of))
        #: The fits so far, by their distances from the estimate.
        self._tried: dict[float, Fit] = {}
        self._repeated: set[float] = set()

    def within_limits(self) -> End:
        """An end counts once a fit from another start has confirmed it."""
        fits, tried = self._fits, self._tried
        try:
            fits.find_scale(self._sign)
            t = fits.scale
            for _ in range(MAX_OVERRULED):
                if (end := self._run(t)).how not in (How.CROSSES, How.ROOT_JUMP):
                    return end
                t, fit = self._deciding
                if (lower := fits.lower_from_elsewhere(self._value(t), fit)) is None:
                    return end._replace(nfev=self._calls.nfev, bounded_by=self._bounded_by(fit))
                if lower.f < self._least - LOWER * self._rise:
                    return self._end(math.nan, How.LOST)._replace(lower=lower.x)
                tried.clear()  # The other fits may have been stuck in the same way.
            return self._end(math.nan, How.LOST, "fits from other starts kept ending lower")
        except Spent as limit:
            return self._end(math.nan, How.LOST, str(limit))

    def _bounded_by(self, fit: Fit) -> tuple[int, ...]:
        """The other variables that the fit has driven onto a bound."""
        lower, upper, x = self._likelihood.lower, self._likelihood.upper, fit.x
        has_met = ((x == lower) | (x == upper)) & (x != self._minimum.x)
        return tuple(i for i in has_met.nonzero()[0].tolist() if i != self._quantity.of)

    def _run(self, t: float) -> End:
        fits, tried = self._fits, self._tried
        for _ in range(MAX_FITS):
            if not (t := min(t, room := self._sign * (self._limit - fits.estimate))) > 0:
                return self._end(self._limit, self._at_limit)
            fit = tried[t] = fits.at(value := self._limit if t == room else self._value(t))
            if fit.f < self._least - LOWER * self._rise:
                return self._end(math.nan, How.LOST)._replace(lower=fit.x)
            if fit.is_infeasible and not self._knows_limit and self._find_limit(t):
                del tried[t]
                continue
            inside = max((s for s in tried if self._r(s) <= 1), default=0.0)
            for s in [s for s in tried if s < inside and self._r(s) > 1]:
                del tried[s]  # That fit had missed the valley.
            outside = min((s for s in tried if s > inside), default=math.inf)
            if inside == room:
                return self._end(value, self._at_limit)
            guess = self._guess()
            if abs(guess - t) <= END_ACCURACY * t and abs(self._r(t) - 1) < ROOT_JUMP:
                return self._crossing(min(guess, room), t)
            if outside == math.inf:
                if (is_level := self._is_level()) and room == math.inf:
                    return self._end(self._limit, How.OPEN)
                t = room if is_level else min(guess if guess > t else math.inf, OUTWARD * t)
            elif not self._is_closed(inside, outside):
                t = self._between(inside, outside, guess)
            elif self._r(outside) - self._r(inside) < ROOT_JUMP:
                return self._crossing((inside + outside) / 2, outside)
            elif outside in self._repeated:
                return self._crossing(inside, outside, How.ROOT_JUMP)
            else:  # That fit began far away; this one will begin beside the last one inside.
                fits.forget(self._value(t := outside))
                self._repeated.add(t)
        if all(self._r(s) < 1 for s in tried) and room == math.inf:
            return self._end(self._limit, How.OPEN)
        return self._end(math.nan, How.LOST, f"{MAX_FITS} conditional fits did not locate it")

    def _value(self, t: float) -> float:
        return self._fits.estimate + self._sign * t

    def _r(self, t: float) -> float:
        return math.sqrt(max(self._tried[t].f - self._least, 0.0) / self._rise) if t else 0.0

    def _guess(self) -> float:
        """The secant through the two fits nearest the threshold; NaN if there is none."""
        logs = [(math.log(t), math.log(r)) for t in self._tried if 0 < (r := self._r(t)) < math.inf]
        if not logs:
            return math.nan
        (a, ra), *others = sorted(logs, key=lambda point: abs(point[1]))
        # Fits that are very close together give a slope that is mostly their error.
        b, rb = next(((b, rb) for b, rb in others if abs(b - a) > END_ACCURACY), (a + 1, ra + 1))
        power = (rb - ra) / (b - a)
        return math.exp(min(a - ra / power, 700.0)) if power > 0 else math.nan

    def _between(self, inside: float, outside: float, guess: float) -> float:
        if not inside:
            return max(guess, INWARD * outside) if guess < outside else outside / OUTWARD
        margin = (outside / inside) ** (0.0 if len(self._tried) < 5 else 0.1)
        if inside * margin < guess < outside / margin:
            return guess
        return math.sqrt(inside) * math.sqrt(outside)

    def _is_closed(self, inside: float, outside: float) -> bool:
        least = 4 * EPS * max(abs(self._fits.estimate), EPS * self._fits.scale)
        return outside - inside <= max(END_ACCURACY / 10 * outside, least)

    def _is_level(self) -> bool:
        last = sorted(self._tried)[-LEVEL_STEPS - 1 :]
        rises = [self._r(t) ** 2 for t in last]
        steps = FAR_STEPS if self._fits.half_width == self._fits.scale else FAR_WITHOUT_AN_ERROR
        if not (len(last) > LEVEL_STEPS and last[-1] >= steps * self._fits.scale):
            return False
        # However slight it still is, a rise that gathers pace will cross.
        is_growing = rises[-1] - rises[-2] > max(2 * (rises[-2] - rises[-3]), FIT_ERROR)
        return not is_growing and max(rises[-1] - rise for rise in rises) <= LEVEL * (1 - rises[-1])

    def _find_limit(self, t: float) -> bool:
        """Whether the constraints end nearer than t."""
        self._knows_limit, limit = True, self._fits.limit(self._sign)
        if is_nearer := self._sign * (limit - self._fits.estimate) < t:
            self._limit, self._at_limit = limit, How.CONSTRAINT
        return is_nearer

    def _crossing(self, t: float, tried: float, how: How = How.CROSSES) -> End:
        """A fit that failed gives only an upper bound on the profile, so it proves no end."""
        _, fit = self._deciding = tried, self._tried[tried]
        if fit.failure and (math.isfinite(fit.f) or fit.is_infeasible):
            return self._end(math.nan, How.LOST, f"a conditional fit ended with '{fit.failure}'")
        return self._end(self._value(t), how)

    def _end(self, value: float, how: How, cause: str = "") -> End:
        points = {self._value(t): fit.f - self._least for t, fit in self._tried.items()}
        return End(value, how, points, self._calls.nfev, self._fits.half_width, cause)
