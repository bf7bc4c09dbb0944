"""Convex sets in which to keep x. Pass one as ``options={"projection": ...}``.

Calling a set gives the nearest point in it. An empty or malformed set is refused when it is made.
"""

from ._affine import Affine
from ._balls import Ball, L1Ball, Simplex
from ._base import ConvexSet
from ._box import Box
from ._box_hyperplane import BoxHyperplane, Halfspace
from ._cones import PSDCone, SecondOrderCone
from ._product import Product

__all__ = [
    "Affine",
    "Ball",
    "Box",
    "BoxHyperplane",
    "ConvexSet",
    "Halfspace",
    "L1Ball",
    "PSDCone",
    "Product",
    "SecondOrderCone",
    "Simplex",
]
