"""Whether the user's functions still give the values in the file."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import EPS
from .._oracle.noise import BOUND, SINGLE, Noise
from .._oracle.user_code import Unary
from .calls import Calls
from .connection import refusal
from .encoding import Encoded, decode, encode, parts_of

# A constant that names no source is empirical, and is checked by tests/checkpoint.

#: Another machine may change a value by this fraction of the range of those in the run.
ACROSS_MACHINES = 1e-8
#: A value that differs is taken so many more times. It may be off by so many times their range.
REPEATS, RANGES = 4, 8.0
#: A file belongs to another problem if so many calls in a row differ. One alone may be an outlier.
IN_A_ROW = 4


class Verifier:
    def __init__(self, path: Path, calls: Calls, has_gradient: bool, noise: Noise) -> None:
        self._path, self._calls, self._has_gradient, self._noise = path, calls, has_gradient, noise

    def has_changed(self, functions: Mapping[str, Unary]) -> bool:
        """Repeat the first call of `fun`, and then the last of each function.

        That also refills any cache of the user's in the order in which it was filled.
        """
        ends = []
        for name in functions:
            first, last = (self._calls.ids(name, order, IN_A_ROW) for order in ("ASC", "DESC"))
            ends += [(last, first[0], name)] if last else []
            ends += [(first, last[0], name)] if name == "fun" and len(first) > 1 else []
        has_changed = False
        for chosen, other, name in sorted(ends):
            parts = (self._changed_part(name, functions[name], each, other) for each in chosen)
            part = next(parts)
            is_value = part == 0 and name.rpartition(".")[2] == "fun"
            if is_value and len(chosen) > 1 and all(each == 0 for each in parts):
                raise refusal(self._path, f"belongs to another problem: `{name}` gave other values")
            has_changed |= part is not None
        return has_changed

    def _changed_part(self, name: str, function: Unary, chosen: int, other: int) -> int | None:
        row, is_fun = self._calls[chosen], name == "fun"
        ours, theirs = parts_of(row.returned), parts_of(self._calls[other].returned)
        pairs = [(a, b) for a, b in zip(ours, theirs, strict=False) if a is not None is not b]
        scales = [max(size_of(a), size_of(b)) for a, b in pairs]
        # A constant in f would inflate its size, so its change over the run limits the scale.
        if is_fun and pairs[0][0].shape == pairs[0][1].shape:
            change = size_of(pairs[0][0] * 1.0 - pairs[0][1])
            scales[0] = min(scales[0], change, max(size_of(ours[0]), 1.0))

        def call() -> Encoded:
            return encode(function(decode(row.given)), is_fun and self._has_gradient)

        noise = self._noise(size_of(ours[0])) * is_fun
        return first_changed_part(row.returned, call, scales, noise)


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
