"""Penalties h, such as the lasso's, to add to f. Pass one as ``options={"regularizer": h}``.

Any other object with ``h(x)`` and ``h.prox(x, tau)`` will do too, such as PyProximal's operators.
"""

from ._group import GroupL2
from ._l1 import L1
from ._nuclear import NuclearNorm

__all__ = ["L1", "GroupL2", "NuclearNorm"]

for _kind in (L1, GroupL2, NuclearNorm):
    _kind.__module__ = __name__  # Pickles must not name a private module.
