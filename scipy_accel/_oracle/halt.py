"""Why a run ends, and the exception that carries the reason up to the driver."""

from enum import Enum, auto


class Reason(Enum):
    # What a run reports to the verdict.
    FLAT = auto()
    STALLED = auto()
    NO_STEP = auto()
    # How it ends.
    GTOL = auto()
    FTOL = auto()
    GAP = auto()
    KKT = auto()
    FLOOR = auto()
    MAXITER = auto()
    MAXFUN = auto()
    MAXTIME = auto()
    CALLBACK = auto()
    BAD_START = auto()
    BLOCKED = auto()
    CONTRADICTION = auto()
    DIVERGED = auto()
    INFEASIBLE = auto()
    KKT_STALLED = auto()
    ROUNDING = auto()
    SEARCH_FAILED = auto()
    UNBOUNDED = auto()


LIMITS = (Reason.MAXITER, Reason.MAXFUN, Reason.MAXTIME)


class Halt(Exception):
    """The run cannot take another step."""

    def __init__(self, reason: Reason) -> None:
        self.reason = reason
