"""Thumbnails, which read only a little data however large the image is."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .._limits import MIB
from .._storage.arrays.mosaic import Mosaic
from .._storage.arrays.source import Array
from .._storage.arrays.view import View
from .display import Color, channel_colors
from .elements import sum_to_show
from .image import Image

_MOST_BYTES = 32 * MIB
_BRIGHTEST_PERCENT = 99.9
_MOST_CHANNELS = 8


def overlay(images: Sequence[Image], side: int) -> NDArray[np.uint8] | None:
    """One RGB thumbnail of the first few channels, each in its colour."""
    colors = channel_colors([image.display for image in images])
    # Show label images only if there is nothing else, since they would outshine other channels.
    pairs = sorted(zip(images, colors, strict=True), key=lambda pair: pair[0]._is_labels)
    shown = [pair for pair in pairs if pair[0]._is_labels == pairs[0][0]._is_labels]
    made = (thumbnail(image, color, side) for image, color in shown[:_MOST_CHANNELS])
    if not (pictures := [picture for picture in made if picture is not None]):
        return None
    alike = [picture for picture in pictures if picture.shape == pictures[0].shape]
    return np.asarray(np.sum(alike, axis=0).clip(0, 255), np.uint8)


def thumbnail(image: Image, color: Color, side: int) -> NDArray[np.uint8] | None:
    """An RGB thumbnail of at most `side` pixels a side. None for a curve, or if reading is slow."""
    is_rgb = bool(image.axes) and image.axes[-1].name == "S"
    if image._sources[0].nbytes <= _MOST_BYTES:
        image = sum_to_show(image) or image
    if (view := _cheap_plane(View.of(image._sources[-1]), is_rgb)) is None:
        return None
    step = slice(None, None, -(-max(view.shape[:2]) // side))
    values = view.select((step, step)).read_all()
    plane = np.asarray(np.abs(values) if values.dtype.kind == "c" else values, np.float64)
    if is_rgb:
        highest = 255 if image.dtype == np.uint8 else _limits_of(plane)[1] or 1
        return np.nan_to_num(plane[..., :3] * 255 / highest).clip(0, 255).astype(np.uint8)
    low, high = image.display.limits or _limits_of(plane)
    with np.errstate(all="ignore"):
        brightness = np.nan_to_num((plane - low) / (high - low)).clip(0, 1) ** image.display.gamma
    if image.display.color_table is not None:
        table = np.array(image.display.color_table)
        return np.asarray(table[(brightness * (len(table) - 1)).astype(int)] * 255, np.uint8)
    return np.asarray(brightness[..., np.newaxis] * color * 255, np.uint8)


def _limits_of(plane: Array) -> tuple[float, float]:
    """Contrast limits up to a high percentile, so that a hot pixel does not darken the rest."""
    if not (finite := plane[np.isfinite(plane)]).size:
        return 0.0, 1.0
    low, high = float(finite.min()), float(np.percentile(finite, _BRIGHTEST_PERCENT))
    return low, high if high > low else float(finite.max())


def _cheap_plane(view: View, is_rgb: bool) -> View | None:
    """Pick a plane that is quick to read, or None. A huge plane is cropped to its centre.

    This is the middle plane, or the first plane if a large source must be decoded in sequence.
    """
    rank = len(view.shape) - is_rgb
    if rank < 2 or view.hidden_bytes > _MOST_BYTES:
        return None
    if isinstance(view.base, Mosaic) and view.base.nbytes > _MOST_BYTES:
        view = View.of(view.base)  # a mosaic's coarse levels would read every tile
    is_far = view.is_sequential and view.base.nbytes > 2 * _MOST_BYTES
    if is_far and any(picks[0] for picks in view.picks):
        return None
    plane = view.select(tuple(0 if is_far else (size - 1) // 2 for size in view.shape[: rank - 2]))
    # Reading one pixel of the plane decodes the chunk's whole extent along the other axes.
    others = (side for axis, side in enumerate(view.base.chunks) if axis not in plane.order[:2])
    room = _MOST_BYTES // (view.dtype.itemsize * math.prod(others))
    if math.prod(plane.shape[:2]) <= room:
        return plane
    height = min(plane.shape[0], max(math.isqrt(room), room // plane.shape[1], 1))
    sides = zip(plane.shape, (height, max(1, room // height)), strict=False)
    starts = [(0 if is_far else max(0, size - side) // 2, side) for size, side in sides]
    return plane.select(tuple(slice(start, start + side) for start, side in starts))
