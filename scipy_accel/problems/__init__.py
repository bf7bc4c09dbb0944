"""Seeded test problems. Each function returns a `Problem`; those on data accept your own."""

from ._grids import deblurring, obstacle
from ._learning import log_cosh, logistic, nmf, nnls, poisson, ridge, softmax, svm_dual
from ._problem import Problem
from ._synthetic import box_quadratic, rosenbrock, worst_function

__all__ = [
    "Problem",
    "box_quadratic",
    "deblurring",
    "log_cosh",
    "logistic",
    "nmf",
    "nnls",
    "obstacle",
    "poisson",
    "ridge",
    "rosenbrock",
    "softmax",
    "svm_dual",
    "worst_function",
]
