"""Getting pixels out of an image for a writer: in slabs, and in another type."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._limits import MIB
from .._storage.regions import grown, run_shape, tiles, whole
from .._storage.source import Array, Source
from .job import Job

SLAB_BYTES = 32 * MIB
LARGEST_SLAB_BYTES = 256 * MIB


class InexactError(Exception):
    """Some value would change in the type it is converted to."""


def slabs(source: Source, job: Job) -> Iterator[Array]:
    """All pixels in C order, a bounded run at a time, with progress counted in pixels."""
    itemsize = source.dtype.itemsize
    # A run that holds the source's chunks whole decodes each of them once.
    thick = next(
        (axis for axis, size in enumerate(source.chunks) if size > 1), len(source.shape) - 1
    )
    covering = (*source.chunks[: thick + 1], *source.shape[thick + 1 :])
    if math.prod(covering) * itemsize <= LARGEST_SLAB_BYTES:
        shape = grown(covering, source.shape, SLAB_BYTES // itemsize)
    else:  # the longest run decodes them the fewest times
        shape = run_shape(source.shape, LARGEST_SLAB_BYTES // itemsize)
    for region in tiles(whole(source.shape), shape):
        data = source.read(region)
        for part in tiles(whole(data.shape), run_shape(data.shape, SLAB_BYTES // itemsize)):
            piece = data[tuple(slice(indices.start, indices.stop) for indices in part)]
            yield piece
            job.advance(piece.size)
        del data, piece


def convert_exactly(data: Array, dtype: DTypeLike) -> Array:
    """A C-contiguous array of the type, or `InexactError`."""
    target = np.dtype(dtype)
    with np.errstate(invalid="ignore", over="ignore"):
        converted = np.ascontiguousarray(data, target)
        if not holds_every_value(target, data.dtype) and not _survived(data, converted):
            raise InexactError
    return converted


def holds_every_value(target: np.dtype[Any], source: np.dtype[Any]) -> bool:
    # NumPy calls 64-bit integers to float64 safe, though it rounds from 2**53 on.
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
