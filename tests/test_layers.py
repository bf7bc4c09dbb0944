import ast
import re
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import scipy_accel

PACKAGE = Path(scipy_accel.__file__).parent
#: From the bottom up. Those in one row do not import each other.
LAYERS = [
    ["_sizes", "_machine", "_warn", "_optional", "_table", "_scipy_private"],
    ["_arrays", "_threads"],
    ["_linalg", "_secular", "_objectives"],
    ["sets"],
    ["regularizers"],
    ["_oracle"],
    ["_domain", "_checkpoint"],
    ["_differences"],
    ["_steps"],
    ["_quasi_newton", "_termination"],
    ["_driver", "_newton", "_sums"],
    ["_constrained"],
    ["_methods", "_covariance"],
    ["_arguments"],
    ["_interface"],
    ["problems", "distributed", "benchmark", "_batch", "_profile", "_replace"],
    ["_errors"],
    ["__init__", "__main__"],
]
HEIGHT = {name: height for height, row in enumerate(LAYERS) for name in row}


def imports():
    """Pairs of a module's dotted path and the full name of something it imports."""
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), ".".join(parts[:-1]))
                yield from ((parts, f"{base}.{alias.name}") for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from ((parts, alias.name) for alias in node.names)


def test_layers_import_only_downwards():
    inside = [(parts, name) for parts, name in imports() if name.startswith("scipy_accel.")]
    assert len(inside) > 100
    for parts, name in inside:
        layer = name.split(".")[1]
        assert layer == parts[1] or HEIGHT[layer] < HEIGHT[parts[1]], (parts, name)


def test_only_the_sets_use_their_underscored_methods():
    classes = [getattr(scipy_accel.sets, name) for name in scipy_accel.sets.__all__]
    private = {name for kind in classes for name in vars(kind) if re.match("_[a-z]", name)}
    assert "_project" in private
    for path in set(PACKAGE.rglob("*.py")) - set(PACKAGE.glob("sets/*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Attribute) and node.attr in private:
                assert ast.unparse(node.value) == "self", (path, node.lineno)


def test_no_private_name_of_scipy_or_numpy_is_imported():
    assert not [
        name for _, name in imports() if name.startswith(("scipy.", "numpy.")) and "._" in name
    ]


def test_importing_loads_no_extra_and_patches_nothing():
    code = """
import sys
from scipy.optimize import _minimize
before = _minimize._minimize_lbfgsb
import scipy_accel
assert _minimize._minimize_lbfgsb is before
extras = {"matplotlib", "sklearn", "dask", "distributed", "tqdm", "pandas", "jax", "nlopt"}
assert not extras & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
