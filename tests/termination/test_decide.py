"""The rules by which every run ends, as a table."""

import math
from types import SimpleNamespace

import pytest

from scipy_accel._oracle.halt import Cause
from scipy_accel._termination.decide import Action, Ending, Ground, decide
from scipy_accel._termination.evidence import (
    Assessment,
    Event,
    Evidence,
    Finding,
    Measure,
    Patience,
    Pause,
    Probed,
    Rules,
    SecantEstimate,
)
from scipy_accel._termination.status import message

DEFAULT = Rules(gtol=1e-5, ftol=1e-9, ctol=1e-6, given=frozenset())
GTOL, GAP = DEFAULT._replace(given=frozenset({"gtol"})), DEFAULT._replace(gap_tol=1e-3)
NO_FTOL = DEFAULT._replace(ftol=0.0)
CURVATURE = SimpleNamespace(is_full=True, is_small=True, agrees_with_values=True)
NOTHING, POINT = Finding(), object()


def evidence(fields):
    """Each field goes to the record that has it."""
    pause, at, records = (
        {name: value for name, value in fields.items() if name in names}
        for names in (Pause._fields, Assessment._fields, Evidence._fields)
    )
    at.pop("noise", None)
    return Evidence(
        Pause(**pause), Assessment(POINT, noise=fields.get("level", 0), **at), **records
    )


def secants(reduction):
    return {"secants": SecantEstimate(CURVATURE, reduction, 0.0)}


def violated(by):
    return {"feasibility": SimpleNamespace(violation=by, infeasibility=by)}


def probed(reduction=1e-8, **fields):
    return {"probe": Probed(CURVATURE, reduction, **fields)}


FRESH = {"event": Event.STALL, "nit": 9, "optimality": 1.0, "tolerance": 1e-7, "predicted": 0.0}
STALL = FRESH | secants(1e-8) | {"flat": NOTHING}
SMALL = STALL | {"event": Event.SMALL_GRADIENT, "optimality": 1e-6}
STUCK, HALT = STALL | probed() | {"event": Event.NO_STEP}, SMALL | {"event": Event.HALT}
MUCH, INFEASIBLE = secants(1.0), violated(1e-3)
LOWER = probed(lower=POINT) | {"ray": Finding(POINT)}
WRONG = LOWER | probed(lower=POINT, disputed=POINT, is_contradicted=True)
BLAMED = WRONG | {"noise": Finding(fault=Cause.CONTRADICTION)}
DIFFERENCED = {"is_differenced": True, "has_forward_differences": True}
CENTRAL = DIFFERENCED | {"repeat": NOTHING, "central": NOTHING}
EXPECTS_MORE = {"predicted": 1.0, "patience": Patience(1, 3, 50)}
SOUGHT, PROX = {"least_violation": NOTHING}, {"has_regularizer": True}
SLACK = {"feasibility": SimpleNamespace(violation=0.0, infeasibility=1e-5)}
NO_LINE = {"secants": SecantEstimate(CURVATURE, 1.0, 1.0)}
STEEPER = {"secants": SecantEstimate(CURVATURE, 1.0, 1.0, slope_growth=1e3), "predicted": 1.0}
ACTIVE = {"has_active_constraints": True}
NOISY = {"level": 1e-3, "is_noisy": True, "was_noisy": True}

TABLE = [
    # Halts
    (HALT | {"cause": Cause.MAXITER}, DEFAULT, Ending(Cause.GTOL, Ground.LIMIT)),
    (HALT | {"cause": Cause.MAXITER}, GTOL, Cause.MAXITER),
    (HALT | {"cause": Cause.MAXFUN, "optimality": 1e-4}, DEFAULT, Cause.MAXFUN),
    (HALT | {"cause": Cause.MAXFUN, "optimality": math.nan}, DEFAULT, Cause.MAXFUN),
    (HALT | {"cause": Cause.MAXTIME, "gradient_error": 1e-3}, DEFAULT, Cause.MAXTIME),
    (HALT | INFEASIBLE | {"cause": Cause.MAXITER}, DEFAULT, Cause.MAXITER),
    (HALT | {"cause": Cause.CALLBACK}, DEFAULT, Cause.CALLBACK),
    (HALT | {"cause": Cause.UNBOUNDED}, DEFAULT, Cause.UNBOUNDED),
    (HALT | INFEASIBLE | {"cause": Cause.UNBOUNDED}, DEFAULT, Cause.ROUNDING),
    # Disputes, lower points and faults
    (STUCK | WRONG, DEFAULT, Measure.noise),
    (SMALL | probed(lower=POINT), GTOL, Measure.ray),
    (STALL | LOWER, DEFAULT, Action.RESTART),
    (STALL | LOWER | {"predicted": None}, DEFAULT, Action.CONTINUE),
    (STALL | LOWER | {"ray": Finding(fault=Cause.UNBOUNDED)}, DEFAULT, Cause.UNBOUNDED),
    (STUCK | LOWER | {"restarts": 22}, DEFAULT, Cause.ROUNDING),
    (STUCK | LOWER | {"restarts": 22, "nit": 100}, DEFAULT, Action.RESTART),
    (STUCK | LOWER | {"retries": 1, "patience": Patience(1, 0, 1, 1)}, DEFAULT, Cause.ROUNDING),
    (
        STUCK | {"noise": Finding(noise=1e-3), "retries": 1, "patience": Patience(1, 0, 1, 1)},
        DEFAULT,
        Action.RESTART,
    ),
    (STUCK | LOWER | {"cause": Cause.SEARCH_FAILED}, DEFAULT, Cause.SEARCH_FAILED),
    (STUCK | BLAMED, DEFAULT, Action.RESTART),
    (STUCK | BLAMED | {"restarts": 1}, DEFAULT, Cause.CONTRADICTION),
    (SMALL | probed(is_blocked=True), GTOL, Cause.BLOCKED),
    # A large gradient that no line could follow
    (STUCK | NO_LINE | probed(math.inf, has_met_an_edge=True), DEFAULT, Cause.ROUNDING),
    (STUCK | NO_LINE | probed(math.inf), DEFAULT, Ending(Cause.FTOL, Ground.PROBES)),
    (SMALL | MUCH | ACTIVE | probed(math.inf), DEFAULT, Action.CONTINUE),
    (STALL | ACTIVE | {"secants": SecantEstimate(CURVATURE, 0.0, 1.0)}, DEFAULT, Cause.ROUNDING),
    (SMALL | MUCH | probed(math.inf) | {"predicted": 5e-8}, DEFAULT, Action.CONTINUE),
    (SMALL | MUCH | probed(math.inf), DEFAULT, Ending(Cause.GTOL, Ground.PROBES)),
    (STUCK | STEEPER, DEFAULT, Cause.ROUNDING),
    (STUCK | STEEPER | {"predicted": 0.0}, DEFAULT, Ending(Cause.FTOL, Ground.BOUND)),
    (STUCK | STEEPER | CENTRAL | NOISY, DEFAULT, Ending(Cause.NOISE, Ground.BOUND)),
    # Constraints
    (STUCK | INFEASIBLE, DEFAULT, Measure.least_violation),
    (
        STUCK | INFEASIBLE | {"least_violation": Finding(fault=Cause.INFEASIBLE)},
        DEFAULT,
        Cause.INFEASIBLE,
    ),
    (STUCK | INFEASIBLE | SOUGHT | {"cause": Cause.UNBOUNDED}, DEFAULT, Cause.ROUNDING),
    (SMALL | INFEASIBLE | SOUGHT, GTOL, Cause.ROUNDING),
    (STUCK | SLACK | DIFFERENCED, DEFAULT, Action.RESTART),
    (STUCK | SLACK | DIFFERENCED | {"restarts": 1}, DEFAULT, Cause.ROUNDING),
    (SMALL | violated(1e-7), DEFAULT, Ending(Cause.GTOL, Ground.BOUND)),
    # Tests that the user chose
    (SMALL | MUCH | DIFFERENCED, GTOL, Ending(Cause.GTOL, Ground.TOLERANCE)),
    (SMALL | DIFFERENCED | {"gradient_error": 1e-3}, GTOL, Measure.central),
    (SMALL | PROX, GTOL, Measure.prox),
    (STALL | MUCH | {"gap": 1e-4}, GAP, Ending(Cause.GAP, Ground.TOLERANCE)),
    (SMALL | MUCH | {"is_stagnant": True}, DEFAULT, Ending(Cause.GTOL, Ground.STAGNATION)),
    # The predicted reduction
    (FRESH, DEFAULT, Measure.secants),
    (SMALL | DIFFERENCED | EXPECTS_MORE, DEFAULT, Action.CONTINUE),
    (STALL | DIFFERENCED | EXPECTS_MORE, DEFAULT, Measure.central),
    (STALL | EXPECTS_MORE, DEFAULT, Action.CONTINUE),
    (STALL | EXPECTS_MORE | {"stalled": 3}, DEFAULT, Measure.probe),
    (STUCK | DIFFERENCED, DEFAULT, Measure.repeat),
    (STUCK | CENTRAL | EXPECTS_MORE | {"probe": None}, DEFAULT, Action.RESTART),
    (STUCK | CENTRAL | EXPECTS_MORE | {"probe": None, "last_stuck": 9}, DEFAULT, Measure.probe),
    (SMALL | MUCH, DEFAULT, Measure.probe),
    (STUCK | {"probe": None}, DEFAULT, Measure.probe),
    (STALL | {"flat": None}, DEFAULT, Measure.flat),
    (SMALL, DEFAULT, Ending(Cause.GTOL, Ground.BOUND)),
    (STALL, DEFAULT, Ending(Cause.FTOL, Ground.BOUND)),
    (STALL | MUCH | probed(1.0), DEFAULT, Ending(Cause.FTOL, Ground.PROBES)),
    (STALL | MUCH | {"level": 2.0}, DEFAULT, Ending(Cause.NOISE, Ground.BOUND)),
    (STALL | MUCH | PROX, DEFAULT, Measure.prox_error),
    (
        STALL | MUCH | PROX | {"prox": NOTHING, "prox_error": Finding(fault=Cause.PROX_ERROR)},
        DEFAULT,
        Ending(Cause.PROX_ERROR, Ground.PROBES),
    ),
    (STUCK, NO_FTOL, Cause.ROUNDING),
    (SMALL, NO_FTOL, Ending(Cause.GTOL, Ground.BOUND)),
]


@pytest.mark.parametrize(("fields", "rules", "expected"), TABLE)
def test_table(fields, rules, expected):
    expected = Ending(expected) if isinstance(expected, Cause) else expected
    decision = decide(evidence(fields), rules)
    assert (type(decision), decision) == (type(expected), expected)


def test_messages_give_the_numbers_that_were_compared():
    assert message(Ending(Cause.FTOL, Ground.BOUND), evidence(STALL), DEFAULT) == (
        "CONVERGENCE: REDUCTION OF F <= FTOL. Decrease left 1e-08 <= 1e-07."
    )
    assert message(Ending(Cause.MAXITER), evidence(STUCK | INFEASIBLE), DEFAULT).endswith(
        "Raise `maxiter` to go on. Optimality 1 > 1e-05; violation 0.001 > 1e-06."
    )
    assert "limit" in message(Ending(Cause.GTOL, Ground.LIMIT), evidence(HALT), DEFAULT)
    flat = evidence(SMALL | {"flat": Finding(flat=(2,))})
    assert "x[2]" in message(Ending(Cause.GTOL, Ground.BOUND), flat, DEFAULT)
