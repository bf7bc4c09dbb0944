"""`%load_ext scipy_accel`."""

import atexit
import os
import shutil
import sys
from contextlib import ExitStack
from typing import Any

from .diversion import diverted_everywhere
from .program import SETTINGS, environment, new_settings, solver_for
from .tally import Spool, Tally

METHOD = "gkr_practical"
#: Undoes the extension.
_loaded = ExitStack()


def load_ipython_extension(shell: Any) -> None:
    """Replace L-BFGS-B in all threads and in new child processes, and report after each cell."""
    _loaded.close()
    with ExitStack() as stack:
        settings, owner = new_settings(METHOD, {}, compares=False, is_revocable=True), os.getpid()
        variables, spool = environment(settings), Spool(settings["folder"])

        def remove_folder() -> None:
            if os.getpid() == owner:
                shutil.rmtree(settings["folder"], ignore_errors=True)

        def report(*_: Any) -> None:
            if tally := spool.pour_into(Tally(METHOD, compares=False)):
                print(tally, file=sys.stderr)

        stack.callback(remove_folder)
        stack.callback(atexit.unregister, atexit.register(remove_folder))
        stack.enter_context(diverted_everywhere(solver_for(variables[SETTINGS])))
        for name, value in variables.items():
            stack.callback(_restore, name, os.environ.get(name), value)
            os.environ[name] = value
        shell.events.register("post_run_cell", report)
        stack.callback(shell.events.unregister, "post_run_cell", report)
        _loaded.enter_context(stack.pop_all())


def unload_ipython_extension(shell: Any) -> None:
    _loaded.close()


def _restore(name: str, before: str | None, ours: str) -> None:
    """Unless the user has set it since."""
    if os.environ.get(name) == ours:
        del os.environ[name]
        if before is not None:
            os.environ[name] = before
