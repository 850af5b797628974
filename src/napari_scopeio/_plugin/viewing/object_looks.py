"""Switching the look of Imaris objects between 2D and 3D, until the user sets a look."""

import weakref
from collections.abc import Mapping
from typing import Any

from napari import layers as napari_layers
from napari.components import ViewerModel

from ..._model import Spots, Surface
from ..provenance import provenance_in

SPOT_LOOKS = {2: {"opacity": 0.45, "shading": "none"}, 3: {"opacity": 1.0, "shading": "spherical"}}
"""The look of spots in 2D and in 3D. In 2D, the pixels under a spot must show through."""


class ObjectLooks:
    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self._ndisplay = viewer.dims.ndisplay
        self._chosen: weakref.WeakSet[Any] = weakref.WeakSet()
        """The layers of spots and the meshes whose look the user has changed."""
        viewer.dims.events.ndisplay.connect(self._on_ndisplay)

    def usual_layer(self, layer: Any) -> Any:
        """For a surface's layers, give the labels in 2D and the mesh in 3D; else `layer` itself."""
        for pair in self._pairs():
            if layer in pair:
                return pair[self._viewer.dims.ndisplay == 2]
        return layer

    def _pairs(self) -> list[tuple[Any, Any]]:
        """The mesh and the labels of each surface."""
        layers = [(x, provenance_in(x.metadata)) for x in self._viewer.layers[::-1]]
        first_of = {provenance.item: layer for layer, provenance in layers if provenance}
        return [
            (mesh, first_of[item.labels])
            for item, mesh in first_of.items()
            if isinstance(item, Surface) and item.labels in first_of and mesh not in self._chosen
            if isinstance(first_of[item.labels], napari_layers.Labels)
        ]

    def _on_ndisplay(self) -> None:
        before, self._ndisplay = self._ndisplay, self._viewer.dims.ndisplay
        if before == self._ndisplay:
            return
        is_3d = self._ndisplay == 3
        for mesh, labels in self._pairs():
            old, new = (labels, mesh) if is_3d else (mesh, labels)
            provenance = provenance_in(mesh.metadata)
            if new.visible:
                self._chosen.add(mesh)
            elif old.visible and provenance and not provenance.starts_empty:
                old.visible, new.visible = False, True
        for layer in self._viewer.layers:
            item = getattr(provenance_in(layer.metadata), "item", None)
            if isinstance(item, Spots) and layer not in self._chosen:
                self._restyle(layer, SPOT_LOOKS[before], SPOT_LOOKS[self._ndisplay])

    def _restyle(self, layer: Any, old: Mapping[str, Any], new: Mapping[str, Any]) -> None:
        if any(getattr(layer, name) != value for name, value in old.items()):
            self._chosen.add(layer)
            return
        for name, value in new.items():
            setattr(layer, name, value)
