"""Fair comparisons of methods, on one problem or on many."""

from ._compare import compare
from ._comparison import Comparison
from ._study import Study

__all__ = ["Comparison", "Study", "compare"]
