"""Why a run ends, and the exceptions that carry the cause up to the driver."""

from enum import IntEnum, auto


class Cause(IntEnum):  # Unlike an Enum, an IntEnum is hashed without a Python call.
    GTOL = auto()
    FTOL = auto()
    GAP = auto()
    NOISE = auto()
    PROX_ERROR = auto()
    MAXITER = auto()
    MAXFUN = auto()
    MAXTIME = auto()
    CALLBACK = auto()
    BAD_START = auto()
    BAD_PROJECTION = auto()
    BAD_PROX = auto()
    BAD_HESSIAN = auto()
    BLOCKED = auto()
    CONTRADICTION = auto()
    DIVERGED = auto()
    INFEASIBLE = auto()
    JUMP = auto()
    ROUNDING = auto()
    SEARCH_FAILED = auto()
    UNBOUNDED = auto()
    #: An inner solve has had its share of the iterations.
    INNER_LIMIT = auto()
    #: Constraints that were taken to be inactive, or linear, are not. Another solver must go on.
    HANDOVER = auto()


LIMITS = (Cause.MAXITER, Cause.MAXFUN, Cause.MAXTIME)


class Halt(Exception):
    """The run must end."""

    def __init__(self, cause: Cause) -> None:
        self.cause = cause


class NoStep(Halt):
    """The method finds no lower point. The cause counts only if no measurement finds a better."""

    def __init__(self, cause: Cause = Cause.ROUNDING) -> None:
        self.cause = cause
