"""The objective and the constraints at one point, and how near to optimal that is."""

from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from .._arrays import EPS, Vector, dot, max_norm
from .._domain.domain import Domain
from .._oracle.point import Point
from .constraints import Constraints, Jacobian

# A constant that names no source is empirical, and is checked by the scoreboard's `rows` tracks.

#: The error of a constraint's value, as a fraction of its terms.
CONSTRAINT_ROUNDING = 8 * EPS

T = TypeVar("T")


class _lazy(Generic[T]):
    """`functools.cached_property` without Python 3.11's lock, which is one for all instances. A run
    of a batch waits for f in here, and would hold up the others for ever."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute = compute

    def __get__(self, instance: Any, owner: Any = None) -> T:
        value = vars(instance)[self._compute.__name__] = self._compute(instance)
        return value


class Evaluation:
    """Each part is evaluated when it is first read."""

    def __init__(self, point: Point, constraints: Constraints) -> None:
        self.point, self.constraints = point, constraints

    @_lazy
    def c(self) -> Vector:
        if self.constraints.has_functions:
            # Call f first, since one simulation may give both, and f may fill its cache.
            _ = self.point.f
        return self.constraints.values(self.point.x)

    @_lazy
    def jacobian(self) -> Jacobian:
        c = self.c
        if self.constraints.shares_probes:
            _ = self.point.g
        return self.constraints.jacobian(self.point.x, c)

    @_lazy
    def violation(self) -> Vector:
        return abs(self.constraints.violation(self.c))

    @_lazy
    def terms(self) -> Vector:
        """The size of what each constraint's value is summed from."""
        sizes: Vector = self.jacobian.magnitudes @ abs(self.point.x) + abs(self.c)
        return sizes

    @_lazy
    def scale(self) -> Vector:
        """As `terms`, with the distance to the nearer limit in place of a value that any constant
        would change."""
        constraints, c = self.constraints, self.c
        distance = np.minimum(abs(c - constraints.lower), abs(c - constraints.upper))
        sizes: Vector = self.jacobian.magnitudes @ abs(self.point.x) + distance
        return sizes

    @property
    def rounding(self) -> Vector:
        return CONSTRAINT_ROUNDING * self.terms

    @property
    def maxcv(self) -> float:
        return max_norm(self.violation)

    @_lazy
    def excess(self) -> float:
        """The largest violation that rounding does not explain."""
        return self.maxcv and max_norm(self.violation * (self.violation > self.rounding))

    @property
    def is_finite(self) -> bool:
        point = self.point
        if not (np.isfinite(point.f) and point.finite and np.isfinite(self.c).all()):
            return False
        return bool(np.isfinite(self.jacobian.gradient_norms).all())

    def exceeds(self, tolerance: float, fraction: float) -> bool:
        """Whether some violation is above the tolerance, and above this fraction of its terms."""
        return bool((self.violation > np.maximum(tolerance, fraction * self.terms)).any())

    def remeasured(self) -> "Evaluation":
        """With differenced derivatives measured afresh, from both sides."""
        were_forward = self.constraints.use_central_differences()
        point = self.point.oracle.remeasured(self.point)
        if point is self.point and not were_forward:
            return self
        fresh = Evaluation(point, self.constraints)
        vars(fresh).update(
            {"c": self.c} if were_forward else {"c": self.c, "jacobian": self.jacobian}
        )
        return fresh

    def lagrangian_gradient(self, multipliers: Vector) -> Vector:
        return self.point.g + self.jacobian.combine(multipliers)


class PrimalDual(NamedTuple):
    """x with multipliers λ for which ∇f + Jᵀλ should be normal to the set."""

    sample: Evaluation
    multipliers: Vector
    #: ∇f + Jᵀλ, where a constraint at a kink needs more than one gradient to form it.
    gradient: Vector | None = None

    def stationarity(self, domain: Domain) -> float:
        sample, y, g = self
        g = sample.lagrangian_gradient(y) if g is None else g
        return max_norm(domain.projected_gradient(sample.point.x, g))

    @property
    def complementarity(self) -> float:
        """Σ|λᵢ|·|cᵢ − the limit that λᵢ points to|, the first-order error in f, over |f|."""
        sample, y, _ = self
        constraints, c = sample.constraints, sample.c
        limit = np.where(y > 0, constraints.upper, np.where(y < 0, constraints.lower, c))
        error, f, noise = dot(abs(y), abs(c - limit)), sample.point.f, sample.point.oracle.noise
        is_hidden = noise.exceeds_rounding(f) and error <= noise(f)
        return 0.0 if is_hidden else error / max(abs(f), 1.0)

    @property
    def infeasibility(self) -> float:
        """The measure that `ctol` limits."""
        return max(self.sample.excess, self.complementarity)
