"""The boundary between the solver and the user's code."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")
_callers_settings: ContextVar[dict[str, Any]] = ContextVar("callers_settings")


class _UserStopIteration(Exception):
    """Carries a `StopIteration` through generators, which would make it a `RuntimeError`."""

    def __init__(self, original: StopIteration) -> None:
        self.original = original


def as_user(function: Callable[..., T], args: tuple[Any, ...] = ()) -> Callable[[Any], T]:
    """Wrap `function` to run under the floating-point error settings of `as_solver`'s caller."""
    in_callers_settings = np.errstate(**_callers_settings.get())(_applied)

    def call(x: Any) -> T:
        try:
            returned: T = in_callers_settings(function, x, args)
        except StopIteration as stop:
            raise _UserStopIteration(stop) from None
        return returned

    return call


def _applied(function: Callable[..., Any], x: Any, args: tuple[Any, ...]) -> Any:
    return function(x, *args)


def as_solver(work: Callable[[], T]) -> T:
    """Run the solver's own code, which checks for overflow itself and must not warn of it."""
    token = _callers_settings.set(dict(np.geterr()))
    try:
        with np.errstate(all="ignore"):
            return work()
    except _UserStopIteration as carrier:
        original = carrier.original
    finally:
        _callers_settings.reset(token)
    raise original
