"""Plain and ImageJ TIFF files into the model. OME-TIFF is handed on."""

import math
import re
from collections.abc import Sequence
from typing import Any

from .... import _limits
from ...._errors import PartError
from ...._model import Axis, File, Skipped
from ...._model.axis import unique_name
from ...._places import Place
from ...._storage.arrays.regions import Shape
from ...._storage.arrays.source import Source
from ...._storage.streams.files import FileRef
from . import ome_tiff, tiff_tags
from .series import SAMPLES, ChannelFacts, Series, as_file, stem_of
from .tiff_pages import PageRef, compression_of, description_of, page_at, page_axes, parsed
from .tiff_source import ListedPages, SeriesPages, TiffSource, raw_source

_OME = re.compile(r"<(\w+:)?OME[\s>]")
_BROKEN_CHAIN = re.compile("invalid page offset|corrupted|circular|truncated", re.IGNORECASE)
_UNNAMED = "IQ"
_FURTHER_NAMES = {"H": "Lifetime", "E": "Wavelength", "A": "Angle", "P": "Phase", "M": "Tile"}


def read(file: FileRef, path: Place) -> File:
    complaints: list[str] = []
    with parsed(file, complaints) as tiff:
        if not tiff.pages:
            raise PartError("this TIFF file has no page: it is cut off or damaged")
        description = description_of(tiff)
        if not _OME.search(description[:4096]):
            return _read_series(tiff, file, path, description, complaints)
    return ome_tiff.read(file, path, description)


def _read_series(
    tiff: Any, file: FileRef, path: Place, description: str, complaints: list[str]
) -> File:
    imagej = dict(tiff.imagej_metadata or {})
    found, skipped = [], []
    notices: list[str] = []
    if imagej.get("images", 1) != 1 and tiff.series[0].kind not in ("imagej", "shaped"):
        raise PartError("it holds fewer planes than ImageJ says: it is cut off; copy it again")
    if is_pile := _is_pile(tiff):
        found.append(_pile(tiff, file, path, notices))
    for number, series in enumerate(() if is_pile else tiff.series):
        name = series.name or stem_of(path) + (f" {number}" if len(tiff.series) > 1 else "")
        try:
            found.append(_series(series, SeriesPages((file,), number), name, path, imagej, notices))
        except PartError as error:
            skipped.append(Skipped(name, str(error), is_damaged=True))
    for complaint in dict.fromkeys(complaints):
        if _BROKEN_CHAIN.search(complaint):
            reason = f"the file is cut off or damaged (tifffile: {complaint})"
            skipped.append(Skipped("the later pages", reason, is_damaged=True))
        else:
            notices.append(f"tifffile reports: {complaint}")
    entries: dict[str, Any] = {
        "format": "ImageJ TIFF" if imagej else "TIFF",
        "description": description,
    }
    entries |= {"imagej": imagej} if imagej else {}
    return as_file(path, entries, found, skipped, notices[:20])


def _is_pile(tiff: Any) -> bool:
    """Whether a loop wrote like pages one by one, which tifffile takes for as many series."""
    first = tiff.series[0]
    return len(tiff.series) > 1 and all(
        (series.kind, len(series.levels), series.shape) == ("shaped", 1, series.keyframe.shape)
        and (series.name, series.axes, series.dtype) == (first.name, first.axes, first.dtype)
        and series.keyframe.shaped == first.keyframe.shaped
        and series.keyframe.resolution == first.keyframe.resolution
        and not series.keyframe.is_volumetric
        for series in tiff.series
    )


def _pile(tiff: Any, file: FileRef, path: Place, notices: list[str]) -> Series:
    places = {number: (0, series.keyframe.index) for number, series in enumerate(tiff.series)}
    page = page_at(PageRef(file, places[0][1]))
    source = TiffSource(ListedPages([file], places), 0, (len(places),), page, f"{path}: image 0")
    name = tiff.series[0].name or stem_of(path)
    return _described(name, "I?????", [source], page.model, {}, notices)


def _series(
    series: Any,
    pages: SeriesPages,
    name: str,
    path: Place,
    imagej: dict[str, Any],
    notices: list[str],
) -> Series:
    file, label = pages.files[0], f"{path}: image {pages.series}"
    levels: list[Source] = []
    letters = ""
    for number, level in enumerate(series.levels):
        page = page_at(PageRef(file, 0, number, pages.series))
        outer, own_letters = _counting_axes(level, page.shape)
        if levels and (own_letters, page.shape[::4]) != (letters, levels[0].shape[-5::4]):
            break
        letters = own_letters
        _limits.check_image_size((*outer, *page.shape), page.dtype.itemsize)
        if page.raw_offset is not None and level.dataoffset == page.raw_offset:
            levels.append(raw_source(file, page, page.raw_offset, outer, label))
            if page.raw_offset + levels[-1].nbytes > file.size:
                raise PartError(
                    "its pixels would end beyond the file: it is cut off; copy it again"
                )
        else:
            levels.append(TiffSource(pages, number, outer, page, label))
    return _described(name, letters, levels, series.keyframe, imagej, notices)


def _described(
    name: str,
    letters: str,
    levels: list[Source],
    model: Any,
    imagej: dict[str, Any],
    notices: list[str],
) -> Series:
    axes = _named(letters, levels[0].shape, page_axes(model), notices)
    count = math.prod(axis.size for axis in axes if axis.name in ("C", SAMPLES))
    if imagej:
        axes = [tiff_tags.imagej_axis(axis, model, imagej, notices) for axis in axes]
        channels = tiff_tags.imagej_channels(min(count, _limits.IMAGES_PER_FILE), model, imagej)
    else:
        axes = [tiff_tags.plain_axis(axis, model) for axis in axes]
        channels = [ChannelFacts(display=tiff_tags.plain_display(model))]
    return Series(name, axes, levels, compression_of(model), channels)


def _counting_axes(series: Any, page: Shape) -> tuple[Shape, str]:
    """The sizes of the axes that count pages, and a letter for each of them and of a page's."""
    axes = [pair for pair in zip(series.shape, series.axes, strict=True) if pair[0] > 1]
    inside = [size for size in page if size > 1]
    split = len(axes) - len(inside)
    if split < 0 or [size for size, _ in axes[split:]] != inside:
        return (math.prod(series.shape) // math.prod(page),), "I?????"
    own = iter(letter for _, letter in axes[split:])
    letters = [letter for _, letter in axes[:split]] + [next(own) if n > 1 else "?" for n in page]
    return tuple(size for size, _ in axes[:split]), "".join(letters)


def _named(letters: str, shape: Shape, usual: Sequence[str], notices: list[str]) -> list[Axis]:
    """`usual` has the names that TIFF itself gives to the five axes of a page."""
    names = [*letters[:-5]]
    for letter, name in zip(letters[-5:], usual, strict=True):
        names.append(name if letter in "?S" + _UNNAMED else letter)
    # As in ImageJ, a pile of planes is a Z stack.
    is_open = [name in _UNNAMED and size > 1 for name, size in zip(names, shape, strict=True)]
    named = {name for name, size in zip(names, shape, strict=True) if size > 1}
    guesses = [name for name in "ZT" if name not in named]
    for index in reversed([index for index, flag in enumerate(is_open) if flag]):
        names[index] = guesses.pop(0) if guesses else f"axis {index}"
    if sum(is_open) > 1:
        guessed = ", ".join(name for name, flag in zip(names, is_open, strict=True) if flag)
        notices.append(f"the file does not name its axes, so they are taken as {guessed}")
    # An axis of length 1 gives way to a namesake.
    taken: list[str] = []
    for index in sorted(range(len(names)), key=lambda index: shape[index] == 1):
        names[index] = unique_name(_FURTHER_NAMES.get(names[index], names[index]), taken)
        taken.append(names[index])
    return list(map(Axis, names, shape))
