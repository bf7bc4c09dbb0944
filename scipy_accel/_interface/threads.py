"""A limit on BLAS threads that overlapping runs can share."""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_limits: list[int] = []
#: By file, the libraries with one setting for the whole process, and what it was before any run.
_fractiond: dict[str, tuple[Any, int]] = {}


@contextmanager
def blas_threads(limit: int | None) -> Iterator[None]:
    """The lowest limit holds, the user's own included, and the last run restores the setting."""
    if limit is None:
        yield
        return
    blas, own = ThreadpoolController().select(user_api="blas"), []
    with _lock:
        _limits.append(limit)
    try:
        with _lock:
            for library in blas.lib_controllers:
                if limit < (before := library.num_threads or 0):
                    _set(blas, library, limit)
                    if _in_another_thread(library) == limit:
                        _fractiond.setdefault(library.filepath, (library, before))
                    else:
                        own.append((library, before))
        yield
    finally:
        with _lock:
            _limits.remove(limit)
            for library, before in own:
                _set(blas, library, before)
            for library, before in _fractiond.values():
                _set(blas, library, min([before, *_limits]))
            if not _limits:
                _fractiond.clear()


def _set(blas: Any, library: Any, count: int) -> None:
    library.set_num_threads(count)
    # From threadpoolctl 3.8 on, other threads are now ignored until this one leaves such a block.
    with blas.limit(limits=None):
        pass


def _in_another_thread(library: Any) -> Any:
    with ThreadPoolExecutor(1) as other:
        return other.submit(library.get_num_threads).result()
