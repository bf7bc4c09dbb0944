"""How much decrease in f is negligible."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._arrays import dot
from .._domain.domain import Domain
from .._oracle.point import Point
from .._sizes import SMALL_FIT_UP_TO
from .evidence import Rules

# A constant that names no source is empirical, and is checked by the scoreboard and
# examples/benchmarks/everyday_fits.py.

#: With the default `gtol`, the relative tolerance on the decrease that a run may leave. It leaves
#: about 3e-4 of the way that x has come.
DEFAULT_GTOL_DECREASE = 1e-7
#: By default no more than this is left, however large f is. In a log-likelihood with a large
#: constant, that is a twentieth of a standard error.
LARGEST_TOLERANCE = 1e-3
#: x0 counts as a solution if it is right to this fraction of each variable, or of 1.
SOLVED_START = 1e-5
#: A run has not left x0 while f(x0) − f is below this fraction of Σ|gᵢ|·min(|xᵢ|, 1).
NEAR_START = 1e-2
#: In a narrow valley the tolerance is this fraction of itself. NIST's MGH17 needs under 1e-5.
IN_A_VALLEY = 1e-7


class Tolerance:
    """A relative tolerance ρ is a fraction of min(f(x0) − f, max(|f|, 1)).

    Measured by the decrease, a constant in f changes nothing. The cap keeps a start high above
    the minimum from loosening a test beyond L-BFGS-B's. In a fit of few variables, a positive f
    that has itself become that small, as a sum of squares can, must also be right to √ρ of its own
    size. That is waived below ρ times the tolerance, and while f falls quickly.
    """

    def __init__(
        self, start: Point, domain: Domain, rules: Rules, at_gtol: float = DEFAULT_GTOL_DECREASE
    ) -> None:
        self._start, self._domain, self._ftol, self._at_gtol = start, domain, rules.ftol, at_gtol
        self._most = math.inf if "ftol" in rules.given else LARGEST_TOLERANCE
        #: A small f is solved to its own size.
        self._wants_digits = start.x.size <= SMALL_FIT_UP_TO
        terms = start.oracle.run.terms
        self._residuals = terms if terms is not None and terms.are_residuals else None
        self.may_tighten, self._factor = self._wants_digits and "ftol" not in rules.given, 1.0

    def tighten(self) -> None:
        self.may_tighten, self._factor = False, IN_A_VALLEY

    def relax(self) -> None:
        """Give up what goes beyond the stated tolerance, since it has got the solver stuck."""
        self._wants_digits, self.may_tighten, self._factor = False, False, 1.0
        self._residuals = None

    def __call__(
        self,
        f: float | None,
        decrease: float,
        is_stationary: bool = False,
        recent: Sequence[Point] = (),
    ) -> float:
        """At the value f, which is `decrease` below f(x0), after the `recent` iterates.

        A point that meets the default `gtol` gets a wider one.
        """
        f, fraction = f or 0.0, max(self._ftol, self._at_gtol) if is_stationary else self._ftol
        tolerance = fraction * max(min(decrease, max(abs(f), 1.0)), 0.0)
        if 0 <= decrease < fraction * abs(f):  # A restart at a solution has only |f| to go by.
            at_start = min(fraction * abs(f), NEAR_START * self._first_order_change)
            tolerance = max(tolerance, at_start - decrease)
        elif f > 0 and self._wants_digits:
            root = math.sqrt(fraction)
            if not _falls_quickly(f, recent, root * tolerance):
                tolerance = min(tolerance, max(root * f, fraction * tolerance))
        if is_stationary:
            tolerance = max(tolerance, SOLVED_START * self._first_order_change - abs(decrease))
        tolerance = self._factor * min(tolerance, self._most)
        if self._residuals is not None and self._most < math.inf:
            tolerance = min(tolerance, self._residuals.negligible(f))
        return tolerance

    @cached_property
    def _first_order_change(self) -> float:
        """Σ|gᵢ|·min(|xᵢ|, 1) at x0, over the variables that are free to move that far."""
        sizes, box = np.minimum(np.abs(self._start.x), 1.0), self._domain.box
        if box is not None and box.has_lower and box.has_upper:
            sizes = np.minimum(sizes, box.upper - box.lower)
        return dot(np.abs(self._domain.free_gradient(self._start, 0.0)), sizes)


def _falls_quickly(f: float, recent: Sequence[Point], far_below: float) -> bool:
    """Whether the last step took a third off f, in a run that has not been `far_below` for long."""
    if len(recent) < 2:
        return False
    first, before, last = recent[0].known_f, recent[-2].known_f, recent[-1].known_f
    if before is None or last is None or (first is not None and first < far_below):
        return False
    return f <= 2 * (before - last)


def noise_floor(point: Point, domain: Domain) -> float:
    """The least decrease that values near the point can show."""
    noise = 0.0 if point.known_f is None else point.oracle.noise(point.known_f)
    return max(noise, domain.rounding_error(point), math.ulp(0))
