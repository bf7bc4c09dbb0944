"""The options `workers` and `blas_threads`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .._differences.objective import Map
from .._threads import limited
from .._warn import warn
from .pool import Pool


@contextmanager
def blas_threads(limit: int | None) -> Iterator[None]:
    with limited(limit) as hindrance:
        if hindrance:
            warn(f"blas_threads={limit} has no effect, since {hindrance}")
        yield


@contextmanager
def parallel_map(workers: Any, sent: Any, is_lazy: bool = False) -> Iterator[Map | None]:
    """None for one process. `sent` holds the user's functions that other processes would need.

    A lazy map gives each result as soon as it is there.
    """
    if callable(workers) or workers is None or workers == 1:
        yield workers if callable(workers) else None
        return
    pool, has_failed = Pool(int(workers)), True
    try:
        pool.start(sent)
        yield pool.imap if is_lazy else pool.map
        has_failed = False
    finally:
        pool.close(at_once=has_failed)
