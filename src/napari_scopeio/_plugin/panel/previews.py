"""Small pictures of images, and the points of curves. Both read pixels."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._model import Color, Image
from ..._storage.arrays.regions import whole
from ..._storage.arrays.source import Array
from ..._storage.arrays.view import View
from ..colormaps import value_range

THUMBNAIL_SIDE = 56
_MOST_POINTS = 2**20


class Curve(NamedTuple):
    x: NDArray[np.float64]
    y: NDArray[np.float64]
    x_label: str
    x_unit: str | None
    y_unit: str | None


def _real(values: Array) -> NDArray[np.float64]:
    return np.asarray(np.abs(values) if values.dtype.kind == "c" else values, np.float64)


def thumbnail(image: Image, color: Color) -> NDArray[np.uint8]:
    """RGB bytes of the middle plane of the coarsest level."""
    view = View.of(image._sources[-1])
    is_rgb = image.axes[-1].name == "S"
    *leading, height, width = view.shape[:-1] if is_rgb else view.shape
    # We read twice the size that is shown, because scaling down smooths the noise.
    step = slice(None, None, -(-max(height, width) // (2 * THUMBNAIL_SIDE)))
    plane = _real(view.select((*((size - 1) // 2 for size in leading), step, step)).read_all())
    if is_rgb:
        return plane[..., :3].astype(np.uint8)
    low, high = image.display.limits or value_range(plane)
    with np.errstate(all="ignore"):
        brightness = np.nan_to_num((plane - low) / (high - low)).clip(0, 1) ** image.display.gamma
    if image.display.color_table is not None:
        table = np.array(image.display.color_table)
        return np.asarray(table[(brightness * (len(table) - 1)).astype(int)] * 255, np.uint8)
    return np.asarray(brightness[..., np.newaxis] * color * 255, np.uint8)


def curve(image: Image) -> Curve:
    view = View.of(image._sources[0])
    if not image.axes or image.axes[0].name == "S":
        values = _real(view.read(whole(view.shape))).reshape(1, -1).mean(axis=1)
        return Curve(np.zeros(1), values, "", None, image.unit)
    axis = image.axes[0]
    indices = np.arange(0, axis.size, -(-axis.size // _MOST_POINTS))
    values = view.select(slice(None, None, -(-axis.size // _MOST_POINTS))).read_all()
    x = indices * (axis.scale or 1.0) + (axis.origin or 0.0)
    if axis.positions is not None:
        x = np.array(axis.positions)[indices]
    stored = axis._stored
    label = (stored and stored.label) or axis.name
    return Curve(x, _real(values).reshape(len(x), -1).mean(axis=1), label, axis.unit, image.unit)
