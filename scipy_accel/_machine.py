"""What the machine can hold."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

#: In bytes. Below this the machine is not asked.
ALWAYS_FITS = 1e8
CGROUPS = "/sys/fs/cgroup"


def require_memory(needed: float, what: str, cure: str) -> None:
    """Linux grants any allocation and kills the process later, so we ask first."""
    if needed > ALWAYS_FITS and needed > (available := _installed_memory()):
        raise MemoryError(
            f"{what} needs {needed / 2**30:,.1f} GiB, but this machine or job has "
            f"{available / 2**30:,.1f} GiB. {cure}"
        )


def _installed_memory() -> float:
    size = float("inf")
    with suppress(AttributeError, OSError, ValueError):
        size = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for path in _limit_files():
        with suppress(OSError, ValueError):
            size = min(size, int(path.read_text(encoding="ascii")))
    return size


def _limit_files() -> Iterator[Path]:
    """Those of this process's control groups and of all above them. Slurm limits a job in one."""
    yield Path(CGROUPS, "memory.max")
    with suppress(OSError, ValueError):
        for line in Path("/proc/self/cgroup").read_text(encoding="utf-8").splitlines():
            _, controllers, name = line.split(":", 2)
            group = Path(name.lstrip("/"))
            for each in group, *group.parents:
                if not controllers:
                    yield Path(CGROUPS, each, "memory.max")
                elif "memory" in controllers.split(","):  # That is version 1.
                    yield Path(CGROUPS, "memory", each, "memory.limit_in_bytes")
