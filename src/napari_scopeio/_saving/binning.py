"""Making the next level of a pyramid."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from .._model import Axis
from .._storage.arrays.source import Array

_SMALLEST_PLANE_SIDE = 1024
_SMALLEST_VOLUME_VOXELS = 2**24
_FEWEST_PLANES_TO_HALVE = 4


def binned(data: Array, factors: Sequence[int], is_labels: bool = False) -> Array:
    """Means of pairs along each axis whose factor is 2. An odd last index is dropped.

    Integer means round up, which keeps a single photon visible at every level. NaN is left
    out of a mean. Labels take the first of each pair, since a mean would be another label.
    """
    halved = [axis for axis, factor in enumerate(factors) if factor == 2]
    dtype = data.dtype
    is_integer = dtype.kind in "iu"
    has_no_wider_type = is_integer and dtype.itemsize == 8
    if is_labels or has_no_wider_type or not halved:
        return data[_pair_slices(data, halved)]
    if dtype == "<u2" and factors[-1] == 2 and data.size and data.max() < 2 ** (16 - len(halved)):
        return _binned_without_widening(data, halved)
    if is_integer:
        total = _pair_sums(data, halved, f"{dtype.kind}{2 * dtype.itemsize}")
        total += 2 ** len(halved) - 1
        total >>= len(halved)
        return total.astype(dtype)
    wide = np.result_type(dtype, np.float64)
    with np.errstate(invalid="ignore", over="ignore"):
        total = _pair_sums(data, halved, wide)
        if np.isnan(total).any():
            is_there = ~np.isnan(data)
            total = _pair_sums(np.where(is_there, data, 0), halved, wide)
            total /= _pair_sums(is_there, halved, np.uint8)
        else:
            total /= 2 ** len(halved)
    return total.astype(dtype)


def _binned_without_widening(data: Array, halved: Sequence[int]) -> Array:
    """A fast path for 16-bit values whose sums fit in 16 bits, as most detectors' values do."""
    rows = _pair_sums(data[..., : data.shape[-1] // 2 * 2], halved[:-1], data.dtype)
    # View each pair of pixels as one uint32. Times 0x10001, its upper half is the pair's sum.
    total: Array = np.ascontiguousarray(rows).view("<u4") * np.uint32(0x10001)
    total += (2 ** len(halved) - 1) << 16
    total >>= 16 + len(halved)
    return total.astype(data.dtype)


def _pair_sums(data: Array, axes: Sequence[int], dtype: DTypeLike) -> Array:
    for axis in axes:
        first, second = (data[_pair_slices(data, [axis], start)] for start in (0, 1))
        data = np.add(first, second, dtype=dtype)
    return data


def _pair_slices(data: Array, axes: Sequence[int], start: int = 0) -> tuple[slice, ...]:
    return tuple(
        slice(start, length - length % 2, 2) if axis in axes else slice(None)
        for axis, length in enumerate(data.shape)
    )


def plane_pyramid(height: int, width: int) -> list[tuple[int, int]]:
    """Plane sizes, halved until one fits a screen. OME-TIFF keeps every Z plane."""
    planes = [(height, width)]
    while max(planes[-1]) > _SMALLEST_PLANE_SIDE and min(planes[-1]) > 1:
        planes.append((planes[-1][0] // 2, planes[-1][1] // 2))
    return planes


def volume_pyramid(axes: Sequence[Axis], may_halve_depth: bool) -> list[tuple[int, ...]]:
    """For each level, the downsampling factors along T, Z, Y and X, relative to level 0.

    Planes are halved until one fits a screen and the volume suits 3D. Z is halved with them
    whenever that leaves the voxels nearer to cubes.
    """
    _, z, y, x = axes
    may_halve_depth = may_halve_depth and z.unit == x.unit
    levels = [(1, 1, 1, 1)]
    while True:
        _, deep, wide, _ = levels[-1]
        depth, *plane = z.size // deep, y.size // wide, x.size // wide
        is_large = math.prod((depth, *plane)) > _SMALLEST_VOLUME_VOXELS and min(plane) >= 64
        if min(plane) < 2 or not (max(plane) > _SMALLEST_PLANE_SIDE or is_large):
            return list(levels)
        is_thin = (z.scale or 1) * deep <= max(y.scale or 1, x.scale or 1) * wide * math.sqrt(2)
        halves = may_halve_depth and is_thin and depth >= _FEWEST_PLANES_TO_HALVE
        levels.append((1, deep * 2 if halves else deep, wide * 2, wide * 2))
