"""Constraints lower ≤ c(x) ≤ upper, in blocks of rows."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import EPS, Vector, as_array, max_norm, real_array
from .._oracle.differences import Differences
from .._oracle.domain import Domain
from .._oracle.noise import Noise


class Block:
    """Linear rows `matrix @ x + offset`."""

    def __init__(self, matrix: Any, lower: Vector, upper: Vector, keep_feasible: bool) -> None:
        #: None where the rows are not linear.
        self.matrix = matrix
        self.offset: Vector | float = 0.0
        self.lower, self.upper = lower, upper
        self.keep_feasible = keep_feasible

    def values(self, x: Vector) -> Vector:
        values: Vector = self.matrix @ x
        return values

    def jacobian(self, x: Vector, values: Vector) -> Any:
        return self.matrix


class FunctionBlock(Block):
    """Rows that a function computes.

    SLSQP's users write linear constraints as functions too. So a function that is linear at a few
    probes is taken to be linear, for as long as each value that it returns agrees.
    """

    def __init__(
        self,
        name: str,
        fun: Callable[[Any], Any],
        jac: Callable[[Any], Any] | Differences,
        size: int,
        block: Block,
    ) -> None:
        super().__init__(None, block.lower, block.upper, block.keep_feasible)
        self._name, self._fun, self._jac, self._size = name, fun, jac, size

    def values(self, x: Vector) -> Vector:
        values = real_array(self._fun(x.copy()), self._name).ravel()
        if values.size != self._size:
            raise ValueError(f"`{self._name}` returned {values.size} values, not {self._size}.")
        if self.matrix is not None and not self._fits(x, values):
            self.matrix = None
        return values

    def jacobian(self, x: Vector, values: Vector) -> Any:
        if self.matrix is not None:
            return self.matrix
        if isinstance(self._jac, Differences):
            return self._jac.derivative(self._probe, x, values, Noise()).T
        returned, shape = self._jac(x.copy()), (self._size, x.size)
        if sparse.issparse(returned):
            matrix = sparse.csr_array(returned, dtype=float, copy=True)
        else:
            matrix = real_array(returned, f"{self._name} jac")
            if 1 in shape and matrix.size == self._size * x.size:
                matrix = matrix.reshape(shape)
        if matrix.shape != shape:
            raise ValueError(
                f"The Jacobian of `{self._name}` must have shape {shape}, not {matrix.shape}."
            )
        return matrix

    def test_linearity(self, x: Vector, domain: Domain) -> None:
        """Set `matrix` if the function is linear near x."""
        reach = max_norm(x) or 1.0
        moves = np.random.default_rng(0).uniform(-1e-2, 1e-2, (2, x.size)) * reach
        a, b = (domain.project(x + move) for move in moves)
        at_x, at_a, at_b = self.values(x), self.values(a), self.values(b)
        bend = self.values(domain.between(a, b, 0.5)) - (at_a + at_b) / 2
        if not np.all(np.abs(bend) <= 1e-9 * np.abs(at_a - at_b) + 8 * EPS * np.abs(at_x)):
            return
        if isinstance(self._jac, Differences):  # long steps are exact on a linear function
            long_steps = Differences(domain, x.size, "3-point", absolute=np.array([reach]))
            self.matrix = long_steps.derivative(self._probe, x, at_x, Noise()).T
        else:
            self.matrix = self.jacobian(x, at_x)
        self.offset = at_x - self.matrix @ x
        self._magnitudes, self._first_terms = abs(self.matrix), abs(self.matrix) @ np.abs(x)
        if not (self._fits(a, at_a) and self._fits(b, at_b)):
            self.matrix = None

    def _fits(self, x: Vector, values: Vector) -> bool:
        terms = self._magnitudes @ np.abs(x) + self._first_terms + np.abs(self.offset)
        return bool(np.all(np.abs(self.matrix @ x + self.offset - values) <= 1e-11 * terms))

    def _probe(self, points: Iterable[Any], count: int) -> Any:
        return np.array([as_array(self._fun(point)).flatten() for point in points])


class Constraints:
    """All rows, in the order in which the user gave them."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks = blocks
        self.lower = np.concatenate([block.lower for block in blocks])
        self.upper = np.concatenate([block.upper for block in blocks])
        ends = list(accumulate(block.lower.size for block in blocks))
        self._rows = [slice(a, b) for a, b in zip([0, *ends[:-1]], ends, strict=True)]
        self._pieces: list[Any] = []
        self._jacobian: Jacobian | None = None

    @property
    def linear(self) -> bool:
        return all(block.matrix is not None for block in self.blocks)

    def values(self, x: Vector) -> Vector:
        return np.concatenate([block.values(x) for block in self.blocks])

    def jacobian(self, x: Vector, values: Vector) -> "Jacobian":
        """The same object for as long as the rows are linear."""
        pieces = [b.jacobian(x, values[r]) for b, r in zip(self.blocks, self._rows, strict=True)]
        if self._jacobian is None or any(
            a is not b for a, b in zip(pieces, self._pieces, strict=True)
        ):
            self._pieces, self._jacobian = pieces, Jacobian(pieces)
        return self._jacobian

    def violation(self, values: Vector) -> Vector:
        """How far each value lies above (positive) or below (negative) its limits."""
        excess: Vector = values - np.minimum(np.maximum(values, self.lower), self.upper)
        return excess


class Jacobian:
    """The blocks stacked: sparse if any of them is."""

    def __init__(self, pieces: Sequence[Any]) -> None:
        if any(sparse.issparse(piece) for piece in pieces):
            self.matrix = sparse.csr_array(sparse.vstack([sparse.csr_array(p) for p in pieces]))
        else:
            self.matrix = pieces[0] if len(pieces) == 1 else np.vstack(pieces)
        self._transposed = self.matrix.T

    def combine(self, weights: Vector) -> Vector:
        """The weighted sum of the rows' gradients."""
        combination: Vector = self._transposed @ weights
        return combination

    @cached_property
    def row_norms(self) -> Vector:
        norms: Vector = np.sqrt((self.matrix * self.matrix) @ np.ones(self.matrix.shape[1]))
        return norms
