"""A sum as the oracle of a run."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._arrays import Vector
from .._differences.objective import DifferencedObjective, Map, WithArgs, mapper
from .._oracle.objective import Objective
from .._oracle.point import Point
from .._oracle.run import Run
from .._oracle.terms import Terms
from ..sets._view import BoxView
from .differences import TermDifferences


class SumWithJacobian(Objective):
    """Its gradient comes from the Jacobian that the user gives."""

    def __init__(self, terms: Terms, run: Run, box: BoxView | None) -> None:
        super().__init__(terms.objective, False, run, (), box)
        self._terms, self._fun = terms, terms.value

    def fill_gradient(self, point: Point) -> Vector:
        if point.known_f is None:  # The gradient needs the terms, so they give the value too.
            self.fill_value(point)
        return super().fill_gradient(point)

    def _differentiate(self, point: Point) -> None:
        self.run.allow(0)
        if (jacobian := self._terms.given_jacobian(point.x)) is None:
            point.known_g = np.full(point.x.size, np.nan)
        else:
            self._store_gradient(point, self._terms.gradient(jacobian, jacobian.terms), 0.0)

    def complex_gradient(self, z: Any) -> Any:
        raise ValueError("hess='cs' cannot be used with an objective's own `jac`. Leave it out.")


class DifferencedSum(DifferencedObjective):
    _differences: TermDifferences

    def __init__(
        self,
        terms: Terms,
        differences: TermDifferences,
        run: Run,
        args: tuple[Any, ...],
        box: BoxView | None,
        workers: Map | None,
    ) -> None:
        super().__init__(terms.objective, differences, run, args, box)
        self._terms, self._fun = terms, terms.value
        if workers is not None:
            function = WithArgs(terms.objective._terms, args)
            self._mapped = mapper(workers, function, _copied, "terms.fun")
            self._map = self._by_workers

    def _at_probe(self, x: Vector) -> float:
        return self._total(x, self._terms.evaluate(x.copy()))

    def _by_workers(self, points: list[Vector]) -> list[float]:
        returned: Iterable[Any] = self._mapped([x.copy() for x in points])
        return [*map(self._total, points, map(self._terms.read, returned))]

    def _total(self, x: Vector, terms: Vector) -> float:
        self._differences.see(x, terms)
        return self._terms.total(terms)


def _copied(returned: Any) -> Any:
    """The user may write the next terms to the same buffer."""
    return returned.copy() if isinstance(returned, np.ndarray) else returned
