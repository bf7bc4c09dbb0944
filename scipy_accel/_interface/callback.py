"""Both styles of SciPy's callback."""

import inspect
from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from .._oracle.halt import Halt, Reason
from .._oracle.point import Point
from .._oracle.user_code import as_user

Callback = Callable[[Point, dict[str, float]], None]


def wrap_callback(callback: Callable[..., Any]) -> Callback:
    """Return a function of the iterate and of further fields for `intermediate_result`."""
    if not callable(callback):
        raise TypeError(f"`callback` must be callable, not {type(callback).__name__}.")
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except (TypeError, ValueError):  # some built-in functions have no signature
        wants_result = False

    @as_user
    def stops(argument: Any) -> bool:
        try:
            callback(intermediate_result=argument) if wants_result else callback(argument)
        except StopIteration:
            return True
        return False

    def call(point: Point, fields: dict[str, float]) -> None:
        x = point.x.copy()
        if stops(OptimizeResult(x=x, fun=point.f, **fields) if wants_result else x):
            raise Halt(Reason.CALLBACK)

    return call
