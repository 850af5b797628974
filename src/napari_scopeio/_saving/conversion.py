"""Converting pixels to another type without changing any value."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._storage.arrays.source import Array


class InexactError(Exception):
    """Some value would change in the type it is converted to."""


def convert_exactly(data: Array, dtype: DTypeLike) -> Array:
    """Convert to a C-contiguous array of this type, or raise `InexactError` if a value changes."""
    target = np.dtype(dtype)
    with np.errstate(invalid="ignore", over="ignore"):
        converted = np.ascontiguousarray(data, target)
        if not holds_every_value(target, data.dtype) and not _survived(data, converted):
            raise InexactError
    return converted


def holds_every_value(target: np.dtype[Any], source: np.dtype[Any]) -> bool:
    # NumPy treats casting 64-bit integers to float64 as safe, but it rounds above 2**53.
    is_rounded = source.kind in "iu" and source.itemsize == 8 and target.kind == "f"
    return bool(np.can_cast(source, target)) and not is_rounded


def _survived(data: Array, converted: Array) -> bool:
    if converted.dtype.kind in "iu":
        limits = np.iinfo(converted.dtype)
        if not limits.min <= data.min().item() <= data.max().item() <= limits.max:
            return False
        if data.dtype.kind != "f":
            return True
    elif data.dtype.kind in "iu" and converted.max().item() > np.iinfo(data.dtype).max:
        return False
    return np.array_equal(converted.astype(data.dtype), data, equal_nan=data.dtype.kind in "fc")
