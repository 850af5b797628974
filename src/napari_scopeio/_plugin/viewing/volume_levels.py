"""Choosing the resolution level for 3D, where napari would show the coarsest."""

import math
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

from napari.components import ViewerModel

from ..._limits import MIB
from ..._storage import settings
from ..napari_private import longest_texture_side

_BUDGET_SETTING, _USUAL_BUDGET_MIB = "SCOPEIO_VOLUME_MB", 512
_USUAL_TEXTURE_SIDE = 2048


class VolumeLevels:
    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self._layers: WeakSet[Any] = WeakSet()
        self._chosen: WeakKeyDictionary[Any, int] = WeakKeyDictionary()
        """The level that we locked for each layer. Any other locked level was the user's choice."""
        self._is_choosing = False
        viewer.dims.events.ndisplay.connect(self._choose)
        viewer.dims.events.order.connect(self._choose)

    def watch(self, layer: Any) -> None:
        if getattr(layer, "multiscale", False) and hasattr(layer, "locked_data_level"):
            self._layers.add(layer)
            layer.events.visible.connect(self._choose)
            layer.events.locked_data_level.connect(self._on_lock)
            self._choose()

    def forget(self, layer: Any) -> None:
        if layer in self._layers:
            self._layers.remove(layer)
            layer.events.visible.disconnect(self._choose)
            layer.events.locked_data_level.disconnect(self._on_lock)

    def _on_lock(self, event: Any) -> None:
        if not self._is_choosing:
            self._chosen.pop(event.source, None)

    def _choose(self) -> None:
        free = [x for x in self._layers if x.locked_data_level is None or x in self._chosen]
        volumes = [layer for layer in free if layer.visible and layer.ndim > 2]
        levels = self._finest_that_fit(volumes) if self._viewer.dims.ndisplay == 3 else {}
        self._is_choosing = True
        try:
            for layer in free:
                self._chosen.pop(layer, None)
                if layer in levels:
                    self._chosen[layer] = levels[layer]
                if layer.locked_data_level != levels.get(layer):
                    layer.locked_data_level = levels.get(layer)
        finally:
            self._is_choosing = False

    def _finest_that_fit(self, layers: list[Any]) -> dict[Any, int]:
        """Choose a level for each layer.

        Start at the finest levels that the GPU takes, then coarsen the largest layers until all fit
        the memory budget.
        """
        budget = settings.whole_number(_BUDGET_SETTING, _USUAL_BUDGET_MIB) * MIB
        side = longest_texture_side(self._viewer) or _USUAL_TEXTURE_SIDE
        options = {}
        for layer in layers:
            shapes = layer.level_shapes[:, self._displayed(layer)].tolist()
            # napari sends wider types to the GPU as float32.
            voxel_bytes = min(layer.dtype.itemsize, 4) * (4 if getattr(layer, "rgb", False) else 1)
            options[layer] = [
                (math.prod(shape) * voxel_bytes, level)
                for level, shape in enumerate(shapes)
                if max(shape) <= side or level == len(shapes) - 1
            ]
        while sum(rows[0][0] for rows in options.values()) > budget:
            reducible = [rows for rows in options.values() if len(rows) > 1]
            if not reducible:
                break
            largest = max(rows[0][0] for rows in reducible)
            for rows in reducible:  # layers of equal size, such as channels, stay at one level
                if rows[0][0] == largest:
                    del rows[0]
        return {layer: rows[0][1] for layer, rows in options.items()}

    def _displayed(self, layer: Any) -> list[int]:
        missing = self._viewer.dims.ndim - layer.ndim
        return [axis - missing for axis in self._viewer.dims.order if axis >= missing][-3:]
