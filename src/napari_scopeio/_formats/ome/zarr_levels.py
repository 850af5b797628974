"""The arrays of an OME-Zarr image. Shards are independent files, so a cluster can write them."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from operator import add, floordiv, mul
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import zarr

from ..._limits import MIB
from ..._saving.binning import binned
from ..._saving.channels import Volume
from ..._saving.job import Job
from ..._storage import pool
from ..._storage.arrays.regions import (
    Overlap,
    Region,
    Shape,
    as_slices,
    grown,
    overlaps,
    shape_of,
    tiles,
    whole,
)
from ..._storage.arrays.source import Array
from ..._storage.cache import CACHE
from . import ngff
from .chunk_codecs import ChunkCodec
from .shards import ChunkFiles, Fetch, Shards

# Chosen so that showing one plane reads few chunks, and few other planes.
_VOLUME_CHUNK, _PLANE_CHUNK = (1, 8, 256, 256), (1, 1, 512, 512)
_DEEPEST_TILE = 64
_TILE_BYTES = 32 * MIB
_SHARD_VOXELS = 2**26
_MOST_CHUNKS_PER_SHARD = 4096
_STAND_IN_TYPES = {"bool": "uint8", "float16": "float32"}
_NO_VALUES = (math.inf, -math.inf)

_Range: TypeAlias = tuple[float, float]


def stored_type(volume: Volume) -> np.dtype[Any]:
    return np.dtype(_STAND_IN_TYPES.get(volume.dtype.name, volume.dtype.name))


def level_shape(volume: Volume, factors: Shape) -> Shape:
    return tuple(length // factor for length, factor in zip(volume.shape, factors, strict=True))


@dataclass(frozen=True)
class _Level:
    """How one level is cut up, along T, Z, Y and X."""

    files: Shards
    shape: Shape
    tile: Shape
    """The block in memory at once: whole chunks, and a part of a shard."""

    def read_binned(self, channel: int, steps: Shape, is_labels: bool, region: Region) -> Array:
        """A region of the next level, from the shards of this one."""
        codec = self.files.codec
        out = np.empty(shape_of(region), codec.dtype)
        fine = tuple(range(p.start * n, p.stop * n) for p, n in zip(region, steps, strict=True))

        def fill(fetch: Fetch, item: tuple[Shape, Overlap]) -> None:
            corner, overlap = item
            cuts = zip(overlap.in_region, steps, strict=True)
            small = tuple(slice(cut.start // step, cut.stop // step) for cut, step in cuts)
            out[small] = binned(fetch(corner)[overlap.in_block], steps, is_labels)

        by_shard: dict[Shape, dict[Shape, Overlap]] = {}
        for overlap in overlaps(fine, codec.shape):
            corner = tuple(map(mul, overlap.block, codec.shape))
            by_shard.setdefault(tuple(map(floordiv, corner, self.files.shape)), {})[corner] = (
                overlap
            )
        for wanted in by_shard.values():
            with self.files.reading(channel, wanted) as fetch:
                pool.for_each(partial(fill, fetch), wanted.items())
        return out

    def write_shard(
        self,
        read: Callable[[Region], Array],
        channel: int,
        region: Region,
        advance: Callable[[int], None] | None = None,
    ) -> _Range:
        """Write the shard that is this region, and give the range of its values."""
        codec, ranges = self.files.codec, list[_Range]()

        def store_part(data: Array, tile: Region, part: Region) -> None:
            chunk = np.ascontiguousarray(data[as_slices(part)], codec.dtype)
            store(tuple(map(add, _corner(tile), _corner(part))), chunk)
            ranges.append(_value_range(chunk))

        # Limit the cache here too, since each dask worker has its own.
        with CACHE.streaming(), self.files.writing(channel, _corner(region)) as store:
            for tile in tiles(region, self.tile):
                parts = tiles(whole(shape_of(tile)), codec.shape)
                pool.for_each(partial(store_part, read(tile), tile), parts)
                if advance is not None:
                    advance(math.prod(shape_of(tile)))
        return _span(ranges)


def _corner(region: Region) -> Shape:
    return tuple(indices.start for indices in region)


def _plan(folder: Path, zarr_format: int, volume: Volume, factors: Shape, job: Job) -> _Level:
    shape, dtype = level_shape(volume, factors), stored_type(volume)
    chunk = tuple(map(min, shape, _VOLUME_CHUNK if shape[1] > 1 else _PLANE_CHUNK))
    block, budget = chunk, _TILE_BYTES // dtype.itemsize
    if max(factors) == 1:
        # A tile is as deep as the source's chunks, so that each of them is decoded once.
        depth = min(volume.channels[0].pixels.chunks[1], _DEEPEST_TILE)
        block = (1, -(-depth // chunk[1]) * chunk[1], *chunk[2:])
    else:
        budget //= 4  # a coarse tile is binned from a larger region
    most = math.prod(chunk) * _MOST_CHUNKS_PER_SHARD
    tile = grown(block, shape, min(budget, most))
    shard = grown(tile, shape, min(_SHARD_VOXELS, most))
    files = Shards if zarr_format == 3 else ChunkFiles
    return _Level(
        files(folder, shard, ChunkCodec(chunk, dtype, job.compression or "")), shape, tile
    )


def _create_array(group: zarr.Group, name: str, level: _Level, channel_count: int) -> None:
    codec, zarr_format = level.files.codec, group.metadata.zarr_format
    options: dict[str, Any] = {"chunk_key_encoding": {"name": "v2", "separator": "/"}}
    if zarr_format == 3:
        options = {
            "shards": _with_channels(level.files.shape, 1),
            "dimension_names": list("tczyx"),
            "attributes": dict(ngff.WHOLE_ARRAY),
        }
    group.create_array(
        name,
        shape=_with_channels(level.shape, channel_count),
        chunks=_with_channels(codec.shape, 1),
        dtype=codec.dtype,
        fill_value=0,
        compressors=codec.compressor(zarr_format),
        **options,
    )


def write_levels(
    group: zarr.Group, folder: Path, volume: Volume, pyramid: Sequence[Shape], job: Job
) -> list[_Range]:
    """Write every level, and return each channel's range of values."""
    readers: list[Callable[[Region], Array]] = [channel.pixels.read for channel in volume.channels]
    ranges: list[_Range] = []
    for number, (factors, coarser) in enumerate(itertools.zip_longest(pyramid, pyramid[1:])):
        level = _plan(folder / str(number), group.metadata.zarr_format, volume, factors, job)
        _create_array(group, str(number), level, len(readers))
        found = _write_level(level, readers, job)
        ranges = ranges or found
        steps = tuple(map(floordiv, coarser or factors, factors))
        readers = [
            partial(level.read_binned, index, steps, channel.image._is_labels)
            for index, channel in enumerate(volume.channels)
        ]
    return ranges


def _with_channels(shape: Shape, count: int) -> Shape:
    return (shape[0], count, *shape[1:])


def _write_level(
    level: _Level, readers: Sequence[Callable[[Region], Array]], job: Job
) -> list[_Range]:
    """Write one level, and return each channel's range of values."""
    ranges = [_NO_VALUES] * len(readers)
    shards = itertools.product(range(len(readers)), tiles(whole(level.shape), level.files.shape))
    for channel, found in _run(level, readers, shards, job):
        ranges[channel] = _span([ranges[channel], found])
    return ranges


def _run(
    level: _Level,
    readers: Sequence[Callable[[Region], Array]],
    shards: Iterator[tuple[int, Region]],
    job: Job,
) -> Iterator[tuple[int, _Range]]:
    if job.cluster is None:
        for channel, region in shards:
            yield channel, level.write_shard(readers[channel], channel, region, job.advance)
        return
    from distributed import wait

    # Each batch is finished before it is reported, so that nothing still writes after a cancel.
    threads = max(1, sum(job.cluster.nthreads().values()))
    while batch := list(itertools.islice(shards, 4 * threads)):
        tasks = [partial(level.write_shard, readers[c], c, region) for c, region in batch]
        futures = job.cluster.map(_call, tasks, pure=False)
        wait(futures)
        yield from zip((c for c, _ in batch), job.cluster.gather(futures), strict=True)
        job.advance(sum(math.prod(shape_of(region)) for _, region in batch))


def _call(task: Callable[[], _Range]) -> _Range:
    return task()


def _value_range(data: Array) -> _Range:
    values = np.abs(data) if data.dtype.kind == "c" else data
    if values.dtype.kind == "f":
        values = values[np.isfinite(values)]
    return (float(values.min()), float(values.max())) if values.size else _NO_VALUES


def _span(ranges: Sequence[_Range]) -> _Range:
    return min(low for low, _ in ranges), max(high for _, high in ranges)
