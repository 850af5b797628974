"""Looking at an image in other ways: by level, in another axis order, or as it was edited."""

import math
from collections.abc import Sequence
from dataclasses import replace

from .._errors import ScopeioError
from .._storage.arrays.foreign import as_source
from .._storage.arrays.view import View
from .axis import Axis
from .image import Image


def as_edited(image: Image) -> Image:
    """Return the image with any pixel values that the user has assigned into `image.data`."""
    if "levels" not in vars(image):
        return image
    original = image._sources[0]
    shown = as_source(image.data, original.label)
    if shown.token == View.of(original).token:
        return image
    if shown.shape != original.shape:
        raise ScopeioError(f"{original.label}: its data no longer has the shape of its axes")
    return replace(image, _sources=(shown,), _fused_from=None)


def ended_early(image: Image) -> bool:
    """Whether the measurement stopped before its last pixel."""
    measured = image.metadata.get("pixels_measured")
    sizes = (axis["size"] for axis in image.metadata.get("axes", ()))
    return measured is not None and bool(measured < math.prod(sizes))


def all_axes(image: Image) -> tuple[Axis, ...]:
    """The image's axes, followed by the dropped axes of length 1."""
    return (*image.axes, *image._dropped_axes)


def axis_named(image: Image, name: str) -> Axis:
    """Find an axis by name, even a dropped axis. An unknown name gives an axis of length 1."""
    found = (axis for axis in all_axes(image) if axis.name == name)
    return next(found, Axis(name, 1))


def arranged(image: Image, names: Sequence[str], level: int = 0) -> View:
    """The pixels with exactly these axes. Only axes of length 1 may be left out."""
    index_of = {axis.name: index for index, axis in enumerate(image.axes)}
    return View.of(image._sources[level]).arranged([index_of.get(name) for name in names])


def level_axes(image: Image, level: int) -> tuple[Axis, ...]:
    """The axes of a coarser level, which shares its outer edges with level 0 by default."""
    axes = []
    for axis, size in zip(image.axes, image._sources[level].shape, strict=True):
        if size != axis.size:
            scale = origin = None
            if axis.scale is not None:
                scale = axis.scale * axis.size / size
                shift = (scale - axis.scale) / 2
                if stated := image._level_grids.get((axis.name, axis.size, size)):
                    scale, shift = (axis.scale * pixels for pixels in stated)
                origin = (axis.origin or 0.0) + shift
            axis = replace(axis, size=size, scale=scale, origin=origin, positions=None, labels=None)
        axes.append(axis)
    return tuple(axes)


def at_level(image: Image, level: int) -> Image:
    """Drop the levels that are finer than this one."""
    count = len(image._sources)
    if not -count <= level < count:
        raise ScopeioError(
            f"{image._sources[0].label}: there is no level {level}; the last is {count - 1}"
        )
    return replace(image, _sources=tuple(image._sources[level:]), axes=level_axes(image, level))
