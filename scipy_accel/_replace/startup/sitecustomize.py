"""Python imports this at its start, while `python -m scipy_accel` has the folder on PYTHONPATH.

It loads nothing until the program imports scipy.optimize, and scipy_accel only at the first call of
L-BFGS-B. Any Python may inherit the variable, so it keeps to old syntax and the standard library.
"""

import os
import sys

TYPE_CHECKING = False  # Importing `typing` would cost each process several milliseconds.
if TYPE_CHECKING:
    from typing import Any

HERE = os.path.dirname(os.path.abspath(__file__))
SETTINGS = os.environ.get("SCIPY_ACCEL_SETTINGS", "")


class AfterScipyOptimize:
    """A finder that lets the others find the module, and acts once that has been executed."""

    def find_spec(self, name: str, path: "Any" = None, target: "Any" = None) -> "Any":
        if name != "scipy.optimize":
            return None
        others = sys.meta_path[sys.meta_path.index(self) + 1 :]
        found = (
            each.find_spec(name, path, target) for each in others if hasattr(each, "find_spec")
        )
        spec: Any = next(filter(None, found), None)
        if spec is None or not hasattr(spec.loader, "path"):  # Other loaders serve many modules.
            return spec
        execute = spec.loader.exec_module

        def exec_module(module: "Any") -> None:
            del spec.loader.exec_module
            execute(module)
            sys.meta_path.remove(self)
            divert()

        spec.loader.exec_module = exec_module
        return spec


def divert() -> None:
    import functools
    import json

    settings = json.loads(SETTINGS)
    load = functools.lru_cache(None)(our_solver)

    def switched(original: "Any") -> "Any":
        @functools.wraps(original)
        def switch(*args: "Any", **options: "Any") -> "Any":
            return (load() or original)(*args, **options)

        return switch

    for holder in map(sys.modules.get, settings["holders"]):
        if hasattr(holder, settings["solver"]):
            setattr(holder, settings["solver"], switched(getattr(holder, settings["solver"])))


def our_solver() -> "Any":
    """None in a Python that cannot run scipy_accel."""
    # The package may have been found in the working folder, which a script does not search.
    sys.path.append(home := os.path.normpath(os.path.join(HERE, *[os.pardir] * 3)))
    try:
        from scipy_accel._replace.program import solver_for
    except (ImportError, SyntaxError) as error:
        print(f"scipy_accel: {sys.executable} keeps L-BFGS-B: {error}", file=sys.stderr)
        return None
    finally:
        del sys.path[len(sys.path) - 1 - sys.path[::-1].index(home)]
    return solver_for(SETTINGS)


def report(reporter: int) -> None:
    if os.getpid() != reporter:  # A forked child inherits the handler.
        return
    import json
    import runpy

    tally = runpy.run_path(os.path.join(HERE, os.pardir, "tally.py"))
    tally["report_and_remove"](json.loads(SETTINGS))


def import_the_users_own() -> None:
    ours = sys.modules.pop(__name__)
    try:
        __import__(__name__)
    except ImportError as error:
        if error.name != __name__:
            raise
    finally:
        sys.modules.setdefault(__name__, ours)


if __name__ == "sitecustomize":
    sys.path[:] = [entry for entry in sys.path if os.path.abspath(entry) != HERE]
    if SETTINGS and "scipy.optimize" in sys.modules:
        divert()
    elif SETTINGS:
        sys.meta_path.insert(0, AfterScipyOptimize())
    if os.environ.get("SCIPY_ACCEL_REPORTER") == str(os.getpid()):
        import atexit

        atexit.register(report, os.getpid())
    import_the_users_own()
