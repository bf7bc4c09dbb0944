"""Packages that only an extra installs."""

import importlib
from typing import Any


def optional(module: str, user: str, extra: str) -> Any:
    """Import the module, or say how to install it. `user` names what needs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{user} needs {package}. Install scipy_accel with its extra, "
            f"scipy_accel[{extra}], or run: pip install {package}"
        ) from error


def pyplot() -> Any:
    return optional("matplotlib.pyplot", "A plot", "plot")
