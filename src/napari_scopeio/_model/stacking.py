"""Several files as one, along a new axis."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

from .._errors import ScopeioError
from .._storage.arrays.reshaping import Stacked
from .._storage.arrays.view import View
from .._text import quoted, shape_text
from .._units import SECOND
from . import Axis, File, Image, Skipped
from .axis import order_key, same_geometry, unique_name, with_positions
from .file import FileDetails
from .image import ACQUISITION_MARK
from .internals import dropped_axes, new_file, sources_of, with_dropped_axes, with_sources

_NO_OBJECTS = "objects are not stacked; open the file by itself"


def stack_files(files: Sequence[File]) -> File:
    """Join the files in the order given. Their images pair up by name, or else by place."""
    first = files[0]
    notices: list[str] = []
    rows = paired_images(files, notices)
    for file, row in zip(files, rows, strict=True):
        if mismatch := _mismatch(row, first.images):
            raise ScopeioError(
                f"{file.path}: it cannot be stacked with {first.path.name}: {mismatch}; "
                "open the files without stacking"
            )
    columns = list(zip(*rows, strict=True))
    if not all(all(map(same_geometry, c[0].axes, image.axes)) for c in columns for image in c):
        notices.append("the files differ in pixel size or position; all are shown like the first")
    return as_one_file(files, list(map(_stack_images, columns)), notices)


def paired_images(files: Sequence[File], notices: list[str]) -> list[Sequence[Image]]:
    """The images of each file, in the order of their partners in the first."""
    rows: list[Sequence[Image]] = []
    for file in files:
        by_name = _in_order_of(files[0].images, file.images)
        if by_name is None and len(file.images) > 1:
            notices.append(f"the images of {file.path.name} have other names, and pair up by place")
        rows.append(by_name or file.images)
    return rows


def as_one_file(files: Sequence[File], images: Sequence[Image], notices: Sequence[str]) -> File:
    """A file of images made from several, with all that those had to report."""
    first = files[0]
    earlier = [f"{file.path.name}: {notice}" for file in files for notice in file.notices]
    skipped = (
        replace(part, name=f"{file.path.name}: {part.name}")
        for file in files
        for part in (*file.skipped, *(Skipped(item.name, _NO_OBJECTS) for item in file.objects))
    )
    return new_file(
        FileDetails(tuple(skipped), stacked_paths=tuple(file.path for file in files)),
        path=first.path,
        format=first.format,
        images=tuple(images),
        metadata=first.metadata,
        notices=tuple(dict.fromkeys([*earlier, *notices])),
    )


def _in_order_of(models: Sequence[Image], images: Sequence[Image]) -> list[Image] | None:
    """Order the images like the models of the same name. Give None if the names do not match."""
    # The {n} in a name differs from file to file, so it is ignored.
    wanted = [ACQUISITION_MARK.sub("", image.name) for image in models]
    names = [ACQUISITION_MARK.sub("", image.name) for image in images]
    if sorted(wanted) != sorted(names):
        return None
    namesakes: dict[str, list[Image]] = {}
    for name, image in zip(names, images, strict=True):
        namesakes.setdefault(name, []).append(image)
    return [namesakes[name].pop(0) for name in wanted]


def _mismatch(images: Sequence[Image], models: Sequence[Image]) -> str | None:
    if len(images) != len(models):
        return f"its number of images is {len(images)}, not {len(models)}"
    for image, model in zip(images, models, strict=True):
        if _contents(image) != _contents(model):
            return f"{quoted(image.name)} is {_contents(image)}, not {_contents(model)}"
    return None


def _contents(image: Image) -> str:
    return f"{shape_text(image.shape)} of {image.dtype}" + " (RGB)" * (image.axes[-1].name == "S")


def _stack_images(images: Sequence[Image]) -> Image:
    first = images[0]
    axes = (_new_axis(images), *first.axes)
    order = sorted(range(len(axes)), key=lambda index: order_key(axes[index].name))
    levels = itertools.takewhile(
        lambda parts: len({part.shape for part in parts}) == 1,
        zip(*(sources_of(image) for image in images), strict=False),
    )
    sources = (View.of(Stacked(parts)).arranged(order) for parts in levels)
    stacked = with_sources(first, *sources, axes=tuple(axes[index] for index in order))
    return with_dropped_axes(stacked, *(a for a in dropped_axes(first) if a.name != axes[0].name))


def _new_axis(images: Sequence[Image]) -> Axis:
    """Make the new axis: T, timed by the files' dates if they increase, or "File" if T is taken."""
    names = [axis.name for axis in images[0].axes]
    if "T" in names:
        return Axis(unique_name("File", names), len(images))
    starts = [image.start_time for image in images if image.start_time]
    if len(starts) == len(images) and len({start.tzinfo is None for start in starts}) == 1:
        seconds = [(start - starts[0]).total_seconds() for start in starts]
        if all(a < b for a, b in itertools.pairwise(seconds)):
            return with_positions(Axis("T", len(images), unit=SECOND), seconds)
    return Axis("T", len(images))
