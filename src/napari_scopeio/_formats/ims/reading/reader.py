"""Reading IMS files as `File` and `Image` objects."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta, timezone
from functools import partial
from typing import Any

from .... import _limits
from ...._decoding import warning_of_guesses
from ...._errors import PartError, located
from ...._metadata import Deferred, Metadata
from ...._model import File, FileDetails, Image, Scene, Skipped, StoredAxis
from ...._model.building import describe_stored, from_stored
from ...._places import Place
from ...._saving.own_record import RECORD_KEY, OwnRecord
from ...._storage.arrays.regions import Shape
from ...._storage.streams.files import FileRef
from ...._text import quoted, summary
from ...._units import means_pixels
from .. import info
from ..hdf import chunks
from ..hdf.chunks import Voxels
from ..hdf.nodes import Node, Store, hdf5_errors, unescape
from ..objects import owners, without_image
from ..objects.scene import SCENES, StoredScene
from ..times import read_timing
from .channel_source import ChannelSource
from .layouts import require_room, stated_size
from .levels import Inventory
from .stamps import Stamps

_DATA_SET = re.compile(r"DataSet([1-9][0-9]{0,4})?")
_KNOWN_PART = re.compile(
    r"(DataSet|DataSetInfo|DataSetTimes|Thumbnail)([0-9]*|DirectoryName)|Scene8?"
    r"|Imaris(DataSet|Version)|NumberOfDataSets"
)
_FILTER_NAMES = {chunks.DEFLATE: "gzip", chunks.SHUFFLE: "shuffle", chunks.LZ4: "lz4"}
_DEEPEST_SECTION = 2


def read(file: FileRef, path: Place) -> File:
    store = Store(file, path)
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
        first_section: Mapping[str, str] = {}
        is_interrupted = False
        has_scene = any(name in root.names for name in SCENES)
        for position, suffix in enumerate(_data_set_suffixes(root, has_scene)):
            try:
                with hdf5_errors():
                    data_set = _DataSet(store, root, suffix, metadata, notices)
                    images += data_set.images(position, skipped)
                    if notice := data_set.interruption():
                        notices.append(notice)
                        is_interrupted = True
            except PartError as error:
                skipped.append(Skipped(f"DataSet{suffix}", str(error), is_damaged=True))
            else:
                if position == 0:
                    first_section = data_set.image_section
        if has_scene and not images:
            first_section = first_section or without_image.stated_unit(root, SCENES)
        unknown = _unknown_parts(root)
        spans = has_scene and any(x._acquisition for x in images) and _has_owners(root)
    load_scene: Callable[[], Scene] = Scene
    if has_scene or unknown:
        factor = info.micrometres_per_unit(first_section) or 1.0
        scene = StoredScene(store, factor, tuple(images), first_section, unknown, spans)
        images = [replace(x, _scene=scene) if spans or not x._acquisition else x for x in images]
        load_scene = scene.read if has_scene else Scene
    notices += filter(None, [store.links.notice])
    return File(
        _details=FileDetails(
            tuple(skipped), load_scene, is_interrupted, has_scene and not skipped and not images
        ),
        path=path,
        format="IMS",
        images=tuple(images),
        metadata=metadata,
        notices=tuple(dict.fromkeys(notices)),
    )


def _unknown_parts(root: Node) -> tuple[str, ...]:
    names = list(root.names)
    with suppress(PartError), hdf5_errors():
        names += [name for name in root.item.attrs if isinstance(name, str)]
    return tuple(name for name in dict.fromkeys(names) if not _KNOWN_PART.fullmatch(name))


def _has_owners(root: Node) -> bool:
    with suppress(PartError), hdf5_errors():
        return any(scene.text(owners.KEY) for scene in map(root.get, SCENES) if scene)
    return False


def _data_set_suffixes(root: Node, has_scene: bool) -> list[str]:
    matches = filter(None, map(_DATA_SET.fullmatch, root.names))
    suffixes = sorted((match[1] or "" for match in matches), key=lambda text: int(text or 0))
    if suffixes or has_scene:
        return suffixes
    if root.text("ImarisDataSet") is None and "DataSetInfo" not in root.names:
        raise PartError(
            "this is an HDF5 file, but not one from Imaris; h5py or HDFView shows what it holds"
        )
    raise PartError("this Imaris file has no DataSet group, so it holds metadata but no image")


def _read_sections(store: Store, path: str) -> dict[str, Any]:
    with warning_of_guesses(store.file.path), located(store.file.path), store.open() as root:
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
        is_known = info.micrometres_per_unit(self.image_section) is not None
        if unit is not None and not is_known and not means_pixels(unit):
            notices.append(f"the unit {quoted(unit)} is unknown, so sizes are shown without one")
        stamps = Stamps(store, root, suffix)
        self.inventory = Inventory(root, f"DataSet{suffix}", stamps)
        if self.inventory.is_closed_up:
            notices.append("some time points are missing, and the others are shown without gaps")
        timing = read_timing(stamps.of(self.inventory.time_points))
        self._planned_frames = stamps.planned
        notices += filter(None, [timing.notice])
        self.time_axis = timing.axis
        recording_date = self.image_section.get("RecordingDate")
        self.start_time = timing.start or read_timing([recording_date]).start
        self.stage_position = self._stage_position()
        self._blank: list[str] = []
        self._has_coarse_gaps = False

    def _section(self, name: str) -> Mapping[str, str]:
        node = self.info and self.info.get(name)
        section = _section(node) if node else {}
        if reason := section.get("(unreadable)"):
            self.notices.append(f"the settings in {quoted(name)} are left out: {reason}")
        return section

    def _stage_position(self) -> dict[str, float]:
        # CustomData also holds very long protocols, so only the keys needed are read.
        with suppress(PartError), hdf5_errors():
            if custom := self.info and self.info.get("CustomData"):
                return info.stage_position(custom.text, self.image_section)
        return {}

    def interruption(self) -> str | None:
        """One notice for everything that an aborted acquisition lacks. Call `images` first."""
        effects = []
        planned = self._planned_frames
        # A file that does not start at time point 0 is a later part of a series, not cut short.
        if self.inventory.time_points[0] == 0 and (planned or 0) > self.time_axis.size:
            effects.append(f"it has {self.time_axis.size} of {planned:.0f} planned time points")
        # Noc or a channel's section alone may be stale, so both must show a missing channel.
        channels, found = info.number(self.image_section.get("Noc")) or 0, self.inventory.channels
        if channels > found[-1] + 1 and self.info and self.info.has(f"Channel {channels - 1:.0f}"):
            effects.append(f"it has {len(found)} of {channels:.0f} planned channels")
        if self._blank:
            effects.append(f"missing volumes read as zeros ({summary(self._blank, 4)})")
        if self._has_coarse_gaps:
            effects.append("what coarser levels lack is sampled from finer ones")
        return f"the acquisition was interrupted: {', and '.join(effects)}" if effects else None

    def images(self, position: int, skipped: list[Skipped]) -> list[Image]:
        channels = self.inventory.channels
        described = self.info.numbered("Channel") if self.info else []
        counts_from_one = channels[0] == 0 and described[:1] == [1]
        counts_from_one = counts_from_one and channels[-1] + 1 in described
        # A Channel section without pixels is stale, unless it lies between two stored channels.
        between = (number - counts_from_one for number in described)
        channels = sorted({*channels, *(n for n in between if channels[0] < n < channels[-1])})
        images = []
        for channel in channels:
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
        record = OwnRecord.from_text(section.get(RECORD_KEY))
        start_time = self.start_time
        if start_time and record.utc_offset_s is not None:
            start_time = start_time.replace(tzinfo=timezone(timedelta(seconds=record.utc_offset_s)))
        metadata = {
            "file": self.file_metadata,
            "channel_index": channel,
            "compression": compression,
            "axes": describe_stored(axes),
            "acquisition": record.acquisition
            or info.acquisition(self.image_section, section, self.stage_position),
            "channel": section,
            "info": Deferred(sections if self.suffix else partial(self.file_metadata.get, "info")),
        }
        return from_stored(
            name,
            axes,
            sources,
            display=info.display(section),
            start_time=start_time,
            _is_labels=section.get(info.LABELS_KEY) == "true",
            metadata=Metadata(metadata),
        )

    def _sources(self, channel: int, name: str) -> tuple[Sequence[ChannelSource], str]:
        inventory = self.inventory
        label = f"{self.file_metadata['path']}: channel {quoted(name)}"
        # A channel that has no volume at all takes its size from another.
        volumes = (inventory.first_volume(0, each) for each in (channel, *inventory.channels))
        node = next(filter(None, volumes), None)
        if node is None:
            raise PartError("'Data' is missing")
        voxels = Voxels(node)
        size = stated_size(node) or self._size_in_info() or voxels.shape
        _limits.check_image_size((self.time_axis.size, *size), voxels.dtype.itemsize)
        require_room(voxels.shape, size)
        is_padded = size != voxels.shape
        filters = (_FILTER_NAMES.get(id_, f"filter {id_}") for id_ in voxels.filters)
        finest = ChannelSource(self.store, inventory.levels[0], channel, size, voxels, label, None)
        missing = inventory.missing(0, channel)
        if missing:
            finest.gaps_are_known = True
            self._blank.append(f"{quoted(name)} at time point {summary(missing, 3, ', ')}")
        sources = [finest]
        for number in range(1, len(inventory.levels)):
            self._has_coarse_gaps |= not set(inventory.missing(number, channel)) <= set(missing)
            try:
                with hdf5_errors():
                    place = f"{label}, level {number}"
                    coarser = self._coarser(number, sources[-1], is_padded, place)
            except PartError as error:
                self.notices.append(f"{quoted(name)} lacks its levels from {number} on: {error}")
                break
            if coarser is None:
                break
            sources.append(coarser)
        return sources, "-".join(filters) or "none"

    def _coarser(
        self, number: int, finer: ChannelSource, is_padded: bool, label: str
    ) -> ChannelSource | None:
        node = self.inventory.first_volume(number, finer.channel)
        if node is None:
            return None
        voxels, level = Voxels(node), self.inventory.levels[number]
        size = stated_size(node) or (None if is_padded else voxels.shape)
        if size is None or not all(0 < a <= b for a, b in zip(size, finer.shape[1:], strict=True)):
            raise PartError("the size of that level is missing or not possible")
        require_room(voxels.shape, size)
        return ChannelSource(self.store, level, finer.channel, size, voxels, label, finer)

    def _size_in_info(self) -> Shape | None:
        sizes = [info.number(self.image_section.get(name)) for name in "ZYX"]
        return tuple(int(size or 0) for size in sizes) if all(sizes) else None
