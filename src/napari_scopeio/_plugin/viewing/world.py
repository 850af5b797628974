"""Where layers lie in a viewer's own units."""

from typing import Any, NamedTuple

import numpy as np
from napari.components import ViewerModel
from numpy.typing import NDArray


class Box(NamedTuple):
    """A layer's extent in each dimension of the viewer; NaN for dimensions that it lacks."""

    first: NDArray[np.float64]
    last: NDArray[np.float64]
    """`first` and `last` are the centres of the outermost pixels."""
    step: NDArray[np.float64]

    def spans(self, axis: int) -> bool:
        return bool(self.last[axis] > self.first[axis])

    def misses(self, axis: int, point: float) -> bool:
        first, last, step = self.first[axis], self.last[axis], self.step[axis]
        return bool(abs(point - (first + last) / 2) >= (last - first + step) / 2 * (1 - 1e-9))


def unit_factors(viewer: ViewerModel, layer: Any) -> NDArray[np.float64]:
    """For each axis of a layer, the factor from the layer's unit to the viewer's."""
    units = (viewer.layers.extent.units or ())[-layer.ndim :]
    if len(units) != layer.ndim or units == layer.units:
        return np.ones(layer.ndim)
    pairs = zip(layer.units, units, strict=True)
    return np.array([(1.0 * own).m_as(x) if own.is_compatible_with(x) else 1.0 for own, x in pairs])


def box_of(viewer: ViewerModel, layer: Any) -> Box:
    rows = np.vstack([layer.extent.world, layer.extent.step]) * unit_factors(viewer, layer)
    missing = np.full((3, viewer.dims.ndim - layer.ndim), np.nan)
    return Box(*np.hstack([missing, rows]))


def plane_on_show(viewer: ViewerModel, layer: Any, clip: bool = False) -> tuple[int, ...] | None:
    """The indices of the plane on show. Outside the layer: None, or with `clip` the nearest."""
    point = np.array(viewer.dims.point[-layer.ndim :]) / unit_factors(viewer, layer)
    indices = np.round(layer.world_to_data(point)[:-2]).astype(int)
    nearest = indices.clip(0, np.array(layer.level_shapes[0][: len(indices)], int) - 1)
    return tuple(nearest.astype(int).tolist()) if clip or (nearest == indices).all() else None
