"""Handing an image to a writer in slabs, so that a save needs little memory."""

import math
from collections.abc import Iterator

from .._limits import MIB
from .._storage.arrays.regions import Shape, grown, run_shape, tiles, whole
from .._storage.arrays.source import Array, Source
from .job import Job

SLAB_BYTES = 32 * MIB
LARGEST_SLAB_BYTES = 256 * MIB


def slab_shape(source: Source) -> Shape:
    """A block that is contiguous in C order, of bounded size, and cheap to read."""
    itemsize = source.dtype.itemsize
    # If a slab holds whole chunks of the source, each of them is decoded only once.
    thick = next(
        (axis for axis, size in enumerate(source.chunks) if size > 1), len(source.shape) - 1
    )
    covering = (*source.chunks[: thick + 1], *source.shape[thick + 1 :])
    if math.prod(covering) * itemsize <= LARGEST_SLAB_BYTES:
        return grown(covering, source.shape, SLAB_BYTES // itemsize)
    # Whole chunks do not fit, so take the largest slab: it decodes each chunk the fewest times.
    return run_shape(source.shape, LARGEST_SLAB_BYTES // itemsize)


def slabs(source: Source, job: Job) -> Iterator[Array]:
    """Yield all pixels in C order, one slab of bounded size at a time, and report progress."""
    itemsize = source.dtype.itemsize
    for region in tiles(whole(source.shape), slab_shape(source)):
        data = source.read(region)
        for part in tiles(whole(data.shape), run_shape(data.shape, SLAB_BYTES // itemsize)):
            piece = data[tuple(slice(indices.start, indices.stop) for indices in part)]
            yield piece
            job.advance(piece.size)
        del data, piece
