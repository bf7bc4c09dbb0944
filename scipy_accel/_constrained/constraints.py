"""Constraints lower ≤ c(x) ≤ upper, in blocks as the user gave them."""

import operator
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, reduce
from itertools import accumulate
from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import EPS, Mask, Matrix, Vector, as_array, real_array
from .._differences.differences import Differences
from .._differences.objective import DifferencedObjective
from .._domain.domain import Domain
from .._oracle.hessian import Hessian
from .._oracle.noise import Noise
from .._oracle.point import Oracle
from ..sets._view import BoxView
from .forward_jacobian import ForwardJacobian

# A constant that names no source is empirical, and is checked by the scoreboard's `rows` tracks.

#: The test of linearity moves each variable by at most this fraction.
PROBED = 1e-2
#: A constraint is straight if its second difference is this fraction of its change, and fits its
#: plane to this fraction of its terms, which leaves room for the errors of a differenced one.
STRAIGHT, FITTING = 1e-9, 1e-9


class Block:
    """Linear constraints `matrix @ x + offset`."""

    is_differenced = False
    #: From x and weights, the Hessian of the constraints' weighted sum, if the user gave it.
    hessian: Callable[[Vector, Vector], Hessian] | None = None

    def __init__(self, matrix: Any, lower: Vector, upper: Vector, keep_feasible: Mask) -> None:
        #: None where the constraints are not linear.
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
    """Constraints that a function computes.

    SLSQP's users write linear constraints as functions too. So a function that is linear at a few
    probes near x0 is taken to be linear, for as long as each value that it returns agrees.
    """

    def __init__(
        self,
        name: str,
        fun: Callable[[Any], Any],
        jac: Callable[[Any], Any] | Differences,
        x0: Vector,
        at_x0: Vector,
        block: Block,
    ) -> None:
        super().__init__(None, block.lower, block.upper, block.keep_feasible)
        self._name, self._fun, self._jac, self._size = name, fun, jac, at_x0.size
        self._x0, self._at_x0 = x0, at_x0
        self.is_differenced = isinstance(jac, Differences)
        #: While this is set, the Jacobian comes from forward differences.
        self.forward: ForwardJacobian | None = None

    def use_forward_differences(self, x0: Vector, box: BoxView) -> None:
        """Unless the user has asked for a scheme, or for steps, of their own."""
        if isinstance(self._jac, Differences) and self._jac.is_default and self.matrix is None:
            self.forward = ForwardJacobian(self.values, x0, box)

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
        if self.forward is not None:
            return self.forward.jacobian(x, values)
        if isinstance(self._jac, Differences):
            return self._differenced(self._jac, x, values)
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

    def _differenced(self, differences: Differences, x: Vector, values: Vector) -> Any:
        slopes = differences.derivative(self._probe, x, values, Noise())
        if differences.pattern is not None:
            return differences.pattern.matrix(slopes)
        return differences.off_kinks(self._probe, x, values, slopes).T

    def test_linearity(self, domain: Domain) -> None:
        """Set `matrix` if the function is linear near x0.

        No variable falls, and none moves by more than a small fraction of itself, or of the least
        other one if it is 0. So the probes stay in any reasonable domain of the function.
        """
        x = self._x0
        sizes = np.where(x != 0, abs(x), abs(x[x != 0]).min(initial=1.0))
        moves = np.random.default_rng(0).uniform(0.5, 1, x.size) * sizes * PROBED
        z = domain.project(x + moves)
        # A variable on its upper bound moves down instead.
        z = domain.project(np.where(z == x, x - moves, z))
        at_x, at_z = self._at_x0, self.values(z)
        change, rounding = abs(at_z - at_x), 8 * EPS * (abs(at_x) + abs(at_z))
        # One more value can save differencing a Jacobian. A given one tests the plane by itself.
        curvature: Any = 0.0
        if self.is_differenced:
            curvature = abs(self.values(domain.between(x, z, 0.5)) - (at_x + at_z) / 2)
        if not (curvature + rounding <= STRAIGHT * change).all():
            return
        matrix = self.jacobian(x, at_x)
        self.matrix, self.offset = matrix, at_x - matrix @ x
        self._magnitudes = abs(matrix)
        if not self._fits(z, at_z):
            self.matrix = None

    def _fits(self, x: Vector, values: Vector) -> bool:
        terms = self._magnitudes @ (abs(x) + abs(self._x0)) + abs(self.offset)
        return bool(np.all(np.abs(self.matrix @ x + self.offset - values) <= FITTING * terms))

    def _probe(self, points: Iterable[Any], count: int) -> Any:
        return np.array([as_array(self._fun(point)).flatten() for point in points])


class Constraints:
    """All constraints, in the order in which the user gave them."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks = blocks
        self.lower = np.concatenate([block.lower for block in blocks])
        self.upper = np.concatenate([block.upper for block in blocks])
        ends = list(accumulate(block.lower.size for block in blocks))
        self._rows = [slice(a, b) for a, b in zip([0, *ends[:-1]], ends, strict=True)]
        self.is_differenced = any(block.is_differenced for block in blocks)
        kept = np.concatenate([block.keep_feasible for block in blocks])
        #: Some constraint has `keep_feasible`. As in SciPy, only on an inequality is that a demand.
        self.wants_keeping = bool(kept.any())
        self.must_be_kept = bool((kept & (self.lower < self.upper)).any())
        #: If such constraints are linear, that is only by the evidence of a few probes.
        self.has_functions = any(isinstance(block, FunctionBlock) for block in blocks)
        self._pieces: list[Any] = []
        self._jacobian: Jacobian | None = None
        self._functions = [block for block in blocks if isinstance(block, FunctionBlock)]
        self._sharing: DifferencedObjective | None = None

    @property
    def shares_probes(self) -> bool:
        return self._sharing is not None

    @property
    def has_forward_differences(self) -> bool:
        return any(block.forward is not None for block in self._functions)

    def may_form_a_set(self, box: BoxView) -> bool:
        """By their number and kind alone."""
        return self.lower.size == 1 or (not box.bounded and bool((self.lower == self.upper).all()))

    def test_linearity(self, domain: Domain) -> None:
        for block in self._functions:
            block.test_linearity(domain)

    def use_forward_differences(self, oracle: Oracle, x0: Vector, box: BoxView) -> None:
        """If f is differenced too, evaluate the constraints at its probes, right after it."""
        for block in self._functions:
            block.use_forward_differences(x0, box)
        rows = [block.forward for block in self._functions if block.forward is not None]
        if rows and isinstance(oracle, DifferencedObjective):
            self._sharing = oracle
            oracle.share_probes(rows)

    def use_central_differences(self) -> bool:
        """True if that is a change."""
        changed = self.has_forward_differences
        for block in self._functions:
            block.forward = None
        if self._sharing is not None:
            self._sharing.share_probes([])
        self._sharing = None
        return changed

    @property
    def linear(self) -> bool:
        return all(block.matrix is not None for block in self.blocks)

    def values(self, x: Vector) -> Vector:
        return np.concatenate([block.values(x) for block in self.blocks])

    def jacobian(self, x: Vector, values: Vector) -> "Jacobian":
        """The same object for as long as the constraints are linear."""
        pieces = [b.jacobian(x, values[r]) for b, r in zip(self.blocks, self._rows, strict=True)]
        if self._jacobian is None or not all(map(operator.is_, pieces, self._pieces)):
            self._pieces, self._jacobian = pieces, Jacobian(pieces)
        return self._jacobian

    @property
    def has_hessian(self) -> Mask:
        """The constraints whose curvature is known."""
        known = [b.hessian is not None or b.matrix is not None for b in self.blocks]
        return np.repeat(known, [block.lower.size for block in self.blocks])

    def hessian(self, x: Vector, weights: Vector) -> Hessian | None:
        """The Hessian of the weighted sum of the constraints that give one."""
        parts = [
            block.hessian(x, weights[rows])
            for block, rows in zip(self.blocks, self._rows, strict=True)
            if block.hessian is not None and np.count_nonzero(weights[rows])
        ]
        return reduce(Hessian.plus, parts) if parts else None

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
        """The weighted sum of the constraints' gradients."""
        combination: Vector = self._transposed @ weights
        return combination

    @cached_property
    def dense(self) -> Matrix:
        matrix = self.matrix
        dense: Matrix = matrix @ np.eye(matrix.shape[1]) if sparse.issparse(matrix) else matrix
        return dense

    @cached_property
    def magnitudes(self) -> Any:
        return abs(self.matrix)

    @cached_property
    def gradient_norms(self) -> Vector:
        norms: Vector = np.sqrt((self.matrix * self.matrix) @ np.ones(self.matrix.shape[1]))
        return norms
