"""Why a run ends, and the exception that carries the reason up to the driver."""

from enum import IntEnum, auto


class Reason(IntEnum):  # which, unlike an Enum, is hashed without a Python call
    # What a run reports to the termination check.
    SMALL_GRADIENT = auto()
    STALLED = auto()
    NO_STEP = auto()
    # A run on rows that were taken for a set must go on another way.
    NOT_LINEAR = auto()
    # How it ends.
    GTOL = auto()
    FTOL = auto()
    GAP = auto()
    KKT = auto()
    CONSTRAINED_FTOL = auto()
    FLOOR = auto()
    PROX_FLOOR = auto()
    MAXITER = auto()
    MAXFUN = auto()
    MAXTIME = auto()
    CALLBACK = auto()
    BAD_START = auto()
    BAD_PROJECTION = auto()
    BAD_PROX = auto()
    BLOCKED = auto()
    CONTRADICTION = auto()
    DIVERGED = auto()
    INFEASIBLE = auto()
    KKT_STALLED = auto()
    NOT_A_MINIMUM = auto()
    ROUNDING = auto()
    SEARCH_FAILED = auto()
    UNBOUNDED = auto()


LIMITS = (Reason.MAXITER, Reason.MAXFUN, Reason.MAXTIME)


class Halt(Exception):
    """The run cannot take another step."""

    def __init__(self, reason: Reason) -> None:
        self.reason = reason
