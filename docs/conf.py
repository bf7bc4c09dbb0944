"""Build the manual with `sphinx-build -W docs <folder>`, after `pip install ".[docs]"`."""

import importlib
import inspect
from pathlib import Path

import scipy_accel

project, release = "scipy_accel", scipy_accel.__version__
extensions = ["sphinx.ext.autodoc", "numpydoc", "myst_parser"]
html_theme = "pydata_sphinx_theme"
html_theme_options = {"footer_start": [], "footer_end": []}
html_show_copyright = False
html_static_path, html_css_files = ["static"], ["manual.css"]
default_role = "literal"
myst_heading_anchors = 3
numpydoc_show_class_members = False
autodoc_typehints = "none"

MODULES = ["", ".sets", ".regularizers", ".problems", ".benchmark", ".distributed"]


def write_reference():
    """A page for each name in each public `__all__`, so that none can be left out."""
    folder = Path(__file__).parent / "reference"
    folder.mkdir(exist_ok=True)
    index = "Reference\n=========\n"
    for name in ("scipy_accel" + suffix for suffix in MODULES):
        module, pages = importlib.import_module(name), ""
        for member in module.__all__:
            if inspect.ismodule(value := getattr(module, member)):
                continue
            body = f".. autofunction:: {name}.{member}\n"
            if inspect.isclass(value):
                body = f".. autoclass:: {name}.{member}\n   :members:\n"
            elif not callable(value):
                body = f".. py:data:: {name}.{member}\n\n   Every method, in a dict by its name.\n"
            (folder / f"{name}.{member}.rst").write_text(f"{member}\n{'=' * len(member)}\n\n{body}")
            pages += f"   {name}.{member}\n"
        index += f"\n{name}\n{'-' * len(name)}\n\n.. toctree::\n   :maxdepth: 1\n\n{pages}"
    (folder / "index.rst").write_text(index)


write_reference()
