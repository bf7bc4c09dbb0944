"""Warnings that point at the user's line."""

import inspect
import warnings

from scipy.optimize import OptimizeWarning


def warn(message: str, category: type[Warning] = OptimizeWarning) -> None:
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(
        ("scipy_accel.", "scipy.optimize._", "contextlib")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
