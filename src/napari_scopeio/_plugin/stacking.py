"""Several files as one, along a new axis."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

from .._errors import ScopeioError
from .._model import Axis, File, Image
from .._model.axis import order_key, same_geometry, unique_name
from .._storage.source import Stacked
from .._storage.view import View
from .._text import shape_text, summary
from .._units import SECOND


def stack_files(files: Sequence[File]) -> File:
    """Image n of the result is image n of every file, in the order given."""
    first = files[0]
    for file in files[1:]:
        if _contents(file) != _contents(first):
            raise ScopeioError(
                f"{file.path}: it cannot be stacked with {first.path.name}: it holds "
                f"{summary(_contents(file))}, not {summary(_contents(first))}; "
                "open the files without stacking"
            )
    notices = [f"{file.path.name}: {notice}" for file in files for notice in file.notices]
    columns = list(zip(*(file.images for file in files), strict=True))
    if not all(all(map(same_geometry, c[0].axes, image.axes)) for c in columns for image in c):
        notices.append("the files differ in pixel size or position; all are shown like the first")
    skipped = (
        replace(part, name=f"{file.path.name}: {part.name}")
        for file in files
        for part in file.skipped
    )
    return File(
        path=first.path,
        format=first.format,
        images=tuple(map(_stack_images, columns)),
        metadata=first.metadata,
        notices=tuple(notices),
        _skipped_images=tuple(skipped),
    )


def _contents(file: File) -> list[str]:
    return [
        f"{shape_text(image.shape)} of {image.dtype}" + " (RGB)" * (image.axes[-1].name == "S")
        for image in file.images
    ]


def _stack_images(images: Sequence[Image]) -> Image:
    first = images[0]
    axes = (_new_axis(images), *first.axes)
    order = sorted(range(len(axes)), key=lambda index: order_key(axes[index].name))
    levels = itertools.takewhile(
        lambda parts: len({part.shape for part in parts}) == 1,
        zip(*(image._sources for image in images), strict=False),
    )
    return replace(
        first,
        axes=tuple(axes[index] for index in order),
        _sources=tuple(View.of(Stacked(parts)).arranged(order) for parts in levels),
        _dropped_axes=tuple(axis for axis in first._dropped_axes if axis.name != axes[0].name),
    )


def _new_axis(images: Sequence[Image]) -> Axis:
    """T, timed by the files' dates where they tell; "File" if the images have a T already."""
    names = [axis.name for axis in images[0].axes]
    if "T" in names:
        return Axis(unique_name("File", names), len(images))
    starts = [image.start_time for image in images if image.start_time]
    if len(starts) == len(images) and len({start.tzinfo is None for start in starts}) == 1:
        seconds = [(start - starts[0]).total_seconds() for start in starts]
        if all(a < b for a, b in itertools.pairwise(seconds)):
            return Axis("T", len(images), unit=SECOND)._with_positions(seconds)
    return Axis("T", len(images))
