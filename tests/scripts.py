"""Run a script in a process of its own, without paying for the same imports each time."""

import io
import multiprocessing
import os
import runpy
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir, redirect_stdout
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
    multiprocessing.set_start_method(None, force=True)  # as in a new interpreter
    sys.argv[1:] = arguments
    sys.path.insert(0, str(script.parent))
    with redirect_stdout(io.StringIO()) as output:
        runpy.run_path(str(script), run_name="__main__")
    return output.getvalue()
