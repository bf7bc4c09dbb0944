"""The frozen records from which `decide` tells how a run ends."""

import math
from enum import Enum, IntEnum, auto
from typing import NamedTuple

from .._arrays import Vector
from .._oracle.halt import Cause
from .._oracle.point import Feasibility, Point
from .secants import Secants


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
    """Why the iterations have paused."""

    SMALL_GRADIENT = auto()  # The gradient meets `gtol`, or the gap meets `gap_tol`.
    STALL = auto()  # The last iterations lowered f by less than `ftol` allows.
    NO_STEP = auto()  # The solver finds no lower point.
    HALT = auto()  # A limit, the callback or a clear fault has ended the run.


class Patience(NamedTuple):
    """How long a solver may go without progress."""

    #: So many iterations in a row with a negligible decrease are a stall.
    stall: float
    #: Until a stall is this long, a large predicted reduction earns iterations rather than probes.
    wait: float
    #: After so many iterations with no progress of any kind, the solver is stuck.
    idle: int
    #: A solver that is stuck is restarted at most this often.
    retries: float = math.inf


class Pause(NamedTuple):
    """What the iterations have shown."""

    event: Event
    #: That of a halt, or else the one to report if the run can get no further.
    cause: Cause = Cause.ROUNDING
    nit: int = 0
    #: The length of the present stall.
    stalled: int = 0
    #: The restarts that may not have lowered f; and of those, the ones after the solver was stuck.
    restarts: int = 0
    retries: int = 0
    #: The value of `nit` when the solver was last stuck.
    last_stuck: int = -1
    #: The values of f had shown more noise than rounding when the solver got stuck.
    was_noisy: bool = False
    #: Past the default `gtol`, doubling the iterations has not halved the gradient.
    is_stagnant: bool = False
    patience: Patience = Patience(1, 0, 1)
    #: The height of the last jump in f that the run has got past.
    jump: float = 0.0


class Assessment(NamedTuple):
    """What is known at a point before any measurement."""

    point: Point
    optimality: float = math.nan
    gradient_error: float = 0.0
    #: None without constraints.
    feasibility: Feasibility | None = None
    gap: float = math.inf
    #: The decrease that the options call negligible, and the least that the values can show.
    tolerance: float = 0.0
    noise: float = 0.0
    has_value: bool = True
    #: The values of f have shown more noise than rounding.
    is_noisy: bool = False
    #: They did so by less than the tolerance, as those of an inner solver do between its jumps.
    was_slightly_noisy: bool = False
    #: The reduction that the solver's own model predicts, if it has one.
    predicted: float | None = None
    #: The solver steps by a Hessian, which can show a saddle.
    has_hessian: bool = False
    #: The gradient of f is differenced; and that, or a constraint's, may be by forward differences.
    is_differenced: bool = False
    has_forward_differences: bool = False
    has_cancellation: bool = False
    has_regularizer: bool = False
    has_active_constraints: bool = False
    trusts_L: bool = False
    #: `optimality` is small only because the whole set is narrower than `gtol`.
    is_cramped: bool = False
    #: The model comes from the terms of a sum, so it knows the units even at x0.
    has_terms: bool = False

    @property
    def allowed(self) -> float:
        """The largest decrease that a successful run may leave."""
        return max(self.tolerance, self.noise)

    @property
    def infeasibility(self) -> float:
        return 0.0 if self.feasibility is None else self.feasibility.infeasibility


class Measure(IntEnum):
    """What can be found out about a point. Each is the index of its record in `Evidence`."""

    secants = 2  # The reduction that the last steps predict. It takes no call.
    repeat = auto()  # Whether a second call at x gives the same value.
    central = auto()  # The gradient, by central differences.
    prox_error = auto()  # Whether an iterative prox errs by more than is allowed.
    probe = auto()  # The reduction along conjugate directions.
    noise = auto()  # Why values and gradient disagreed, by a table of values.
    jump = auto()  # Whether they did so because f jumps.
    ray = auto()  # How far f falls beyond a lower point.
    prox = auto()  # Whether the prox agrees with its regulariser, and with the zeros of x.
    saddle = auto()  # Whether f falls where the user's Hessian has negative curvature.
    flat = auto()  # Whether f falls where the slope is 0, as on a plateau.
    least_violation = auto()  # How nearly the constraints can be met.


class Finding(NamedTuple):
    """The record of most measurements. Empty fields mean that nothing was found."""

    #: A point from which the run should go on.
    lower: Point | None = None
    fault: Cause | None = None
    #: A point that takes the place of the one that was measured.
    better: Point | None = None
    #: A noise level above the one that was known.
    noise: float = 0.0
    #: The height of a jump in f.
    jump: float = 0.0
    #: The variables on which f was seen not to depend.
    flat: tuple[int, ...] = ()


class SecantEstimate(NamedTuple):
    curvature: Secants
    #: The reduction that this curvature predicts.
    reduction: float
    #: The largest ratio of an entry of the gradient to the largest that the entry has been.
    slope_ratio: float
    #: The Newton decrement, if the secant equation has confirmed a Hessian; otherwise inf.
    decrement: float = math.inf
    #: By this curvature, f is what is left of far larger terms. They form a narrow valley, along
    #: which each step gains little, so the tolerance should be tighter than it still is.
    is_in_a_valley: bool = False
    #: The largest entry of the gradient, over the largest that any entry has been.
    overall_slope_ratio: float = 1.0
    #: The same entry, over the largest at x0.
    slope_growth: float = 0.0


class Probed(NamedTuple):
    #: With the pairs that the probes added.
    curvature: Secants
    #: The reduction that this curvature predicts, or inf if the lines could not tell.
    reduction: float
    lower: Point | None = None
    #: The end of each line.
    trials: tuple[Point, ...] = ()
    #: A step along which values and gradient disagreed; and whether the mean value theorem failed.
    disputed: Vector | None = None
    is_contradicted: bool = False
    #: f is not finite, or has a penalty value, nearer than the tolerance allows.
    is_blocked: bool = False
    #: It is so at some trial, however far away.
    has_met_an_edge: bool = False
    #: The values show more noise than rounding; and differences at the probes found more of it.
    is_noisy: bool = False
    found_noise: bool = False


class Evidence(NamedTuple):
    """A record is None until its measurement has been made."""

    pause: Pause
    at: Assessment
    secants: SecantEstimate | None = None
    repeat: Finding | None = None
    central: Finding | None = None
    prox_error: Finding | None = None
    probe: Probed | None = None
    noise: Finding | None = None
    jump: Finding | None = None
    ray: Finding | None = None
    prox: Finding | None = None
    saddle: Finding | None = None
    flat: Finding | None = None
    least_violation: Finding | None = None
