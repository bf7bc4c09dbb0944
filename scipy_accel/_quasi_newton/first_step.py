"""The step that a quasi-Newton method takes first, before it has measured any curvature."""

import math

import numpy as np

from .._arrays import EPS, Vector, dot, max_norm, norm
from .._domain.domain import Domain
from .._oracle.point import Point
from .._steps.geometry import downhill_step, projected_descent, unblocked_gradient
from .._steps.problem import Problem
from .._steps.step import slope_to
from .initial_matrix import guess_scale
from .models import Model

# A constant that names no source is empirical, and is checked by the scoreboard's `gradient`
# tracks.

#: The first step is at least this fraction of x.
LEAST_FIRST_STEP = 1e-3
#: In units that were guessed from x0, or from an earlier run's model, it is at most this fraction.
MAX_FIRST_STEP = 0.2


def first_target(model: Model, problem: Problem, base: Point, recent_length: float) -> Vector:
    """A gradient step in the best scaling at hand, as long as any recent steps were."""
    domain = problem.domain
    memory, box = model.memory, domain.box_at(base)
    M = None if memory is None else memory.preconditioner
    if memory is not None and M is None and model.holds_hessian:
        if (curvature := problem.curvature) is not None:
            memory.start(_off_inflections(curvature, base, domain.gradient_at(base)))
        if (target := model.target(base)) is not None:
            return target
    x, g, longest = base.x, unblocked_gradient(domain, base), math.inf
    if memory is None or box is None:
        return model.downhill(base, downhill_step(domain, base, _length(x, g, recent_length)))
    # Many variables are mostly a grid, where the sizes in x0 are a profile and no units.
    may_guess = M is None and not recent_length and memory.is_small
    if may_guess and (scale := guess_scale(x, base.g)) is not None:
        memory.rescale(scale)
        longest = MAX_FIRST_STEP * norm(x / scale)
    if (scale := memory.scale) is not None:
        d = g * scale
        t, d = min(_length(x / scale, d, recent_length), longest) / (norm(d) or 1.0), d * scale
    else:
        d = g if M is None else M.on_free(g, box.blocked(x, domain.gradient_at(base)))
        t = _length(x, d, recent_length) / (norm(d) or 1.0)
    domain.count_projection()
    return projected_descent(box, x, g, -t, d)


def inherited_target(domain: Domain, base: Point, target: Vector) -> Vector:
    """A warm start's model may come from far away. Shorten a step of it that is long beside x, and
    also predicts a decrease beyond |f|."""
    s = target - base.x
    stretch, slope = max_norm(np.where(base.x, s / base.x, 0.0)), -slope_to(base, target, s)
    if stretch <= MAX_FIRST_STEP or not slope > 2 * abs(base.f):
        return target
    return domain.between(base.x, target, max(MAX_FIRST_STEP / stretch, 2 * abs(base.f) / slope))


def _off_inflections(curvature: Vector, base: Point, g: Vector) -> Vector:
    """Near an inflection, a variable's Newton step is far too long. So one may exceed the variable
    itself only if it predicts a decrease within |f|, as those of a sum of squares do."""
    slopes, sizes = abs(g), np.where(base.x, abs(base.x), math.inf)
    return np.fmax(curvature, slopes / np.maximum(sizes, 2 * abs(base.f) / slopes))


def _length(x: Vector, d: Vector, recent_length: float) -> float:
    """With nothing to go by, take L-BFGS-B's unit step, unless it is lost beside x."""
    if LEAST_FIRST_STEP * (size := max_norm(x)) > 1:
        weights = abs(d) / (max_norm(d) or 1.0)  # Only the variables that move count.
        size = dot(weights, abs(x)) / (float(weights.sum()) or 1.0)
    least = math.sqrt(EPS) if recent_length else LEAST_FIRST_STEP
    return max(recent_length or 1.0, least * size)
