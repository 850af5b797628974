"""One file on its way into a viewer that may hold other layers."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from ..._model import File, Image, SceneObject, Tracks
from ..._text import quoted
from .. import provenance
from ..layer_axes import LayerAxis, placement, unit_name
from ..provenance import LayerData, provenance_in
from ..viewing.attendant import attendant_of
from .alignment import Alignment, placement_notices
from .image_layers import ImageLayers
from .naming import LayerNames
from .object_layers import object_layer

_MOST_TRACK_AXES = 4


class Opening:
    """Makes layers that fit the viewer as it is now, and gathers what the user should hear."""

    def __init__(self, file: File, viewer: ViewerModel | None) -> None:
        self._file, self._viewer = file, viewer
        self._open_layers = [] if viewer is None else list(viewer.layers)
        self._alignment = Alignment(file.images, self._open_layers)
        self._names = LayerNames(file.path, self._open_layers)
        self.images = ImageLayers(file, self._alignment, self._names)
        self.notices = self.images.notices

    def object_layers(self, items: Iterable[SceneObject]) -> list[LayerData]:
        axes = self._alignment.axes(self._file.images[0])
        layers = []
        for item in items:
            if isinstance(item, Tracks) and len(axes) > _MOST_TRACK_AXES:
                self.notices.append(
                    f"{quoted(item.name)} is left out, since napari draws tracks on at most "
                    f"{_MOST_TRACK_AXES} axes; open this file first, or by itself"
                )
            elif layer := object_layer(self._file, item, axes, self._names):
                layers.append(layer)
        return layers

    def announce(self, layers: Sequence[LayerData]) -> None:
        """Get the viewer ready for these layers, which are about to be added."""
        if self._viewer is not None and layers:
            self._share_units()
            attendant_of(self._viewer).expect([provenance_in(s["metadata"]) for _, s, _ in layers])

    def add(self, parts: Sequence[Image | SceneObject]) -> None:
        """Add chosen parts of the file to the viewer."""
        assert self._viewer is not None
        images = [part for part in parts if isinstance(part, Image)]
        layers = [layer for image in images for layer in self.images.of(image, visible=True)]
        layers += self.object_layers(part for part in parts if not isinstance(part, Image))
        self.announce(layers)
        for layer in layers:
            self._viewer.add_layer(Layer.create(*layer))

    def _share_units(self) -> None:
        """Give our open layers the units of the new ones, unless others spoil the units anyway."""
        changes = []
        for layer in self._open_layers:
            shown = [unit_name(unit) for unit in layer.units]
            if not self._alignment.disagrees_with(shown):
                continue
            origin = provenance_in(layer.metadata)
            if origin is None or not _is_as_given(layer, origin.axes):
                return
            changes.append((layer, replace(origin, axes=self._alignment.conformed(origin.axes))))
        for layer, origin in changes:
            layer.metadata[provenance.KEY] = origin
            provenance.remember(origin)
            for key, value in placement(origin.axes).items():
                setattr(layer, key, value)
            if isinstance(origin.item, Image):
                self.images.note(placement_notices(origin.item, origin.axes))


def _is_as_given(layer: Any, axes: Sequence[LayerAxis]) -> bool:
    given = placement(axes)
    return all(np.array_equal(getattr(layer, key), given[key]) for key in ("scale", "translate"))
