"""IMS files: every level, histogram and thumbnail from one pass over the pixels."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...._errors import PartError
from ...._metadata import dig
from ...._model import Image
from ...._saving.account import Part
from ...._saving.channels import Channel, Volume, group_for_ims
from ...._saving.conversion import InexactError, convert_exactly, holds_every_value
from ...._saving.drafts import patiently
from ...._saving.job import Job
from ...._storage.arrays.regions import Region, Shape, grid_shape, shape_of
from ...._storage.arrays.source import Array
from ...._storage.streams import codecs
from ...._text import quoted
from ..hdf import output
from ..hdf.chunks import LZ4
from . import sections, thumbnail
from .histogram import Histogram
from .objects.placing import with_scene_first
from .objects.scenes import SceneWriter
from .pyramid import LevelPlan, PyramidBuilder, plan_levels

_ROOT_ATTRIBUTES = {
    "ImarisDataSet": "ImarisDataSet",
    "ImarisVersion": "5.5.0",
    "DataSetDirectoryName": "DataSet",
    "DataSetInfoDirectoryName": "DataSetInfo",
    "ThumbnailDirectoryName": "Thumbnail",
}
_KEPT = (Part.DISPLAY, Part.COLOR_TABLE, Part.DATE, Part.LABELS, Part.SETTINGS)
_GZIP_LEVEL = 2
_LZ4_BLOCK_BYTES = 2**30
_FLOAT = np.dtype(np.float32)


@dataclass(frozen=True)
class _Conversion:
    dtype: np.dtype[Any]
    is_exact: bool = True

    def __call__(self, data: Array) -> Array:
        if self.is_exact:
            return convert_exactly(data, self.dtype)
        try:
            with np.errstate(over="raise"):
                return np.ascontiguousarray(data, self.dtype)
        except FloatingPointError:
            raise PartError("some values are too large for IMS's float32; OBF holds them") from None


def write(path: Path, images: Sequence[Image], job: Job) -> None:
    for image in images:
        if image.dtype.kind == "c":
            raise PartError(f"IMS cannot hold the complex values of {quoted(image.name)}; OBF can")
    volumes = with_scene_first(group_for_ims(images, job), job)
    scene = SceneWriter(images, volumes, job)
    if len(volumes) > 1 and not _are_as_in_their_file(volumes):
        job.note(
            f"the images differ in shape or geometry, so the file holds {len(volumes)} "
            "separate images; some programs show only the first"
        )
    job.start(sum(math.prod(volume.shape) * len(volume.channels) for volume in volumes))
    # Values nearly always fit the first type. If not, we write the file again with the next.
    options = [_conversions(volume) for volume in volumes]
    while (misfit := _try_file(path, volumes, [row[0] for row in options], scene, job)) is not None:
        del options[misfit][0]
        patiently(path.unlink)
        job.start(sum(math.prod(volume.shape) * len(volume.channels) for volume in volumes))


def _are_as_in_their_file(volumes: Sequence[Volume]) -> bool:
    """Whether the volumes were read as separate images of one IMS file."""
    firsts = [volume.channels[0].image for volume in volumes]
    files = {(dig(x.metadata, "file", "format"), dig(x.metadata, "file", "path")) for x in firsts}
    are_apart = len({image._acquisition for image in firsts}) == len(firsts)
    return are_apart and len(files) == 1 and files.pop()[0] == "IMS"


def _conversions(volume: Volume) -> list[_Conversion]:
    """List the types to try, in order. All channels share one, and the last may round values."""
    dtypes = [channel.pixels.dtype for channel in volume.channels]
    width = min(4, max(dtype.itemsize for dtype in dtypes))
    exact = [np.dtype(f"u{width}"), _FLOAT]
    if any(dtype.kind == "f" for dtype in dtypes):
        exact = [_FLOAT, np.dtype(np.uint32)]
    return [*map(_Conversion, exact), _Conversion(_FLOAT, is_exact=False)]


def _try_file(
    path: Path,
    volumes: Sequence[Volume],
    conversions: Sequence[_Conversion],
    scene: SceneWriter,
    job: Job,
) -> int | None:
    """Write the file, or return the index of a volume whose values do not fit its type."""
    # With three or more images, write the first image last: Bio-Formats opens the first with the
    # settings of the image that was written last.
    is_ordered = len(volumes) > 2
    with output.create_file(path, is_ordered) as (file, check):
        output.set_texts(file, _ROOT_ATTRIBUTES)
        file.attrs.create("NumberOfDataSets", np.array([len(volumes)], np.uint32))
        for index in (*range(1, len(volumes)), 0) if is_ordered else range(len(volumes)):
            writer = _VolumeWriter(volumes[index], conversions[index], job, check)
            try:
                writer.write(file, index, len(volumes), {} if index else scene.extents)
            except InexactError:
                return index
        scene.write(file)
    return None


class _VolumeWriter:
    def __init__(
        self, volume: Volume, convert: _Conversion, job: Job, check: Callable[[], None]
    ) -> None:
        self.volume, self.convert, self.job, self.check = volume, convert, job, check
        self.dtype = convert.dtype
        # As in the vendor's library, only integers of several bytes are shuffled.
        wants_shuffle, _, self.codec = (job.compression or "").rpartition("-")
        self.is_shuffled = bool(wants_shuffle) and self.dtype in (np.uint16, np.uint32)

    def write(self, file: Any, index: int, image_count: int, extents: dict[str, str]) -> None:
        volume, suffix = self.volume, str(index or "")
        stamps = sections.time_stamps(volume.axes[0], volume.start_time, self.job)
        data_set = file.create_group(f"DataSet{suffix}")
        projections, ranges = [], []
        for number, channel in enumerate(volume.channels):
            projection, data_range = self._write_channel(data_set, number, channel)
            projections.append(projection)
            ranges.append(channel.display.limits or data_range)
        info = file.create_group(f"DataSetInfo{suffix}")
        built = sections.build_sections(volume, ranges, stamps, image_count)
        built["Image"] |= extents
        for name, section in built.items():
            output.write_section(info, name, section)
        file[f"Thumbnail{suffix}/Data"] = thumbnail.compose(projections, volume.colors, ranges)
        for channel in volume.channels:
            self.job.account.tick(channel.image, *_KEPT)
        sections.note_calibration(volume, self.job)
        self._note_types()

    def _note_types(self) -> None:
        for channel in self.volume.channels:
            source = channel.pixels.dtype
            if self.dtype == _FLOAT and source != _FLOAT:
                is_exact = self.convert.is_exact or holds_every_value(_FLOAT, source)
                effect = "every value is kept" if is_exact else "values are rounded; OBF keeps them"
                self.job.note(f"{quoted(channel.name)} is saved as float32, not {source}: {effect}")

    def _write_channel(
        self, data_set: Any, number: int, channel: Channel
    ) -> tuple[thumbnail.Projection, tuple[float, float]]:
        pixels, itemsize = channel.pixels, self.dtype.itemsize
        plans = plan_levels(pixels.shape[1:], itemsize, pixels.chunks[1:])
        extent = [axis.size * (axis.scale or 1.0) for axis in self.volume.axes[2:]]
        projection = thumbnail.Projection(plans[-1].shape, extent)
        low, high = math.inf, -math.inf
        for time in range(pixels.shape[0]):
            groups = [
                data_set.create_group(f"ResolutionLevel {level}/TimePoint {time}/Channel {number}")
                for level in range(len(plans))
            ]
            finest = self._write_pyramid(groups, plans, channel, time, None if time else projection)
            low, high = min(low, finest.low), max(high, finest.high)
        if low > high:
            return projection, (0.0, 1.0)
        return projection, (low, high if high > low else low + max(1.0, abs(low)))

    def _write_pyramid(
        self,
        groups: Sequence[Any],
        plans: Sequence[LevelPlan],
        channel: Channel,
        time: int,
        projection: thumbnail.Projection | None,
    ) -> Histogram:
        datasets = [self._create_data(*pair) for pair in zip(groups, plans, strict=True)]
        histograms = [Histogram(self.dtype) for _ in plans]

        def read(region: Region) -> Array:
            self.check()
            data: Array = channel.pixels.read((range(time, time + 1), *region))[0]
            self.job.advance(math.prod(shape_of(region)))
            return data

        def store(level: int, corner: Shape, chunk: Array) -> None:
            histograms[level].add(chunk)
            if projection is not None and level == len(plans) - 1:
                projection.add(corner, chunk)
            datasets[level].write_direct_chunk(corner, self._encode(chunk, plans[level].chunks))

        PyramidBuilder(
            plans, self.dtype, read, self.convert, store, channel.image._is_labels
        ).build()
        for group, histogram in zip(groups, histograms, strict=True):
            for suffix, bins in histogram.bins().items():
                group[f"Histogram{suffix}"] = bins.counts
                ends = {f"HistogramMin{suffix}": bins.low, f"HistogramMax{suffix}": bins.high}
                output.set_texts(group, {k: sections.number_text(v) for k, v in ends.items()})
        return histograms[0]

    def _create_data(self, group: Any, plan: LevelPlan) -> Any:
        sizes = zip("ZYX", plan.shape, strict=True)
        output.set_texts(group, {f"ImageSize{name}": str(size) for name, size in sizes})
        properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        properties.set_chunk(plan.chunks)
        if self.is_shuffled:
            properties.set_shuffle()
        if self.codec == "gzip":
            properties.set_deflate(_GZIP_LEVEL)
        elif self.codec == "lz4":
            # HDF5 has no LZ4 of its own, and accepts a filter that it lacks only as optional.
            properties.set_filter(LZ4, h5py.h5z.FLAG_OPTIONAL, (_LZ4_BLOCK_BYTES,))
        counts = zip(grid_shape(plan.shape, plan.chunks), plan.chunks, strict=True)
        space = h5py.h5s.create_simple(tuple(count * side for count, side in counts))
        return h5py.h5d.create(group.id, b"Data", h5py.h5t.py_create(self.dtype), space, properties)

    def _encode(self, chunk: Array, shape: Shape) -> codecs.Bytes:
        if chunk.shape != shape:
            padded = np.zeros(shape, self.dtype)
            padded[tuple(map(slice, chunk.shape))] = chunk
            chunk = padded
        data: codecs.Bytes = codecs.bytes_of(chunk)
        if self.is_shuffled:
            data = codecs.shuffle(data, self.dtype.itemsize)
        if self.codec == "gzip":
            return codecs.zlib_encode(data)
        return codecs.lz4_encode(data) if self.codec == "lz4" else data
