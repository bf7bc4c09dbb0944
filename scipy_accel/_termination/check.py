"""The measurements that `decide` can ask for, made at one point and recorded as `Facts`."""

import math
from collections.abc import Callable

import numpy as np

from .._arrays import Vector, dot, max_norm
from .._oracle.halt import Cause
from .._oracle.noise import SPREAD
from .._oracle.point import Point
from .._steps.problem import Problem
from .conjugate import conjugate_lines
from .decide import Event, Facts, Measure, Rules
from .flat import SHORTEST, FlatSearch
from .inexact_prox import limit_of_prox, review_prox
from .probe import Probe
from .secants import FULL_UP_TO, History, Secants
from .tolerance import Tolerance, noise_floor
from .trajectory import BELOW_NOISE
from .unbounded import is_unbounded_ray

#: Steps vouch for a gradient only if each entry is at most this fraction of the largest it was.
REDUCED = 1e-3
#: A method with no model may only ever approach a bound. It is there within so many tolerances.
APPROACHED = 1e2
#: The lines of a probe: at least the first number, and up to half of the iterations or the second.
FEW_LINES, MAX_LINES = 2, 12
#: A first step off a saddle is to lower f by half this many tolerances.
SADDLE_DEPTH = 1e2


class Check:
    """About a point of f, of f + h, or of a Lagrangian. It fills in the stage's `facts`."""

    def __init__(
        self,
        problem: Problem,
        rules: Rules,
        tolerance: Tolerance,
        history: History,
        point: Point,
        facts: Facts,
        expected: Callable[[Point], float] | None,
    ) -> None:
        """`expected` gives the decrease that the method's own model expects from a point."""
        self._problem, self._rules, self._tolerance = problem, rules, tolerance
        self._history, self.point, self.facts = history, point, facts
        self._may_wait, self._expected = facts.is_promising, expected
        #: Where the run should go on once the facts are outdated, and what found that point.
        self.lower, self.found_by = point, Measure.NOISE
        #: The ends of the lines that were probed.
        self.trials: list[Point] = []
        self._disputed: tuple[Probe, Vector] | None = None
        facts.unmeasured.add(Measure.PROBE)
        if point.oracle.differenced:
            facts.unmeasured.add(Measure.CENTRAL)
        if problem.domain.term is not None:
            facts.unmeasured.add(Measure.PROX)
        elif not problem.constants.trusted:
            facts.unmeasured.add(Measure.FLAT)
        if point.known_f is not None:
            point.oracle.noise.outdate(point.known_f)
        self._negative = None if problem.state is None else problem.state.negative_curvature(point)
        if self._negative is not None:
            facts.unmeasured.add(Measure.SADDLE)
        self._is_vouched = False
        self._estimate()

    def measure(self, what: Measure) -> Facts:
        self.facts.unmeasured.remove(what)
        _MEASUREMENTS[what](self)
        return self.facts

    def found(self, lower: Point | None, by: Measure) -> None:
        if lower is not None:
            self.lower, self.found_by, self.facts.is_outdated = lower, by, True

    def _estimate(self) -> None:
        """All that can be said with no call."""
        point, history, domain, facts = self.point, self._history, self._problem.domain, self.facts
        f, is_small = point.known_f, facts.event is Event.SMALL_GRADIENT
        facts.optimality, facts.gradient_error = (
            domain.optimality(point),
            self._problem.gradient_error,
        )
        is_stationary, facts.noise = (
            facts.optimality <= self._rules.gtol,
            noise_floor(point, domain),
        )
        facts.tolerance = self._tolerance(f, history.decrease, is_stationary, history.last_decrease)
        worthwhile = allowed = facts.allowed
        if f is not None and point.oracle.noise.is_scattered(f):
            worthwhile = max(facts.tolerance, BELOW_NOISE * facts.noise)
        expected = 0.0 if self._expected is None else self._expected(point)
        facts.left, facts.is_promising = math.inf, self._may_wait and expected > worthwhile
        if facts.is_promising:
            return
        near = allowed * (APPROACHED if self._expected is None else 1.0)
        secants = self._secants = Secants(self._problem, history, point, near)
        left = secants.left(secants.g)
        self._is_in_doubt = expected > allowed or max_norm(secants.g / history.slopes) > REDUCED
        if not left or (
            secants.is_borne_out and (secants.is_full or is_small) and not self._is_in_doubt
        ):
            facts.left = left
        state = self._problem.state if secants.is_borne_out else None
        self._is_vouched = state is not None and (vouched := state.vouched_left(point)) <= allowed
        if self._is_vouched:
            facts.left = left = vouched
        if self._expected is None or not secants.is_full:
            facts.is_promising = self._may_wait and worthwhile < left < math.inf
        facts.is_promising |= f is None and is_small and facts.left > allowed  # it wants no values

    def _new_probe(self) -> Probe:
        allowed = max(self.facts.allowed, self.point.oracle.noise(self.point.f))
        return Probe(self._problem, self._history, self.point, allowed)

    def _is_in_noise(self) -> bool:
        """There differences are rough and probes are long, so that disputes prove no fault."""
        oracle, f = self.point.oracle, self.point.f
        return bool(oracle.differenced and self._rules.ftol and oracle.noise.is_scattered(f))

    def _central(self) -> None:
        old, oracle = self.point, self.point.oracle
        point = _repeated(old) if self.facts.event is Event.NO_STEP else old
        self.point = self.lower = point = oracle.remeasured(point)
        if not point.finite:
            self.facts.finding = Cause.BLOCKED
            return
        # The secants keep the old gradient: a change of scheme would pass for curvature.
        self._estimate()

    def _probe(self) -> None:
        facts, probe, oracle = self.facts, self._new_probe(), self.point.oracle
        is_stationary, secants = facts.optimality <= self._rules.gtol, self._secants
        if not is_stationary and (limit := limit_of_prox(self._problem, probe)):
            facts.finding = limit
            return
        lines = max(FEW_LINES, min(facts.nit // 2, MAX_LINES))
        if oracle.noise.is_scattered(self.point.f) and not oracle.differenced:
            lines = 1  # such a gradient is probably noisy too
        if secants.is_blind:
            lines = FEW_LINES if oracle.differenced else MAX_LINES
        elif is_stationary and not secants.is_full:
            lines = 1  # on a fine mesh, more would cost as much as a preconditioned solve
        if self._is_in_doubt:
            secants.forget()
        known_noise = oracle.noise(self.point.f)
        facts.left, lower = conjugate_lines(probe, secants, lines)
        self.trials, s = probe.trials, probe.disputed
        facts.is_promising = self._may_wait and facts.allowed < facts.left < math.inf and s is None
        if facts.event is Event.SMALL_GRADIENT and not facts.nit and probe.trials and s is None:
            # One line cannot speak for variables of unknown units. Steps will find them out.
            facts.is_promising |= facts.left == math.inf and self.point.x.size <= FULL_UP_TO
        if oracle.noise(self.point.f) > known_noise:  # differences found it on the way
            return self.found(self.point, Measure.NOISE)
        self._take_lower(lower, Measure.PROBE)
        if probe.is_blocked and lower is None and not self._is_in_noise():
            facts.finding = Cause.BLOCKED
        # A run that cannot use what is left, or was told to go on to the end, looks for noise too.
        is_stuck = (
            facts.event is Event.NO_STEP and facts.left > facts.allowed and oracle.differenced
        )
        if s is None and probe.trials and (is_stuck or not (self._rules.ftol or is_stationary)):
            s = probe.trials[-1].x - self.point.x
        if s is not None and (lower is None or probe.is_contradicted):
            self._disputed = probe, s
            facts.unmeasured.add(Measure.NOISE)

    def _take_lower(self, lower: Point | None, by: Measure) -> None:
        self.found(lower, by)
        if lower is not None and self._history.normals is None:  # or a line leaves the constraints
            self.facts.unmeasured.add(Measure.RAY)

    def _noise(self) -> None:
        assert self._disputed is not None
        (probe, s), point, noise = self._disputed, self.point, self.point.oracle.noise
        if isinstance(found := probe.explain(s), Cause):
            self.facts.finding = (
                found if probe.is_contradicted and not self._is_in_noise() else None
            )
        elif found > noise(point.f):
            noise.see_scatter(found, point.f)
            self.found(point, Measure.NOISE)
            self.facts.unmeasured.discard(Measure.RAY)

    def _ray(self) -> None:
        self.lower = self._new_probe().line_minimum(self.lower)
        if self.facts.violation is None and is_unbounded_ray(self._problem, self.point, self.lower):
            self.facts.is_outdated, self.facts.finding = False, Cause.UNBOUNDED

    def _flat(self) -> None:
        search = FlatSearch(self._new_probe(), self._history, self._secants)
        self._take_lower(search.lower_point(self._is_vouched), Measure.FLAT)
        self.facts.flat = sorted(search.flat)

    def _saddle(self) -> None:
        assert self._negative is not None
        probe = self._new_probe()
        d, x = self._negative, self.point.x
        visible = SHORTEST / max_norm(d / np.where(x, abs(x), 1.0))  # where f is 0, so is the other
        s = max(math.sqrt(SADDLE_DEPTH * probe.tolerance), visible) * d
        s = -s if dot(self._problem.domain.gradient_at(self.point), s) > 0 else s
        self._take_lower(probe.follow(s) or probe.follow(-s), Measure.SADDLE)

    def _prox(self) -> None:
        point, domain, facts = self.point, self._problem.domain, self.facts
        found = review_prox(self._problem, self._new_probe(), facts.finding is Cause.PROX_ERROR)
        if isinstance(found, Cause):
            facts.finding = found
        elif found is not None:
            self.found(found, Measure.PROX)
        elif (x := domain.with_exact_zeros(point)) is not None:
            # Set to 0 what a solution has only brought near it. If that spoils it, the run goes on.
            tidy = point.oracle.at(x)
            if tidy.f <= point.f + point.oracle.noise(point.f) and tidy.finite:
                is_spoilt = domain.optimality(tidy) > max(self._rules.gtol, facts.optimality)
                self.point, facts.optimality = tidy, domain.optimality(tidy)
                self.found(tidy if is_spoilt else None, Measure.PROX)


def _repeated(point: Point) -> Point:
    """`point`, or its value anew if a second call shows that f is not repeatable."""
    point.oracle.run.last = None  # so that the call is really made
    fresh, noise, f = point.oracle.at(point.x), point.oracle.noise, point.smooth.f
    if not noise(f) < (scatter := SPREAD * abs(fresh.smooth.f - f)) < math.inf:
        return point
    noise.see_scatter(scatter, f)  # as from an inner solver that keeps its state
    _ = fresh.f
    return fresh


_MEASUREMENTS = {
    Measure.CENTRAL: Check._central,
    Measure.PROBE: Check._probe,
    Measure.NOISE: Check._noise,
    Measure.RAY: Check._ray,
    Measure.FLAT: Check._flat,
    Measure.SADDLE: Check._saddle,
    Measure.PROX: Check._prox,
}
