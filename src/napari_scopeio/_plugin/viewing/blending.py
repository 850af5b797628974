"""Letting each acquisition cover those under it, so that only its own channels add up.

The lowest visible channel of an acquisition gets a blending that hides the layers beneath. The
channel gets its own blending back when it is hidden, or when no layer is beneath it any more.
"""

import weakref
from collections.abc import Hashable, Mapping
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image

from ..event_loop import when_idle
from ..provenance import provenance_in

_COVERING = "translucent_no_depth"  # with a depth test, two volumes would show through each other
_REPLACEABLE = ("additive", "translucent")
_own_blendings: weakref.WeakKeyDictionary[Any, str] = weakref.WeakKeyDictionary()
"""The original blending of each layer that we manage. A layer leaves once the user sets one."""


def own_blending(state: Mapping[str, Any]) -> str | None:
    """The blending to save for a layer: its original blending, if we have replaced that."""
    blending: str | None = state.get("blending")
    if blending != _COVERING:
        return blending
    # Each layer has its own dictionary of metadata, which identifies it.
    pairs = _own_blendings.items()
    return next((own for x, own in pairs if x.metadata is state.get("metadata")), blending)


def _picture_of(layer: Any) -> Hashable:
    """A key shared by layers whose colours add up. A projection and its stack differ."""
    provenance = provenance_in(layer.metadata)
    return id(layer) if provenance is None else (provenance.acquisition, layer.ndim)


class Blending:
    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self._is_setting = False
        viewer.layers.events.reordered.connect(self.update)

    def watch(self, layer: Any) -> None:
        if not isinstance(layer, Image):
            return
        layer.events.visible.connect(self._on_visible)
        provenance, own = provenance_in(layer.metadata), layer.blending
        if own == _COVERING:  # a copy or a projection inherits the blending that we set
            pairs = _own_blendings.items()
            own = next((b for x, b in pairs if provenance_in(x.metadata) is provenance), own)
        if provenance is not None and own in _REPLACEABLE:
            _own_blendings[layer] = own
            layer.events.blending.connect(self._on_blending)

    def forget(self, layer: Any) -> None:
        layer.events.visible.disconnect(self._on_visible)
        layer.events.blending.disconnect(self._on_blending)

    def update(self) -> None:
        beneath: set[Hashable] = set()
        self._is_setting = True
        try:
            for layer in (x for x in self._viewer.layers if isinstance(x, Image)):
                picture = _picture_of(layer)
                covers = layer.visible and beneath and picture not in beneath
                wanted = _COVERING if covers else _own_blendings.get(layer)
                if layer in _own_blendings and layer.blending != wanted:
                    # napari would pass the blending on to the layers that are linked to this one.
                    self._viewer.layers.unlink_layers([layer], ["blending"])
                    layer.blending = wanted
                if layer.visible:
                    beneath.add(picture)
        finally:
            self._is_setting = False

    def _on_blending(self, event: Any) -> None:
        if not self._is_setting:
            _own_blendings.pop(event.source, None)

    def _on_visible(self, event: Any) -> None:
        self.update()
        if event.source.visible and event.source in _own_blendings:
            # Reorder later, since a script may be looping over the layers.
            when_idle(self._gather)

    def _gather(self) -> None:
        """Move an acquisition's visible channels together, if other channels lie between them."""
        try:
            layers = self._viewer.layers
        except ReferenceError:  # the viewer was closed meanwhile
            return
        shown = [layer for layer in layers if layer.visible and layer in _own_blendings]
        tops = {_picture_of(layer): place for place, layer in enumerate(shown)}
        wanted = sorted(shown, key=lambda layer: tops[_picture_of(layer)])
        for place, layer in enumerate(wanted):
            if shown[place] is not layer:
                layers.move(layers.index(layer), layers.index(shown[place]))
                shown.remove(layer)
                shown.insert(place, layer)
