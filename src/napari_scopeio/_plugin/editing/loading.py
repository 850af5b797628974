"""A lazy layer as a NumPy array."""

from collections.abc import Callable
from typing import Any

import numpy as np
from napari.layers import Layer

from ..._saving.job import Progress
from ..._saving.slabs import slab_shape
from ..._storage.arrays.foreign import as_source
from ..._storage.arrays.regions import as_slices, tiles, whole
from ..._storage.arrays.source import Array, Source
from ..._storage.cache import CACHE
from ..._text import quoted
from ..colormaps import has_placeholder_limits
from .calibration import level_placement


def levels_of(layer: Any) -> list[Source]:
    arrays = layer.data if layer.multiscale else [layer.data]
    return [as_source(array, f"layer {quoted(layer.name)}") for array in arrays]


def is_lazy(layer: Any) -> bool:
    return hasattr(layer, "level_shapes") and not isinstance(layer.data, np.ndarray)


def load(source: Source, progress: Progress, is_cancelled: Callable[[], bool]) -> Array | None:
    """Read all the pixels, in little more memory than they take. Give None if cancelled."""
    out, done = source.allocate(whole(source.shape)), 0
    with CACHE.streaming():
        for region in tiles(whole(source.shape), slab_shape(source)):
            if is_cancelled():
                return None
            part = out[as_slices(region)]
            part[...] = source.read(region)
            done += part.size
            progress(done, out.size)
    return out


def loaded_layer(layer: Any, level: int, data: Array) -> Layer:
    """A layer of these pixels that lies where the original does, and looks like it."""
    _, state, kind = layer.as_layer_data_tuple()
    state.pop("locked_data_level", None)
    state |= level_placement(layer, level) | {
        "name": f"{layer.name} level {level}" if level else f"{layer.name} in memory",
        "multiscale": False,
        "visible": True,
        "metadata": dict(layer.metadata),
    }
    if kind == "image" and has_placeholder_limits(layer):
        state["contrast_limits"] = None
    return Layer.create(data, state, kind)
