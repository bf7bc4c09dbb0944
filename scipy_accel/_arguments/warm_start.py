"""The state that one run hands to the next. docs/specialists.md gives the format."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Pairs

VERSION = 1


class WarmStart(NamedTuple):
    pairs: Pairs | None = None
    L: float = math.nan


class _State(dict[str, Any]):
    """A plain dict, but for libraries that store each field of a result as an array."""

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.array("not stored as an array", dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def saved_state(pairs: Pairs, L: float) -> dict[str, Any]:
    """The arrays are shared with `hess_inv`, so this takes no further memory."""
    return _State(version=VERSION, s=pairs[0], y=pairs[1], L=L)


def parse_warm_start(given: Mapping[str, Any] | None, n: int) -> WarmStart:
    """Accept a result, the state within it, or a result of L-BFGS-B."""
    if given is None:
        return WarmStart()
    state = given.get("warm_start", given)
    if hasattr(inverse := state.get("hess_inv"), "sk"):
        state = {"version": VERSION, "s": inverse.sk, "y": inverse.yk, "L": math.nan}
    try:
        version = int(state["version"])
        if version == VERSION:
            s, y = np.asarray(state["s"]), np.asarray(state["y"])
            L = float(state["L"])
    except (KeyError, TypeError, ValueError):
        raise ValueError("`warm_start` must be the result of an earlier run.") from None
    if version != VERSION:
        raise ValueError(
            f"`warm_start` has format version {version}, but this release reads up to {VERSION}."
        )
    if s.shape == y.shape == (0,):  # An empty array takes this shape on a trip through lists.
        s = y = np.empty((0, n))
    if s.ndim != 2 or s.shape != y.shape or not {s.dtype.kind, y.dtype.kind} <= set("fiu"):
        raise ValueError("`warm_start` is damaged: s and y must be real matrices of one shape.")
    if s.shape[1] != n:
        raise ValueError(f"`warm_start` is for {s.shape[1]} variables, but x0 has length {n}.")
    return WarmStart((s, y), L if 0 < L < math.inf else math.nan)
