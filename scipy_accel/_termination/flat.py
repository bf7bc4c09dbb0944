"""A search for a lower point where the slope says nothing: at a saddle, or on a plateau.

A standard deviation at 0, or factors that all start at 0, have a slope of exactly 0 whether or not
f can decrease. So has a rate that one long step has sent to where its exponential vanishes.
"""

import math

import numpy as np
from scipy.linalg import eigh

from .._arrays import Mask, Matrix, Vector, dot, max_norm, norm
from .._oracle.point import Point
from .evidence import Finding
from .probe import Probe
from .secants import ROUNDED, UNMEASURED, Secants

# A constant that names no source is empirical, and is checked by the scoreboard and
# examples/benchmarks/everyday_fits.py.

#: Curvature is measured over this fraction of a variable, or of 1; on values, up to the second.
SHORTEST_PROBE, LONGEST_PROBE = 1e-6, 1e-2
#: On values, a step aims to change f by this many times its noise.
RESOLVED = 1e6
#: The first number of directions are tried; with a given gradient, up to the second while a
#: saddle could still hide.
LANCZOS_STEPS, MAX_LANCZOS_STEPS = 6, 40
#: The first direction has hardly ever less than this fraction of its usual part in any other.
UNLIKELY = 0.2
#: A direction is new if this fraction of it lies outside the earlier ones.
NEW_DIRECTION = 1e-3
#: Variables have moved alike if their relative moves agree to this fraction.
TIED = 1e-4
#: A variable is on a plateau if going as far again adds at most this many times the tolerance,
#: and at most the inverse of that times the run's decrease.
PLATEAU_RISE = 1e3
#: That is tried where the root of its curvature has fallen to this fraction, for so many variables.
VANISHED_CURVATURE, MAX_PLATEAUS = 1e-2, 4
#: No variable is taken further than this many times its size.
FURTHEST_MOVE = 1e3


def search_flat(probe: Probe, secants: Secants, is_convex: bool) -> Finding:
    search = FlatSearch(probe, secants)
    return Finding(search.lower_point(is_convex), flat=tuple(sorted(search.flat)))


class FlatSearch:
    def __init__(self, probe: Probe, secants: Secants) -> None:
        history = probe.history
        self._probe, self._history, self._secants = probe, history, secants
        self._point, self._project = probe.point, probe.domain.project
        self._sizes = np.maximum(abs(probe.point.x), abs(history.x0))
        slight = min(PLATEAU_RISE * probe.tolerance, abs(history.decrease) / PLATEAU_RISE)
        self._slight = max(slight, probe.tolerance)
        #: The variables on which f was seen not to depend.
        self.flat: set[int] = set()

    def lower_point(self, is_convex: bool) -> Point | None:
        """One that is lower by more than the tolerance.

        If a trusted Hessian shows that f `is_convex` here, one call checks it where no step went.
        """
        point, history, secants, probe = self._point, self._history, self._secants, self._probe
        x, g, x0, c = point.x, point.g, history.x0, probe.curvature
        noise = point.oracle.noise
        if (box := probe.domain.box) is not None and box.bounded:
            # A slope that could not lower f visibly before a bound is as good as none.
            g = np.where(box.interior(x), secants.g, g)
        if c is None:
            saddles = vanished = abs(g) <= ROUNDED * history.slopes
        else:
            saddles, vanished = g * g <= c * noise(point.f), g == 0
        # Only the last step shows the curvature at x, since earlier ones led here.
        if secants.is_full and len(secants.Y):
            roots, moves = abs(secants.Y[-1]), abs(x - x0)
            least = VANISHED_CURVATURE * history.slopes
            vanished = roots * math.sqrt(abs(history.decrease)) <= least
            if np.count_nonzero(vanished):
                vanished &= (roots * moves) ** 2 + abs(g) * moves <= self._slight
        if np.count_nonzero(saddles | vanished):
            lower, upper = probe.domain.region.hull(x.size)
            at_rest = (abs(x) <= ROUNDED * abs(x0)) | (x == x0) | (x <= lower) | (x >= upper)
            # A variable in an active constraint cannot move alone.
            is_loose = True if secants.normals is None else ~secants.normals.any(axis=0)
            saddles = saddles & at_rest & (lower < upper) & is_loose
            vanished = vanished & ~at_rest & is_loose
            most = LANCZOS_STEPS if point.oracle.differenced else MAX_LANCZOS_STEPS
            steps = np.count_nonzero(saddles) and (1 if is_convex else most)
            if steps and (found := self._negative_curvature(saddles, steps)):
                s, sHs = found
                return probe.follow(s, sHs=sHs) or probe.follow(-s, sHs=sHs)
        if is_convex:
            return None
        is_plain = secants.is_quadratic or (c is None and noise.exceeds_rounding(point.f))
        return (None if is_plain else self._off_a_plateau(vanished)) or self._among_ties()

    def _lengths(self) -> Vector:
        point, sizes = self._point, np.where(self._sizes > 0, self._sizes, 1.0)
        if (c := self._probe.curvature) is None:
            return SHORTEST_PROBE * sizes
        resolved = np.sqrt(RESOLVED * point.oracle.noise(point.f) / c)
        return np.clip(resolved, SHORTEST_PROBE * sizes, LONGEST_PROBE * sizes)

    def _negative_curvature(self, suspect: Mask, steps: int) -> tuple[Vector, float] | None:
        """A step s with s·Hs < 0, and that product.

        By Lanczos's method on differences of the gradient, with steps that stay in the set.
        """
        point, x, h = self._point, self._point.x, self._lengths()
        S, Y = np.empty((0, x.size)), np.empty((0, x.size))
        v = np.random.default_rng(0).uniform(1, 2, x.size) * suspect * np.where(x > 0, -1, 1)
        for _ in range(steps):
            ends = [self._project(x + side * h * v / max_norm(v)) for side in (1, -1)]
            if not S.size:  # Each variable on a bound moves inwards.
                ends = [self._project(np.where(ends[0] == x, ends[1], ends[0]))]
            z = max(ends, key=lambda end: norm(_outside(S, (end - x) / h)))
            s = (z - x) / h
            if norm(_outside(S, s)) <= NEW_DIRECTION * norm(s):
                break
            if not (trial := point.oracle.at(z)).finite:
                break
            if not S.size:
                self.flat.update((suspect & (trial.g == 0) & (point.g == 0)).nonzero()[0].tolist())
            S, Y = np.vstack([S, s]), np.vstack([Y, y := (trial.g - point.g) * h * suspect])
            curvatures, vectors = eigh(S @ Y.T + Y @ S.T, S @ S.T, check_finite=False)
            if curvatures[0] < -NEW_DIRECTION * max_norm(curvatures):
                d: Vector = vectors[:, 0] @ S
                return d * h / max_norm(d), curvatures[0] / 2 / max_norm(d) ** 2
            if not norm(v := _outside(S, y)) > NEW_DIRECTION * norm(y):
                break
            if len(S) >= LANCZOS_STEPS and _has_converged(S, Y, suspect):
                break
        return None

    def _off_a_plateau(self, vanished: Mask) -> Point | None:
        """What can go as far again without raising f is taken back the way that it came."""
        point, probe, secants = self._point, self._probe, self._secants
        travelled, back = point.x - self._history.x0, np.zeros(point.x.size)
        alone = vanished.nonzero()[0].tolist()[:MAX_PLATEAUS]
        ways = [travelled * (np.arange(vanished.size) == i) for i in alone]
        if (roots := secants.roots) is not None and secants.normals is None:
            # Variables may also have stopped mattering together.
            way = UNMEASURED * secants.solve(travelled * roots * roots)
            way[abs(way) > FURTHEST_MOVE * self._sizes] = 0.0
            ways += [way] * (norm(way * roots) > norm(travelled * roots) / 2)
        for way in ways:
            rise = point.oracle.at(self._project(point.x + way)).f - point.f
            if rise < -point.oracle.noise(point.f) and (lower := probe.follow(way, 2)):
                return lower
            if rise <= self._slight:
                back -= way
                self.flat.update((abs(way) > self._sizes / 10).nonzero()[0].tolist())
        return probe.follow(back, 2, is_flat=True) if np.count_nonzero(back) else None

    def _among_ties(self) -> Point | None:
        """Variables that f treats alike stay alike, though f may be lower where they differ."""
        point, x0 = self._point, self._history.x0
        # This costs too much beside the few calls of a run with a gradient.
        if not point.oracle.differenced or self._secants.normals is not None:
            return None
        moves = (point.x - x0) / np.where(x0, x0, 1.0)
        order = moves.argsort()
        ranked = moves[order]
        if not (tied := (np.diff(ranked) < TIED * abs(ranked[1:])).nonzero()[0]).size:
            return None
        signs = np.zeros(x0.size)
        signs[order[tied]], signs[order[tied + 1]] = (-1.0) ** tied, -((-1.0) ** tied)
        z = self._project(point.x + signs * np.copysign(self._lengths(), x0))
        s = z - point.x
        is_concave = point.oracle.at(z).f - point.f - dot(point.g, s) < -point.oracle.noise(point.f)
        return self._probe.follow(s) if is_concave else None


def _has_converged(S: Matrix, Y: Matrix, suspect: Mask) -> bool:
    """Whether the steps solve Hd = S[0] well, which a part of negative curvature would prevent."""
    weights = np.linalg.lstsq(Y.T, first := S[0] * suspect, rcond=None)[0]
    usual_part = norm(first) / math.sqrt(np.count_nonzero(suspect))
    return norm(first - weights @ Y) < UNLIKELY * usual_part


def _outside(S: Vector, v: Vector) -> Vector:
    """The part of v that is orthogonal to the rows of S."""
    return v - np.linalg.solve(S @ S.T, S @ v) @ S if S.size else v
