"""Build the manual with `sphinx-build -W docs <folder>`, after `pip install ".[docs]"`."""

import importlib
import inspect
import pkgutil
import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging

import scipy_accel

project, release = "scipy_accel", scipy_accel.__version__
extensions = ["sphinx.ext.autodoc", "numpydoc", "myst_parser"]
default_role = "literal"
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
smartquotes = False  # they would curl the quotes of option values
autodoc_typehints = "none"
autosummary_generate = numpydoc_show_class_members = toc_object_entries = False

html_theme, html_title = "pydata_sphinx_theme", f"{project} {release}"
html_theme_options = {"footer_start": [], "footer_end": []}
html_sidebars = {"gallery": [], "tutorial": []}
html_show_copyright = html_show_sourcelink = False
html_static_path, html_css_files = ["static"], ["manual.css"]
html_math_renderer = "mathml"

REFERENCE = Path(__file__).parent / "reference"


def write_pages(module):
    """Write a page for each name in `__all__`, and return their table."""
    table = f".. currentmodule:: {module.__name__}\n\n.. autosummary::\n"
    table += "   :toctree:\n   :signatures: none\n\n"
    for member in module.__all__:
        name, value = f"{module.__name__}.{member}", getattr(module, member)
        if inspect.ismodule(value):
            continue
        body = f".. autofunction:: {name}\n"
        if inspect.isclass(value):
            body = f".. autoclass:: {name}\n   :members:\n   :inherited-members:\n"
        elif not callable(value):
            body = f".. autodata:: {name}\n   :no-value:\n"
        (REFERENCE / f"{name}.rst").write_text(heading(member) + body, encoding="utf-8")
        table += f"   {member}\n"
    return table


def write_reference(app):
    shutil.rmtree(REFERENCE, ignore_errors=True)
    REFERENCE.mkdir()
    index = heading("Reference") + ".. automodule:: scipy_accel\n\n" + write_pages(scipy_accel)
    index += "\n.. toctree::\n   :caption: Modules\n   :maxdepth: 1\n\n"
    for part in ("sets", "regularizers", "problems", "benchmark", "distributed"):
        name = f"scipy_accel.{part}"
        page = f"{heading(name)}.. automodule:: {name}\n\n"
        page += write_pages(importlib.import_module(name))
        (REFERENCE / f"{name}.rst").write_text(page, encoding="utf-8")
        index += f"   {name}\n"
    (REFERENCE / "index.rst").write_text(index, encoding="utf-8")


def check_reference(app, env):
    """Warn of any public name that the finished reference lacks, in a new module too."""
    found = [part.name for part in pkgutil.iter_modules(scipy_accel.__path__, "scipy_accel.")]
    for module in ["scipy_accel", *(name for name in found if "._" not in name)]:
        for member in importlib.import_module(module).__all__:
            if f"{module}.{member}" not in env.domains["py"].objects:
                logging.getLogger(__name__).warning(f"The reference lacks {module}.{member}.")


def heading(title):
    return f"{title}\n{'=' * len(title)}\n\n"


def as_mathml(translator, node):
    """Browsers draw MathML themselves, so formulas need no script and no network."""
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    translator.body.append(convert(node.astext(), display=display))
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (as_mathml, None), (as_mathml, None))
    app.connect("builder-inited", write_reference)
    app.connect("env-check-consistency", check_reference)
