"""The boundary between the solver and the user's code."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import Context, ContextVar, copy_context
from functools import partial
from typing import Any, Protocol, TypeVar

import numpy as np

from .noise import Noise

T = TypeVar("T")
Unary = Callable[[Any], Any]
#: NumPy 2 keeps its error settings in the context, which is far cheaper to switch than they are.
_SETTINGS_ARE_IN_THE_CONTEXT = np.lib.NumpyVersion(np.__version__) >= "2.0.0"
#: What libraries raise at extreme arguments, where NumPy would give NaN or inf.
NUMERICAL_ERRORS = np.linalg.LinAlgError, ArithmeticError
#: Applies a function to arguments as the caller of `as_solver` would.
_as_caller: ContextVar[Callable[..., Any]] = ContextVar("as_caller")
#: Where the solver has a thread of its own: runs a job in the caller's thread.
in_callers_thread: ContextVar[Callable[[Callable[[], Any]], Any]] = ContextVar("in_callers_thread")


class Recorder(Protocol):
    """Stands between the solver and the user's functions, for a checkpoint."""

    #: The objective's.
    noise: Noise

    def wrap(self, name: str, function: Unary, bare: Unary) -> Unary:
        """`bare` is the same function, for a caller that is already on the user's side."""

    def mapped(
        self, name: str, evaluate: Callable[[list[Any]], Iterable[Any]], points: list[Any]
    ) -> list[Any]: ...

    def clock(self) -> float: ...

    def stop(self) -> None: ...


recorder: ContextVar[Recorder | None] = ContextVar("recorder", default=None)


@contextmanager
def recording(by: Recorder | None) -> Iterator[None]:
    token = recorder.set(by)
    try:
        yield
    finally:
        recorder.reset(token)


def clock() -> float:
    """The time by which `maxtime` is judged. It stands still while a checkpoint is replayed."""
    return time.perf_counter() if (active := recorder.get()) is None else active.clock()


class _UserStopIteration(Exception):
    """Carries a `StopIteration` through generators, which would make it a `RuntimeError`."""

    def __init__(self, original: StopIteration) -> None:
        self.original = original


def as_user(
    function: Callable[..., T],
    args: tuple[Any, ...] = (),
    is_objective: bool = False,
    name: str = "",
    excuse: Callable[[Any], T] | None = None,
) -> Callable[[Any], T]:
    """Wrap `function` to run in the thread, and under the error settings, of the user.

    A batch's objective finds its own way to that thread, together with the other runs'.
    A checkpoint logs the calls of a function that has a `name`. `excuse` is called while a
    numerical error is handled, and gives a value in its place or raises it again.
    """
    as_caller, send = _as_caller.get(), in_callers_thread.get(None)
    if send is not None and not is_objective:
        as_caller = partial(_sent, send)

    def call(x: Any) -> T:
        try:
            returned: T = as_caller(function, x, *args) if args else as_caller(function, x)
        except StopIteration as stop:
            raise _UserStopIteration(stop) from None
        except NUMERICAL_ERRORS:
            if excuse is None:
                raise
            return excuse(x)
        return returned

    if name and (active := recorder.get()):
        return active.wrap(name, call, lambda x: function(x, *args))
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


def _sent(send: Callable[..., Any], function: Callable[..., Any], *args: Any) -> Any:
    return send(partial(function, *args))


def _applied(function: Callable[..., Any], *args: Any) -> Any:
    return function(*args)


def _adopt(context: Context) -> None:
    """Keep the context variables that the user's code has set."""
    for variable, value in context.items():
        if variable.get(context) is not value:
            variable.set(value)
