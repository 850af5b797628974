"""Making the next level of a pyramid."""

from collections.abc import Sequence

import numpy as np

from .._storage.source import Array

_SMALLEST_PLANE_SIDE = 1024


def binned(data: Array, factors: Sequence[int]) -> Array:
    """Means of pairs along each axis whose factor is 2. An odd last index is dropped.

    Integer means round up, which keeps a single photon visible at every level.
    """
    dtype, total = data.dtype, data
    halved = [axis for axis, factor in enumerate(factors) if factor == 2]
    is_integer = dtype.kind in "iu"
    if is_integer and dtype.itemsize == 8:  # no wider type to sum in
        return data[_pair_slices(data, halved)]
    wide = f"{dtype.kind}{2 * dtype.itemsize}" if is_integer else np.result_type(dtype, np.float64)
    with np.errstate(invalid="ignore", over="ignore"):
        for axis in halved:
            first, second = (total[_pair_slices(total, [axis], start)] for start in (0, 1))
            total = np.add(first, second, dtype=wide)
    if not halved:
        return data
    if is_integer:
        total += 2 ** len(halved) - 1
        total >>= len(halved)
    else:
        total /= 2 ** len(halved)
    return total.astype(dtype)


def _pair_slices(data: Array, axes: Sequence[int], start: int = 0) -> tuple[slice, ...]:
    return tuple(
        slice(start, length - length % 2, 2) if axis in axes else slice(None)
        for axis, length in enumerate(data.shape)
    )


def plane_pyramid(height: int, width: int) -> list[tuple[int, int]]:
    """Plane sizes, halved until one fits a screen. The OME formats keep every Z plane."""
    planes = [(height, width)]
    while max(planes[-1]) > _SMALLEST_PLANE_SIDE and min(planes[-1]) > 1:
        planes.append((planes[-1][0] // 2, planes[-1][1] // 2))
    return planes
