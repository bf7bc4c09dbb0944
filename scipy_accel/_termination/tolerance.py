"""How much decrease in f is negligible, for runs with and without constraints."""

import math
from functools import cached_property

import numpy as np

from .._arrays import dot
from .._domain.domain import Domain
from .._oracle.point import Point

#: With the default `gtol`, the relative tolerance on the decrease that a run may leave.
DEFAULT_GTOL_DECREASE = 1e-7
#: x0 counts as a solution if it is right to this fraction of each variable, or of 1.
SOLVED_START = 1e-5
#: A run has not left x0 while f(x0) − f is below this fraction of Σ|gᵢ|·min(|xᵢ|, 1).
NEAR_START = 1e-2


class Tolerance:
    """A relative tolerance is a fraction of min(f(x0) − f, max(|f|, 1)).

    Measured by the decrease, a constant in f changes nothing. The cap keeps a start high above
    the minimum from loosening a test beyond L-BFGS-B's.
    """

    def __init__(self, start: Point, domain: Domain, ftol: float) -> None:
        self._start, self._domain, self.ftol = start, domain, ftol
        #: f(x0) − f, which the run keeps up to date.
        self.decrease = 0.0

    def on_stall(self, f: float | None) -> float:
        """What `ftol` allows at the value f."""
        return self.relative(self.ftol, f)

    def on_small_gradient(self, f: float | None) -> float:
        """The decrease for which a run goes on, though it meets the default `gtol`."""
        solved = SOLVED_START * self._first_order_change - abs(self.decrease)
        return max(self.relative(DEFAULT_GTOL_DECREASE, f), solved)

    def floor(self, point: Point) -> float:
        """The least decrease that values near the point can show."""
        noise = point.oracle.noise(point.f)
        return max(noise, self._domain.rounding_error(point), math.ulp(0))

    def relative(self, fraction: float, f: float | None) -> float:
        """A restart at a solution has no decrease to measure by. There |f| takes its place."""
        size, decrease = abs(f or 0.0), self.decrease
        if 0 <= decrease < fraction * size:
            at_start = min(fraction * size, NEAR_START * self._first_order_change)
            return max(fraction * decrease, at_start - decrease)
        return fraction * min(decrease, max(size, 1.0)) if decrease > 0 else 0.0

    @cached_property
    def _first_order_change(self) -> float:
        """Σ|gᵢ|·min(|xᵢ|, 1) at x0, over the variables that are free to move that far."""
        sizes, box = np.minimum(np.abs(self._start.x), 1.0), self._domain.box
        if box is not None and box.has_lower and box.has_upper:
            sizes = np.minimum(sizes, box.upper - box.lower)
        return dot(np.abs(self._domain.free_gradient(self._start, 0.0)), sizes)
