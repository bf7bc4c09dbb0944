"""`python -m scipy_accel`."""

import ast
import os
import signal
import subprocess
import sys
from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any, NamedTuple

from .._interface.method import as_method
from .._interface.resume import refuse_checkpoint
from .._warn import held_warnings
from .diversion import check_scipy
from .program import REPORTER, environment, new_settings
from .tally import report_and_remove

HELP = """\
usage: python -m scipy_accel [options] script.py [arguments]
       python -m scipy_accel [options] -m module [arguments]
       python -m scipy_accel [options] -c code [arguments]

Run a Python program with every call of L-BFGS-B replaced, in its threads and
child processes too. At its end, a table on stderr lists the solves.

options:
  --compare       Run both solvers from each start, and give the program
                  L-BFGS-B's result. Your function is then called for both.
  --method NAME   Another method of scipy_accel than gkr_practical.
  --OPTION VALUE  An option of that method, which overrides the program's own:
                  --ftol 1e-12, --maxiter=500, --eps None, and so on.
  -h, --help      Show this text.

In IPython and Jupyter, use `%load_ext scipy_accel`."""
#: As for Python's own errors in a command line.
BAD_USAGE = 2


class Command(NamedTuple):
    method: str
    options: dict[str, Any]
    compares: bool
    #: What follows `python`.
    program: list[str]


def main() -> int:
    try:
        if (command := _parsed(sys.argv[1:])) is None:
            print(HELP)
            return 0
        _check(command)
    except (ValueError, RuntimeError) as error:
        print(f"scipy_accel: {error}", file=sys.stderr)
        return BAD_USAGE
    settings = new_settings(command.method, command.options, command.compares)
    arguments = [sys.executable, *_pythons_flags(), *command.program]
    variables = os.environ | environment(settings)
    # In a new interpreter, the program finds nothing imported, and its tracebacks are its own.
    if os.name == "posix":
        os.execve(sys.executable, arguments, variables | {REPORTER: str(os.getpid())})
    signal.signal(signal.SIGINT, lambda *_: None)  # The console sends it to the program too.
    status = subprocess.call(arguments, env=variables)
    report_and_remove(settings)
    return status


def _parsed(arguments: Sequence[str]) -> Command | None:
    """None if they ask for help."""
    rest, compares = list(arguments), False
    options: dict[str, Any] = {}
    while rest and rest[0].startswith("-") and not (rest[0] == "-" or rest[0][1] in "mc"):
        if (word := rest.pop(0)) in ("-h", "--help"):
            return None
        if word == "--":
            break
        if word == "--compare":
            compares = True
            continue
        name, has_value, value = word.partition("=")
        if not word.startswith("--") or not (has_value or len(rest) > 1):
            raise ValueError(f"{word} is no option, or lacks its value or a program. See --help.")
        options[name[2:].replace("-", "_")] = _value(value if has_value else rest.pop(0))
    if rest in ([], ["-m"], ["-c"]):
        raise ValueError("Give a script, or -m and a module. See --help.")
    return Command(options.pop("method", "gkr_practical"), options, compares, rest)


def _value(text: str) -> Any:
    try:
        value = ast.literal_eval(text.capitalize() if text in ("true", "false", "none") else text)
    except (ValueError, SyntaxError):
        return float(text) if text == "inf" else text
    return value if isinstance(value, int | float | list | tuple | None) else text


def _check(command: Command) -> None:
    refuse_checkpoint(command.options, "python -m scipy_accel")
    with held_warnings() as unknown:
        as_method(command.method, "--method")._checked(command.options)
    for message, _ in unknown:
        raise ValueError(message)
    first, *rest = command.program
    if first.startswith("-m"):
        package = (first[2:] or rest[0]).partition(".")[0]
        if not package or find_spec(package) is None:
            raise ValueError(f"There is no module named {package!r}.")
    elif not first.startswith("-") and not os.path.exists(first):
        raise ValueError(f"There is no script {first!r}.")
    if sys.flags.ignore_environment or sys.flags.no_site:
        raise ValueError("Python's flags -E, -I and -S would keep L-BFGS-B. Leave them out.")
    check_scipy()


def _pythons_flags() -> list[str]:
    """Those before `-m scipy_accel`, to which they may be joined, as in `-um`."""
    *flags, last = sys.orig_argv[1 : len(sys.orig_argv) - len(sys.argv) + 1]
    joined = flags.pop()[:-1] if not last.startswith("-") else last.rpartition("mscipy_accel")[0]
    return [*flags, joined] if len(joined) > 1 else flags
