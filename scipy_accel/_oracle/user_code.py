"""The boundary between the solver and the user's code."""

from collections.abc import Callable
from contextvars import Context, ContextVar, copy_context
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")
#: NumPy 2 keeps its error settings in the context, which is far cheaper to switch than they are.
_SETTINGS_ARE_IN_THE_CONTEXT = np.lib.NumpyVersion(np.__version__) >= "2.0.0"
#: Applies a function to arguments as the caller of `as_solver` would.
_as_caller: ContextVar[Callable[..., Any]] = ContextVar("as_caller")


class _UserStopIteration(Exception):
    """Carries a `StopIteration` through generators, which would make it a `RuntimeError`."""

    def __init__(self, original: StopIteration) -> None:
        self.original = original


def as_user(function: Callable[..., T], args: tuple[Any, ...] = ()) -> Callable[[Any], T]:
    """Wrap `function` to run under the floating-point error settings of `as_solver`'s caller."""
    as_caller = _as_caller.get()

    def call(x: Any) -> T:
        try:
            returned: T = as_caller(function, x, *args) if args else as_caller(function, x)
        except StopIteration as stop:
            raise _UserStopIteration(stop) from None
        return returned

    return call


def as_solver(work: Callable[[], T]) -> T:
    """Run the solver's own code, which checks for overflow itself and must not warn of it."""
    callers = copy_context()
    token = _as_caller.set(
        callers.run if _SETTINGS_ARE_IN_THE_CONTEXT else np.errstate(**np.geterr())(_applied)
    )
    try:
        return _quietly(work)
    except _UserStopIteration as carrier:
        original = carrier.original
    finally:
        _as_caller.reset(token)
        if _SETTINGS_ARE_IN_THE_CONTEXT:
            _adopt(callers)
    raise original


def _quietly(work: Callable[[], T]) -> T:
    with np.errstate(all="ignore"):
        return work()


def _applied(function: Callable[..., Any], *args: Any) -> Any:
    return function(*args)


def _adopt(context: Context) -> None:
    """Keep the context variables that the user's code has set."""
    for variable, value in context.items():
        if variable.get(context) is not value:
            variable.set(value)
