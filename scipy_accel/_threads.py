"""Limits on BLAS threads that overlapping runs can share."""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

#: BLAS works on smaller matrices in one thread by itself.
UNTHREADED_UP_TO = 60

_lock = threading.Lock()
_limits: list[int] = []
#: By file: whether a library has one setting for the whole process, not one for each thread.
_is_process_wide: dict[str, bool] = {}
#: By file, those of them that are limited now, and their setting before any run.
_limited: dict[str, tuple[Any, int]] = {}


def blas_threads(limit: int | None) -> AbstractContextManager[None]:
    """The lowest limit holds, the user's own included, and the last run restores the setting."""
    return nullcontext() if limit is None else _at_most(limit, _loaded_blas())


def unthreaded(n: int) -> AbstractContextManager[None]:
    """For the solver's own work on matrices with n columns. The user's code must stay outside.

    Factorisations of a few hundred rows wake the thread pool, gain nothing by it, and take 40 times
    longer if the machine is busy.
    """
    return _at_most(1, _our_blas()) if n > UNTHREADED_UP_TO else nullcontext()


def _loaded_blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


#: The search takes milliseconds, and NumPy's and SciPy's libraries are loaded from the start.
_our_blas = cache(_loaded_blas)


@contextmanager
def _at_most(limit: int, blas: Any) -> Iterator[None]:
    own = []
    with _lock:
        _limits.append(limit)
    try:
        with _lock:
            for library in blas.lib_controllers:
                if limit < (before := library.num_threads or 0):
                    _set(blas, library, limit)
                    if library.filepath not in _is_process_wide:
                        _is_process_wide[library.filepath] = _in_another_thread(library) == limit
                    if _is_process_wide[library.filepath]:
                        _limited.setdefault(library.filepath, (library, before))
                    else:
                        own.append((library, before))
        yield
    finally:
        with _lock:
            _limits.remove(limit)
            for library, before in own:
                _set(blas, library, before)
            for library, before in _limited.values():
                _set(blas, library, min([before, *_limits]))
            if not _limits:
                _limited.clear()


def _set(blas: Any, library: Any, count: int) -> None:
    library.set_num_threads(count)
    # From threadpoolctl 3.8 on, other threads are now ignored until this one leaves such a block.
    with blas.limit(limits=None):
        pass


def _in_another_thread(library: Any) -> Any:
    with ThreadPoolExecutor(1) as other:
        return other.submit(library.get_num_threads).result()
