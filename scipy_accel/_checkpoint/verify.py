"""Whether the user's functions still give the values in the file."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import EPS
from .._oracle.noise import BOUND, SINGLE
from .encoding import Encoded, parts_of

# A constant that names no source is empirical, and is checked by tests/checkpoint.

#: Another machine may change a value by this fraction of the range of those in the run.
ACROSS_MACHINES = 1e-8
#: A value that differs is taken so many more times. It may be off by so many times their range.
REPEATS, RANGES = 4, 8.0


def first_changed_part(
    logged: Encoded, call: Callable[[], Encoded], scales: list[float], noise: float
) -> int | None:
    """The index of a returned array that differs beyond its noise; `noise` is the first one's."""
    samples = [parts_of(call())]
    for k, old in enumerate(parts_of(logged)[: len(samples[0])]):
        new = samples[0][k]
        if old is None or new is None:
            continue
        if old.size != new.size:
            return k
        is_single = any(a.dtype.kind == "f" and a.dtype.itemsize < 8 for a in (old, new))
        allowed = (SINGLE if is_single else EPS) ** BOUND * size_of(old) + (0.0 if k else noise)
        allowed += ACROSS_MACHINES * scales[k] if k < len(scales) else 0.0
        if _distance(old, new) <= allowed:
            continue
        samples += [parts_of(call()) for _ in range(1 + REPEATS - len(samples))]
        level = max(_distance(new, each[k]) for each in samples)
        if not _distance(old, new) <= allowed + RANGES * level:
            return k
    return None


def size_of(a: Any) -> float:
    return float(np.max(abs(a * 1.0), where=np.isfinite(a), initial=0.0))


def _distance(a: Any, b: Any) -> float:
    if b is None or a.size != b.size:
        return np.inf
    a, b = np.ravel(a) * 1.0, np.ravel(b) * 1.0
    is_same = (a == b) | (np.isnan(a) & np.isnan(b))
    return float(np.max(np.nan_to_num(abs(a - b), nan=np.inf), where=~is_same, initial=0.0))
