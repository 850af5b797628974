"""Rectangular parts of arrays, and how they fall on grids of blocks."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

Shape: TypeAlias = tuple[int, ...]
Region: TypeAlias = tuple[range, ...]
"""One ascending range of indices for each axis."""


class Overlap(NamedTuple):
    """Where a region meets one block of a grid."""

    block: Shape
    in_block: tuple[slice, ...]
    in_region: tuple[slice, ...]


def whole(shape: Sequence[int]) -> Region:
    return tuple(range(length) for length in shape)


def shape_of(region: Region) -> Shape:
    return tuple(len(indices) for indices in region)


def as_slices(region: Region) -> tuple[slice, ...]:
    return tuple(slice(indices.start, indices.stop, indices.step) for indices in region)


def grid_shape(shape: Sequence[int], block: Sequence[int]) -> Shape:
    """How many blocks cover each axis."""
    return tuple(-(-length // size) for length, size in zip(shape, block, strict=True))


def _axis_overlaps(indices: range, size: int) -> Iterator[tuple[int, slice, slice]]:
    done = 0
    while done < len(indices):
        block, first = divmod(indices[done], size)
        count = min(len(range(first, size, indices.step)), len(indices) - done)
        stop = first + (count - 1) * indices.step + 1
        yield block, slice(first, stop, indices.step), slice(done, done + count)
        done += count


def overlaps(region: Region, block: Sequence[int]) -> Iterator[Overlap]:
    """The blocks that hold a part of the region, in C order."""
    per_axis = [_axis_overlaps(*pair) for pair in zip(region, block, strict=True)]
    for parts in itertools.product(*per_axis):
        yield Overlap(*zip(*parts, strict=True))


def tiles(region: Region, block: Sequence[int]) -> Iterator[Region]:
    """Cut a region along the lines of a grid, in C order."""
    if not region:
        yield ()
        return
    for _, _, part in _axis_overlaps(region[0], block[0]):
        for rest in tiles(region[1:], block[1:]):
            yield (region[0][part], *rest)


def run_shape(shape: Sequence[int], item_count: int) -> Shape:
    """Find the largest block of at most `item_count` items that is contiguous in C order."""
    block = []
    for length in reversed(shape):
        block.append(max(1, min(length, item_count)))
        item_count //= max(1, length)
    return tuple(reversed(block))


def grown(block: Sequence[int], shape: Sequence[int], item_count: int) -> Shape:
    """Repeat a block, along the last axes first, until it has about `item_count` items."""
    repeats = run_shape(grid_shape(shape, block), item_count // math.prod(block))
    return tuple(size * count for size, count in zip(block, repeats, strict=True))
