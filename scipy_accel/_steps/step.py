"""A step between two points, with the products that everyone downstream needs."""

import math

from .._arrays import Vector, dot, norm, plus
from .._oracle.point import Point

# A constant that names no source is empirical, and is checked by the scoreboard's `gradient`
# tracks.

#: f counts as quadratic along a step if the trapezoid rule gives its change to this fraction.
QUADRATIC = 1e-3
#: Values that show no change overrule gradients that predict this many times the noise.
OVERRULED = 1e2
#: A decrease of this many times what the slope predicts may be rounding noise at a far point.
SURPRISING = 4.0
#: It must hold at points that are nearer by multiples of the first fraction, to the second.
BESIDE, CONFIRMED = 1e-6, 5e-2
#: On the way back to the base, f must not fall further by this fraction of the decrease. A wall so
#: steep is the edge of a rounding step, and if it is real, a shorter step is lower anyway.
STEEP_WALL = 3e-4
#: Where it holds exactly, f must change, but only in part, over this last fraction of the step.
PLATEAU = 0.05
#: Rounded values can agree by chance, so each such factor of surprise takes one more point.
FURTHER_SURPRISE, MAX_CONFIRMATIONS = 30.0, 5


class Pair:
    """A step s, the change y in the gradient along it, their lengths and their inner product."""

    __slots__ = ("s", "s_norm", "sy", "y", "y_norm")

    def __init__(self, s: Vector, y: Vector) -> None:
        self.s, self.y = s, y
        self.s_norm, self.sy, self.y_norm = norm(s), dot(s, y), norm(y)


class Step(Pair):
    """From `base` to `point`, with f's `change`, and its slopes along s at either end."""

    __slots__ = ("base", "change", "end_slope", "error", "is_quadratic", "point", "slope")

    def __init__(
        self, base: Point, point: Point, s: Vector, change: float, slope: float, end_slope: float
    ) -> None:
        self.base, self.point, self.s = base, point, s
        self.change, self.slope, self.end_slope = change, slope, end_slope
        y = self.y = point.g - base.g
        self.s_norm, self.sy, self.y_norm = norm(s), end_slope - slope, norm(y)
        #: The error of the trapezoid rule.
        self.error = change - (slope + end_slope) / 2
        excess = abs(self.error) - QUADRATIC * abs(change)
        self.is_quadratic = self.sy > 0 and (excess <= 0 or excess <= point.oracle.noise(point.f))


def slope_to(base: Point, x: Vector, s: Vector) -> float:
    """The change that the gradient at `base` predicts for the step s, which leads to x."""
    return dot(base.g, s) + base.oracle.h_change(base.x, x)


def slope_from(x: Vector, point: Point, s: Vector) -> float:
    """The same by the gradient at the end of a step from x."""
    return dot(point.g, s) + point.oracle.h_change(x, point.x)


def step_between(base: Point, point: Point) -> Step:
    s = point.x - base.x
    slopes = slope_to(base, point.x, s), slope_from(base.x, point, s)
    return Step(base, point, s, point.f - base.f, *slopes)


def change(base: Point, trial: Point, s: Vector, slope: float) -> float:
    """f(trial) − f(base), by the trapezoid rule where it is lost in noise; slope is g(base)·s.

    A non-finite value counts as an infinite rise.
    """
    f = base.f
    difference = trial.f - f
    if not math.isfinite(difference):
        return math.inf
    noise = base.oracle.noise(f)
    if abs(difference) > noise:
        return difference
    estimate = (slope + slope_from(base.x, trial, s)) / 2
    if not math.isfinite(estimate):
        return math.inf
    return estimate if abs(estimate) <= OVERRULED * noise else difference


def is_spurious(base: Point, trial: Point, slope: float) -> bool:
    """Whether a decrease far beyond the `slope`'s is only the luck of a point where f is noisier.

    A likelihood whose terms cancel has such regions, and a long step can land in one.
    """
    decrease, noise = base.f - trial.f, base.oracle.noise(base.f)
    expected = SURPRISING * (abs(slope) + noise)
    for k in range(MAX_CONFIRMATIONS):
        if not decrease > expected * FURTHER_SURPRISE**k:
            break
        beside = base.oracle.at(plus(trial.x, (k + 1) * BESIDE, base.x - trial.x))
        if not -STEEP_WALL * decrease - noise <= beside.f - trial.f <= CONFIRMED * decrease + noise:
            return True
        # Further out, the terms cancel altogether, and leave a constant that no point contradicts.
        if not k and beside.f == trial.f:
            back = base.oracle.at(plus(trial.x, PLATEAU, base.x - trial.x))
            if not 0 < abs(back.f - trial.f) < decrease / 2:
                return True
    return False


def disagrees(rise: float, slope: float, end_slope: float) -> bool:
    """Whether f did not fall, though its gradient is about as steep at both ends of the step.

    No convex function does that, and no shorter step is likely to do better.
    """
    return 0 <= rise < math.inf and 2 * slope < end_slope < slope / 2
