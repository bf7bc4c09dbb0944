"""How many curvature pairs to keep, and in which form."""

import os
from contextlib import suppress
from pathlib import Path

from .dense_memory import DenseMemory
from .limited_memory import SINGLE_FROM, LimitedMemory
from .memory import Memory

#: Beyond this a factorisation an iteration costs more than limited memory, and saves few calls.
DENSE_UP_TO = 20
#: In bytes. Below this the machine is not asked.
ALWAYS_FITS = 1e8


def default_pairs(n: int) -> int:
    """Many pairs while passes over them cost less than the interpreter does."""
    return 60 if n <= 500 else 30 if n <= 3000 else 15 if n < 10_000 else 10


def new_memory(n: int, maxcor: int | None) -> Memory:
    m = default_pairs(n) if maxcor is None else maxcor
    return DenseMemory(n) if n <= min(m, DENSE_UP_TO) else LimitedMemory(n, m)


def check_memory(n: int, maxcor: int | None) -> None:
    """Refuse pairs that this machine cannot hold."""
    m = default_pairs(n) if maxcor is None else maxcor
    needed = 2 * m * n * (4 if n >= SINGLE_FROM else 8) + 8 * m * m
    if needed > ALWAYS_FITS and needed > (available := _installed_memory()):
        raise MemoryError(
            f"maxcor={m} needs {needed / 2**30:,.1f} GiB for {n} variables, but this machine "
            f"has {available / 2**30:,.1f} GiB. Lower `maxcor`."
        )


def _installed_memory() -> float:
    """In bytes. Linux grants any allocation and kills the process later, so we ask first."""
    size = float("inf")
    with suppress(AttributeError, OSError, ValueError):
        size = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(OSError, ValueError):
        size = min(size, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return size
