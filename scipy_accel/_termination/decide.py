"""Whether a run ends, and why. Nothing here calls the user's code or changes anything.

A run has converged when x is feasible and the decrease that is left is at most the tolerance, or
f's noise if that is larger. With constraints it is the decrease of the Lagrangian along them, plus
what their violation costs. A `gtol` or `gap_tol` that the user gave is honoured as it is.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, IntEnum, auto
from typing import NamedTuple

from .._oracle.halt import LIMITS, Cause

#: A method that finds no step this often, and at this fraction of its iterations, is on a kink.
MAX_RESTARTS, RESTART_FRACTION = 20, 0.2


class Rules(NamedTuple):
    """The tolerances of one solve."""

    gtol: float = 0.0
    ftol: float = 0.0
    gap_tol: float | None = None
    ctol: float = 0.0
    #: The most iterations of an inner solve. The limits of the whole call are in its `Run`.
    maxiter: float = math.inf
    #: The names of the options that the user set.
    given: frozenset[str] = frozenset({"gtol"})


class Event(Enum):
    """Why a solver has paused."""

    SMALL_GRADIENT = auto()  # or a small `gap`
    STALL = auto()  # the last iterations lowered f by less than `ftol` allows
    NO_STEP = auto()  # it cannot find a lower point
    HALT = auto()  # by a limit, the callback, or a fault that speaks for itself


class Measure(IntEnum):
    """What can be found out about a point, for a few calls."""

    CENTRAL = auto()  # the gradient, by central differences
    PROBE = auto()  # the decrease that is left, along conjugate lines
    NOISE = auto()  # why values and gradient disagreed, by a table of values
    RAY = auto()  # how far f falls beyond a lower point
    FLAT = auto()  # whether f falls where the slope says nothing
    PROX = auto()  # whether the regulariser's prox agrees with it, and with the zeros of x
    SADDLE = auto()  # whether f falls where the user's Hessian has negative curvature
    LEAST_VIOLATION = auto()  # how nearly the constraints can be met


class Action(Enum):
    CONTINUE = auto()
    RESTART = auto()


@dataclass(slots=True)
class Facts:
    """Plain numbers about one point."""

    event: Event
    #: Of a halt; otherwise what to blame if the run can get no further.
    cause: Cause = Cause.ROUNDING
    nit: int = 0
    restarts: float = 0
    optimality: float = math.nan
    gradient_error: float = 0.0
    gap: float = math.inf
    #: The larger of the violation and the relative complementarity; None without constraints.
    violation: float | None = None
    tolerance: float = 0.0
    noise: float = 0.0
    #: The decrease that is left, generously, from the curvature that has been measured.
    left: float = math.inf
    #: The method expects more than is allowed from its next steps, and has not had many tries.
    is_promising: bool = False
    #: Work past the default `gtol` has stopped paying.
    is_futile: bool = False
    #: A probe found a point that is lower by more than is allowed, or f noisier than was thought.
    is_outdated: bool = False
    #: What a measurement has proved.
    finding: Cause | None = None
    #: The measurements that apply to this point, and have not been made.
    unmeasured: set[Measure] = field(default_factory=set)
    #: The variables on which f was seen not to depend.
    flat: Sequence[int] = ()

    @property
    def allowed(self) -> float:
        return max(self.tolerance, self.noise)


def decide(facts: Facts, rules: Rules) -> Cause | Measure | Action:
    """How the run ends, what to measure first, or how to go on. The first rule that fits wins."""
    event, unmeasured = facts.event, facts.unmeasured
    is_feasible = (facts.violation or 0.0) <= rules.ctol
    is_stationary = is_feasible and facts.optimality <= rules.gtol
    meets_gtol = is_stationary and facts.gradient_error <= rules.gtol

    # 1. A halt is final. But L-BFGS-B would have stopped on the default gtol before any limit.
    if event is Event.HALT:
        if facts.cause is Cause.UNBOUNDED and not is_feasible:
            return Cause.ROUNDING
        is_extra = facts.cause in LIMITS and meets_gtol and "gtol" not in rules.given
        return Cause.GTOL if is_extra else facts.cause

    # 2. Values that disagree with the gradient show noise or a fault. Find out which.
    if Measure.NOISE in unmeasured:
        return Measure.NOISE

    # 3. f can still decrease, so go on from there, unless that has been tried too often.
    if facts.is_outdated and not (facts.restarts and facts.finding is Cause.CONTRADICTION):
        is_spent = facts.restarts >= MAX_RESTARTS + RESTART_FRACTION * facts.nit
        if is_spent or facts.cause is not Cause.ROUNDING:
            return facts.cause
        return Measure.RAY if Measure.RAY in unmeasured else Action.RESTART
    is_premature = facts.finding is Cause.UNBOUNDED and not is_feasible
    if facts.finding and facts.finding is not Cause.PROX_ERROR and not is_premature:
        return facts.finding

    # 4. An infeasible point is no answer.
    if not is_feasible:
        return Measure.LEAST_VIOLATION if Measure.LEAST_VIOLATION in unmeasured else facts.cause

    # 5. A test that the user chose needs no other, unless the Hessian shows a saddle.
    if Measure.SADDLE in unmeasured and is_stationary:
        return Measure.SADDLE
    if rules.gap_tol is not None and facts.gap <= rules.gap_tol:
        return Measure.PROX if Measure.PROX in unmeasured else Cause.GAP
    if meets_gtol and ("gtol" in rules.given or facts.is_futile):
        return Measure.PROX if Measure.PROX in unmeasured else Cause.GTOL

    # 6. Little must be left, by an accurate gradient. Steps come before probes, as they lower f.
    if facts.is_promising and event is Event.SMALL_GRADIENT:
        return Action.CONTINUE
    is_in_doubt = event is Event.NO_STEP or not facts.left <= facts.allowed
    if Measure.CENTRAL in unmeasured and (is_in_doubt or "gtol" in rules.given):
        return Measure.CENTRAL
    if facts.is_promising:
        return Action.RESTART if event is Event.NO_STEP else Action.CONTINUE
    if Measure.PROBE in unmeasured and is_in_doubt:
        return Measure.PROBE
    if not (is_stationary or rules.ftol):
        return facts.finding or facts.cause

    # 7. A saddle, a plateau or a wrong prox can pass all of the above.
    for measure in (Measure.PROX, Measure.SADDLE, Measure.FLAT):
        if measure in unmeasured:
            return measure

    if is_stationary:
        return Cause.GTOL
    return facts.finding or (Cause.NOISE if facts.noise > facts.tolerance else Cause.FTOL)
