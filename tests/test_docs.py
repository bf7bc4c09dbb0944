"""The manual's code runs, and so does every example."""

import doctest
import importlib
import pkgutil
import re
from importlib.util import find_spec
from pathlib import Path

import pytest
from scipy import sparse
from scipy.io import savemat
from scripts import run_script

import scipy_accel
from scipy_accel._arguments.options import COMMON, SPECIFIC
from scipy_accel._termination.status import CONSTRAINED, MESSAGES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SCRIPTS = sorted(path for path in (ROOT / "examples").rglob("*.py"))
#: These are too large for the test extra. Their recipes run where they are installed.
LARGE = ("botorch", "torch", "jax", "ase", "pyhf")
HELPERS = ("applied", "likelihoods", "s2mpj", "small_runs", "workloads")
SMALL = {
    "cluster": ["--rows", "4000"],
    "deblurring": ["--side", "32"],
    "physics_informed": ["--calls", "300"],
    "portfolio": ["--assets", "30"],
    "paper_secant": ["--maros-meszaros", "."],
    "maros_meszaros": ["."],
}


def run_code(code, folder):
    (folder / "page.py").write_text(code, encoding="utf-8")
    return run_script(folder / "page.py", [], folder)


def python_of(page, library=None):
    """The page's code, less that for any large library but the one named."""
    blocks = re.findall(
        r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )
    needs = [next((name for name in LARGE if re.search(rf"\b{name}\b", b)), None) for b in blocks]
    return "\n".join(b for b, name in zip(blocks, needs, strict=True) if name in (None, library))


@pytest.mark.parametrize("page", [page for page in PAGES if python_of(page)], ids=lambda p: p.name)
def test_code_blocks(page, tmp_path):
    printed = run_code(python_of(page), tmp_path)
    if page.name == "tutorial.md":
        assert (tmp_path / "tutorial.png").exists()
        shown, found = (numbers_in_tables(text) for text in (page.read_text("utf-8"), printed))
        assert len(shown) == 9
        assert found == pytest.approx(shown, rel=0.01)


def numbers_in_tables(text):
    rows = re.findall(r"^ *(?:top|half|spread)((?: +[\d.]+)+)$", text, re.MULTILINE)
    return [float(word) for row in rows for word in row.split()]


@pytest.mark.parametrize(
    ("page", "library"),
    [(p, name) for p in PAGES for name in LARGE[1:] if python_of(p, name) != python_of(p)],
    ids=lambda value: getattr(value, "name", value),
)
def test_recipes(page, library, tmp_path):
    if not find_spec(library):
        pytest.skip(f"{library} is not installed")
    run_code(python_of(page, library), tmp_path)


@pytest.mark.skipif(not find_spec("botorch"), reason="PyTorch is too large for the test extra")
def test_botorch_finds_as_good_a_candidate_with_the_batch(tmp_path):
    check = """
for q, kind in (1, UpperConfidenceBound), (2, qUpperConfidenceBound):
    given = kind(model, beta=4.0), square, q, 16, 128, {"seed": 0}
    ours, theirs = optimize_acqf(*given, gen_candidates=gen_candidates), optimize_acqf(*given)
    assert ours[0].shape == (q, 2) and ours[1] > theirs[1] - 1e-3, (ours, theirs)
"""
    start = (
        "from botorch.acquisition import qUpperConfidenceBound; import torch; torch.manual_seed(0)"
    )
    run_code("\n".join([start, python_of(ROOT / "docs/batch.md", "botorch"), check]), tmp_path)


def test_a_script_can_get_its_own_classes_back_from_a_pool(tmp_path):
    code = """
import multiprocessing
from typing import NamedTuple
class Answer(NamedTuple):
    value: int
if __name__ == "__main__":
    with multiprocessing.Pool(1) as pool:
        assert pool.apply_async(Answer, (4,)).get(60) == Answer(4)
"""
    run_code(code, tmp_path)


def test_every_failure_is_in_the_troubleshooting_page():
    text = (ROOT / "docs" / "troubleshooting.md").read_text(encoding="utf-8")
    quoted = re.findall(r"\*\*(.{15,}?)\*\*", text) + re.findall(r"^\| (the .+?) \|", text, re.M)
    messages = *MESSAGES.values(), *CONSTRAINED.values()
    failures = [message for message in messages if message.startswith(("STOP", "ABNORMAL"))]
    assert not [message for message in failures if not any(part in message for part in quoted)]


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_and_scripts_exist(page):
    text = page.read_text(encoding="utf-8")
    for link in re.findall(r"\]\(([^)#:]+)[)#]", text):
        assert (page.parent / link).exists(), link
    for script in re.findall(r"examples/\S+\.py", text):
        assert (ROOT / script).exists(), script
    # The README's two shell blocks are run by .ci/run.
    assert text.count("```") == 2 * (text.count("```python") + 2 * (page.name == "README.md"))


def test_every_option_is_documented():
    pages = ROOT / "docs/options.md", ROOT / "docs/specialists.md"
    text = "".join(page.read_text(encoding="utf-8") for page in pages)
    assert not [name for name in COMMON | SPECIFIC if f"`{name}`" not in text]


def test_docstring_examples():
    runner, parser = doctest.DocTestRunner(), doctest.DocTestParser()
    for found in pkgutil.walk_packages(scipy_accel.__path__, "scipy_accel."):
        for test in doctest.DocTestFinder().find(importlib.import_module(found.name)):
            runner.run(test)
    for name, method in scipy_accel.METHODS.items():
        runner.run(parser.get_doctest(method.__doc__, {}, name, None, None))
    assert runner.tries > 50
    assert runner.failures == 0


@pytest.mark.parametrize(
    "script", [s for s in SCRIPTS if s.stem not in HELPERS], ids=lambda s: s.stem
)
def test_examples(script, tmp_path):
    # In the Maros-Mészáros format: min ‖x‖² with x₁ + x₂ ≥ 2 and x ≥ 0, whose optimum is 2.
    rows = sparse.csc_matrix([[1, 1], [1, 0], [0, 1]])
    limits = {"l": [2, 0, 0], "u": [1e20] * 3}
    savemat(
        tmp_path / "TINY.mat", {"P": 2 * sparse.eye(2), "q": [0, 0], "r": 0, "A": rows, **limits}
    )
    (tmp_path / "optima.csv").write_text("name,optimum\nTINY,2\n")
    default = ["--quick"] if script.parent.name == "benchmarks" else []
    output = run_script(script, SMALL.get(script.stem, default), tmp_path)
    assert re.search(r"\d", output)
    assert not re.search("raised|NOT SOLVED|ABNORMAL", output)
