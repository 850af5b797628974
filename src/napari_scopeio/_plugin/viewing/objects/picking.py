"""From a click in the canvas to an object, and from an object to its place in the viewer."""

from typing import Any

import numpy as np
from napari import layers
from napari.components import ViewerModel
from numpy.typing import NDArray

from ..world import unit_factors
from .rows import place_of, rows_of_parts

_REACH_PIXELS = 12


def go_to(viewer: ViewerModel, layer: Any, row: int) -> None:
    place = np.array(layer.data_to_world(place_of(layer, row))) * unit_factors(viewer, layer)
    dims, point = viewer.dims, np.array(viewer.dims.point, float)
    point[-len(place) :] = np.where(np.isfinite(place), place, point[-len(place) :])
    for axis in dims.not_displayed:
        start, _, step = dims.range[axis]
        dims.set_current_step(axis, round((point[axis] - start) / step))
    viewer.scene.camera.center = (0.0, *point[list(dims.displayed)])[-3:]


def row_under(
    viewer: ViewerModel, layer: Any, event: Any, is_shown: NDArray[np.bool_]
) -> int | None:
    """The object on show under a mouse event."""
    factors = unit_factors(viewer, layer)
    position = np.array(event.position[-layer.ndim :]) / factors
    if isinstance(layer, layers.Labels | layers.Points):
        ray = {"view_direction": event.view_direction, "dims_displayed": event.dims_displayed}
        value = layer.get_value(position, **ray, world=True)
        # A multiscale layer gives a pair of the level and the value.
        value = value[1] if isinstance(value, tuple) else value
        row = -1 if value is None else int(value) - isinstance(layer, layers.Labels)
        if 0 <= row < len(is_shown) and is_shown[row]:
            return row
        if isinstance(layer, layers.Labels):
            return None
    rows, places = _parts(layer)
    if rows is None or not len(rows):
        return None
    offsets = places - layer.world_to_data(position)
    first = viewer.dims.ndim - layer.ndim
    displayed = [axis - first for axis in viewer.dims.displayed if axis >= first]
    sliders = [axis for axis in range(layer.ndim) if axis not in displayed]
    # A track is drawn through all its frames, and a localisation at any depth.
    is_flattened = isinstance(layer, layers.Tracks) or str(layer.projection_mode) == "all"
    is_near = is_shown[rows] & (is_flattened | (np.abs(offsets[:, sliders]) <= 1).all(axis=1))
    offsets = (offsets * layer.scale * factors)[:, displayed]
    depths = np.zeros(len(rows))
    if len(displayed) == 3:
        direction = np.array(event.view_direction)[list(viewer.dims.displayed)]
        depths = offsets @ direction
        offsets -= np.outer(depths, direction)
    distances = np.linalg.norm(offsets, axis=1) * viewer.scene.camera.zoom
    near = np.flatnonzero(is_near & (distances <= _REACH_PIXELS))
    order = depths if isinstance(layer, layers.Surface) and depths.any() else distances
    return int(rows[near[order[near].argmin()]]) if len(near) else None


def _parts(layer: Any) -> tuple[NDArray[np.int64] | None, NDArray[Any]]:
    """The row and the data coordinates of each point, vertex or segment."""
    if isinstance(layer, layers.Points):
        return np.arange(len(layer.data)), layer.data
    if isinstance(layer, layers.Surface):
        return rows_of_parts(layer), layer.vertices
    is_track = isinstance(layer, layers.Tracks)
    middles = layer.data[:, 1:] if is_track else layer.data[:, 0] + layer.data[:, 1] / 2
    return rows_of_parts(layer), middles
