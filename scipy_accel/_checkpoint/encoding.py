"""Arguments and returned values as plain numbers: a layout in words, and the arrays' bytes."""

import math
import struct
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._arrays import as_array

Part = NDArray[Any] | None
#: The layout of one double, and the quick way to read it.
DOUBLE_LAYOUT, read_double = "array <f8:", struct.Struct("<d").unpack


class Encoded(NamedTuple):
    #: The form, and then each array's type and shape, as in "pair <f8: <f8:100".
    layout: str
    data: bytes


class OperatorShape(NamedTuple):
    """All that is kept of a LinearOperator. Its products are calls of their own."""

    rows: int
    columns: int


def encode(value: Any, is_pair: bool = False) -> Encoded:
    """Raises TypeError or ValueError unless the value is made of numbers."""
    parts: Any
    if is_pair:
        form, parts = "pair", (value[0], value[1])
    elif isinstance(value, float | np.ndarray):
        form, parts = "array", (value,)
    elif sparse.issparse(value):
        rows = sparse.csr_array(value)
        form, parts = "csr", (rows.data, rows.indices, rows.indptr, rows.shape)
    elif hasattr(value, "matvec"):
        form, parts = "operator", (value.shape,)
    else:
        form, parts = "array", (value,)
    arrays = [None if part is None else _numbers(part) for part in parts]
    words = ["none" if a is None else _word(a.dtype, a.shape) for a in arrays]
    return Encoded(" ".join([form, *words]), b"".join(a.tobytes() for a in arrays if a is not None))


def parts_of(encoded: Encoded) -> list[Part]:
    """The arrays, which are read-only."""
    data = encoded.data
    return [
        None if dtype is None else np.ndarray(shape, dtype, data, offset)
        for dtype, shape, offset in _parsed(encoded.layout)
    ]


def decode(encoded: Encoded) -> Any:
    parts: Any = [part if part is None else part.copy()[()] for part in parts_of(encoded)]
    if encoded.layout.startswith("operator"):
        return OperatorShape(*parts[0])
    if encoded.layout.startswith("csr"):
        return sparse.csr_array(tuple(parts[:3]), tuple(parts[3]))
    return tuple(parts) if len(parts) == 2 else parts[0]


def _numbers(part: Any) -> NDArray[Any]:
    array = part if type(part) is np.ndarray else as_array(part)
    if array.dtype.kind in "SU":
        raise TypeError("text is no number")
    return array if array.dtype.kind in "biufc" else array.astype(float)


@lru_cache(maxsize=256)
def _word(dtype: np.dtype[Any], shape: tuple[int, ...]) -> str:
    return f"{dtype.str}:{','.join(map(str, shape))}"


@lru_cache(maxsize=256)
def _parsed(layout: str) -> list[tuple[Any, tuple[int, ...], int]]:
    parsed: list[tuple[Any, tuple[int, ...], int]] = []
    offset = 0
    for word in layout.split()[1:]:
        name, _, sizes = word.partition(":")
        dtype = None if word == "none" else np.dtype(name)
        if dtype is not None and dtype.kind not in "biufc":
            raise ValueError(f"A checkpoint holds only numbers, not {name}.")
        shape = tuple(int(size) for size in sizes.split(",") if size)
        parsed.append((dtype, shape, offset))
        offset += 0 if dtype is None else dtype.itemsize * math.prod(shape)
    return parsed
