"""The options `workers` and `blas_threads`."""

import multiprocessing
import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing.reduction import ForkingPickler
from typing import Any

from .._differences.objective import Map
from .._threads import limited
from .._warn import warn


@contextmanager
def blas_threads(limit: int | None) -> Iterator[None]:
    with limited(limit) as holds:
        if not holds:
            warn(
                f"blas_threads={limit} has no effect, since another thread has set a limit by "
                "threadpoolctl and still controls it. Set the limit in that thread."
            )
        yield


@contextmanager
def parallel_map(workers: Any, sent: Any, is_lazy: bool = False) -> Iterator[Map | None]:
    """None for one process. `sent` holds the user's functions that other processes would need.

    A lazy map gives each result as soon as it is there.
    """
    if callable(workers) or workers is None or workers == 1:
        yield workers if callable(workers) else None
        return
    try:
        ForkingPickler.dumps(sent)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise ValueError(
            f"workers={workers} sends your functions and `args` to other processes, but they "
            f"cannot be pickled: {error}. Define the functions at the top level of a module, or "
            "give `workers` the `map` of a ThreadPoolExecutor."
        ) from error
    with multiprocessing.Pool(None if workers == -1 else int(workers)) as pool:
        yield pool.imap if is_lazy else pool.map
