"""The points of a curve, for plotting."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._model import Image
from ..._storage.arrays.regions import whole
from ..._storage.arrays.source import Array
from ..._storage.arrays.view import View
from ..._units import SECOND

_MOST_POINTS = 2**20


class Curve(NamedTuple):
    x: NDArray[np.float64]
    y: NDArray[np.float64]
    x_label: str
    x_unit: str | None
    y_unit: str | None


def _real(values: Array) -> NDArray[np.float64]:
    return np.asarray(np.abs(values) if values.dtype.kind == "c" else values, np.float64)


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
    unit = axis.unit
    # Times below 1 µs belong to a fluorescence decay, so plot them in ns.
    if unit == SECOND and np.abs(x).max() < 1e-6:
        x, unit = x * 1e9, "ns"
    stored = axis._stored
    label = (stored and stored.label) or axis.name
    return Curve(x, _real(values).reshape(len(x), -1).mean(axis=1), label, unit, image.unit)
