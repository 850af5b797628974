"""The pages of a TIFF file as series: as tifffile groups them, or as a dialect lists them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from .... import _limits
from ...._errors import PartError
from ...._model import Axis, Skipped
from ...._model.axis import unique_name
from ...._places import Place
from ...._storage.arrays.regions import Shape
from ...._storage.arrays.source import Source
from ...._storage.streams.files import FileRef
from ...._text import quoted
from . import tiff_tags
from .series import ChannelFacts, Series, stem_of
from .tiff_pages import Page, PageRef, compression_of, page_at, page_axes, series_in
from .tiff_source import ListedPages, SeriesPages, TiffSource, raw_source

_UNNAMED = "IQ"
_FURTHER_NAMES = {
    "H": "Lifetime",
    "E": "Wavelength",
    "A": "Angle",
    "P": "Phase",
    "L": "Exposure",
    "M": "Tile",
    "R": "Tile",
    "J": "Column",
    "K": "Row",
    "V": "Event",
}
_FIRST_PRIVATE_TAG = 32768


@dataclass
class OpenTiff:
    """An open TIFF file, and the notices and metadata collected while its headers are read."""

    tiff: Any
    file: FileRef
    path: Place
    descriptions: Sequence[str] = ()
    notices: list[str] = field(default_factory=list)
    skipped: list[Skipped] = field(default_factory=list)
    members: list[Place] = field(default_factory=list)
    entries: dict[str, Any] = field(default_factory=dict)
    """Entries to add to the file's metadata."""
    is_interrupted: bool = False

    @property
    def series(self) -> Any:
        return series_in(self.tiff)

    def label(self, number: int) -> str:
        return f"{self.path}: image {number}"

    @property
    def is_bare(self) -> bool:
        """Whether the file has no description, private tag or software name that may name axes."""
        page = self.tiff.pages.first
        texts = (text for text in self.descriptions if text != page.shaped_description)
        has_own_tags = any(tag.code >= _FIRST_PRIVATE_TAG for tag in page.tags)
        return not (any(texts) or has_own_tags or page.software not in ("", "tifffile.py"))


def plain_series(opened: OpenTiff, first: int = 0) -> list[Series]:
    """The series that tifffile finds, from the one with the number `first` on."""
    if not first and _is_pile(opened.series):
        return [_pile(opened)]
    found = []
    for number in range(first, len(opened.series)):
        try:
            found += series_of(opened, number)
        except PartError as error:
            opened.skipped.append(Skipped(_name(opened, number), str(error), is_damaged=True))
    shapes = [(x.keyframe.shape, x.dtype) for x in opened.series if x.kind == "generic"]
    if len(set(shapes)) < len(shapes):
        opened.notices.append("pages of one size that are stored in different ways are kept apart")
    return found


def _name(opened: OpenTiff, number: int) -> str:
    every = opened.series
    return every[number].name or stem_of(opened.path) + (f" {number}" if len(every) > 1 else "")


def _is_pile(every: Any) -> bool:
    """Whether equal pages were written one by one, so that tifffile sees a series in each."""
    first = every[0]
    return len(every) > 1 and all(
        (series.kind, len(series.levels), series.shape) == ("shaped", 1, series.keyframe.shape)
        and (series.name, series.axes, series.dtype) == (first.name, first.axes, first.dtype)
        and series.keyframe.shaped == first.keyframe.shaped
        and series.keyframe.resolution == first.keyframe.resolution
        and not series.keyframe.is_volumetric
        for series in every
    )


def _pile(opened: OpenTiff) -> Series:
    every = opened.series
    places = {number: (0, series.keyframe.index) for number, series in enumerate(every)}
    name = every[0].name or stem_of(opened.path)
    counting = _guessed(opened, [Axis("I", len(places))], ())
    return listed_series(opened, name, counting, ListedPages([opened.file], places), 0)


def page_count(series: Any) -> int:
    return int(math.prod(series.shape) // max(1, math.prod(series.keyframe.shaped)))


def series_of(
    opened: OpenTiff, number: int, counting: Sequence[Axis] | None = None
) -> list[Series]:
    """One of tifffile's series, followed by any of its levels that are separate images.

    `counting` has the axes that count its pages, if a dialect knows them better.
    """
    stored, name = opened.series[number], _name(opened, number)
    found: list[Series] = []
    for index, level in enumerate(stored.levels):
        page = page_at(PageRef(opened.file, 0, index, number))
        stated, letters = _stated_axes(level, page.shape)
        is_level = bool(found) and _is_level(opened, stored, level, found[0])
        if counting is not None and page_count(level) == page_count(stored):
            stated, letters = list(counting), "?????"
        outer = tuple(axis.size for axis in stated)
        _limits.check_image_size((*outer, *page.shape), page.dtype.itemsize)
        source: Source
        if page.raw_offset is not None and level.dataoffset == page.raw_offset:
            source = contiguous_source(opened, page, outer, number)
        else:
            pages = SeriesPages((opened.file,), number)
            source = TiffSource(pages, index, outer, page, opened.label(number))
        if is_level and len(source.shape) == len(found[0].axes):
            found[0].levels.append(source)
            continue
        stated = _guessed(opened, stated, [*letters, *page_axes(page.model)])
        own_name = f"{name} ({len(found) + 1})" if found else name
        found.append(described(opened, own_name, stated, [source], page, letters))
    if stored.transform is not None:
        opened.notices.append("its values are given as stored, without the scale that it states")
    return found


def _is_level(opened: OpenTiff, series: Any, level: Any, finest: Series) -> bool:
    """Whether a level is real. tifffile takes any page of 1/2, 1/3 or 1/4 the size for one."""
    page, finer = level.keyframe, finest.levels[-1].shape
    if level.axes != series.axes or page.shaped[::4] != finer[-5::4]:
        return False
    if series.kind != "generic" or page.is_reduced or page.is_subifd:
        return True
    if page.is_tiled:
        opened.notices.append("its smaller pages are taken as levels, though it does not say so")
    return bool(page.is_tiled)


def contiguous_source(opened: OpenTiff, first: Page, outer: Shape, number: int) -> Source:
    start = first.raw_offset or 0
    source = raw_source(opened.file, first, start, outer, opened.label(number))
    if start + source.nbytes > opened.file.size:
        raise PartError("its pixels would end beyond the file: it is cut off; copy it again")
    return source


def listed_series(
    opened: OpenTiff, name: str, counting: Sequence[Axis], pages: ListedPages, number: int
) -> Series:
    outer = tuple(axis.size for axis in counting)
    page = page_at(pages.first)
    _limits.check_image_size((*outer, *page.shape), page.dtype.itemsize)
    if absent := math.prod(outer) - len(pages.places):
        opened.notices.append(never_written(absent, name))
    source = TiffSource(pages, 0, outer, page, opened.label(number))
    return described(opened, name, counting, [source], page)


def never_written(count: int, name: str) -> str:
    return f"{count} planes of {quoted(name)} were never written, and read as zeros"


def described(
    opened: OpenTiff,
    name: str,
    counting: Sequence[Axis],
    levels: list[Source],
    page: Page,
    letters: str = "?????",
) -> Series:
    """A series with what TIFF's own tags say. `letters` are tifffile's for the axes of a page."""
    model = page.model
    pairs = zip(letters, page_axes(model), strict=True)
    names = (usual if letter in "?S" + _UNNAMED else letter for letter, usual in pairs)
    axes = [*counting, *map(Axis, names, page.shape)]
    # If two axes share a name, the axis of length 1 is renamed.
    taken: list[str] = []
    for index in sorted(range(len(axes)), key=lambda index: axes[index].size == 1):
        taken.append(unique_name(_FURTHER_NAMES.get(axes[index].name, axes[index].name), taken))
        axes[index] = tiff_tags.plain_axis(replace(axes[index], name=taken[-1]), model)
    opened.notices += tiff_tags.not_applied(model)
    channels = [ChannelFacts(display=tiff_tags.plain_display(model))]
    return Series(name, axes, levels, compression_of(model), channels)


def _stated_axes(series: Any, page: Shape) -> tuple[list[Axis], str]:
    """Split tifffile's axes of a series into those that count pages, and a page's axis letters."""
    axes = [Axis(*pair) for pair in zip(series.axes, series.shape, strict=True) if pair[1] > 1]
    inside = [size for size in page if size > 1]
    split = len(axes) - len(inside)
    if split < 0 or [axis.size for axis in axes[split:]] != inside:
        return [Axis("I", math.prod(series.shape) // math.prod(page))], "?????"
    own = iter(axes[split:])
    return axes[:split], "".join(next(own).name if size > 1 else "?" for size in page)


def _guessed(opened: OpenTiff, counting: Sequence[Axis], others: Sequence[str]) -> list[Axis]:
    """Name the axes that the file does not name. As in ImageJ, a pile of planes is a Z stack."""
    axes = list(counting)
    unnamed = [n for n, axis in enumerate(axes) if axis.name in (*_UNNAMED,) and axis.size > 1]
    named = {*others, *(axis.name for axis in axes if axis.size > 1)}
    guesses = [name for name in "ZT" if name not in named]
    for index in reversed(unnamed):
        axes[index] = Axis(guesses.pop(0) if guesses else f"axis {index}", axes[index].size)
    if len(unnamed) > 1:
        names = ", ".join(axes[index].name for index in unnamed)
        opened.notices.append(f"the file does not name its axes, so they are taken as {names}")
    elif unnamed and not opened.is_bare:
        axis = axes[unnamed[0]]
        opened.notices.append(
            f"nothing that we can read in it says what its {axis.size} pages are, "
            f"so they are taken as {axis.name}"
        )
    return axes
