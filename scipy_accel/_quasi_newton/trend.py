"""Whether curvature rose or fell along a step. y measures only its mean; f's value tells more."""

import math

from .._steps.step import Step

# A constant that names no source is empirical, and is checked by the scoreboard's `gradient`
# tracks.

#: The trapezoid rule's error must be this many times the noise to be read.
READABLE_ERROR = 1e2
#: A slighter skew is not worth letting the last digits of f steer the iterates, and no positive
#: curvature explains one of 1 or more.
LEAST_SKEW, MAX_SKEW = 1e-2, 0.99
#: The trend is believed only between these factors.
LEAST_RATIO, MAX_RATIO = 0.25, 4.0
#: Values that follow the gradients by a factor this steady show a wrong gradient, not a trend.
STEADY = 1e-2


class Trend:
    def __init__(self) -> None:
        self._mismatch = 1.0

    def along(self, step: Step) -> float:
        """The curvature at the end of the step over its mean, by fitting c·exp(kt)."""
        error, mean_slope = step.error, (step.slope + step.end_slope) / 2
        last, self._mismatch = self._mismatch, step.change / mean_slope if mean_slope else 1.0
        if not LEAST_SKEW * step.sy < 2 * abs(error) < MAX_SKEW * step.sy:
            return 1.0
        if abs(self._mismatch - last) <= STEADY * abs(self._mismatch - 1):
            return 1.0
        if abs(error) <= READABLE_ERROR * step.point.oracle.noise(step.point.f):
            return 1.0
        u = -2 * error / step.sy
        # Here k/2 is Cohen's approximation to the inverse Langevin function of u.
        k = 2 * u * (3 - u * u) / (1 - u * u)
        ratio = k / -math.expm1(-k)
        return LEAST_RATIO if ratio < LEAST_RATIO else MAX_RATIO if ratio > MAX_RATIO else ratio
