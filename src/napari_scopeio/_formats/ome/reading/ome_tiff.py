"""OME-TIFF into the model. The XML says which page of which file holds each plane.

tifffile would open any path that the XML names, and fill in zeros for what it does not find.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from xml.etree.ElementTree import Element

import numpy as np

from .... import _limits
from ...._decoding import decode_document_or_text
from ...._errors import PartError
from ...._model import Axis, File, Skipped
from ...._places import Place
from ...._storage.arrays.source import Source
from ...._storage.streams.files import FileRef
from ...._storage.streams.opening import file_at, place_below
from ...._text import quoted, shape_text, summary
from . import tiff_tags
from .ome_xml import Described, Document, child, children, unfolded_channels, whole_number
from .series import SAMPLES, ChannelFacts, Series, as_file, stem_of
from .tiff_pages import PageRef, compression_of, description_of, page_at, page_axes, parsed
from .tiff_source import ListedPages, TiffSource

_MOST_PLANES = 2**24


def read(file: FileRef, path: Place, description: str) -> File:
    notices: list[str] = []
    members = _Members(file, path)
    document = Document(description, notices)
    members.own_uuid = document.root.get("UUID")
    if (pointer := child(document.root, "BinaryOnly")) is not None:
        document = Document(members.metadata_in(pointer.get("MetadataFile", "")), notices)
    if document.is_plate:
        raise PartError(
            f"this OME-TIFF is a plate of {len(document.images)} images, which is not read; "
            "export the wells that you need, for example with Fiji"
        )
    found, skipped = [], []
    for number, image in enumerate(document.images):
        name = image.name or stem_of(path) + (f" {number}" if len(document.images) > 1 else "")
        if not children(child(image.element, "Pixels"), "TiffData") and number:
            skipped.append(Skipped(name, "it is described, but has no pixels in TIFF"))
            continue
        try:
            found.append(_series(image, name, members, f"{path}: image {number}", notices))
        except PartError as error:
            skipped.append(Skipped(name, str(error), is_damaged=True))
    if members.missing:
        reason = "it is not in the same folder, so its planes read as zeros"
        skipped.append(Skipped(summary(members.missing, 3, ", "), reason, is_damaged=True))
    entries = {"format": "OME-TIFF", "version": document.version, "description": document.text}
    return as_file(path, entries, found, skipped, notices, members.places)


class _Members:
    """The files of a set. All lie in or below the folder of the one that was opened."""

    def __init__(self, file: FileRef, path: Place) -> None:
        self.files, self._path = [file], path
        self.own_uuid: str | None = None
        self.places: list[Place] = []
        self.missing: list[str] = []
        self._numbers: dict[str, int | None] = {path.name: 0}

    def number_of(self, uuid: Element | None, is_only_name: bool) -> int | None:
        """None if the file is missing."""
        name = "" if uuid is None else uuid.get("FileName", "")
        # A file that has been renamed still has its old name in its XML.
        if uuid is None or not name or (uuid.text or "").strip() == self.own_uuid:
            return 0
        if is_only_name and self.own_uuid is None:
            return 0
        return self._open(name)

    def _open(self, name: str) -> int | None:
        if name not in self._numbers:
            place = place_below(self._path.parent, name)
            try:
                self.files.append(file_at(place))
            except FileNotFoundError:
                self._numbers[name] = None
                self.missing.append(name)
            else:
                self._numbers[name] = len(self.files) - 1
                self.places.append(place)
        return self._numbers[name]

    def metadata_in(self, name: str) -> str:
        if (number := self._open(name)) is None:
            raise PartError(f"its metadata is in {quoted(name)}, which is not in the same folder")
        file = self.files[number]
        if name.lower().endswith((".ome", ".xml")):
            with file.open() as handle:
                return decode_document_or_text(handle.read(0, min(file.size, _limits.TEXT_BYTES)))
        with parsed(file) as tiff:
            return description_of(tiff)


def _planes(
    image: Described, order: str, outer: Sequence[int], members: _Members
) -> tuple[dict[int, tuple[int, int]], int]:
    """Where each plane is, and how many are in files that are missing."""
    entries, count = children(image.pixels, "TiffData"), math.prod(outer)
    if count > _MOST_PLANES:
        raise PartError(f"it declares {count} planes, over the limit of {_MOST_PLANES}")
    uuids = [child(entry, "UUID") for entry in entries]
    is_only_name = len({uuid.get("FileName") for uuid in uuids if uuid is not None}) == 1
    places, lost = {}, 0
    for entry, uuid in zip(entries or [Element("TiffData")], uuids or [None], strict=True):
        first = [whole_number(entry, f"First{name}", 0) for name in order]
        if any(at >= size for at, size in zip(first, outer, strict=True)):
            raise PartError("its OME-XML places a plane outside the image")
        start, page = int(np.ravel_multi_index(first, outer)), whole_number(entry, "IFD", 0)
        length = whole_number(entry, "NumPlanes", 1 if "IFD" in entry.attrib else 0)
        length = whole_number(entry, "PlaneCount", length)
        file = members.number_of(uuid, is_only_name and image.is_alone)
        if file is None:
            lost += length or 1
            continue
        if "PlaneCount" not in entry.attrib and not length:
            with parsed(members.files[file]) as tiff:
                length = len(tiff.pages)
        places.update({start + n: (file, page + n) for n in range(min(length, count - start))})
    return places, lost


def _series(
    image: Described, name: str, members: _Members, label: str, notices: list[str]
) -> Series:
    order = image.pixels.get("DimensionOrder", "")[:1:-1]
    if sorted(order) != ["C", "T", "Z"]:
        raise PartError("its OME-XML has no valid DimensionOrder")
    channels = children(image.pixels, "Channel")
    samples = whole_number(channels[0], "SamplesPerPixel", 1) if channels else 1
    sizes = {letter: image.size(letter) for letter in order}
    sizes["C"] = max(1, sizes["C"] // max(1, samples))
    outer = tuple(sizes.values())
    _limits.check_image_size(outer, 1)
    places, lost = _planes(image, order, outer, members)
    if not places:
        raise PartError("none of its planes is there")
    if (absent := math.prod(outer) - len(places) - lost) > 0:
        notices.append(f"{absent} planes of {quoted(name)} were never written, and read as zeros")
    pages = ListedPages(members.files, places)
    levels = _levels(pages, outer, label, notices)
    model = page_at(PageRef(members.files[places[min(places)][0]], places[min(places)][1])).model
    declared = (samples, 1, image.size("Y"), image.size("X"))
    planes, *volume, values = levels[0].shape[3:]
    if (planes * values, *volume) != declared:
        stored, wanted = (shape_text(x) for x in ((*volume[1:], planes * values), declared[2:]))
        raise PartError(f"its pages are {stored}, but its OME-XML says {wanted} × {samples}")
    names = [*order, *page_axes(model)]
    axes = [image.axis(*pair) for pair in zip(names, levels[0].shape, strict=True)]
    series = Series(name, axes, levels, compression_of(model), start_time=image.start_time)
    folded = image.folded_axes(sizes)
    for letter, inner in folded.items():
        series.unfold(image.axis(letter, sizes[letter] // inner.size, inner.size), inner)
    series.channels = _channel_facts(
        unfolded_channels(image.channels(), folded.get("C")), axes, model
    )
    return series


def _levels(
    pages: ListedPages, outer: tuple[int, ...], label: str, notices: list[str]
) -> list[Source]:
    file, position = pages.places[min(pages.places)]
    first = page_at(PageRef(pages.files[file], position))
    # The last page is the first to be lost when a copy is cut off.
    last = max(page for number, page in pages.places.values() if number == file)
    page_at(PageRef(pages.files[file], last))
    _limits.check_image_size((*outer, *first.shape), first.dtype.itemsize)
    levels: list[Source] = [TiffSource(pages, 0, outer, first, label)]
    for level in range(1, len(first.model.subifds or ()) + 1):
        try:
            page = page_at(PageRef(pages.files[file], position, level))
        except PartError as error:
            notices.append(f"the levels from {level} on are left out: {error}")
            break
        finer = levels[-1].shape[-5:]
        is_smaller = all(a <= b for a, b in zip(page.shape, finer, strict=True))
        if not is_smaller or (page.shape[::4], page.dtype) != (first.shape[::4], first.dtype):
            break  # a thumbnail or a mask
        levels.append(TiffSource(pages, level, outer, page, f"{label}, level {level}"))
    return levels


def _channel_facts(
    channels: list[ChannelFacts], axes: Sequence[Axis], model: object
) -> list[ChannelFacts]:
    if any(axis.name == "S" for axis in axes):
        return [replace(facts, display=replace(facts.display, color=None)) for facts in channels]
    if any(axis.name == SAMPLES for axis in axes):
        return []
    display = tiff_tags.plain_display(model)
    if display.color_table and len(channels) <= 1:
        return [replace(channels[0] if channels else ChannelFacts(), display=display)]
    return channels
