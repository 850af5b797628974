"""Working with the layers of a lifetime stack: regions drawn over it, and a time gate."""

from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Shapes
from numpy.typing import NDArray

from ..._model import Image
from ..._model.views import arranged
from ..._storage.arrays.lazy import LazyArray
from ..._storage.arrays.view import View
from .. import provenance
from ..colormaps import distinct_limits, value_range
from ..provenance import Provenance


def new_region_layer(layer: Any) -> Shapes:
    """An empty Shapes layer on the plane of this one."""
    place = {
        key: getattr(layer, key)[-2:] for key in ("scale", "translate", "units", "axis_labels")
    }
    look = {"face_color": "transparent", "edge_color": "yellow", "edge_width": 0.5}
    return Shapes(name="Decay region", ndim=2, **place, **look)


def region_mask(shapes: Any, layer: Any, shape: tuple[int, ...]) -> NDArray[np.bool_]:
    """The pixels of a layer's plane that lie in any of the shapes."""
    lead = [0.0] * (layer.ndim - 2)
    outlines = [
        np.array([layer.world_to_data([*lead, *shapes.data_to_world(x)[-2:]])[-2:] for x in points])
        for points in shapes.data
    ]
    mask = np.zeros(shape, bool)
    for outline, kind in zip(outlines, shapes.shape_type, strict=True):
        mask |= Shapes([outline], shape_type=kind).to_masks(shape)[0]
    return mask


def pixels_for(origin: Provenance, image: Image) -> View:
    """Another sum of the same stack, on the axes of the layer."""
    return arranged(image, [axis.name for axis in origin.axes])


def plane_on_show(layer: Any, point: tuple[float, ...], pixels: View) -> View:
    indices = (np.array(point[-layer.ndim :]) - layer.translate) / layer.scale
    pairs = zip(indices[:-2], pixels.shape, strict=False)
    return pixels.select(tuple(int(np.clip(round(index), 0, size - 1)) for index, size in pairs))


def show_sum(layer: Any, image: Image, plane: NDArray[Any]) -> None:
    """Put a new sum into the layer of the old one, with limits that fit this plane of it."""
    old = layer.metadata[provenance.KEY]
    pixels = pixels_for(old, image)
    if layer.name == old.name:
        layer.name = old.name.replace(old.item.name, image.name)
        old = replace(old, name=layer.name)
    layer.metadata[provenance.KEY] = replace(old, item=image, pixels=pixels)
    layer.data = LazyArray.of(pixels)
    layer.contrast_limits = distinct_limits(*value_range(plane))
