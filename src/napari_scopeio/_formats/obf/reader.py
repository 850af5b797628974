"""Reading OBF and MSR files as `File` and `Image` objects."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from ... import _limits
from ..._decoding import decode_text
from ..._errors import PartError
from ..._metadata import Deferred, Metadata
from ..._model import Axis, File, FileDetails, Image, Skipped
from ..._model.axis import TILE
from ..._model.building import describe_stored, from_stored
from ..._model.settings import OWN_TAG
from ..._places import Place
from ..._saving.own_record import OwnRecord
from ..._storage.streams.files import FileRef
from ..._text import quoted, summary
from ..._units import describe_unit
from . import acquisition, layout, ome_tag, own_tag
from .axes import describe_axes
from .grouping import number_acquisitions
from .layout import StackRecord
from .lightbox import stacks as lightbox
from .lightbox.session import Described
from .minflux.data_sets import DataSet, data_set_in, read_scene
from .parser import Parser, StackStart
from .records import placement_of
from .stack_source import open_pixels, pixels_present
from .tags import Tags, deferred_text


def read(file: FileRef, path: Place) -> File:
    with file.open() as handle:
        parser = Parser(handle)
        header = parser.file_header()
        starts, skipped = _follow_chain(parser, header.first_stack)
        raw_tags = {}
        try:
            if header.tags_position:
                raw_tags = parser.tags(header.tags_position)
        except PartError as error:
            skipped.append(Skipped("the file's tags", str(error), is_damaged=True))
        metadata = {
            "path": str(path),
            "format": "OBF",
            "version": header.version,
            "stack_count": len(starts),
            "description": deferred_text(header.description, f"{path}: the description"),
            "tags": Tags(raw_tags, str(path)),
            "stored": {"description": header.description},
        }
        ome = ome_tag.read_facts(raw_tags.get(ome_tag.NAME))
        if len(ome.dates) != len(starts):
            ome = ome._replace(dates=(None,) * len(starts))
        stacks = _Stacks(file, path, Metadata(metadata), ome)
        names = [decode_text(start.name) or f"Stack {n}" for n, start in enumerate(starts)]
        described = _described(ome, names, starts)
        for index, (name, start) in enumerate(zip(names, starts, strict=True)):
            try:
                stacks.add(index, name, parser.stack(start), described[index])
            except PartError as error:
                stacks.skipped.append(Skipped(name, str(error), is_damaged=True))
    return File(
        _details=FileDetails(
            (*stacks.skipped, *skipped),
            partial(read_scene, stacks.data_sets),
            holds_objects=bool(stacks.data_sets),
        ),
        path=path,
        format="OBF",
        images=number_acquisitions(stacks.images),
        metadata=stacks.file_metadata,
        notices=stacks.all_notices(),
    )


def _described(
    ome: ome_tag.OmeFacts, names: Sequence[str], starts: Sequence[StackStart]
) -> Sequence[Described | None]:
    if ome.lightbox is None:
        return [None] * len(starts)
    sizes = (start.header["sizes"][: int(start.header["rank"])].tolist() for start in starts)
    return lightbox.paired(ome.lightbox, list(zip(names, sizes, strict=True)))


def _follow_chain(parser: Parser, position: int) -> tuple[list[StackStart], list[Skipped]]:
    starts: dict[int, StackStart] = {}
    try:
        while position and len(starts) <= _limits.IMAGES_PER_FILE:
            if position in starts:
                raise PartError("the chain of stacks runs in a circle: the file is damaged")
            starts[position] = parser.stack_start(position)
            position = starts[position].next_stack
    except PartError as error:
        rest = Skipped(f"Stack {len(starts)} and any after it", str(error), is_damaged=True)
        return list(starts.values()), [rest]
    if len(starts) > _limits.IMAGES_PER_FILE:
        raise PartError(f"it has more than {_limits.IMAGES_PER_FILE} stacks, which is the limit")
    return list(starts.values()), []


@dataclass
class _Stacks:
    """Sorts the stacks of one file into images and the rest."""

    file: FileRef
    path: Place
    file_metadata: Metadata
    ome: ome_tag.OmeFacts
    images: list[Image] = field(default_factory=list)
    skipped: list[Skipped] = field(default_factory=list)
    data_sets: list[DataSet] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    lightbox_notices: dict[str, list[str]] = field(default_factory=dict)
    """For each notice, the names of the stacks that it concerns."""

    def all_notices(self) -> tuple[str, ...]:
        """The file's notices. A fault in Lightbox's XML is listed once for all its stacks."""
        told = (
            f"{summary([*map(quoted, names)], 3, ', ')}: {notice}"
            for notice, names in self.lightbox_notices.items()
        )
        return (*self.notices, *told)

    def add(self, index: int, name: str, record: StackRecord, described: Described | None) -> None:
        place = f"{self.path}: stack {quoted(name)}"
        source = open_pixels(self.file, record, place)
        extras = own_tag.unpack(record.tags.get(OWN_TAG), len(record.axes))
        stored = describe_axes(record.axes, extras.axis_names)
        placed = self._placed(name, record, stored, extras, described)
        axes = placed.axes[::-1]
        if len(source.shape) > len(axes):
            axes.append(Axis("S", source.shape[-1]))
        display = extras.display
        if placed.color and OWN_TAG not in record.tags:
            display = replace(display, color=placed.color)
        metadata = self._metadata(index, name, record, axes, place, extras.record)
        image = from_stored(
            name,
            axes,
            [source],
            keep_plane=extras.axis_names is not None,
            display=display,
            unit=str(record.value_unit) if record.value_unit else None,
            start_time=extras.start_time or placed.date or self.ome.dates[index],
            rotation=placed.rotation,
            metadata=_with_entries(metadata, placed.entries),
            _is_labels=extras.is_labels,
        )
        if placed.is_by_xml:
            metadata["stored"]["placement"] = placement_of(image)
        self.notices += (f"{quoted(name)} {notice}" for notice in _notices(record))
        is_stream = lightbox.is_photon_stream(name, record, source.dtype.name)
        if data_set := data_set_in(record, source, image):
            self.data_sets.append(data_set)
        elif is_stream and self.path.suffix.lower() != ".msr":
            reason = f"a streamed recording of {record.pixel_count} photon words, not an image"
            self.skipped.append(Skipped(name, reason, _archive=image))
        elif sum(axis.name != "S" for axis in image.axes) >= 2:
            self.images.append(image)
            for notice in placed.notices:
                self.lightbox_notices.setdefault(notice, []).append(name)
        else:
            reason = f"a curve of {record.pixel_count} points, not an image"
            self.skipped.append(Skipped(name, reason, curve=image))

    def _placed(
        self,
        name: str,
        record: StackRecord,
        axes: Sequence[Axis],
        extras: own_tag.Extras,
        described: Described | None,
    ) -> lightbox.Placed:
        """A stack's placement: from our own tag if we saved it, otherwise from Lightbox's XML.

        The XML also places a stack that we saved with Lightbox's headers unchanged.
        """
        is_ours = OWN_TAG in record.tags
        if is_ours and not (extras.is_as_measured and described):
            tiled = (
                Axis(TILE, x.size, _stored=x._stored, _tiles=extras.tiles)
                if (x.name, x.size) == (TILE, len(extras.tiles))
                else x
                for x in axes
            )
            return lightbox.Placed(
                list(tiled), rotation=extras.rotation, entries=dict(extras.entries)
            )
        if self.ome.lightbox is None and self.ome.lightbox_fault is None:
            return lightbox.Placed(list(axes))
        axes = lightbox.with_elements(name, axes)
        if described is not None:
            return lightbox.placed(name, axes, described)
        cause = self.ome.lightbox_fault or "the XML has no image of its size"
        return lightbox.Placed(
            axes,
            notices=[
                f"shown as a plain stack, without Lightbox's places and settings, since {cause}"
            ],
        )

    def _metadata(
        self,
        index: int,
        name: str,
        record: StackRecord,
        axes: Sequence[Axis],
        place: str,
        own: OwnRecord,
    ) -> Metadata:
        texts = Metadata(
            {
                "description": deferred_text(record.description, f"{place}: the description"),
                "tags": Tags(record.tags, place),
            }
        )
        entries = {
            "file": self.file_metadata,
            "stack_index": index,
            "version": record.version,
            "compression": "zlib" if record.is_compressed else "none",
            "pixels_measured": pixels_present(record),
            "axes": describe_stored(axes),
            "acquisition": own.acquisition
            or acquisition.deferred(
                own.stack_name or name, texts, own.software or self.ome.software
            ),
            "description": Deferred(partial(texts.get, "description")),
            "metadata_string": deferred_text(record.metadata_string, f"{place}: the metadata"),
            "tags": texts["tags"],
            "stored": {
                "name": record.name,
                "data_type": record.data_type,
                "description": record.description,
                "metadata_string": record.metadata_string,
            },
        }
        if record.value_unit is not None:
            entries["value_unit"] = describe_unit(record.value_unit)
        if record.xy_positions:
            entries["xy_positions"] = record.xy_positions
        return Metadata(entries)


def _with_entries(metadata: Metadata, entries: dict[str, Any]) -> Metadata:
    """Add entries to the metadata. Lightbox's settings override those from the stack's tags."""
    if "acquisition" in entries:
        entries = entries | {
            "acquisition": Deferred(partial(_merged, metadata, entries["acquisition"]))
        }
    return metadata.replaced(**entries) if entries else metadata


def _merged(metadata: Metadata, settings: dict[str, Any]) -> dict[str, Any]:
    return {**metadata["acquisition"], **settings}


def _notices(record: StackRecord) -> Iterator[str]:
    present = pixels_present(record)
    if not present:
        yield "holds no data, and reads as zeros"
    elif present < record.pixel_count:
        yield f"ended early, after {present} of {record.pixel_count} pixels; the rest read as zeros"
    if record.data_type - layout.COMPLEX_FLAG in (0x1000, 0x2000):
        yield "holds complex 64-bit integers, which are rounded above 2⁵³"
