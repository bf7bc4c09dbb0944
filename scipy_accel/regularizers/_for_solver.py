"""From what a user passes as a regulariser to the solver's view of it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import EPS, Vector, as_array, is_finite, max_norm, real_array
from ._base import Regularizer
from ._term import Term

#: `prox` moves a point that only rounding keeps out of a set by less than this fraction of its
#: size.
ON_THE_EDGE = math.sqrt(EPS)
#: As τ → 0, `prox` projects on where h is finite. A barrier needs a larger τ to stay clear.
SHORT_STEPS = (1e-30, 1e-12, 1e-6, 1.0)


def term_of(regularizer: Any, n: int) -> Term | None:
    """None unless it is one of ours. It raises `ValueError` if that is not for n variables."""
    return regularizer._term(n) if isinstance(regularizer, Regularizer) else None


class UserTerm(Term):
    """Known only by the user's h(x) and prox((x, τ)).

    It is a set's indicator if there is no h, or if its value is a bool that says "inside".
    """

    is_exact = False

    def __init__(self, h: Callable[[Vector], Any] | None, prox: Callable[[Any], Any]) -> None:
        super().__init__()
        self._h, self._prox = h, prox
        self._may_be_a_set = True

    def value(self, x: Vector) -> float:
        if not is_finite(x):
            return math.nan
        value = self._returned(x)
        if isinstance(value, bool):  # A run keeps to the images of `prox`, which may be inexact.
            return 0.0
        if value < math.inf:
            self._may_be_a_set &= value == 0
            return value
        if self._may_be_a_set and max_norm(self.prox(x, 1.0) - x) <= ON_THE_EDGE * max_norm(x):
            return 0.0  # This is an indicator with no allowance for rounding.
        return math.inf

    def prox(self, x: Vector, tau: float) -> Vector:
        image = real_array(self._prox((x.copy(), tau)), "regularizer.prox")
        if image.size != x.size:
            raise ValueError(
                f"`regularizer.prox` must return {x.size} numbers, as x0 has, "
                f"but its result has shape {image.shape}."
            )
        if not np.isfinite(image).all():
            raise ValueError("`regularizer.prox` returned NaN or inf for a finite point.")
        return image.ravel()

    def check_unchanging(self, x0: Vector) -> None:
        x = x0 if x0.any() else np.ones(x0.size)
        before = self._returned(x)
        self.prox(x, 1.0)
        if not np.isclose(self._returned(x), before, rtol=ON_THE_EDGE, atol=0, equal_nan=True):
            raise ValueError(
                "`regularizer` changes when its `prox` is called, so there is no one function to "
                "minimise. For a weight that falls, solve once for each value, with `warm_start`."
            )

    def nearest_finite(self, x: Vector) -> Vector:
        if not is_finite(x):
            return x
        if self._may_be_a_set and isinstance(inside := self._returned(x), bool):
            return x if inside else self.prox(x, 1.0)
        if self(x) < math.inf:
            return x
        for tau in SHORT_STEPS:
            if self(nearest := self.prox(x, tau)) < math.inf:
                break
        return nearest

    def _returned(self, x: Vector) -> bool | float:
        returned = as_array(False if self._h is None else self._h(x.copy()))
        if returned.size != 1 or returned.dtype.kind not in "biuf":
            raise ValueError(f"`regularizer` must return one real number, not {returned!r}.")
        return bool(returned.item()) if returned.dtype.kind == "b" else float(returned.item())
