"""Accelerated first-order methods for `scipy.optimize.minimize`.

Put ``method=gkr_practical`` in place of ``method="L-BFGS-B"``. `METHODS` lists the others.
"""

from . import distributed, problems, regularizers, sets
from ._batch.minimize import minimize_batch
from ._batch.results import BatchResult, LockstepResult
from ._checkpoint.read import read_checkpoint
from ._errors.standard_errors import standard_errors
from ._errors.table import Errors
from ._interface import method as _method
from ._interface.fmin import fmin_l_bfgs_b
from ._interface.method import publish as _publish
from ._objectives import NegativeLogLikelihood, SumOfSquares
from ._profile.intervals import Profile
from ._profile.profile import profile
from ._replace.block import replace_lbfgsb
from ._replace.extension import load_ipython_extension as load_ipython_extension
from ._replace.extension import unload_ipython_extension as unload_ipython_extension
from .benchmark import compare

__version__ = "0.5.0"

#: Every method, in a dict by its name.
METHODS = _method.METHODS

gkr_practical = _publish("gkr_practical")
gkr_newton = _publish("gkr_newton")
gkr_enhanced = _publish("gkr_enhanced")
gkr_basic = _publish("gkr_basic")
auslender_teboulle = _publish("auslender_teboulle")
nesterov = _publish("nesterov")
fista = _publish("fista")
secant_nesterov = _publish("secant_nesterov")
nesterov_2007 = _publish("nesterov_2007")
projected_gradient = _publish("projected_gradient")
barzilai_borwein = _publish("barzilai_borwein")
conjugate_gradient = _publish("conjugate_gradient")
augmented_lagrangian = _publish("augmented_lagrangian")
admm = _publish("admm")

__all__ = [
    "METHODS",
    "BatchResult",
    "Errors",
    "LockstepResult",
    "NegativeLogLikelihood",
    "Profile",
    "SumOfSquares",
    "compare",
    "distributed",
    "fmin_l_bfgs_b",
    "minimize_batch",
    "problems",
    "profile",
    "read_checkpoint",
    "regularizers",
    "replace_lbfgsb",
    "sets",
    "standard_errors",
]
__all__ += METHODS
