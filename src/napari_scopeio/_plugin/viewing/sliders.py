"""Keeping the sliders usable while layers of several files share them."""

import math
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Points
from napari.utils.notifications import show_info

from ..._model import Localisations
from ..._units import SECOND
from ..layer_axes import NANOSECOND, axes_on_screen, unit_name
from ..provenance import provenance_in
from .world import box_of

_TOLERANCE = 1e-6  # rounding error allowed in a slider's position, as a fraction of one step
_STEPS_THROUGH_MINFLUX = 50


def _is_object(layer: Any) -> bool:
    return not isinstance(layer, Image | Labels) and provenance_in(layer.metadata) is not None


def _is_minflux(layer: Any) -> bool:
    item = getattr(provenance_in(layer.metadata), "item", None)
    return isinstance(layer, Points) and isinstance(item, Localisations)


def fit_to_images(viewer: ViewerModel) -> None:
    """Make the sliders stop on every plane of our images, even with object layers open."""
    dims = viewer.dims
    if len(dims.range) != viewer.layers.ndim or not viewer.layers:
        return
    others = {x: box_of(viewer, x) for x in viewer.layers if not _is_object(x)}
    boxes = [box for layer, box in others.items() if provenance_in(layer.metadata)]
    clouds = [box_of(viewer, x) for x in viewer.layers if _is_minflux(x)]
    if not boxes and not clouds:
        return
    has_objects, ranges = len(others) < len(viewer.layers), list(dims.range)
    # Adjust the displayed axes too, since rolling the dimensions can give any axis a slider.
    for axis, (start, stop, step) in enumerate(ranges):
        if has_objects and any(box.spans(axis) for box in boxes):
            firsts, lasts, steps = np.array(list(others.values()))[:, :, axis].T
            start, stop, step = np.nanmin(firsts), np.nanmax(lasts), np.nanmin(steps)
        elif any(box.spans(axis) for box in clouds):
            # In steps of 1 µm, Z would have no slider, and napari would not roll to a side view.
            step = min(step, (stop - start) / _STEPS_THROUGH_MINFLUX)
        # napari rounds a position halfway between two planes to the even plane, and so would never
        # show the odd planes. Half steps reach them.
        if any(
            box.spans(axis)
            and math.isclose(box.step[axis], step)
            and abs((box.first[axis] - start) / step % 1 - 0.5) < _TOLERANCE
            for box in boxes
        ):
            step /= 2
        count = (stop - start) / step
        if round(count) > int(count):
            stop = start + (round(count) + _TOLERANCE) * step
        ranges[axis] = (float(start), float(stop), float(step))
    if ranges != list(dims.range):
        dims.range = tuple(ranges)


def put_depth_last(viewer: ViewerModel) -> None:
    """Make Z the third axis in 3D, even if a movie that was opened first has put T there."""
    dims, camera = viewer.dims, viewer.scene.camera
    labels = list(dims.axis_labels[:-2])
    if "Z" not in labels or labels[-1] == "Z" or dims.order[-3:] != (*range(dims.ndim),)[-3:]:
        return
    depth = len(labels) - 1 - labels[::-1].index("Z")
    view = camera.center, camera.zoom  # napari resets these with the order
    dims.order = (*(axis for axis in dims.order[:-2] if axis != depth), depth, *dims.order[-2:])
    camera.center, camera.zoom = view


def make_room(viewer: ViewerModel, newcomer: Any) -> None:
    """Take the unit off lifetime axes that are about to share a slider with seconds.

    napari would count those seconds in steps of picoseconds, which overflows the slider.
    """
    for place, axis in enumerate(reversed(axes_on_screen(newcomer)[:-2]), 3):
        if axis.in_viewer_units().unit != SECOND:
            continue
        for layer in viewer.layers:
            units = list(layer.units)
            if len(units) >= place and unit_name(units[-place]) == NANOSECOND:
                units[-place] = None
                layer.units = units
                show_info("A lifetime axis shares its slider with seconds, so it loses its unit")
