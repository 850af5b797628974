"""The few pixels from which a layer gets its contrast limits."""

import math

import numpy as np

from .. import _limits
from .._storage.arrays.regions import grid_shape
from .._storage.arrays.source import Array, Source
from .._storage.arrays.view import View

_WHOLE_SAMPLE_BYTES = 8 * _limits.MIB
_WHOLE_SAMPLE_BLOCKS = 32


def middle_plane(source: Source, rank: int) -> Array:
    """Read the middle plane. `rank` is the number of axes, not counting RGB samples."""
    middle = tuple((size - 1) // 2 for size in source.shape[: rank - 2])
    return View.of(source).select(middle).read_all()


def sample_of(source: Source, rank: int, is_ims: bool) -> Array:
    """Read a small level whole; of a large level, the middle and the first plane.

    napari reads those two planes anyway.
    """
    view = View.of(source)
    # Each frame of an IMS has headers of its own, which take a dozen reads.
    is_scattered = is_ims and math.prod(grid_shape(view.shape, view.chunks)) > _WHOLE_SAMPLE_BLOCKS
    if rank == 2 or (view.nbytes <= _WHOLE_SAMPLE_BYTES and not is_scattered):
        return view.read_all()
    return np.stack([middle_plane(source, rank), view.select((0,) * (rank - 2)).read_all()])
