"""What the machine can hold."""

import os
from contextlib import suppress
from pathlib import Path

#: In bytes. Below this the machine is not asked.
ALWAYS_FITS = 1e8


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
