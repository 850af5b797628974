"""The pixels of TIFF pages, which may lie in several files."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from ...._errors import PartError, located
from ...._places import Place
from ...._storage import pool
from ...._storage.arrays.linear import LinearSource
from ...._storage.arrays.regions import Overlap, Region, Shape, grid_shape, grown, overlaps, whole
from ...._storage.arrays.source import Array, Source, damage_by_reading, make_token
from ...._storage.cache import CACHE
from ...._storage.streams.files import FileRef
from ...._storage.streams.stream import RawStream
from .tiff_pages import KnownBy, Page, PageRef, page_at, read_segment

_CHUNK_PIXELS = 2**22
_PLANES_AT_ONCE = 256


class _Plane(NamedTuple):
    ref: PageRef
    page: Page
    label: str
    out: Array


class Pages(Protocol):
    """Where each page of an array is. It pickles."""

    @property
    def files(self) -> Sequence[FileRef]: ...

    def find(self, index: int, level: int) -> PageRef | None:
        """Where page `index` of a pyramid level is; None if the page was never written."""


@dataclass(frozen=True)
class SeriesPages:
    """The pages of one of tifffile's series."""

    files: tuple[FileRef]
    series: int

    def find(self, index: int, level: int) -> PageRef:
        return PageRef(self.files[0], index, level, self.series)


@dataclass(frozen=True)
class ListedPages:
    """Pages that are listed one by one, as OME-XML does."""

    files: Sequence[FileRef]
    places: Mapping[int, tuple[int, int]]
    """For each plane: its file's index, and its page's number or offset (see `known_by`)."""
    known_by: KnownBy = "number"

    @property
    def first(self) -> PageRef:
        return self._at(min(self.places), 0)

    def find(self, index: int, level: int) -> PageRef | None:
        return self._at(index, level) if index in self.places else None

    def _at(self, index: int, level: int) -> PageRef:
        file, position = self.places[index]
        return PageRef(self.files[file], position, level, known_by=self.known_by)


def raw_source(file: FileRef, page: Page, offset: int, outer: Shape, label: str) -> LinearSource:
    """Pages like this one that follow each other without a gap."""
    shape = (*outer, *page.shape)
    stream = RawStream.at(offset, math.prod(shape) * page.dtype.itemsize)
    return LinearSource(file, stream, shape, page.dtype, label)


class TiffSource(Source):
    """The axes are the outer axes that count the pages, then the five axes of a `Page`."""

    def __init__(self, pages: Pages, level: int, outer: Shape, first: Page, label: str) -> None:
        self._pages, self._level, self._outer, self.label = pages, level, outer, label
        self.shape, self.dtype = (*outer, *first.shape), first.dtype.newbyteorder("=")
        self.is_cached = first.raw_offset is None
        block = first.segment if self.is_cached else (1, 1, 1, *first.shape[3:])
        block = grown(block[2:], first.shape[2:], _CHUNK_PIXELS)
        self.chunks = (*[1] * len(outer), *first.segment[:2], *map(min, block, first.shape[2:]))
        self.token = make_token([file.version for file in pages.files], label, level, self.shape)

    def files(self) -> set[Place]:
        return {file.location for file in self._pages.files}

    def read(self, region: Region) -> Array:
        out, rank = self.allocate(region), len(self._outer)
        keep = CACHE.wants_whole_blocks(out.nbytes)
        positions = itertools.product(*whole(out.shape[:rank]))
        while batch := list(itertools.islice(positions, _PLANES_AT_ONCE)):
            by_file: dict[FileRef, list[_Plane]] = {}
            for plane in filter(None, pool.map_all(partial(self._plane, region, out), batch)):
                by_file.setdefault(plane.ref.file, []).append(plane)
            pool.for_each(partial(self._read_planes, region[rank:], keep), by_file.values())
        return out

    def _plane(self, region: Region, out: Array, position: Shape) -> _Plane | None:
        """Find a plane's page to decode. A missing or raw plane is filled now, giving None."""
        place = [indices[at] for indices, at in zip(region, position, strict=False)]
        index = int(np.ravel_multi_index(place, self._outer)) if position else 0
        label = f"{self.label}, plane {index}"
        with located(label):
            if (ref := self._pages.find(index, self._level)) is None:
                out[position] = 0
                return None
            page = page_at(ref)
            if page.shape != self.shape[-5:] or page.dtype.newbyteorder("=") != self.dtype:
                raise PartError("its size or type differs from that of the first")
            if page.raw_offset is None:
                return _Plane(ref, page, label, out[position])
            source = raw_source(ref.file, page, page.raw_offset, (), self.label)
            out[position] = source.read(region[len(position) :])
            return None

    def _read_planes(self, region: Region, keep: bool, planes: Sequence[_Plane]) -> None:
        """Read planes of one file with one handle, announcing all their byte ranges first."""
        file = planes[0].ref.file

        def segments() -> Iterator[tuple[_Plane, int, Overlap]]:
            for plane in planes:
                grid = grid_shape(plane.page.shape, plane.page.segment)
                for overlap in overlaps(region, plane.page.segment):
                    yield plane, int(np.ravel_multi_index(overlap.block, grid)), overlap

        def key(plane: _Plane, number: int) -> object:
            return file.cache_key, *plane.ref[1:], number

        def fill(segment: tuple[_Plane, int, Overlap]) -> None:
            plane, number, (_, in_block, in_region) = segment
            page, out = plane.page, plane.out[in_region]
            with located(plane.label):
                data = CACHE.get(
                    key(plane, number),
                    lambda: read_segment(page, handle, number),
                    keep=keep or out.shape != page.segment,
                )
                part = None if data is None else data[np.newaxis][in_block]
                if part is not None and part.shape != out.shape:
                    raise PartError("a strip or tile holds too few pixels")
            out[...] = page.model.nodata if part is None else part

        with located(planes[0].label), file.watched() as handle:
            handle.expect(
                (plane.page.offsets[number], plane.page.counts[number])
                for plane, number, _ in segments()
                if key(plane, number) not in CACHE
            )
            pool.for_each(fill, segments())

    def find_gaps(self) -> Iterator[str]:
        count = math.prod(self._outer)
        if missing := sum(self._pages.find(index, 0) is None for index in range(count)):
            yield f"{missing} of {count} planes were never written"

    def find_damage(self) -> Iterator[str]:
        return damage_by_reading(self)
