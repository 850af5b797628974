"""Grouping channels and objects into acquisitions, and finding the tiles of a mosaic."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from .axis import SPATIAL, STANDARD_ORDER, Axis, edge_of, same_geometry
from .cutting import ascending
from .display import Color, channel_colors
from .file import File
from .image import Image
from .objects import SceneObject
from .views import axis_named

LARGEST_OVERLAP = 0.6
_WIDEST_GAP = 0.5
"""The largest overlap and the widest gap between neighbouring tiles, as fractions of a tile."""


Item = TypeVar("Item")


def grid_of(image: Image) -> list[Axis]:
    """The axes that channels must share: any non-standard axes, then T, Z, Y and X ascending."""
    further = [a for a in image.axes if a.size > 1 and a.name not in ("C", *STANDARD_ORDER)]
    # Imspector names the lifetime axis of each channel after its dye.
    further = [replace(axis, name="") for axis in further]
    return [*further, *(ascending(axis_named(image, name)) for name in "TZYX")]


def on_one_grid(
    items: Iterable[Item],
    axes_of: Callable[[Item], Sequence[Axis]],
    kind_of: Callable[[Item], Hashable] = lambda _: None,
) -> list[list[Item]]:
    """Group items of one kind and geometry, in their order and in linear time."""
    groups: list[list[Item]] = []
    shelves: dict[Hashable, list[tuple[Sequence[Axis], list[Item]]]] = {}
    for item in items:
        axes = axes_of(item)
        kind = kind_of(item), *((axis.name, axis.size, axis.unit) for axis in axes)
        shelf = _rough_place(axes)
        nearby = (pair for n in (0, -1, 1) for pair in shelves.get((kind, shelf + n), ()))
        group = next((g for other, g in nearby if all(map(same_geometry, axes, other))), None)
        if group is None:
            groups.append(group := [])
            shelves.setdefault((kind, shelf), []).append((axes, group))
        group.append(item)
    return groups


def _rough_place(axes: Sequence[Axis]) -> int:
    """Hash the origins to a bucket number. Equal geometries differ by at most one bucket."""
    pixels = ((axis.origin or 0) / float(f"{axis.scale or 1:.3g}") for axis in axes)
    weighted = (100 * count / (1 + number * math.e) for number, count in enumerate(pixels))
    return round(float(np.nan_to_num(sum(weighted))))


def is_same_grid(first: Image, second: Image) -> bool:
    own, other = grid_of(first), grid_of(second)
    return len(own) == len(other) and all(map(same_geometry, own, other))


def owner_among(groups: Sequence[Sequence[Image]], item: SceneObject) -> int:
    """Return the index of the group with the same grid as the object's image, or else 0."""
    fits = (item._image and any(is_same_grid(item._image, x) for x in each) for each in groups)
    return next((index for index, is_fit in enumerate(fits) if is_fit), 0)


def image_under(file: File, item: SceneObject) -> Image:
    """The first image of the acquisition that one of a file's objects lies in."""
    if item._image and not file.images:
        return item._image
    number = item._image._acquisition if item._image else 0
    return next((image for image in file.images if image._acquisition == number), file.images[0])


def acquisitions_in(file: File) -> list[list[Image]]:
    groups: dict[int, list[Image]] = {}
    for image in file.images:
        groups.setdefault(image._acquisition, []).append(image)
    return list(groups.values())


def parts_of_acquisition(file: File, place: int) -> list[Image | SceneObject]:
    """The images and objects of acquisition number `place`. MINFLUX data belongs to number 0."""
    images = next(iter(acquisitions_in(file)[place:]), [])
    if not file.images:
        return list(file.objects)
    own = (x for x in file.objects if images and image_under(file, x) in images)
    return [*images, *own]


def image_colors(file: File) -> dict[Image, Color]:
    """A colour for each image, distinct within its acquisition unless the file says otherwise."""
    colors: dict[Image, Color] = {}
    for images in acquisitions_in(file):
        colors.update(zip(images, channel_colors([image.display for image in images]), strict=True))
    return colors


def tiles_beside_first(acquisitions: Sequence[list[Image]]) -> list[list[Image]]:
    """The first acquisition, and those that form a mosaic with it (same steps and types)."""
    alike = [images for images in acquisitions if _kind(images) == _kind(acquisitions[0])]
    space = [[axis for axis in images[0].axes if axis.name in SPATIAL] for images in alike]
    if len(alike) == 1 or not space[0]:
        return alike[:1]
    ends = [[(edge_of(a), edge_of(a) + a.size * (a.scale or 1)) for a in axes] for axes in space]
    lows, highs = np.moveaxis(np.sort(ends), -1, 0)
    tiles, waiting, covered = [0], [0], np.zeros(len(alike), bool)

    def overlaps(index: int) -> np.ndarray:
        shared = np.minimum(highs, highs[index]) - np.maximum(lows, lows[index])
        return np.asarray(shared / np.minimum(highs - lows, highs[index] - lows[index]))

    def cover(index: int) -> None:
        covered[overlaps(index).clip(0).prod(axis=1) > LARGEST_OVERLAP] = True

    cover(0)
    while waiting:
        for index in np.flatnonzero((overlaps(waiting.pop()) > -_WIDEST_GAP).all(axis=1)).tolist():
            if not covered[index]:
                cover(index)
                tiles.append(index)
                waiting.append(index)
    return [alike[index] for index in sorted(tiles)]


def _kind(images: Sequence[Image]) -> list[object]:
    steps = [(a.name, f"{a.scale or 0:.3g}") for a in images[0].axes if a.name in SPATIAL]
    return [steps, *(image.dtype for image in images)]
