"""Where layers lie in a viewer's own units."""

from typing import Any, NamedTuple

import numpy as np
from napari.components import ViewerModel
from numpy.typing import NDArray


class Box(NamedTuple):
    """For each dimension of the viewer. Those that a layer lacks are NaN."""

    first: NDArray[np.float64]
    last: NDArray[np.float64]
    """These are the centres of the outermost pixels."""
    step: NDArray[np.float64]

    def spans(self, axis: int) -> bool:
        return bool(self.last[axis] > self.first[axis])

    def misses(self, axis: int, point: float) -> bool:
        first, last, step = self.first[axis], self.last[axis], self.step[axis]
        return bool(abs(point - (first + last) / 2) >= (last - first + step) / 2 * (1 - 1e-9))


def box_of(viewer: ViewerModel, layer: Any) -> Box:
    rows = np.vstack([layer.extent.world, layer.extent.step]).astype(float)
    units = (viewer.layers.extent.units or ())[-layer.ndim :]
    if len(units) == layer.ndim and units != layer.units:
        pairs = zip(layer.units, units, strict=True)
        rows *= [(1 * own).m_as(unit) if own.is_compatible_with(unit) else 1 for own, unit in pairs]
    missing = np.full((3, viewer.dims.ndim - layer.ndim), np.nan)
    return Box(*np.hstack([missing, rows]))
