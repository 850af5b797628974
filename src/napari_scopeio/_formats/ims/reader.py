"""IMS files into the model."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

from ... import _limits
from ..._errors import PartError, located
from ..._metadata import Deferred, Metadata
from ..._model import File, Image, Skipped, StoredAxis
from ..._model.axis import describe_stored
from ..._model.image import from_stored
from ..._storage.files import FileRef
from ..._storage.regions import Shape
from ..._text import quoted
from . import chunks, info, scene
from .hdf import Node, Store, hdf5_errors, unescape
from .pixels import ChannelSource, Level, require_room, stated_size

_DATA_SET = re.compile(r"DataSet([1-9][0-9]{0,4})?")
_FILTER_NAMES = {chunks.DEFLATE: "gzip", chunks.SHUFFLE: "shuffle", chunks.LZ4: "lz4"}
_MOST_LEVELS = 64
_DEEPEST_SECTION = 2


def read(file: FileRef, path: Path) -> File:
    store = Store(file, path.parent)
    images: list[Image] = []
    skipped: list[Skipped] = []
    notices: list[str] = []
    with store.open() as root:
        metadata = Metadata(
            {
                "path": str(path),
                "format": "IMS",
                "version": root.text("ImarisVersion"),
                "info": Deferred(partial(_read_sections, store, "DataSetInfo")),
            }
        )
        factor = 1.0
        for position, suffix in enumerate(_data_set_suffixes(root)):
            try:
                with hdf5_errors():
                    data_set = _DataSet(store, root, suffix, metadata, notices)
                    images += data_set.images(position, skipped)
            except PartError as error:
                skipped.append(Skipped(f"DataSet{suffix}", str(error), is_damaged=True))
            else:
                if position == 0:
                    factor = info.micrometres_per_unit(data_set.image_section) or 1.0
    return File(
        path=path,
        format="IMS",
        images=tuple(images),
        metadata=metadata,
        notices=tuple(dict.fromkeys(notices)),
        _skipped_images=tuple(skipped),
        _load_scene=partial(scene.read, store, factor),
    )


def _data_set_suffixes(root: Node) -> list[str]:
    matches = filter(None, map(_DATA_SET.fullmatch, root.names))
    suffixes = sorted((match[1] or "" for match in matches), key=lambda text: int(text or 0))
    if suffixes:
        return suffixes
    if root.text("ImarisDataSet") is None and "DataSetInfo" not in root.names:
        raise PartError(
            "this is an HDF5 file, but not one from Imaris; h5py or HDFView shows what it holds"
        )
    raise PartError("this Imaris file has no DataSet group, so it holds metadata but no image")


def _read_sections(store: Store, path: str) -> dict[str, Any]:
    with located(store.file.path), store.open() as root:
        group = root.get(path)
        return _subsections(group, _DEEPEST_SECTION) if group else {}


def _subsections(group: Node, depth: int) -> dict[str, Any]:
    return {
        unescape(name): _section(child) | (_subsections(child, depth - 1) if depth > 1 else {})
        for name, child in group.children()
        if child.is_group
    }


def _section(node: Node) -> dict[str, Any]:
    try:
        with hdf5_errors():
            return node.texts()
    except PartError as error:
        return {"(unreadable)": str(error)}


class _DataSet:
    """One of the images in a file, with all its channels."""

    def __init__(
        self, store: Store, root: Node, suffix: str, file_metadata: Metadata, notices: list[str]
    ) -> None:
        self.store, self.root, self.suffix = store, root, suffix
        self.file_metadata, self.notices = file_metadata, notices
        self.info = root.get(f"DataSetInfo{suffix}")
        self.image_section = self._section("Image")
        unit = self.image_section.get("Unit")
        if unit is not None and info.micrometres_per_unit(self.image_section) is None:
            notices.append(f"the unit {quoted(unit)} is unknown, so sizes are shown without one")
        self.levels = self._levels()
        first = root.require(f"{self.levels[0].path}/TimePoint {self.levels[0].time_points[0]}")
        self.channels = first.numbered("Channel")
        if not 0 < len(self.channels) <= _limits.IMAGES_PER_FILE:
            raise PartError(f"it has {len(self.channels)} channels")
        self.time_axis, start = info.time_axis(self._stamps())
        self.start_time = start or _recording_date(self.image_section)

    def _section(self, name: str) -> Mapping[str, str]:
        node = self.info and self.info.get(name)
        section = _section(node) if node else {}
        if reason := section.get("(unreadable)"):
            self.notices.append(f"the settings in {quoted(name)} are left out: {reason}")
        return section

    def _levels(self) -> list[Level]:
        group = self.root.require(f"DataSet{self.suffix}")
        times = group.require("ResolutionLevel 0").numbered("TimePoint")
        if not times:
            raise PartError("it has no time point")
        if times[-1] - times[0] >= len(times):
            self.notices.append("some time points are missing, and those that remain close up")
        levels = []
        for number in range(_MOST_LEVELS):
            node = group.get(f"ResolutionLevel {number}")
            present = set(node.numbered("TimePoint")) if node else set()
            if times[0] not in present:
                break
            if not present.issuperset(times):
                self.notices.append(
                    "the acquisition was interrupted: coarser levels lack some time points, "
                    "which are sampled from finer ones"
                )
            path = f"DataSet{self.suffix}/ResolutionLevel {number}"
            levels.append(Level(path, [time if time in present else None for time in times]))
        return levels

    def _stamps(self) -> list[str | None]:
        node = self.info and self.info.get("TimeInfo")
        times = self.levels[0].time_points
        return [node.text(f"TimePoint{(time or 0) + 1}") if node else None for time in times]

    def images(self, position: int, skipped: list[Skipped]) -> list[Image]:
        described = self.info.numbered("Channel") if self.info else []
        counts_from_one = self.channels[0] == 0 and described[:1] == [1]
        counts_from_one = counts_from_one and self.channels[-1] + 1 in described
        images = []
        for channel in self.channels:
            section = self._section(f"Channel {channel + counts_from_one}")
            name = section.get("Name", "").strip()
            if name in ("", info.UNNAMED):
                name = f"Channel {channel}"
            try:
                with hdf5_errors():
                    image = self._image(channel, name, section)
                images.append(replace(image, _acquisition=position))
            except PartError as error:
                skipped.append(Skipped(name, str(error), is_damaged=True))
        return images

    def _image(self, channel: int, name: str, section: Mapping[str, str]) -> Image:
        sources, compression = self._sources(channel, name)
        axes = [self.time_axis, *info.space_axes(self.image_section, sources[0].shape[1:])]
        axes = [
            replace(axis, _stored=StoredAxis(axis.name, index))
            for axis, index in zip(axes, (3, 2, 1, 0), strict=True)
        ]
        sections = partial(_read_sections, self.store, f"DataSetInfo{self.suffix}")
        metadata = {
            "file": self.file_metadata,
            "channel_index": channel,
            "compression": compression,
            "axes": describe_stored(axes),
            "acquisition": info.acquisition(self.image_section, section),
            "channel": section,
            "info": Deferred(sections if self.suffix else partial(self.file_metadata.get, "info")),
        }
        return from_stored(
            name,
            axes,
            sources,
            display=info.display(section),
            start_time=self.start_time,
            metadata=Metadata(metadata),
        )

    def _sources(self, channel: int, name: str) -> tuple[Sequence[ChannelSource], str]:
        label = f"{self.file_metadata['path']}: channel {quoted(name)}"
        node = self.root.require(self.levels[0].channel_path(0, channel))
        _, dataset = chunks.pixel_dataset(node)
        size = stated_size(node) or self._size_in_info() or dataset.shape
        _limits.check_image_size((self.time_axis.size, *size), dataset.dtype.itemsize)
        require_room(dataset.shape, size)
        is_padded = size != dataset.shape
        filters = (_FILTER_NAMES.get(id_, f"filter {id_}") for id_ in chunks.filter_ids(dataset))
        sources = [ChannelSource(self.store, self.levels[0], channel, size, dataset, label, None)]
        for number, level in enumerate(self.levels[1:], 1):
            try:
                with hdf5_errors():
                    place = f"{label}, level {number}"
                    sources.append(self._coarser(level, sources[-1], is_padded, place))
            except PartError as error:
                self.notices.append(f"{quoted(name)} lacks its levels from {number} on: {error}")
                break
        return sources, "-".join(filters) or "none"

    def _coarser(
        self, level: Level, finer: ChannelSource, is_padded: bool, label: str
    ) -> ChannelSource:
        node = self.root.require(level.channel_path(0, finer.channel))
        _, dataset = chunks.pixel_dataset(node)
        size = stated_size(node) or (None if is_padded else dataset.shape)
        if size is None or not all(0 < a <= b for a, b in zip(size, finer.shape[1:], strict=True)):
            raise PartError("the size of that level is missing or not possible")
        require_room(dataset.shape, size)
        return ChannelSource(self.store, level, finer.channel, size, dataset, label, finer)

    def _size_in_info(self) -> Shape | None:
        sizes = [info.number(self.image_section.get(name)) for name in "ZYX"]
        return tuple(int(size or 0) for size in sizes) if all(sizes) else None


def _recording_date(image: Mapping[str, str]) -> datetime | None:
    return info.time_axis([image.get("RecordingDate")])[1]
