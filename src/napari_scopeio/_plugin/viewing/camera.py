"""Moving the sliders and the camera to new layers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels
from numpy.typing import NDArray

from ..._model import Localisations
from ..provenance import provenance_in
from .world import Box, box_of

_MARGIN = 0.05
# A file counts as in view if the first share of its area is on screen, or if it fills the second
# share of the screen.
_SHARE_OF_FILE, _SHARE_OF_SCREEN = 0.25, 0.5
_SMALLEST_SIDE_PIXELS = 16


def centre_new_sliders(viewer: ViewerModel, layers: Sequence[Any]) -> None:
    """Centre each slider that only the new layers use, as napari does in an empty viewer."""
    images = sorted((x for x in viewer.layers if isinstance(x, Image | Labels)), key=_is_hidden)
    new = [box_of(viewer, layer) for layer in images if layer in layers]
    old = [box_of(viewer, layer) for layer in images if layer not in layers]
    for axis in range(viewer.dims.ndim):
        spanning = [box for box in new if box.spans(axis)]
        if spanning and not any(box.spans(axis) for box in old):
            _go_to_middle(viewer, spanning[0], axis)


def _is_hidden(layer: Any) -> bool:
    return not layer.visible


def _go_to_middle(viewer: ViewerModel, box: Box, axis: int) -> None:
    first, last, step = (values[axis] for values in box)
    start, _, slider_step = viewer.dims.range[axis]
    middle = first + round((last - first) / step) // 2 * step
    viewer.dims.set_current_step(axis, round((middle - start) / slider_step))


def bring_into_view(viewer: ViewerModel, layers: Sequence[Any], must_fit: bool = False) -> None:
    """Move the camera and sliders to these layers if needed. `must_fit` always fits the camera."""
    visible = [layer for layer in layers if layer.visible] or layers[:1]
    shown = [layer for layer in visible if _stands_by_itself(layer)] or visible
    boxes = [box_of(viewer, layer) for layer in shown]
    dims = viewer.dims
    for axis in dims.not_displayed:
        if boxes[0].misses(axis, dims.point[axis]):
            _go_to_middle(viewer, boxes[0], axis)
    displayed = list(dims.displayed)
    rims = [
        box.step / 2 * isinstance(x, Image | Labels) for box, x in zip(boxes, shown, strict=True)
    ]
    low = np.fmin.reduce(np.subtract([box.first for box in boxes], rims))[displayed]
    high = np.fmax.reduce(np.add([box.last for box in boxes], rims))[displayed]
    low, high = np.nan_to_num(low), np.nan_to_num(high)
    # napari fits the view to the first layer of an empty window, which may be one tile of many.
    is_alone = len(layers) == len(viewer.layers) and len(layers) > 1
    if must_fit or is_alone or not _is_in_view(viewer, low, high):
        size = (high - low)[-2:]
        camera = viewer.scene.camera
        camera.center = (0.0, *(low + high) / 2)[-3:]
        camera.zoom = (1 - _MARGIN) * np.min(_canvas_size(viewer) / np.where(size > 0, size, 1))


def _stands_by_itself(layer: Any) -> bool:
    """Whether a layer counts when aiming the camera. Imaris objects just follow their image."""
    return isinstance(
        getattr(provenance_in(layer.metadata), "item", None), Localisations
    ) or isinstance(layer, Image | Labels)


def _canvas_size(viewer: ViewerModel) -> NDArray[np.float64]:
    return np.array(viewer.canvas.viewbox_size(viewer.layers), float)


def corners_of_view(viewer: ViewerModel) -> NDArray[np.float64]:
    """The four corners of the canvas in world coordinates. In 3D, assume a view from above."""
    camera = viewer.scene.camera
    corners = np.tile(np.array(viewer.dims.point, float), (4, 1))
    signs = np.array([(-1, -1), (-1, 1), (1, -1), (1, 1)])
    reach = _canvas_size(viewer) / camera.zoom / 2
    corners[:, list(viewer.dims.displayed[-2:])] = camera.center[-2:] + signs * reach
    return corners


def _is_in_view(viewer: ViewerModel, low: NDArray[np.float64], high: NDArray[np.float64]) -> bool:
    camera = viewer.scene.camera
    centre, view = np.array(camera.center[-len(low) :]), _canvas_size(viewer) / camera.zoom
    if np.max(high - low) * camera.zoom < _SMALLEST_SIDE_PIXELS:
        return False
    # In 3D, what lies far before or behind the centre leaves the screen when the view turns.
    if len(low) == 3 and not low[0] - view.max() <= centre[0] <= high[0] + view.max():
        return False
    low, high, centre = low[-2:], high[-2:], centre[-2:]
    shared = (np.minimum(high, centre + view / 2) - np.maximum(low, centre - view / 2)).clip(0)
    size = high - low
    enough = min(_SHARE_OF_FILE * size.prod(), _SHARE_OF_SCREEN * np.minimum(size, view).prod())
    return bool(shared.prod() >= enough)
