"""Limits on BLAS threads that overlapping runs can share."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from ._sizes import UNTHREADED_MATRIX_UP_TO

UNSEEN = (
    "threadpoolctl finds no BLAS that it can control. For Apple's Accelerate, set "
    "VECLIB_MAXIMUM_THREADS before Python starts."
)
OVERRULED = (
    "another thread has set a limit by threadpoolctl and still controls it. "
    "Set the limit in that thread."
)

_lock = threading.Lock()
#: The limits in force, each with the thread that asked for it.
_limits: list[tuple[int, int]] = []
#: By file, each library that they have lowered, with its setting before any of them.
_lowered: dict[str, tuple[Any, int]] = {}


def limited(limit: int | None) -> AbstractContextManager[str]:
    """The lowest limit holds, the user's own included, and the last run restores the setting.

    It yields the reason if the limit has not taken hold.
    """
    return nullcontext("") if limit is None else _at_most(limit, _loaded_blas())


def unthreaded(n: int) -> AbstractContextManager[Any]:
    """For the solver's own work on matrices with n columns. The user's code must stay outside.

    Factorisations of a few hundred rows wake the thread pool, gain nothing by it, and take 40 times
    longer if the machine is busy.
    """
    return _at_most(1, _our_blas()) if n > UNTHREADED_MATRIX_UP_TO else nullcontext()


def _loaded_blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


#: The search takes milliseconds, and NumPy's and SciPy's libraries are loaded from the start.
_our_blas = cache(_loaded_blas)


@contextmanager
def _at_most(limit: int, blas: Any) -> Iterator[str]:
    entry = limit, threading.get_ident()
    with _lock:
        _limits.append(entry)
    try:
        with _lock:
            for library in blas.lib_controllers:
                if limit < (before := library.num_threads or 0):
                    _lowered.setdefault(library.filepath, (library, before))
                    _set(blas, library, limit)
            counts = [library.num_threads or 0 for library in blas.lib_controllers]
        yield UNSEEN if not counts else OVERRULED if max(counts) > limit else ""
    finally:
        with _lock:
            _limits.remove(entry)
            for library, before in _lowered.values():
                rest = [n for n, thread in _limits if thread == entry[1] or _is_shared(library)]
                _set(blas, library, min([before, *rest]))
            if not _limits:
                _lowered.clear()


def _is_shared(library: Any) -> bool:
    """Whether it has one setting for the process. On OpenMP, each thread may have its own."""
    return getattr(library, "threading_layer", None) == "pthreads"


def _set(blas: Any, library: Any, count: int) -> None:
    library.set_num_threads(count)
    # From threadpoolctl 3.8 on, other threads are now ignored until this one leaves such a block.
    with blas.limit(limits=None):
        pass
