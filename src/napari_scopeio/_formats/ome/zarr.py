"""OME-Zarr (NGFF 0.5) output. Tiles are independent, so threads or a cluster write them."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._errors import PartError
from ..._limits import MIB
from ..._model import Image
from ..._saving.binning import binned, plane_pyramid
from ..._saving.channels import Volume, group_channels, note_ome_losses
from ..._saving.job import Job
from ..._storage import pool
from ..._storage.arrays.regions import Region, as_slices, grown, shape_of, tiles, whole
from ..._storage.arrays.source import Source
from ..._storage.cache import CACHE
from ..._units import MICROMETRE, SECOND

try:
    import zarr
    from ome_zarr.format import FormatV05
    from ome_zarr.writer import write_multiscales_metadata
    from zarr.codecs import GzipCodec, ZstdCodec
except ImportError as error:
    raise PartError(
        "OME-Zarr needs the extra 'zarr' of napari-scopeio: pip install ome-zarr"
    ) from error

_CHUNK_SIDE = 1024
_TILE_BYTES = 16 * MIB
_DEEPEST_TILE = 32
_NGFF_UNITS = {MICROMETRE: "micrometer", SECOND: "second"}


class _Written(NamedTuple):
    channel: int
    pixel_count: int
    low: float
    high: float


_Task = Callable[[], _Written]


def write(path: Path, images: Sequence[Image], job: Job) -> None:
    volumes = group_channels(images, "OME-Zarr", job, by_acquisition=True)
    note_ome_losses(images, "OME-Zarr", job)
    job.start(
        sum(
            len(volume.channels) * math.prod((*volume.shape[:2], *plane))
            for volume in volumes
            for plane in plane_pyramid(*volume.shape[2:])
        )
    )
    root = zarr.open_group(path, mode="w-", zarr_format=3)
    if len(volumes) == 1:
        _write_volume(root, volumes[0], job)
        return
    # NGFF's layout for several images in one store.
    root.attrs["ome"] = {"version": "0.5", "bioformats2raw.layout": 3}
    for number, volume in enumerate(volumes):
        _write_volume(root.create_group(str(number)), volume, job)


def _write_volume(group: zarr.Group, volume: Volume, job: Job) -> None:
    times, depth, *full_plane = volume.shape
    dtype = volume.channels[0].pixels.dtype
    compressors = {"zstd": ZstdCodec(level=1), "gzip": GzipCodec(level=2)}.get(
        job.compression or ""
    )
    planes = plane_pyramid(*full_plane)
    levels = [
        group.create_array(
            str(level),
            shape=(times, len(volume.channels), depth, *plane),
            chunks=(1, 1, 1, *(min(length, _CHUNK_SIDE) for length in plane)),
            dtype=np.uint8 if dtype.kind == "b" else dtype,
            compressors=compressors,
            dimension_names=list("tczyx"),
        )
        for level, plane in enumerate(planes)
    ]
    ranges = [(math.inf, -math.inf)] * len(volume.channels)
    for written in _run(_copy_tasks(volume, levels[0]), job):
        low, high = ranges[written.channel]
        ranges[written.channel] = min(low, written.low), max(high, written.high)
    for finer, coarser in itertools.pairwise(levels):
        regions = tiles(whole(coarser.shape), coarser.chunks)
        tasks = (
            partial(_bin_tile, finer, coarser, region, volume.channels[region[1].start].is_labels)
            for region in regions
        )
        for _ in _run(tasks, job):
            pass
    _write_metadata(group, volume, len(levels), ranges)


def _copy_tasks(volume: Volume, target: Any) -> Iterator[_Task]:
    for index, channel in enumerate(volume.channels):
        source = channel.pixels
        # A tile is as deep as the source's chunks, so that each of them is decoded once.
        block = (1, min(source.chunks[1], _DEEPEST_TILE), *target.chunks[-2:])
        block = grown(block, source.shape, _TILE_BYTES // source.dtype.itemsize)
        for region in tiles(whole(source.shape), block):
            yield partial(_copy_tile, source, target, index, region)


def _copy_tile(source: Source, target: Any, channel: int, region: Region) -> _Written:
    with CACHE.streaming():  # a worker's cache is its own
        data = source.read(region)
    time, *space = as_slices(region)
    target[(time, channel, *space)] = data
    values = np.abs(data) if data.dtype.kind == "c" else data
    if values.dtype.kind == "f":
        values = values[np.isfinite(values)]
    if not values.size:
        return _Written(channel, data.size, math.inf, -math.inf)
    return _Written(channel, data.size, float(values.min()), float(values.max()))


def _bin_tile(finer: Any, coarser: Any, region: Region, is_labels: bool) -> _Written:
    doubled = [slice(2 * indices.start, 2 * indices.stop) for indices in region[3:]]
    data = finer[(*as_slices(region[:3]), *doubled)]
    coarser[as_slices(region)] = binned(data, (1, 1, 1, 2, 2), is_labels)
    return _Written(region[1].start, math.prod(shape_of(region)), math.inf, -math.inf)


def _run(tasks: Iterator[_Task], job: Job) -> Iterator[_Written]:
    """Finish each batch before reporting, so that nothing still writes after a cancel."""
    threads = sum(job.cluster.nthreads().values()) if job.cluster else pool.thread_count()
    while batch := list(itertools.islice(tasks, 4 * max(1, threads))):
        if job.cluster is None:
            results = pool.map_all(_call, batch)
        else:
            from distributed import wait

            futures = job.cluster.map(_call, batch, pure=False)
            wait(futures)
            results = job.cluster.gather(futures)
        job.advance(sum(written.pixel_count for written in results))
        yield from results


def _call(task: _Task) -> _Written:
    return task()


def _write_metadata(
    group: zarr.Group, volume: Volume, level_count: int, ranges: Sequence[tuple[float, float]]
) -> None:
    axes = [
        {"name": axis.name.lower(), "type": "time" if axis.name == "T" else "space"}
        | ({"unit": _NGFF_UNITS[axis.unit]} if axis.unit and axis.scale else {})
        for axis in volume.axes
    ]
    axes.insert(1, {"name": "c", "type": "channel"})
    channels: list[Any] = []
    for channel, color, (low, high) in zip(volume.channels, volume.colors, ranges, strict=True):
        low, high = (low, high) if low <= high else (0.0, 1.0)
        start, end = channel.display.limits or (low, high)
        channels.append(
            {
                "label": channel.name,
                "color": bytes(round(part * 255) for part in color).hex().upper(),
                "active": True,
                "window": {
                    "min": min(low, start),
                    "max": max(high, end),
                    "start": start,
                    "end": end,
                },
            }
        )
    datasets = [_dataset(volume, level) for level in range(level_count)]
    write_multiscales_metadata(group, datasets, FormatV05(), axes, name=volume.channels[0].name)
    ome: Any = group.attrs["ome"]
    group.attrs["ome"] = {**ome, "omero": {"channels": channels}}
    # NGFF has only an even step, and no date.
    times = {
        "start_time": volume.start_time and volume.start_time.isoformat(),
        "time_points_s": volume.axes[0].positions,
    }
    if any(times.values()):
        group.attrs["napari-scopeio"] = {"version": 1} | {k: v for k, v in times.items() if v}


def _dataset(volume: Volume, level: int) -> dict[str, Any]:
    scale, translation = [], []
    for axis, factor in zip(volume.axes, (1, 1, 2**level, 2**level), strict=True):
        step = axis.scale or 1.0
        scale.append(step * factor)
        translation.append((axis.origin or 0.0) + step * (factor - 1) / 2)
    scale.insert(1, 1.0)
    translation.insert(1, 0.0)
    transformations = [
        {"type": "scale", "scale": scale},
        {"type": "translation", "translation": translation},
    ]
    return {"path": str(level), "coordinateTransformations": transformations}
