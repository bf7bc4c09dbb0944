"""What the machine can hold, and when it should use its threads."""

import os
import threading
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

#: In bytes. Below this the machine is not asked.
ALWAYS_FITS = 1e8
#: BLAS works on smaller matrices in one thread by itself.
UNTHREADED_UP_TO = 60


def require_memory(needed: float, what: str, cure: str) -> None:
    """Linux grants any allocation and kills the process later, so we ask first."""
    if needed > ALWAYS_FITS and needed > (available := _installed_memory()):
        raise MemoryError(
            f"{what} needs {needed / 2**30:,.1f} GiB, but this machine has "
            f"{available / 2**30:,.1f} GiB. {cure}"
        )


def _installed_memory() -> float:
    size = float("inf")
    with suppress(AttributeError, OSError, ValueError):
        size = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(OSError, ValueError):
        size = min(size, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return size


class OneThread:
    """Within the block, BLAS has one thread. It may be entered again, and by several runs at once.

    Factorisations of a few hundred rows wake the thread pool, gain nothing by it, and take 40 times
    longer if the machine is busy.
    """

    def __init__(self) -> None:
        self._lock, self._depth = threading.Lock(), 0
        self._limiter: Any = None

    @cached_property
    def _blas(self) -> Any:
        return ThreadpoolController().select(user_api="blas")

    def __enter__(self) -> None:
        with self._lock:
            if not self._depth:
                self._limiter = self._blas.limit(limits=1)
            self._depth += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._depth -= 1
            if not self._depth:
                self._limiter.restore_original_limits()


_ONE_THREAD = OneThread()


def unthreaded(n: int) -> AbstractContextManager[None]:
    """For the solver's own work on matrices with n columns. The user's code must stay outside."""
    return _ONE_THREAD if n > UNTHREADED_UP_TO else nullcontext()
