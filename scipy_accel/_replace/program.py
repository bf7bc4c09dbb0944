"""Replacing L-BFGS-B in a whole program, with its threads and child processes.

Each Python process that inherits the environment imports startup/sitecustomize.py, which hands its
first call of L-BFGS-B to this module.
"""

import json
import os
import tempfile
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from .. import _scipy_private as scipy_private
from .._interface.method import as_method
from .counted import comparing, replacing
from .tally import Spool

STARTUP = str(Path(__file__).with_name("startup"))
#: The variable with the settings, and that with the process which prints the table at its exit.
SETTINGS, REPORTER = "SCIPY_ACCEL_SETTINGS", "SCIPY_ACCEL_REPORTER"


def new_settings(
    method: str, options: Mapping[str, Any], compares: bool, is_revocable: bool = False
) -> dict[str, Any]:
    """If it `is_revocable`, the replacement ends in every process once the folder is removed."""
    return {
        "method": method,
        "options": dict(options),
        "compares": compares,
        "is_revocable": is_revocable,
        "folder": tempfile.mkdtemp(prefix="scipy_accel-"),
        "holders": scipy_private.HOLDERS,
        "solver": scipy_private.SOLVER,
    }


def environment(settings: Mapping[str, Any]) -> dict[str, str]:
    """The variables that child processes need."""
    path = os.pathsep.join(filter(None, [STARTUP, os.environ.get("PYTHONPATH")]))
    return {"PYTHONPATH": path, SETTINGS: json.dumps(settings)}


@cache
def solver_for(text: str) -> scipy_private.Solver:
    """`text` is the value of the variable `SETTINGS`."""
    settings = json.loads(text)
    make, folder = comparing if settings["compares"] else replacing, settings["folder"]
    ours = make(as_method(settings["method"], "method"), settings["options"], Spool(folder).add)

    def solver(*args: Any, **options: Any) -> Any:
        is_revoked = settings["is_revocable"] and not os.path.isdir(folder)
        is_off = is_revoked or scipy_private.is_undiverted.get()
        return (scipy_private.lbfgsb() if is_off else ours)(*args, **options)

    return solver
