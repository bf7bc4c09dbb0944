"""Run a script in a process of its own, without paying for the same imports each time."""

import io
import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir, redirect_stdout
from types import ModuleType
from unittest.mock import patch

if "forkserver" in multiprocessing.get_all_start_methods():
    CONTEXT = multiprocessing.get_context("forkserver")
    CONTEXT.set_forkserver_preload(
        ["scipy_accel", "matplotlib.pyplot", "sklearn.datasets", "sklearn.linear_model"]
    )
else:
    CONTEXT = multiprocessing.get_context("spawn")


def run_script(script, arguments, folder):
    """What `python script arguments` prints in `folder`. Its exceptions are raised here."""
    with (
        patch.dict(os.environ, OPENBLAS_NUM_THREADS="1"),
        chdir(folder),
        ProcessPoolExecutor(1, CONTEXT) as process,
    ):
        return process.submit(as_main, script, arguments).result()


def as_main(script, arguments):
    multiprocessing.set_start_method("spawn", force=True)  # the strictest, as on macOS and Windows
    sys.argv[1:] = arguments
    sys.path.insert(0, str(script.parent))
    # A spawned child knows the script by the second name, and sends its classes back under it.
    main = sys.modules["__main__"] = sys.modules["__mp_main__"] = ModuleType("__main__")
    main.__file__ = str(script)
    with redirect_stdout(io.StringIO()) as output:
        exec(compile(script.read_text(encoding="utf-8"), script, "exec"), vars(main))
    return output.getvalue()
