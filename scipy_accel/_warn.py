"""Warnings that point at the user's line."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from scipy.optimize import OptimizeWarning

Held = dict[tuple[str, type[Warning]], None]
_held: ContextVar[Held | None] = ContextVar("held", default=None)


def warn(message: str, category: type[Warning] = OptimizeWarning) -> None:
    if (held := _held.get()) is not None:
        held[message, category] = None
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(
        ("scipy_accel.", "scipy.optimize._", "contextlib")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def held_warnings() -> Iterator[Held]:
    """Collect our warnings in place of issuing them."""
    held: Held = {}
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


@contextmanager
def each_warning_once() -> Iterator[None]:
    """Hold back the warnings of many runs, and issue them from this thread at the end."""
    with held_warnings() as held:
        yield
    for message, category in held:
        warn(message, category)
