"""`python -m scipy_accel` and `%load_ext scipy_accel`, on real programs."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from scipy_accel._replace import command

OURS = "-m", "scipy_accel"
PIPELINE = Path(__file__).with_name("pipeline.py")
WORKERS_SOLVES = 3 if sys.platform == "win32" else 6


@pytest.fixture
def python(tmp_path):
    (temporary := tmp_path / "tmp").mkdir()

    def python(*arguments, **variables):
        variables = os.environ | {"OPENBLAS_NUM_THREADS": "1", "TMPDIR": str(temporary)} | variables
        given = {"cwd": tmp_path, "env": variables, "capture_output": True, "text": True}
        return subprocess.run([sys.executable, *arguments], timeout=300, **given)

    yield python
    assert not list(temporary.glob("scipy_accel*"))


def solves(table):
    """By the first word of the place."""
    rows = re.findall(r"^(\w+)\S*:\d+ +(\d+) +(\d+)", table, re.MULTILINE)
    return sorted((place, int(count), int(converged)) for place, count, converged in rows)


EXPECTED = [
    ("pipeline", 1, 1),
    ("pipeline", WORKERS_SOLVES, WORKERS_SOLVES),
    ("sklearn", 5, 5),
    ("statsmodels", 1, 1),
]


def test_every_thread_and_worker_is_reached(python):
    done = python(*OURS, PIPELINE, "--compare", "-h")
    assert done.stdout.endswith("['--compare', '-h']\n")
    assert solves(done.stderr) == EXPECTED


def test_with_compare_the_output_is_plain_pythons(python):
    plain, compared = python(PIPELINE), python(*OURS, "--compare", PIPELINE)
    assert (compared.returncode, compared.stdout) == (0, plain.stdout)
    assert compared.stderr.startswith(plain.stderr + "scipy_accel: gkr_practical : L-BFGS-B")
    assert solves(compared.stderr) == EXPECTED


INTROSPECTION = """
import atexit, sitecustomize, subprocess, sys
print(sys.argv, sys.path, __name__, __spec__ and __spec__.name, sys.flags, sitecustomize.mine)
loaded = "import sys; print(sorted(sys.modules))"
sys.stdout.flush(), exec(loaded), subprocess.run([sys.executable, "-c", loaded])
atexit.register(print, "last words", file=sys.stderr)
raise KeyError("mine")
"""


@pytest.mark.parametrize("program", [["lib/job.py"], ["-m", "job"], ["-c", INTROSPECTION]])
def test_the_program_runs_as_under_plain_python(program, python, tmp_path):
    (lib := tmp_path / "lib").mkdir()
    (lib / "job.py").write_text(INTROSPECTION, encoding="utf-8")
    (lib / "sitecustomize.py").write_text("import atexit; mine = 7", encoding="utf-8")
    plain = python("-uO", *program, "a", "-b", PYTHONPATH=str(lib))
    ours = python("-uOm", "scipy_accel", *program, "a", "-b", PYTHONPATH=str(lib))
    assert "KeyError: 'mine'" in plain.stderr
    assert (ours.returncode, ours.stdout) == (1, plain.stdout)
    assert ours.stderr == plain.stderr + "scipy_accel: no call of L-BFGS-B was reached.\n"


def test_options_and_the_exit_status(python):
    code = """
import scipy_accel, scipy.optimize as so
for solve in so.minimize, so.minimize:
    print(solve(so.rosen, [0, 0], method="L-BFGS-B").nit)
with scipy_accel.replace_lbfgsb(compare=True) as calls:
    print("warm_start" in so.minimize(so.rosen, [0, 0], method="L-BFGS-B"))
scipy_accel.compare(so.rosen, [0, 0], methods=["L-BFGS-B"])
raise SystemExit(5)
"""
    done = python(*OURS, "--maxiter", "3", "--ftol=1e-12", "--method", "nesterov", "-c", code)
    assert (done.returncode, done.stdout.split()) == (5, ["3", "3", "False"])
    assert re.fullmatch(r"scipy_accel: nesterov ran.*\n.*\n<string>:4 +2 +0 +\d+\n", done.stderr)


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ("", "Give a script"),
        ("-m", "Give a script"),
        ("missing.py", "no script 'missing.py'"),
        ("-m missing.job", "no module named 'missing'"),
        ("--ftoll 1 job.py", "Did you mean `ftol`"),
        ("--ftol=-1 job.py", "`ftol`"),
        ("--ftol job.py", "--ftol is no option, or lacks its value"),
        ("-x job.py", "-x is no option"),
        ("--method BFGS job.py", "`--method` must be one of"),
        ("--checkpoint fit.db job.py", "`checkpoint` holds one"),
    ],
)
def test_a_bad_command_gets_one_line(arguments, text, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["scipy_accel", *arguments.split()])
    assert command.main() == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert text in line


def test_help(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["scipy_accel", "--compare", "--help"])
    assert command.main() == 0
    assert "--ftol" in capsys.readouterr().out


NOTEBOOK = """
import os
from IPython.core.interactiveshell import InteractiveShell
run, before = InteractiveShell.instance().run_cell, dict(os.environ)
run('''
from concurrent.futures import ThreadPoolExecutor
from joblib import Parallel, delayed
from scipy.optimize import minimize, rosen
def is_ours():
    return "warm_start" in minimize(rosen, [0, 0], method="L-BFGS-B")
def show():
    in_thread = ThreadPoolExecutor().submit(is_ours).result()
    print(is_ours(), in_thread, *Parallel(2)([delayed(is_ours)()]))
''')
for cell in "%load_ext", "%reload_ext", "show()", "pass", "%unload_ext", "show()":
    run(cell.replace("_ext", "_ext scipy_accel")).raise_error()
assert all(os.getenv(name) == before.get(name) for name in ("PYTHONPATH", "SCIPY_ACCEL_SETTINGS"))
"""


def test_the_extension(python, tmp_path):
    done = python("-c", NOTEBOOK, IPYTHONDIR=str(tmp_path))
    assert (done.returncode, done.stdout) == (0, "True True True\nFalse False False\n"), done.stderr
    assert done.stderr.count("gkr_practical ran") == 1
    assert sum(map(int, re.findall(r":5 +(\d)", done.stderr))) == 3
