"""Imaris objects look one way in 2D and another in 3D, until the user chooses otherwise."""

import weakref
from typing import Any

import numpy as np
from napari import layers as napari_layers
from napari.components import ViewerModel

from ..._model import MeasurementPoints, Spots, Surface
from ..provenance import provenance_in

RIM_WIDTH = 0.12
"""Of a spot's outline in 2D, as a share of its diameter."""


def spot_colors(faces: Any, borders: Any) -> Any:
    """A spot that is drawn as an outline has the colour of that outline."""
    faces, borders = np.reshape(faces, (-1, 4)), np.reshape(borders, (-1, 4))
    return np.where(faces[:, 3:] == 0, borders, faces) if len(borders) else faces


class ObjectLooks:
    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self._ndisplay = viewer.dims.ndisplay
        self._chosen: weakref.WeakSet[Any] = weakref.WeakSet()
        """The layers of spots and the meshes whose look the user has changed."""
        viewer.dims.events.ndisplay.connect(self._on_ndisplay)

    def usual_layer(self, layer: Any) -> Any:
        """Of a surface's mesh and labels, the one to show now. Other layers are returned."""
        for pair in self._pairs():
            if layer in pair:
                return pair[self._viewer.dims.ndisplay == 2]
        return layer

    def _pairs(self) -> list[tuple[Any, Any]]:
        """The mesh and the labels of each surface."""
        layers = [(x, provenance_in(x.metadata)) for x in self._viewer.layers[::-1]]
        first_of = {origin.item: layer for layer, origin in layers if origin}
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
            origin = provenance_in(mesh.metadata)
            if new.visible:
                self._chosen.add(mesh)
            elif old.visible and origin and not origin.starts_empty:
                old.visible, new.visible = False, True
        for layer in self._viewer.layers:
            origin = provenance_in(layer.metadata)
            is_ours = origin and isinstance(origin.item, Spots | MeasurementPoints)
            is_ours = is_ours and layer not in self._chosen
            if is_ours and len(layer.data) and not (_fill if is_3d else _outline)(layer):
                self._chosen.add(layer)


def _fill(layer: Any) -> bool:
    """Make outlines into spheres. Return False if the user has changed their look."""
    if layer.face_color_mode != "direct" or layer.face_color[:, 3].any():
        return False
    _paint(layer, layer.border_color, 1.0, 0.0, "spherical")
    return True


def _outline(layer: Any) -> bool:
    if layer.face_color_mode != "direct" or layer.border_width.any():
        return False
    _paint(layer, layer.face_color, 0.0, RIM_WIDTH, "none")
    return True


def _paint(layer: Any, colors: Any, face_alpha: float, rim: float, shading: str) -> None:
    borders, faces = np.array(colors), np.array(colors)
    faces[:, 3] *= face_alpha
    if layer.border_color_mode == "direct":
        layer.border_color = borders
    layer.face_color, layer.border_width, layer.shading = faces, rim, shading
    with layer.block_update_properties():  # for the points that are added next
        layer.current_face_color, layer.current_border_color = faces[0], borders[0]
        layer.current_border_width = rim
