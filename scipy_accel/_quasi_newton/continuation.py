"""A path of falling weights, for a regulariser that is tiny beside f's gradient.

With more variables than data, a descent first reaches some x that fits them exactly. From there
only the tiny weight pulls, along a flat valley with many kinks. A large weight finds the sparse
solution at once, and each smaller one stays near it.
"""

from collections.abc import Iterator

from .._arrays import max_norm
from .._domain.regularized import domain_of
from .._oracle.halt import LIMITS, Halt
from .._oracle.point import Point
from .._steps.constants import Constants
from .._steps.problem import Problem
from .._steps.step import Step
from .descent import QuasiNewton, Settings
from .models import new_model

# A constant that names no source is empirical, and is checked by
# examples/benchmarks/regularizers.py.

#: The path is taken if h's slope is below this fraction of f's at x0.
TINY_WEIGHT = 1e-3
#: Each stage divides the weight by this.
STAGE = 10.0
#: A stage ends at a residual of this fraction of h's slope, or after this many steps.
STAGE_RESIDUAL, STAGE_STEPS = 0.2, 50


def falling_weights(descent: QuasiNewton, settings: Settings) -> Iterator[tuple[Point, Step]]:
    """The points on the path that lower f + h itself. The descent shares their model."""
    problem = descent.problem
    domain, x = problem.domain, descent.x
    if domain.term is None or domain.term.times(1.0) is None or not (steepest := max_norm(x.g)):
        return
    # Far from its kinks, the prox moves a point by h's slope.
    slope = max_norm(domain.term.prox(x.g, 1.0) - x.g)
    if not 0 < slope < TINY_WEIGHT * steepest:
        return
    factor, smooth = steepest / slope, x.smooth
    while (factor := factor / STAGE) > STAGE / 2:
        heavier = domain_of(domain.region, domain.term.times(factor))
        stage = Problem(heavier.lifted(smooth), heavier, Constants())
        stage.line_search = problem.line_search
        assert descent.model.memory is not None
        inner = QuasiNewton(stage, new_model(heavier, descent.model.memory), settings)
        for _ in range(STAGE_STEPS):
            if heavier.is_optimal(inner.x, STAGE_RESIDUAL * factor * slope):
                break
            try:
                smooth = inner.step().smooth
            except Halt as halt:
                if halt.cause in LIMITS:
                    raise
                return
            finally:
                descent.model.memory = inner.model.memory  # The memory may have changed its form.
            if (point := domain.lifted(smooth)).f < descent.x.f:
                yield point, inner.last
