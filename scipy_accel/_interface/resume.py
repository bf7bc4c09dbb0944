"""A run with a `checkpoint`."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from scipy.optimize import OptimizeResult

from .._arguments.call import Call
from .._arguments.warm_start import WarmStart
from .._checkpoint.connection import Refusal
from .._checkpoint.file import for_writing
from .._checkpoint.iterates import Iterates
from .._checkpoint.journal import Diverged, Journal
from .._oracle.user_code import recording
from .._warn import warn

#: The status of a run that neither converged nor reached a limit.
FAILURE = 2


def resumed(
    path: Path, parse: Callable[[], Call], solve: Callable[[Call], OptimizeResult]
) -> OptimizeResult:
    """`parse` checks the arguments, and `solve` runs them."""
    with for_writing(path) as file, recording(journal := Journal(file, warn)):
        if not file.has_locks:
            warn(
                f"The file system of the `checkpoint` {str(path)!r} has no locks. The run goes on, "
                "but nothing keeps a second one from damaging the file."
            )
        try:
            call = parse()
            journal.check_problem(call.x0, *call.box.hull(call.x0.size))
            iterates = Iterates(file, call.x0.size, call.rules.ctol)
            try:
                return _from_the_file(call, journal, iterates, solve)
            except Diverged:
                warn(
                    f"The path in the `checkpoint` {str(path)!r} cannot be retraced, as happens "
                    "with another CPU, release, option or derivative, and with noise. The run goes "
                    "on from its best point, and counts its iterations and calls anew."
                )
            iterates.start_anew(call.x0)
            return _from_the_file(parse(), journal, iterates, solve)
        finally:
            journal.abandon()


def _from_the_file(
    call: Call, journal: Journal, iterates: Iterates, solve: Callable[[Call], OptimizeResult]
) -> OptimizeResult:
    last_call, _, x, pairs = iterates.restart
    if x is not None:
        call.x0, call.warm_start = x, WarmStart(pairs)
    call.iterates = iterates
    journal.begin(last_call, call.returns_gradient)
    try:
        result = solve(call)
    except (TypeError, ValueError) as error:
        if not isinstance(error, Refusal):
            journal.doubt()
        raise
    if result.status == FAILURE:
        journal.doubt()
    return result


def refuse_checkpoint(options: Mapping[str, Any] | None, user: str) -> None:
    if options is not None and options.get("checkpoint") is not None:
        raise ValueError(
            f"`{user}` can make many runs, and a `checkpoint` holds one. "
            "Give each its own file, in a call of `minimize`."
        )
