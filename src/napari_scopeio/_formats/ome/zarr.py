"""OME-Zarr output. Shards are independent files, so a cluster can write them."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from operator import floordiv, mod, mul
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ..._errors import PartError
from ..._limits import MIB
from ..._model import Image
from ..._saving.binning import binned, volume_pyramid
from ..._saving.channels import Volume, group_for_ome
from ..._saving.job import Job
from ..._saving.ome_xml.elements import type_name
from ..._saving.ome_xml.volumes import describe_volumes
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

try:
    import zarr
    from zarr.codecs import BloscCodec, GzipCodec, ZstdCodec
    from zarr.storage import LocalStore

    from .shards import BLOSC_BLOCK_BYTES, GZIP_LEVEL, ZSTD_LEVEL, shard_file, shard_reader
except ImportError as error:
    raise PartError(
        "OME-Zarr needs the extra 'zarr' of napari-scopeio: pip install zarr"
    ) from error

# A viewer that shows one plane reads few chunks, and not many planes with it.
_VOLUME_CHUNK, _PLANE_CHUNK = (1, 8, 256, 256), (1, 1, 512, 512)
_DEEPEST_TILE = 64
_TILE_BYTES = 32 * MIB
_SHARD_VOXELS = 2**26
_MOST_CHUNKS_PER_SHARD = 4096
_STAND_IN_TYPES = {"bool": "uint8", "float16": "float32"}
_NO_VALUES = (math.inf, -math.inf)

_Range: TypeAlias = tuple[float, float]


class _DraftStore(LocalStore):
    """zarr keeps writers apart with hard links, which many shares lack. A draft has one writer."""

    async def set_if_not_exists(self, key: str, value: Any) -> None:
        if not await self.exists(key):
            await self.set(key, value)


def write(path: Path, images: Sequence[Image], job: Job) -> None:
    volumes = group_for_ome(images, "OME-Zarr", job)
    if any(fold.outer.size > 1 and n != "C" for v in volumes for n, fold in v.folds.items()):
        job.note("OME-Zarr has five axes, so two share one; only its OME-XML tells them apart")
    # OME-XML has no 64-bit integers. Readers of a store take the type from its arrays.
    types = [type_name(_stored_type(volume)) or "double" for volume in volumes]
    xml = describe_volumes(volumes, types, job, in_tiff=False)
    pyramids = [volume_pyramid(volume.axes, "Z" not in volume.folds) for volume in volumes]
    job.start(
        sum(
            len(volume.channels) * math.prod(_level_shape(volume, factors))
            for volume, pyramid in zip(volumes, pyramids, strict=True)
            for factors in pyramid
        )
    )
    root = zarr.open_group(_DraftStore(path), mode="w-", zarr_format=3)
    if len(volumes) == 1:
        _write_volume(root, path, volumes[0], pyramids[0], job)
    else:
        root.attrs["ome"] = {"version": ngff.VERSION, "bioformats2raw.layout": 3}
        root.attrs[ngff.OWN_KEY] = {"version": 1, "image_count": len(volumes)}
        for number, pair in enumerate(zip(volumes, pyramids, strict=True)):
            _write_volume(root.create_group(str(number)), path / str(number), *pair, job)
    group = root.create_group("OME")
    if len(volumes) > 1:
        group.attrs["ome"] = {"version": ngff.VERSION, "series": [*map(str, range(len(volumes)))]}
    (path / "OME/METADATA.ome.xml").write_bytes(xml)


def _stored_type(volume: Volume) -> np.dtype[Any]:
    return np.dtype(_STAND_IN_TYPES.get(volume.dtype.name, volume.dtype.name))


def _level_shape(volume: Volume, factors: Shape) -> Shape:
    return tuple(length // factor for length, factor in zip(volume.shape, factors, strict=True))


@dataclass(frozen=True)
class _Level:
    """How one level is cut up, along T, Z, Y and X. Each block holds whole ones of the last."""

    folder: Path
    dtype: np.dtype[Any]
    compression: str
    shape: Shape
    chunk: Shape
    tile: Shape
    """What is in memory at once."""
    shard: Shape

    def _path(self, channel: int, corner: Sequence[int]) -> Path:
        time, *space = (at // side for at, side in zip(corner, self.shard, strict=True))
        return self.folder.joinpath("c", *map(str, (time, channel, *space)))

    def read_binned(self, channel: int, steps: Shape, is_labels: bool, region: Region) -> Array:
        """A region of the next level, from the shards of this one."""
        out = np.empty(shape_of(region), self.dtype)
        fine = tuple(range(p.start * n, p.stop * n) for p, n in zip(region, steps, strict=True))

        def fill(read: Callable[[Shape], Array], item: tuple[Shape, Overlap]) -> None:
            place, overlap = item
            cuts = zip(overlap.in_region, steps, strict=True)
            small = tuple(slice(cut.start // step, cut.stop // step) for cut, step in cuts)
            out[small] = binned(read(place)[overlap.in_block], steps, is_labels)

        by_shard: dict[Path, dict[Shape, Overlap]] = {}
        for overlap in overlaps(fine, self.chunk):
            corner = list(map(mul, overlap.block, self.chunk))
            place = tuple(map(floordiv, map(mod, corner, self.shard), self.chunk))
            by_shard.setdefault(self._path(channel, corner), {})[place] = overlap
        layout = self.shard, self.chunk, self.dtype, self.compression
        for path, wanted in by_shard.items():
            with shard_reader(path, *layout, wanted) as read:
                pool.for_each(partial(fill, read), wanted.items())
        return out

    def write_shard(
        self,
        read: Callable[[Region], Array],
        channel: int,
        region: Region,
        advance: Callable[[int], None] | None = None,
    ) -> _Range:
        """Write the shard that is this region, and give the range of its values."""
        path = self._path(channel, [part.start for part in region])
        ranges: list[_Range] = []

        def store_part(data: Array, tile: Region, part: Region) -> None:
            chunk = np.ascontiguousarray(data[as_slices(part)], self.dtype)
            triples = zip(tile, part, region, strict=True)
            store(tuple(a.start + b.start - first.start for a, b, first in triples), chunk)
            ranges.append(_value_range(chunk))

        # A worker's cache is its own.
        with CACHE.streaming(), shard_file(path, self.shard, self.chunk, self.compression) as store:
            for tile in tiles(region, self.tile):
                parts = tiles(whole(shape_of(tile)), self.chunk)
                pool.for_each(partial(store_part, read(tile), tile), parts)
                if advance is not None:
                    advance(math.prod(shape_of(tile)))
        return _span(ranges)


def _plan(folder: Path, volume: Volume, factors: Shape, job: Job) -> _Level:
    shape, dtype = _level_shape(volume, factors), _stored_type(volume)
    chunk = tuple(map(min, shape, _VOLUME_CHUNK if shape[1] > 1 else _PLANE_CHUNK))
    block, budget = chunk, _TILE_BYTES // dtype.itemsize
    if max(factors) == 1:
        # A tile is as deep as the source's chunks, so that each of them is decoded once.
        depth = min(volume.channels[0].pixels.chunks[1], _DEEPEST_TILE)
        block = (1, -(-depth // chunk[1]) * chunk[1], *chunk[2:])
    else:
        budget //= 4  # it is made from a larger one
    most = math.prod(chunk) * _MOST_CHUNKS_PER_SHARD
    tile = grown(block, shape, min(budget, most))
    shard = grown(tile, shape, min(_SHARD_VOXELS, most))
    return _Level(folder, dtype, job.compression or "", shape, chunk, tile, shard)


def _write_volume(
    group: zarr.Group, folder: Path, volume: Volume, pyramid: Sequence[Shape], job: Job
) -> None:
    size = _stored_type(volume).itemsize
    compressor = {
        "shuffle-zstd": BloscCodec(
            cname="zstd",
            clevel=ZSTD_LEVEL,
            shuffle="shuffle",
            typesize=size,
            blocksize=BLOSC_BLOCK_BYTES,
        ),
        "zstd": ZstdCodec(level=ZSTD_LEVEL),
        "gzip": GzipCodec(level=GZIP_LEVEL),
    }
    readers: list[Callable[[Region], Array]] = [channel.pixels.read for channel in volume.channels]
    ranges: list[_Range] = []
    for number, (factors, coarser) in enumerate(itertools.zip_longest(pyramid, pyramid[1:])):
        level = _plan(folder / str(number), volume, factors, job)
        group.create_array(
            str(number),
            shape=_with_channels(level.shape, len(readers)),
            chunks=_with_channels(level.chunk, 1),
            shards=_with_channels(level.shard, 1),
            dtype=level.dtype,
            fill_value=0,
            compressors=compressor.get(level.compression),
            dimension_names=list("tczyx"),
            attributes=dict(ngff.WHOLE_ARRAY),
        )
        found = _write_level(level, readers, job)
        ranges = ranges or found
        steps = tuple(map(floordiv, coarser or factors, factors))
        readers = [
            partial(level.read_binned, index, steps, channel.image._is_labels)
            for index, channel in enumerate(volume.channels)
        ]
    group.attrs.update(ngff.image_attributes(volume, pyramid, ranges))


def _with_channels(shape: Shape, count: int) -> Shape:
    return (shape[0], count, *shape[1:])


def _write_level(
    level: _Level, readers: Sequence[Callable[[Region], Array]], job: Job
) -> list[_Range]:
    """Give the range of values of each channel."""
    ranges = [_NO_VALUES] * len(readers)
    shards = itertools.product(range(len(readers)), tiles(whole(level.shape), level.shard))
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
