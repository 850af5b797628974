"""Fusing and splitting tile scans. Tiles go to their recorded positions, with no registration."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from .. import _limits
from .._errors import ScopeioError, located
from .._storage.arrays.mosaic import Mosaic
from .._storage.arrays.source import Source
from .._storage.arrays.view import View
from .._units import MICROMETRE
from .acquisitions import acquisitions_in, tiles_beside_first
from .axis import SPATIAL, TILE, Axis
from .cutting import cut_axis
from .file import File
from .image import Image
from .placing import centre_of, shifted, shifts_of_part, turned
from .slicing import cut_image
from .views import as_edited, axis_named

_LARGEST_PLAIN_SIDE = 2048


def has_tiles(image: Image) -> bool:
    return any(axis._tiles for axis in image.axes)


def tiles_of(image: Image) -> list[Image]:
    """Split a tile scan into one positioned image per tile. Any other image is a single tile."""
    count = image.sizes[TILE] if has_tiles(image) else 0
    return [cut_image(image, {TILE: index}) for index in range(count)] or [image]


def fuse(tiles: Image | Iterable[Image]) -> Image:
    """Fuse tiles into one lazy image. Give an image with a "Tile" axis, or one image per tile.

    Each tile goes to its recorded place, to the nearest pixel. Where tiles overlap, a pixel comes
    from the tile whose centre is nearest, so no value is invented. Pixels outside all tiles are 0.
    """
    given = [tiles] if isinstance(tiles, Image) else list(tiles)
    parts = [as_edited(part) for image in given for part in tiles_of(image)]
    if not parts:
        raise ScopeioError("there are no tiles to fuse")
    first = parts[0]
    for part in parts:
        _require_alike(part, first)
    corners = np.array([_corner(part, first) for part in parts], object)
    low = corners.min(axis=0)
    ends = (corners + [part.shape for part in parts]).max(axis=0)
    with located(f"{first._sources[0].label}: its tiles lie too far apart"):
        _limits.check_image_size((ends - low).tolist(), first.dtype.itemsize)
    weights = [abs(axis.scale or 0) * (axis.name in ("Y", "X")) for axis in first.axes]
    mosaic = Mosaic([x._sources[0] for x in parts], [tuple(x) for x in corners - low], weights)
    axes = tuple(map(_extended, first.axes, low.tolist(), mosaic.shape))
    dropped = tuple(axis for axis in first._dropped_axes if axis.name != TILE)
    fused = replace(
        first,
        axes=shifted(axes, shifts_of_part(axes, centre_of(first.axes), first.rotation)),
        _dropped_axes=dropped,
        _sources=(mosaic,),
        _fused_from=given[0] if len(given) == 1 else None,
    )
    return _with_levels(fused)


def _require_alike(part: Image, first: Image) -> None:
    fault = None
    if not all(axis_named(part, x).unit == MICROMETRE and x in part.sizes for x in "YX"):
        fault = "it has no calibrated Y and X"
    elif list(part.sizes) != list(first.sizes) or part.dtype != first.dtype:
        fault = "its axes or its type differ from those of the first"
    elif not math.isclose(part.rotation, first.rotation, abs_tol=1e-6):
        fault = "it is turned by another angle than the first"
    for axis, model in () if fault else zip(part.axes, first.axes, strict=True):
        is_placed = axis.name in SPATIAL and axis.scale and model.scale
        # A tile's step may differ from the first tile's by half a pixel, summed over the tile.
        if is_placed and abs((axis.scale or 1) / (model.scale or 1) - 1) * axis.size > 0.5:
            fault = f"its step along {axis.name} differs from that of the first"
        elif not is_placed and axis.size != model.size:
            fault = f"its size along {axis.name} differs from that of the first"
    if fault:
        raise ScopeioError(f"{part._sources[0].label}: it cannot be fused: {fault}")


def _corner(part: Image, first: Image) -> list[int]:
    """The offset of a tile from the first tile, in pixels."""
    centre = centre_of(part.axes)
    unturned = turned(centre, centre_of(first.axes), -first.rotation) - centre
    axes = shifted(part.axes, dict(zip("YX", unturned.tolist(), strict=True)))
    return [
        math.floor(((axis.origin or 0) - (model.origin or 0)) / model.scale + 0.5 + 1e-9)
        if axis.name in SPATIAL and model.scale
        else 0
        for axis, model in zip(axes, first.axes, strict=True)
    ]


def _extended(axis: Axis, start: int, size: int) -> Axis:
    if (start, size) == (0, axis.size):
        return axis
    return cut_axis(replace(axis, positions=None, labels=None), range(start, start + size))


def _with_levels(image: Image) -> Image:
    """Add coarser levels, so that napari reads only what is on screen.

    The levels subsample the pixels and do not average them.
    """
    sources: list[Source] = [image._sources[0]]
    grids, step = {}, 1
    while max(image.sizes[name] for name in "YX") > step * _LARGEST_PLAIN_SIDE:
        step *= 2
        key = (
            slice(step // 2, None, step) if x.name in ("Y", "X") and x.size >= step else slice(None)
            for x in image.axes
        )
        sources.append(View.of(sources[0]).select(tuple(key)))
        for axis, size in zip(image.axes, sources[-1].shape, strict=True):
            grids[axis.name, axis.size, size] = float(step), float(step // 2)
    return replace(image, _sources=tuple(sources), _level_grids=grids)


def with_tile_scans_fused(file: File) -> File:
    """Fuse each tile scan in the file. A scan that cannot be fused is kept, with a notice."""
    images, notices = [], list(file.notices)
    for image in file.images:
        try:
            images.append(fuse(image) if has_tiles(image) else image)
        except ScopeioError as error:
            images.append(image)
            notices.append(str(error).removeprefix(f"{file.path}: "))
    if not any(map(has_tiles, file.images)):
        return file
    return replace(file, images=tuple(images), notices=tuple(notices))


def fused_images(file: File, images: Sequence[Image], notices: list[str]) -> list[Image]:
    """Fuse the tiles in `images`: along a Tile axis, or else acquisitions that lie side by side."""
    if any(map(has_tiles, images)):
        return [fuse(image) if has_tiles(image) else image for image in images]
    groups = acquisitions_in(replace(file, images=tuple(images)))
    # In a Lightbox session, regions picked in an overview may touch, but they are not tiles.
    is_session = any("dataset" in image.metadata for image in images)
    is_joined = bool(file._details.stacked_paths)
    tiles = groups if is_joined else tiles_beside_first(groups) if groups and not is_session else []
    if len(tiles) < 2:
        notices.append("there are no tiles to fuse")
        return list(images)
    if len(set(map(len, tiles))) > 1:
        raise ScopeioError(f"{file.path}: its tiles differ in their number of channels")
    taken = {image for tile in tiles for image in tile}
    channels = [fuse(channel) for channel in zip(*tiles, strict=True)]
    # Remove the "file name/" prefix that `as_series` put before each channel's name.
    names = (x.name.split("/", 1)[-1] if is_joined else x.name for x in channels)
    channels = [replace(x, name=name) for x, name in zip(channels, list(names), strict=True)]
    return [*channels, *(image for image in images if image not in taken)]


def with_tiles_apart(images: Sequence[Image]) -> list[Image]:
    """Make each tile a separate acquisition, for formats that have no tile axis."""
    if not any(map(has_tiles, images)):
        return list(images)
    groups: dict[tuple[int, int | None], list[Image]] = {}
    for image in images:
        for index, tile in enumerate(tiles_of(image)):
            key = image._acquisition, index if has_tiles(image) else None
            name = f"{tile.name} tile {index}" if has_tiles(image) else tile.name
            groups.setdefault(key, []).append(
                replace(tile, name=name) if name != tile.name else tile
            )
    numbers = itertools.count(1 + max(image._acquisition for image in images))
    apart: list[Image] = []
    for (_, place), group in groups.items():
        number = next(numbers)
        apart += (x if place is None else replace(x, _acquisition=number) for x in group)
    return apart
