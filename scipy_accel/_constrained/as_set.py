"""Linear constraints that, with the bounds, form a set with an exact projection."""

import numpy as np
from scipy import sparse

from .._arrays import Vector
from .._sizes import AFFINE_ROWS_UP_TO
from ..sets import Affine, BoxHyperplane, Simplex
from ..sets._for_solver import view_of
from ..sets._view import BoxView, LinearForm, SetView, box_view
from .constraints import Constraints, Jacobian
from .sqp.subproblem import PolyhedronMinimiser

# A constant that names no source is empirical, and is checked by the scoreboard's `rows` tracks.

#: A variable is held by a constraint whose limit it meets to this fraction.
ON_LIMIT = 1e-9


class ConstraintsAsSet:
    """Constraints on one variable each, with at most one other constraint; or equalities alone."""

    @classmethod
    def find(cls, constraints: Constraints, box: BoxView) -> "ConstraintsAsSet | None":
        """None for other kinds of constraints, and if no point meets them."""
        try:
            return cls(constraints, box) if constraints.linear else None
        except ValueError:
            return None

    def __init__(self, constraints: Constraints, box: BoxView) -> None:
        blocks = constraints.blocks
        self._A = Jacobian([block.matrix for block in blocks]).matrix
        offset = np.concatenate([np.broadcast_to(b.offset, b.lower.shape) for b in blocks])
        self._lower, self._upper = constraints.lower - offset, constraints.upper - offset
        entries = np.ravel((self._A != 0).sum(axis=1))
        limiting = np.isfinite(self._lower) | np.isfinite(self._upper)
        self._general = np.flatnonzero(limiting & (entries != 1))
        self._single = np.flatnonzero(limiting & (entries == 1))
        self.region = self._with_box(box) if self._general.size <= 1 else self._affine(box)
        self.minimiser = PolyhedronMinimiser(LinearForm(box, self._A, self._lower, self._upper))

    def combination(self, y: Vector) -> Vector:
        """Aᵀy."""
        combined: Vector = self._A.T @ y
        return combined

    def multipliers(self, x: Vector, g: Vector) -> Vector:
        """The λ for which g + Aᵀλ is normal to the user's bounds at a solution x."""
        if self._general.size > 1:
            return self.region.constraint_multipliers(x, g)
        y = np.zeros(self._lower.size)
        if self._general.size:
            y[self._general] = self._cut.constraint_multipliers(x, g)
        # What is left of the gradient falls to the first constraint that holds its variable.
        wanted = -(g + self._A.T @ y)[self._columns] / self._coefficients
        limit = np.where(wanted > 0, self._upper[self._single], self._lower[self._single])
        is_held = np.isclose(x[self._columns], limit / self._coefficients, ON_LIMIT, 0)
        holding = np.flatnonzero(is_held)
        first = holding[np.unique(self._columns[holding], return_index=True)[1]]
        y[self._single[first]] = wanted[first]
        return y

    def _with_box(self, box: BoxView) -> SetView:
        n = self._A.shape[1]
        rows = sparse.csr_array(self._A[self._single])
        rows.eliminate_zeros()
        self._columns, self._coefficients = rows.indices, rows.data
        ends = np.array([self._lower[self._single], self._upper[self._single]]) / rows.data
        lower, upper = (np.array(side) for side in box.hull(n))
        np.maximum.at(lower, self._columns, ends.min(axis=0))
        np.minimum.at(upper, self._columns, ends.max(axis=0))
        if not self._general.size:
            return box_view(lower, upper)
        a, row = np.ones(1) @ self._A[self._general], self._general[0]
        low, high = self._lower[row], self._upper[row]
        self._cut = view_of(BoxHyperplane(lower, upper, a, (low, high)), n)
        if low == high and a[0] and (a == a[0]).all() and not lower.any():
            total = low / a[0]
            if (upper >= total).all():
                # A simplex is the same set, with a faster projection.
                return view_of(Simplex(total), n)
        return self._cut

    def _affine(self, box: BoxView) -> SetView:
        are_equations = (self._lower == self._upper).all()
        if box.bounded or self._lower.size > AFFINE_ROWS_UP_TO or not are_equations:
            raise ValueError("These rows form no set with a projection.")
        return view_of(Affine(self._A, self._lower), self._A.shape[1])
