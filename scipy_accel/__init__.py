"""Accelerated first-order methods for `scipy.optimize.minimize`."""

from . import problems, sets
from ._interface.method import METHODS
from ._interface.method import publish as _publish

__version__ = "0.1.0"

gkr_practical = _publish("gkr_practical")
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
