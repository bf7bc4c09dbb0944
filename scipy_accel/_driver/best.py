"""The point that a run returns if it does not converge."""

from .._domain.domain import Domain
from .._oracle.halt import Halt
from .._oracle.point import Point
from .._termination.trajectory import Trajectory


class BestPoint:
    """The lowest iterate, or the most nearly stationary of those within the noise of it."""

    def __init__(self, domain: Domain, trajectory: Trajectory) -> None:
        self._domain, self._trajectory, self.point = domain, trajectory, trajectory.start

    def follow(self) -> None:
        """Take in the trajectory's current point."""
        path, optimality = self._trajectory, self._domain.optimality
        point = path.current
        if path.is_by_values:
            is_better = point.f < path.lowest - path.noise
        else:
            is_better = path.is_lowest(point) and (
                optimality(point) <= optimality(self.point) or not path.is_lowest(self.point)
            )
        if is_better:
            self.point = point

    def or_else(self, latest: Point) -> Point:
        """The newest iterate, which the tests may not have seen, unless an older one is lower."""
        best = self.point
        try:
            lower = latest.f <= best.f + best.oracle.noise(best.f)
            return latest if lower and latest.finite else best
        except Halt:
            return best
