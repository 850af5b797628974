"""OME-TIFF into the model. The XML says which page of which file holds each plane.

tifffile would open any path that the XML names, and fill in zeros for what it does not find.
"""

import itertools
import math
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from xml.etree.ElementTree import Element

import numpy as np

from .... import _limits
from ...._errors import PartError
from ...._model import Axis, File, Skipped
from ...._places import Place
from ...._storage.arrays.source import Source
from ...._storage.streams.files import FileRef
from ...._text import quoted, shape_text
from ...._xml import child
from . import tiff_tags
from .dialects.micro_manager_index import planes_by_page
from .members import Member, Members
from .ome_xml import Described, Document, FaultyXmlError, unfolded_channels, whole_number
from .series import SAMPLES, ChannelFacts, Series, as_file, stem_of
from .tiff_pages import (
    Page,
    PageRef,
    compression_of,
    is_about_broken_chain,
    page_at,
    page_axes,
    parsed,
)
from .tiff_series import OpenTiff, listed_series, never_written
from .tiff_source import ListedPages, TiffSource

_MOST_PLANES = 2**24
_SMALLEST_PAGE_BYTES = 32
_MOST_PAGES_UNLIKE = 64
"""After this many unlisted pages of another shape or type, the rest count as thumbnails."""


def read(file: FileRef, path: Place, xml: str) -> File:
    """Read an OME-TIFF. Raise `FaultyXmlError` if its pages should be read without the XML."""
    notices: list[str] = []
    document = Document(xml, notices)
    members = Members(file, path, document.root.get("UUID"))
    if (pointer := child(document.root, "BinaryOnly")) is not None:
        document = Document(members.follow(pointer), notices)
    if document.is_plate:
        raise PartError(
            f"this OME-TIFF is a plate of {len(document.images)} images, which is not read; "
            "export the wells that you need, for example with Fiji"
        )
    if not document.images:
        raise FaultyXmlError("it describes no image")
    images = document.images
    stored = [image for image in images if image.tiff_data or image is images[0]]
    members.find(_member(entry) for image in stored for entry in _entries(image))
    if not members.lists_opened_file:
        images = [_for_unlisted_file(file, images[0], notices)]
        members = Members(file, path, None)
        members.find([None])
    found, skipped, faults = [], [], []
    own_pages: dict[int, set[tuple[int, ...]]] = {}
    for number, image in enumerate(images):
        name = image.name or stem_of(path) + (f" {number}" if len(images) > 1 else "")
        if not image.tiff_data and number:
            skipped.append(Skipped(name, "it is described, but has no pixels in TIFF"))
            continue
        try:
            planes = _Planes(image, members, notices)
            found.append(planes.series(name, f"{path}: image {number}"))
        except PartError as error:
            faults += [error] * isinstance(error, FaultyXmlError)
            skipped.append(Skipped(name, str(error), is_damaged=True))
        else:
            planes.note_own_pages(own_pages)
    if faults and not found:
        raise FaultyXmlError(str(faults[0]), images[0])
    if found:
        with parsed(file) as tiff:
            if any(at not in own_pages.get(n, [at]) for n, at in enumerate(planes_by_page(tiff))):
                raise FaultyXmlError(
                    "Micro-Manager's own index puts the planes elsewhere", images[0]
                )
            if own_pages and not any(part.is_damaged for part in skipped):
                found += _further_pages(
                    OpenTiff(tiff, file, path, notices=notices), own_pages, len(images)
                )
    entries = {"format": "OME-TIFF", "version": document.version, "description": document.text}
    return as_file(path, entries, found, skipped + members.losses(), notices, members.other_places)


def _entries(image: Described) -> list[Element]:
    return image.tiff_data or [Element("TiffData")]


def _member(entry: Element) -> Member | None:
    uuid = child(entry, "UUID")
    return None if uuid is None else Member.of(uuid)


def _for_unlisted_file(file: FileRef, model: Described, notices: list[str]) -> Described:
    """Describe a file that its set's XML does not list like `model`, if the page counts agree."""
    with parsed(file) as tiff:
        count = len(tiff.pages)
    with suppress(FaultyXmlError):
        if count == math.prod(map(model.size, "ZCT")):
            notices.append(
                "its OME-XML lists only other files, so it is read alone, as if it were the first"
            )
            return model.without_place()
    raise FaultyXmlError("it lists only other files", model)


def _further_pages(opened: OpenTiff, listed: Collection[int], number: int) -> list[Series]:
    """A series of the pages that the XML omits but that match its pages in shape and type."""
    like, places = page_at(PageRef(opened.file, max(listed))), dict[int, tuple[int, int]]()
    unlisted = (n for n in range(len(opened.tiff.pages)) if n not in listed)
    with suppress(PartError):
        for count, position in enumerate(unlisted):
            page = page_at(PageRef(opened.file, position))
            if (page.shape, page.dtype) == (like.shape, like.dtype):
                places[len(places)] = 0, position
            elif count - len(places) > _MOST_PAGES_UNLIKE:
                break
    if not places:
        return []
    name = f"{stem_of(opened.path)} further pages"
    opened.notices.append(
        f"{len(places)} pages that its OME-XML lacks are the image {quoted(name)}"
    )
    pages = ListedPages([opened.file], places)
    return [listed_series(opened, name, [Axis("Page", len(places))], pages, number)]


class _Planes:
    """Where each plane of one image is."""

    def __init__(self, image: Described, members: Members, notices: list[str]) -> None:
        self._image, self._members, self._notices = image, members, notices
        self._order = image.dimension_order()
        entries = [(x, members.number_of(_member(x))) for x in _entries(image)]
        present = [(entry, file) for entry, file in entries if file is not None]
        if not present:
            raise PartError("none of its planes is there")
        # Take shape and type from the opened file, so that damage in another file cannot hide it.
        entry, file = min(present, key=lambda pair: pair[1] != 0)
        self._first = self._page(file, whole_number(entry, "IFD", 0))
        planes, *volume, values = self._first.shape
        if volume != (declared := [1, image.size("Y"), image.size("X")]):
            stored, wanted = shape_text(volume[volume[0] == 1 :]), shape_text(declared[1:])
            raise FaultyXmlError(f"it describes pages of {wanted}, but they are {stored}")
        # SamplesPerPixel is optional, so the pages decide.
        self._sizes = {letter: image.size(letter) for letter in self._order}
        if self._sizes["C"] % (planes * values) == 0:
            self._sizes["C"] //= planes * values
        self._outer = tuple(self._sizes.values())
        if not 0 < (count := math.prod(self._outer)) <= _MOST_PLANES:
            raise FaultyXmlError(f"it declares {count} planes, and the limit is {_MOST_PLANES}")
        self._lost = 0
        """How many planes are in files that are missing."""
        placed = list(self._places(entries))
        self._pages = ListedPages(members.files, dict(placed))
        if len(self._pages.places) < min(len(set(placed)), count - self._lost):
            raise FaultyXmlError("it puts several pages into one plane, and none into others")
        if not self._pages.places:
            raise FaultyXmlError("it places no plane inside the image")
        # The last page is the first to be lost when a copy is cut off.
        self._page(file, max(page for n, page in self._pages.places.values() if n == file))

    def _page(self, file: int, position: int) -> Page:
        try:
            return page_at(PageRef(self._members.files[file], position))
        except PartError:
            complaints: list[str] = []
            with parsed(self._members.files[file], complaints) as tiff:
                count = len(tiff.pages)
            if position < count or any(map(is_about_broken_chain, complaints)):
                raise
        raise FaultyXmlError(f"it lists {position + 1} pages or more, but there are {count}")

    def _places(
        self, entries: Sequence[tuple[Element, int | None]]
    ) -> Iterator[tuple[int, tuple[int, int]]]:
        firsts = [[whole_number(x, f"First{name}", 0) for name in self._order] for x, _ in entries]
        starts = np.array(firsts, np.int64)
        counts_from_one = (starts.min(0) == 1) & (starts.max(0) == self._outer)
        if counts_from_one.any():
            self._notices.append("its OME-XML counts planes from 1 instead of 0")
        starts -= counts_from_one
        is_inside = (starts < self._outer).all(1)
        if not is_inside.all():
            self._notices.append("its OME-XML lists planes outside the image, which are left out")
        inside = itertools.compress(entries, np.ravel(is_inside))
        count = math.prod(self._outer)
        room = 2 * count + len(entries)
        for (entry, file), start in zip(
            inside,
            np.ravel_multi_index(tuple(starts[is_inside].T), self._outer).tolist(),
            strict=True,
        ):
            page = whole_number(entry, "IFD", 0)
            length = whole_number(entry, "NumPlanes", 1 if "IFD" in entry.attrib else 0)
            length = whole_number(entry, "PlaneCount", length)
            if file is None:
                self._lost += length or 1
                continue
            if "PlaneCount" not in entry.attrib and not length:
                with parsed(self._members.files[file]) as tiff:
                    length = len(tiff.pages)
            length = min(length, count - start)
            if length * _SMALLEST_PAGE_BYTES > self._members.files[file].size:
                self._page(file, page + length - 1)  # raises the error for a missing page
            if (room := room - length) < 0:
                raise FaultyXmlError("it lists the same planes again and again")
            yield from ((start + n, (file, page + n)) for n in range(length))

    def note_own_pages(self, noted: dict[int, set[tuple[int, ...]]]) -> None:
        """Add the channel, slice and frame that each page of the opened file stands for."""
        own = {plane: page for plane, (file, page) in self._pages.places.items() if file == 0}
        indices = dict(
            zip(self._order, np.unravel_index(np.array([*own], int), self._outer), strict=True)
        )
        for page, *at in zip(
            own.values(), *(indices[name].tolist() for name in "CZT"), strict=True
        ):
            noted.setdefault(page, set()).add(tuple(at))

    def series(self, name: str, label: str) -> Series:
        image, model = self._image, self._first.model
        if (absent := math.prod(self._outer) - len(self._pages.places) - self._lost) > 0:
            self._notices.append(never_written(absent, name))
        levels = list(self._levels(label))
        names = [*self._order, *page_axes(model)]
        axes = [image.axis(*pair) for pair in zip(names, levels[0].shape, strict=True)]
        axes = [axis if axis.scale else tiff_tags.plain_axis(axis, model) for axis in axes]
        series = Series(name, image.relabelled(axes), levels, compression_of(model))
        series.start_time = image.start_time
        folded = image.folded_axes({axis.name: axis.size for axis in series.axes[:3]})
        for letter, inner in folded.items():
            series.unfold(image.axis(letter, self._sizes[letter] // inner.size, inner.size), inner)
        # The schema lets a file describe fewer channels than it has.
        listed = (image.channels() + [ChannelFacts()] * self._sizes["C"])[: self._sizes["C"]]
        series.channels = _channel_facts(unfolded_channels(listed, folded.get("C")), axes, model)
        self._notices += tiff_tags.not_applied(model)
        return series

    def _levels(self, label: str) -> Iterator[Source]:
        first = finer = self._first
        _limits.check_image_size((*self._outer, *first.shape), first.dtype.itemsize)
        yield TiffSource(self._pages, 0, self._outer, first, label)
        for level in range(1, len(first.model.subifds or ()) + 1):
            try:
                page = page_at(self._pages.first._replace(level=level))
            except PartError as error:
                self._notices.append(f"the levels from {level} on are left out: {error}")
                return
            fits = all(a <= b for a, b in zip(page.shape, finer.shape, strict=True))
            is_alike = (page.shape[::4], page.dtype) == (first.shape[::4], first.dtype)
            if not (fits and is_alike) or page.shape == finer.shape:
                return  # this page is a thumbnail or a mask, not a pyramid level
            yield TiffSource(self._pages, level, self._outer, page, f"{label}, level {level}")
            finer = page


def _channel_facts(
    channels: list[ChannelFacts], axes: Sequence[Axis], model: object
) -> list[ChannelFacts]:
    if any(axis.name == "S" for axis in axes):
        return [replace(facts, display=replace(facts.display, color=None)) for facts in channels]
    if any(axis.name == SAMPLES for axis in axes):
        return []
    display = tiff_tags.plain_display(model)
    if display.color_table and len(channels) == 1:
        return [replace(channels[0], display=display)]
    return channels
