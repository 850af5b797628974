"""The images of a file that belong together: as channels, or as tiles of a mosaic."""

from collections.abc import Sequence

import numpy as np

from .axis import SPATIAL, edge_of
from .display import Color, channel_colors
from .file import File
from .image import Image
from .internals import acquisition_of

LARGEST_OVERLAP = 0.6
_WIDEST_GAP = 0.5
"""Both are fractions of a tile."""


def acquisitions_in(file: File) -> list[list[Image]]:
    groups: dict[int, list[Image]] = {}
    for image in file.images:
        groups.setdefault(acquisition_of(image), []).append(image)
    return list(groups.values())


def image_colors(file: File) -> dict[Image, Color]:
    """A colour for each image, distinct within its acquisition unless the file says otherwise."""
    colors: dict[Image, Color] = {}
    for images in acquisitions_in(file):
        colors.update(zip(images, channel_colors([image.display for image in images]), strict=True))
    return colors


def tiles_beside_first(acquisitions: Sequence[list[Image]]) -> list[list[Image]]:
    """The first acquisition, and those of its kind that are joined to it side by side."""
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
