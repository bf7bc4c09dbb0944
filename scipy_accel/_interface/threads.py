"""A limit on BLAS threads that overlapping runs can share."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import threadpool_limits

_lock = threading.Lock()
_limits: list[int] = []
_originals = ExitStack()


@contextmanager
def blas_threads(limit: int | None) -> Iterator[None]:
    """The setting belongs to the process: the lowest limit holds, and the last run restores it."""
    if limit is None:
        yield
        return
    with _lock:
        _limits.append(limit)
        _apply()
    try:
        yield
    finally:
        with _lock:
            _limits.remove(limit)
            _apply()


def _apply() -> None:
    _originals.close()
    if _limits:
        _originals.enter_context(threadpool_limits(min(_limits), user_api="blas"))
