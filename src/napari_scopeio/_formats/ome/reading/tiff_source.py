"""The pixels of TIFF pages, which may lie in several files."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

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


class Pages(Protocol):
    """Where each page of an array is. It pickles."""

    @property
    def files(self) -> Sequence[FileRef]: ...

    def find(self, index: int, level: int) -> PageRef | None:
        """None if the page was never written."""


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
    """The number of the file, and what tells the page in it."""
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
    """Its axes are those that count the pages, then the five of a `Page`."""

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

        def fill(position: Shape) -> None:
            place = [indices[at] for indices, at in zip(region, position, strict=False)]
            index = int(np.ravel_multi_index(place, self._outer)) if rank else 0
            with located(f"{self.label}, plane {index}"):
                self._read_page(index, region[rank:], out[position], keep)

        pool.for_each(fill, itertools.product(*whole(out.shape[:rank])))
        return out

    def _read_page(self, index: int, region: Region, out: Array, keep: bool) -> None:
        if (ref := self._pages.find(index, self._level)) is None:
            out[...] = 0
            return
        page = page_at(ref)
        if page.shape != self.shape[-5:] or page.dtype.newbyteorder("=") != self.dtype:
            raise PartError("its size or type differs from that of the first")
        if page.raw_offset is not None:
            out[...] = raw_source(ref.file, page, page.raw_offset, (), self.label).read(region)
            return
        grid = grid_shape(page.shape, page.segment)
        parts = [
            (int(np.ravel_multi_index(x.block, grid)), x) for x in overlaps(region, page.segment)
        ]
        key = ref.file.cache_key, *ref[1:]
        with ref.file.watched() as handle:

            def fill(item: tuple[int, Overlap]) -> None:
                number, (_, in_block, in_region) = item
                data = CACHE.get(
                    (key, number),
                    lambda: read_segment(page, handle, number),
                    keep=keep or out[in_region].shape != page.segment,
                )
                part = None if data is None else data[np.newaxis][in_block]
                if part is not None and part.shape != out[in_region].shape:
                    raise PartError("a strip or tile holds too few pixels")
                out[in_region] = page.model.nodata if part is None else part

            unknown = (number for number, _ in parts if (key, number) not in CACHE)
            handle.expect((page.offsets[number], page.counts[number]) for number in unknown)
            pool.for_each(fill, parts)

    def find_gaps(self) -> Iterator[str]:
        count = math.prod(self._outer)
        if missing := sum(self._pages.find(index, 0) is None for index in range(count)):
            yield f"{missing} of {count} planes were never written"

    def find_damage(self) -> Iterator[str]:
        return damage_by_reading(self)
