"""Run the installed test suites of scikit-learn and SciPy under `replace_lbfgsb`, and count.

    python examples/benchmarks/library_suites.py [--quick] [MODULE ...]

Only tests that reach L-BFGS-B count. Those that fail are run again without the replacement, so
that failures which have nothing to do with it are left out.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from scipy_accel import replace_lbfgsb

SUITES = [
    "sklearn.linear_model.tests.test_logistic",
    "sklearn.linear_model.tests.test_huber",
    "sklearn.linear_model._glm.tests.test_glm",
    "sklearn.gaussian_process.tests.test_gpr",
    "sklearn.gaussian_process.tests.test_gpc",
    "sklearn.neighbors.tests.test_nca",
    "sklearn.neural_network.tests.test_mlp",
    "scipy.optimize.tests.test_optimize",
    "scipy.optimize.tests.test_lbfgsb_hessinv",
    "scipy.optimize.tests.test__basinhopping",
    "scipy.optimize.tests.test__dual_annealing",
    "scipy.optimize.tests.test__shgo",
    "scipy.optimize.tests.test__differential_evolution",
]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """This file is also the pytest plugin of the runs that it starts."""
    failure, calls = None, []
    try:
        if os.environ["REPLACE"] == "no":
            return (yield)
        with replace_lbfgsb() as calls:
            return (yield)
    except pytest.skip.Exception:
        calls = []
        raise
    except BaseException as error:
        if not any(item.iter_markers("xfail")):
            failure = " ".join(f"{type(error).__name__}: {error}".split())[:160]
        # A call that raises leaves no result behind.
        calls = calls or [None]
        raise
    finally:
        row = {"test": item.nodeid.partition("::")[2], "reached": bool(calls), "failure": failure}
        with open(os.environ["REPORT"], "a") as report:
            print(json.dumps(row), file=report)


def run(suite, replace, only=()):
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder, "report.jsonl")
        path = os.pathsep.join([str(Path(__file__).resolve().parent), *sys.path])
        settings = {"REPLACE": replace, "REPORT": str(report), "PYTHONPATH": path}
        targets = [f"{suite}::{test}" for test in only] or [suite]
        command = [sys.executable, "-m", "pytest", "-q", "-p", Path(__file__).stem, "--pyargs"]
        environment = os.environ | settings | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        done = subprocess.run(
            [*command, *targets], cwd=folder, env=environment, capture_output=True, text=True
        )
        if not report.exists():
            sys.exit(f"{suite} ran no test:\n{done.stdout}{done.stderr}")
        return [json.loads(line) for line in report.read_text(encoding="utf-8").splitlines()]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", default=SUITES)
    parser.add_argument("--quick", action="store_true", help="one small suite")
    arguments = parser.parse_args()
    total = passed = 0
    for suite in [s for s in SUITES if "hessinv" in s] if arguments.quick else arguments.suites:
        rows = [row for row in run(suite, "yes") if row["reached"]]
        if failing := [row["test"] for row in rows if row["failure"]]:
            unrelated = {row["test"] for row in run(suite, "no", failing) if row["failure"]}
            rows = [row for row in rows if row["test"] not in unrelated]
        failures = [row for row in rows if row["failure"]]
        print(f"{suite}: {len(rows) - len(failures)} of {len(rows)}", flush=True)
        for row in failures:
            print(f"    {row['test']}: {row['failure']}")
        total, passed = total + len(rows), passed + len(rows) - len(failures)
    print(f"{passed} of the {total} tests that reach L-BFGS-B pass ({passed / total:.2%}).")


if __name__ == "__main__":
    main()
