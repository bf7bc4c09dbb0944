"""A search on f plus the weighted violations, along a path with a second-order correction."""

import math

import numpy as np

from ..._arrays import Indices, Mask, Vector, dot, max_norm, norm, same
from ..._domain.domain import Domain
from ..._steps.wolfe import ENOUGH_TRIALS, SUFFICIENT_DECREASE
from ..evaluation import Evaluation
from .cuts import Linearisation
from .subproblem import Direction, Subproblem

# A constant that names no source is empirical, and is checked by the scoreboard's `rows` tracks.

#: The step is corrected while the constraints' curvature costs more than this fraction of its
#: predicted decrease,
CORRECT_ABOVE = 0.01
#: so often, and while each correction takes that cost down to this fraction.
MAX_CORRECTIONS, CORRECTED = 3, 0.5
#: A trial with this fraction of the predicted decrease needs no correction, which costs a point.
GOOD_ENOUGH = 0.1
#: A constraint may have a kink where it still costs this fraction, or this fraction of the step is
#: undone.
SPOILT, UNDONE = 0.05, 0.1
#: After a rise, the next trial is between these fractions of the last.
LEAST_BACKTRACK, MAX_BACKTRACK = 0.1, 0.5
#: A gradient has collapsed, as a volume's does when two sides vanish, below this fraction of
#: itself.
COLLAPSED = 1e-6
#: That does no harm if the violation has fallen to this fraction.
NEARLY_MET = 1e-3
#: A step may add this fraction of a constraint's scale to its violation.
VIOLATION_LIMIT = 0.3


class MeritSearch:
    """The weights are one for each constraint, so no constraint's units matter."""

    def __init__(
        self,
        domain: Domain,
        base: Evaluation,
        linear: Linearisation,
        direction: Direction,
        weights: Vector,
    ) -> None:
        self._domain, self._base, self._weights = domain, base, weights
        self.linear, self.multipliers = linear, direction.multipliers
        self.is_elastic = direction.is_elastic
        self.d, self._correction = direction.d, np.zeros(direction.d.size)
        self._change = linear.matrix.dot(direction.d)
        self._cost = dot(weights, base.violation)
        self._slope = dot(base.point.g, direction.d)
        #: The decrease of the merit function that the linearisation predicts for the whole step.
        self.predicted = self._cost - self._linear_cost(1.0) - self._slope
        self.noise = base.point.oracle.noise(base.point.f) + dot(weights, base.rounding)
        self.straight_trial = self.trial = base
        self._has_scale: Mask | None = None
        self.t, self.decrease = 1.0, 0.0

    def aim(self, subproblem: Subproblem, t: float) -> bool:
        """Choose the first trial. False if the constraints still spoil much of it."""
        base, self.t = self._base, t
        self.straight_trial = self.trial = self._at(t)
        excess = self._excess(self.trial, t)
        for _ in range(MAX_CORRECTIONS if t == 1 else 0):
            is_good = self._rise(self.trial) <= -GOOD_ENOUGH * self.predicted
            if is_good and not self._exceeds_violation_limit(self.trial):
                return True
            if not CORRECT_ABOVE * self.predicted + self.noise < excess < math.inf:
                break
            s = self.trial.point.x - base.point.x
            values = self.linear.values.copy()
            values[: base.c.size] = self.trial.c - base.jacobian.dense.dot(s)
            if (corrected := subproblem.solve(values)) is None:
                break
            trial = self._sample(base.point.x + corrected.d)
            less = self._excess(trial, 1.0)
            if not (less <= CORRECTED * excess and norm(corrected.d - self.d) <= norm(self.d)):
                break
            self.trial, self._correction, excess = trial, corrected.d - self.d, less
        if norm(self._correction) > UNDONE * norm(self.d):
            return False
        return not SPOILT * t * self.predicted + self.noise < excess < math.inf

    def overshot(self) -> Indices:
        """Those that the first trial violates by more than their linearisation does."""
        excess = self.straight_trial.violation - self._linear_violation(self.t)
        return (excess > self._base.rounding).nonzero()[0]

    def is_too_high(self) -> bool:
        """Whether f itself makes the first trial fail."""
        trial = self.trial
        is_spoilt = self._excess(trial, self.t) > self.t * self.predicted + self.noise
        if self._exceeds_violation_limit(trial) or is_spoilt:
            return False
        rise = self._rise(trial)
        return self.noise < rise < math.inf

    def run(self, least: float) -> Evaluation | None:
        """A point with a lower merit, or None once no trial could lower it by more than `least`."""
        base, trial, t = self._base, self.trial, self.t
        for _ in range(ENOUGH_TRIALS):
            if same(trial.point.x, base.point.x):
                break
            predicted = t * self.predicted
            rise = math.inf if self._exceeds_violation_limit(trial) else self._rise(trial)
            allowed = self.noise if predicted <= self.noise else -SUFFICIENT_DECREASE * predicted
            if -math.inf < rise <= allowed:
                if trial.is_finite and not self._has_collapsed(trial):
                    self.t, self.decrease = t, -rise
                    return trial
                rise = 0.0
            fraction = predicted / (2 * (rise + predicted)) if rise + predicted > 0 else 0.0
            fraction = min(max(fraction, LEAST_BACKTRACK), MAX_BACKTRACK)
            t *= fraction if math.isfinite(rise) else MAX_BACKTRACK**2
            if t * self.predicted <= least:
                break
            trial = self._at(t)
        return None

    def _rise(self, trial: Evaluation) -> float:
        """The change in the merit function."""
        return trial.point.f - self._base.point.f + dot(self._weights, trial.violation) - self._cost

    def _exceeds_violation_limit(self, trial: Evaluation) -> bool:
        """Whether a violation has grown to the size of the constraint's terms. f may fall faster
        there than any weight can hold it."""
        base = self._base
        s = trial.point.x - base.point.x
        terms = base.scale + base.jacobian.magnitudes @ abs(s)
        foreseen = abs(base.constraints.violation(base.c + base.jacobian.dense.dot(s)))
        if self._has_scale is None:  # A constraint that is on its limit with no slope has no scale.
            is_met = (base.scale > 0) & (base.violation == 0)
            self._has_scale = (terms > COLLAPSED * trial.violation) | is_met
        grown = trial.violation > np.maximum(base.violation, foreseen) + VIOLATION_LIMIT * terms
        return bool(np.count_nonzero(self._has_scale & grown))

    def _has_collapsed(self, trial: Evaluation) -> bool:
        """Where a gradient vanishes, no later step can mend what is still wrong."""
        base = self._base
        flat = max_norm(trial.point.g) < COLLAPSED * max_norm(base.point.g)
        lost = trial.jacobian.gradient_norms < COLLAPSED * base.jacobian.gradient_norms
        broken = trial.violation > np.maximum(NEARLY_MET * base.violation, base.rounding)
        return (flat and trial.point.f > base.point.f) or bool(np.count_nonzero(lost & broken))

    def _at(self, t: float) -> Evaluation:
        return self._sample(self._base.point.x + t * (self.d + t * self._correction))

    def _sample(self, x: Vector) -> Evaluation:
        base = self._base
        return Evaluation(base.point.oracle.at(self._domain.project(x)), base.constraints)

    def _excess(self, trial: Evaluation, t: float) -> float:
        excess = dot(self._weights, trial.violation) - self._linear_cost(t)
        return excess if math.isfinite(excess) else math.inf

    def _linear_cost(self, t: float) -> float:
        return dot(self._weights, self._linear_violation(t))

    def _linear_violation(self, t: float) -> Vector:
        base = self._base
        return abs(base.constraints.violation(base.c + t * self._change[: base.c.size]))
