"""Whether curvature rose or fell along a step. y measures only its mean; f's value tells more."""

import math

from .._steps.step import Step

#: The trapezoid rule's error must be this many times the noise to be read.
CLEAR = 1e2
#: A slighter skew is not worth letting the last digits of f steer the iterates, and no positive
#: curvature explains one of 1 or more.
LEAST_SKEW, MAX_SKEW = 1e-2, 0.99
#: The trend is believed only between these factors.
SOFTEST, STIFFEST = 0.25, 4.0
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
        if abs(error) <= CLEAR * step.point.oracle.noise(step.point.f):
            return 1.0
        u = -2 * error / step.sy
        k = 2 * u * (3 - u * u) / (1 - u * u)  # k/2 is the inverse Langevin function of u
        ratio = k / -math.expm1(-k)
        return SOFTEST if ratio < SOFTEST else STIFFEST if ratio > STIFFEST else ratio
