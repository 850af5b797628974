"""The sizes and chunks of a pyramid, and building all its levels in one pass."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...._limits import MIB
from ...._saving.binning import binned
from ...._saving.slabs import LARGEST_SLAB_BYTES, SLAB_BYTES
from ...._storage import pool
from ...._storage.arrays.regions import (
    Region,
    Shape,
    as_slices,
    grid_shape,
    grown,
    shape_of,
    tiles,
    whole,
)
from ...._storage.arrays.source import Array

_COARSEST_VOXELS = 4 * 1024 * 1024
_CHUNK_BYTES = MIB
_COARSE_TILE_BYTES = 8 * MIB


def level_shapes(shape: Shape) -> list[Shape]:
    """Halve, rounding down, each axis that is not much shorter than the other two."""
    shapes = [shape]
    while (voxels := math.prod(shapes[-1])) >= _COARSEST_VOXELS:
        # An axis of length n is halved if (10 n)² exceeds the product of the other two.
        shapes.append(tuple(n // 2 if n > 1 and 100 * n**3 > voxels else n for n in shapes[-1]))
    return shapes


def chunk_shape(shape: Shape, itemsize: int) -> Shape:
    """Pick the chunk that three orthogonal slices cut least often, as the vendor's library does."""
    sides = [2**power for power in range(1, 13)]
    if shape[0] == 1:
        options = [(1, y, x) for y in sides for x in sides if max(y, x) <= 4 * min(y, x)]
    else:
        options = [(z, side, side) for z in sides[1:] for side in sides]

    def cost(chunk: Shape) -> tuple[int, int]:
        z, y, x = grid_shape(shape, chunk)
        return y * x + z * x + z * y, z * y * x * math.prod(chunk)

    return min((row for row in options if math.prod(row) * itemsize <= _CHUNK_BYTES), key=cost)


@dataclass(frozen=True)
class LevelPlan:
    shape: Shape
    chunks: Shape
    tile: Shape
    """The block in memory at once. It holds whole chunks and whole tiles of the finer level."""
    factors: Shape
    """How this level is binned into the next."""


def plan_levels(shape: Shape, itemsize: int, source_chunks: Shape) -> list[LevelPlan]:
    shapes = level_shapes(shape)
    # If a tile holds whole chunks of the source, each of them is decoded only once.
    smallest = tuple(map(_power_of_two, source_chunks))
    budget = SLAB_BYTES
    plans: list[LevelPlan] = []
    for level, coarser in itertools.zip_longest(shapes, shapes[1:]):
        chunks = chunk_shape(level, itemsize)
        tile = tuple(map(max, chunks, smallest))
        if not plans and math.prod(map(min, tile, level)) * itemsize > LARGEST_SLAB_BYTES:
            tile = chunks
        tile = tuple(map(_power_of_two, grown(tile, level, budget // itemsize)))
        factors = tuple(1 + (a != b) for a, b in zip(level, coarser or level, strict=True))
        plans.append(LevelPlan(level, chunks, tile, factors))
        smallest = tuple(side // factor for side, factor in zip(tile, factors, strict=True))
        budget = _COARSE_TILE_BYTES
    return plans


def _power_of_two(length: int) -> int:
    return 1 << (length - 1).bit_length()


@dataclass(frozen=True)
class PyramidBuilder:
    """Walks the tiles depth first, so that only one tile of each level is in memory."""

    plans: Sequence[LevelPlan]
    dtype: np.dtype[Any]
    read: Callable[[Region], Array]
    """Reads a tile of level 0."""
    prepare: Callable[[Array], Array]
    """Makes a chunk of a tile contiguous and of the right type; runs on any thread."""
    store: Callable[[int, Shape, Array], None]
    """Takes a level, a corner and a chunk without padding; runs on any thread."""
    is_labels: bool

    def build(self) -> None:
        top = len(self.plans) - 1
        for region in tiles(whole(self.plans[top].shape), self.plans[top].tile):
            self._emit(top, region, None, ())

    def _gather(self, level: int, region: Region) -> Array:
        if level == 0:
            return self.read(region)
        data = np.empty(shape_of(region), self.dtype)
        finer, shape = self.plans[level - 1], self.plans[level].shape
        # The last tile also takes the odd last index, which is stored but not binned.
        covered = tuple(
            range(indices.start * factor, end if indices.stop == length else indices.stop * factor)
            for indices, factor, length, end in zip(
                region, finer.factors, shape, finer.shape, strict=True
            )
        )
        corner = tuple(indices.start for indices in region)
        for part in tiles(covered, finer.tile):
            self._emit(level - 1, part, data, corner)
        return data

    def _emit(self, level: int, region: Region, parent: Array | None, parent_corner: Shape) -> None:
        data, plan = self._gather(level, region), self.plans[level]

        def finish(part: Region) -> None:
            chunk = self.prepare(data[as_slices(part)])
            corner = tuple(
                outer.start + inner.start for outer, inner in zip(region, part, strict=True)
            )
            self.store(level, corner, chunk)
            if parent is not None:
                small = binned(chunk, plan.factors, self.is_labels)
                starts = (
                    a // f - b for a, f, b in zip(corner, plan.factors, parent_corner, strict=True)
                )
                cuts = (slice(at, at + n) for at, n in zip(starts, small.shape, strict=True))
                parent[tuple(cuts)] = small

        pool.for_each(finish, tiles(whole(data.shape), plan.chunks))
