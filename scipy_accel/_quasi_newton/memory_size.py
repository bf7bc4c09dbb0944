"""How many curvature pairs to keep, and in which form."""

import os
from contextlib import suppress
from pathlib import Path

import numpy as np

from .dense_memory import DenseMemory
from .limited_memory import LimitedMemory, storage_type
from .memory import Memory

DENSE_UP_TO = 20


def default_pairs(n: int) -> int:
    """Many pairs while passes over them cost less than the interpreter does."""
    return 60 if n <= 500 else 30 if n <= 3000 else 15 if n < 10_000 else 10


def new_memory(n: int, maxcor: int | None) -> Memory:
    m = default_pairs(n) if maxcor is None else maxcor
    needed = 2 * m * n * np.dtype(storage_type(n)).itemsize + 8 * m * m
    if needed > 1e8 and needed > (available := _installed_memory()):
        raise MemoryError(
            f"maxcor={m} needs {needed / 2**30:,.1f} GiB for {n} variables, but this machine "
            f"has {available / 2**30:,.1f} GiB. Lower `maxcor`."
        )
    return DenseMemory(n) if n <= min(m, DENSE_UP_TO) else LimitedMemory(n, m)


def _installed_memory() -> float:
    """In bytes. Linux grants any allocation and kills the process later, so we ask first."""
    size = float("inf")
    with suppress(AttributeError, OSError, ValueError):
        size = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(OSError, ValueError):
        size = min(size, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return size
