"""The contrast slider, and the limits of a layer that starts hidden."""

from contextlib import suppress
from typing import Any

import numpy as np
from napari.components import ViewerModel

from ..._errors import ScopeioError
from ..colormaps import distinct_limits, value_range
from .world import box_of


def widen_slider(layer: Any) -> None:
    """napari ends the slider at the limits that it was given."""
    if layer.dtype.kind in "iu":
        whole, (low, high) = np.iinfo(layer.dtype), layer.contrast_limits_range
        layer.contrast_limits_range = (min(low, whole.min), max(high, whole.max))


def mend_first_limits(viewer: ViewerModel, layer: Any) -> None:
    """napari takes limits from the first slice shown, even if the sliders stand outside it."""
    box = box_of(viewer, layer)
    if any(box.misses(axis, viewer.dims.point[axis]) for axis in viewer.dims.not_displayed):
        data = layer.data[-1] if layer.multiscale else layer.data
        middle = tuple((size - 1) // 2 for size in data.shape[: layer.ndim - 2])
        with suppress(ScopeioError):  # the plane says so when it is shown
            layer.contrast_limits = distinct_limits(*value_range(np.asarray(data[middle])))
