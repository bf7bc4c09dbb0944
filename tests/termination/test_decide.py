"""The rules by which every run ends, as a table."""

import copy

import pytest

from scipy_accel._oracle.halt import Cause
from scipy_accel._termination.decide import Action, Event, Facts, Measure, Rules, decide
from scipy_accel._termination.status import message

DEFAULT = Rules(gtol=1e-5, ftol=1e-9, ctol=1e-6, given=frozenset())
GTOL, GAP = DEFAULT._replace(given=frozenset({"gtol"})), DEFAULT._replace(gap_tol=1e-3)
NO_FTOL = DEFAULT._replace(ftol=0.0)
SMALL = {"event": Event.SMALL_GRADIENT, "optimality": 1e-6, "tolerance": 1e-7, "left": 1e-8}
STALL = {"event": Event.STALL, "optimality": 1.0, "tolerance": 1e-7, "left": 1e-8}
STUCK, HALT = STALL | {"event": Event.NO_STEP}, SMALL | {"event": Event.HALT}
MUCH, LOWER, INFEASIBLE = {"left": 1.0}, {"is_outdated": True}, {"violation": 1e-3}
ALL = {"unmeasured": {Measure.CENTRAL, Measure.PROBE, Measure.FLAT}}


def only(*measures):
    return {"unmeasured": set(measures)}


TABLE = [
    # Halts
    (HALT | {"cause": Cause.MAXITER}, DEFAULT, Cause.GTOL),
    (HALT | {"cause": Cause.MAXITER}, GTOL, Cause.MAXITER),
    (HALT | {"cause": Cause.MAXFUN, "optimality": 1e-4}, DEFAULT, Cause.MAXFUN),
    (HALT | {"cause": Cause.MAXFUN, "optimality": float("nan")}, DEFAULT, Cause.MAXFUN),
    (HALT | {"cause": Cause.MAXTIME, "gradient_error": 1e-3}, DEFAULT, Cause.MAXTIME),
    (HALT | INFEASIBLE | {"cause": Cause.MAXITER}, DEFAULT, Cause.MAXITER),
    (HALT | {"cause": Cause.CALLBACK}, DEFAULT, Cause.CALLBACK),
    (HALT | {"cause": Cause.UNBOUNDED}, DEFAULT, Cause.UNBOUNDED),
    (HALT | INFEASIBLE | {"cause": Cause.UNBOUNDED}, DEFAULT, Cause.ROUNDING),
    # Disputes, lower points and faults
    (STUCK | LOWER | only(Measure.NOISE, Measure.RAY), DEFAULT, Measure.NOISE),
    (SMALL | LOWER | only(Measure.RAY), GTOL, Measure.RAY),
    (STALL | LOWER, DEFAULT, Action.RESTART),
    (STUCK | LOWER | {"restarts": 20}, DEFAULT, Cause.ROUNDING),
    (STUCK | LOWER | {"restarts": 20, "nit": 100}, DEFAULT, Action.RESTART),
    (STUCK | LOWER | {"cause": Cause.SEARCH_FAILED}, DEFAULT, Cause.SEARCH_FAILED),
    (STUCK | LOWER | {"finding": Cause.CONTRADICTION}, DEFAULT, Action.RESTART),
    (STUCK | LOWER | {"finding": Cause.CONTRADICTION, "restarts": 1}, DEFAULT, Cause.CONTRADICTION),
    (SMALL | {"finding": Cause.BLOCKED}, GTOL, Cause.BLOCKED),
    # Constraints
    (STUCK | INFEASIBLE | only(Measure.LEAST_VIOLATION), DEFAULT, Measure.LEAST_VIOLATION),
    (STUCK | INFEASIBLE | {"finding": Cause.INFEASIBLE}, DEFAULT, Cause.INFEASIBLE),
    (STUCK | INFEASIBLE | {"finding": Cause.UNBOUNDED}, DEFAULT, Cause.ROUNDING),
    (SMALL | INFEASIBLE, GTOL, Cause.ROUNDING),
    (SMALL | {"violation": 1e-7}, DEFAULT, Cause.GTOL),
    # Tests that the user chose
    (SMALL | MUCH | ALL, GTOL, Cause.GTOL),
    (SMALL | ALL | {"gradient_error": 1e-3}, GTOL, Measure.CENTRAL),
    (SMALL | only(Measure.PROX), GTOL, Measure.PROX),
    (STALL | MUCH | ALL | {"gap": 1e-4}, GAP, Cause.GAP),
    (SMALL | MUCH | ALL | {"is_futile": True}, DEFAULT, Cause.GTOL),
    # The decrease that is left
    (SMALL | ALL | {"is_promising": True}, DEFAULT, Action.CONTINUE),
    (STALL | MUCH | ALL | {"is_promising": True}, DEFAULT, Measure.CENTRAL),
    (STALL | MUCH | only(Measure.PROBE) | {"is_promising": True}, DEFAULT, Action.CONTINUE),
    (STUCK | MUCH | only(Measure.PROBE) | {"is_promising": True}, DEFAULT, Action.RESTART),
    (SMALL | MUCH | only(Measure.PROBE, Measure.FLAT), DEFAULT, Measure.PROBE),
    (STUCK | only(Measure.PROBE), DEFAULT, Measure.PROBE),
    (STALL | ALL, DEFAULT, Measure.FLAT),
    (SMALL | only(Measure.PROBE), DEFAULT, Cause.GTOL),
    (STALL | only(Measure.PROBE), DEFAULT, Cause.FTOL),
    (STALL | MUCH | only(Measure.PROBE) | {"noise": 2.0}, DEFAULT, Cause.NOISE),
    (STALL | {"finding": Cause.PROX_ERROR}, DEFAULT, Cause.PROX_ERROR),
    (STUCK, NO_FTOL, Cause.ROUNDING),
    (SMALL, NO_FTOL, Cause.GTOL),
]


@pytest.mark.parametrize(("numbers", "rules", "expected"), TABLE)
def test_table(numbers, rules, expected):
    facts = Facts(**copy.deepcopy(numbers))
    before = repr(facts)
    assert decide(facts, rules) is expected
    assert repr(facts) == before


def test_messages_give_the_numbers_that_were_compared():
    assert message(Cause.FTOL, Facts(**STALL), DEFAULT) == (
        "CONVERGENCE: REDUCTION OF F <= FTOL. Decrease left 1e-08 <= 1e-07."
    )
    assert message(Cause.MAXITER, Facts(**STUCK, **INFEASIBLE), DEFAULT).endswith(
        "Raise `maxiter` to go on. Optimality 1 > 1e-05; violation 0.001 > 1e-06."
    )
    assert "limit" in message(Cause.GTOL, Facts(**HALT), DEFAULT)
    assert "x[2]" in message(Cause.GTOL, Facts(**SMALL, flat=[2]), DEFAULT)
