"""The quadratic model at one point: the Hessian, each variable's scale, and the free variables."""

import numpy as np
from scipy import sparse

from .._arrays import Mask, Vector
from .._domain.domain import Domain
from .._oracle.hessian import Hessian
from .._oracle.point import Point
from .._sizes import DENSE_HESSIAN_UP_TO
from .faces import Face, face_of

# A constant that names no source is empirical, and is checked by the scoreboard's `hessian` tracks.

#: A sparse matrix is quicker as a dense one if this fraction of it is filled.
FULL = 0.2
#: A variable's scale falls by at most this factor in an iteration.
KEPT = 0.5
#: One with no curvature is given this fraction of its slope over its size.
LINEAR_SCALE = 1e-2
#: So is one whose Newton step is the first multiple of its size, and predicts that multiple of |f|.
#: Where both are 0, its size counts as the second number.
FAR, NO_SIZE = 1e3, 1e9


class Local:
    has_linear_variables = False

    def __init__(self, point: Point, domain: Domain, x0: Vector, before: "Local | None") -> None:
        smooth = point.smooth
        H, box, x = smooth.oracle.hessian_at(smooth), domain.box_at(point), point.x
        assert H is not None and box is not None
        self.point, self.box, self.g = point, box, domain.gradient_at(point)
        is_small = x.size <= DENSE_HESSIAN_UP_TO
        if sparse.issparse(H.matrix) and (is_small or H.matrix.nnz > FULL * x.size**2):
            H = Hessian.of(H.matrix.toarray())
        self.H = H.finite_within(x, box)
        self.free: Mask = ~box.blocked(x, self.g)
        #: The square roots of the diagonal. Lengths are measured in the variables x·roots.
        self.roots: Vector = np.ones(x.size) if before is None else before.roots
        if H.matrix is not None:
            self.rescale(self.H.matrix.diagonal(), x0, before)
        self._face: Face | None = None

    @property
    def face(self) -> Face:
        self._face = self._face or face_of(self.H.matrix, self.free, self.roots)
        return self._face

    def rescale(self, diagonal: Vector, x0: Vector, before: "Local | None" = None) -> None:
        diagonal, slopes = abs(diagonal), abs(self.g)
        sizes = np.maximum(abs(self.point.x), abs(x0))
        reach = np.maximum(sizes, abs(self.point.f) / slopes)
        reach[reach == 0] = NO_SIZE
        if np.count_nonzero(is_linear := (diagonal == 0) | (slopes > FAR * diagonal * reach)):
            self.has_linear_variables = bool(np.count_nonzero(slopes * (is_linear & self.free)))
            sizes[sizes == 0] = 1.0
            diagonal = np.maximum(diagonal, is_linear * LINEAR_SCALE * slopes / sizes)
        roots = self.roots = np.maximum(np.sqrt(diagonal), KEPT * before.roots if before else 0.0)
        if np.count_nonzero(roots) < roots.size:
            roots[roots == 0] = roots[roots > 0].min(initial=1.0)
