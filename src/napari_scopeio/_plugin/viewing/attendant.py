"""Listening to one viewer, for what a reader cannot put into a layer's arguments."""

import weakref
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image, Layer
from napari.utils.notifications import show_warning

from ..._errors import ScopeioError
from ..._text import inert
from ..callers import among_callers
from ..colormaps import has_placeholder_limits
from ..provenance import Provenance, provenance_in
from . import contrast, sliders
from .camera import bring_into_view
from .volume_levels import VolumeLevels

_FEW_LAYERS = 4
# napari holds its listeners weakly. Viewers compare by their contents, so the key is an id.
_attendants: dict[int, "Attendant"] = {}


def attendant_of(viewer: ViewerModel) -> "Attendant":
    if id(viewer) not in _attendants:
        _attendants[id(viewer)] = Attendant(viewer)
        weakref.finalize(viewer, _attendants.pop, id(viewer))
    return _attendants[id(viewer)]


class Attendant:
    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer: ViewerModel = weakref.proxy(viewer)
        self._expected: weakref.WeakSet[Provenance] = weakref.WeakSet()
        self._arrived: list[weakref.ref[Layer]] = []
        self._paused = ExitStack()
        self._levels = VolumeLevels(self._viewer)
        viewer.layers.events.inserting.connect(self._on_inserting)
        viewer.layers.events.inserted.connect(self._on_inserted)
        viewer.layers.events.removed.connect(self._on_removed)
        viewer.dims.events.range.connect(self._on_range)

    def expect(self, origins: Sequence[Provenance | None]) -> None:
        """Show these layers once the last of them has been added."""
        self._expected, self._arrived = weakref.WeakSet(filter(None, origins)), []
        if hasattr(self._viewer, "window"):
            self._pause_canvas(len(origins))

    def _pause_canvas(self, count: int) -> None:
        from qtpy.QtCore import QTimer

        # napari rebuilds its scene after each new layer, which for hundreds takes minutes.
        if count > _FEW_LAYERS:
            self._paused.enter_context(self._viewer.layers.batched_update())
        # In 3D, napari fails to look up a label's features under a pointer that has not yet moved.
        if self._viewer.dims.ndisplay == 3 and self._viewer.mouse_over_canvas:
            self._viewer.mouse_over_canvas = False
            self._paused.callback(setattr, self._viewer, "mouse_over_canvas", True)
        QTimer.singleShot(0, self._paused.close)  # in case the last layer never arrives

    def _on_inserting(self) -> None:
        # napari sets its sliders before it tells us of a layer, and this event does not name it.
        layer = None if self._expected else among_callers(Layer, "value")
        if layer is not None:
            sliders.make_room(self._viewer, layer)

    def _on_inserted(self, event: Any) -> None:
        layer = event.value
        origin = provenance_in(layer.metadata)
        if origin is None:
            self._expected.clear()
            self._paused.close()
            return
        self._levels.watch(layer)
        if origin not in self._expected:
            return
        if isinstance(layer, Image):
            contrast.widen_slider(layer)
            if not layer.visible and has_placeholder_limits(layer):
                layer.events.visible.connect(self._on_first_shown)
        if origin.starts_empty:
            layer.events.visible.connect(self._fill)
        self._expected.remove(origin)
        self._arrived.append(weakref.ref(layer))
        if not self._expected:
            self._paused.close()
            arrived = [layer for ref in self._arrived if (layer := ref()) is not None]
            sliders.reach_every_plane(self._viewer)
            sliders.put_depth_last(self._viewer)
            bring_into_view(self._viewer, arrived)

    def _on_first_shown(self, event: Any) -> None:
        layer = event.source
        if layer.visible and layer in self._viewer.layers:
            layer.events.visible.disconnect(self._on_first_shown)
            contrast.mend_first_limits(self._viewer, layer)

    def _fill(self, event: Any) -> None:
        layer = event.source
        origin = provenance_in(layer.metadata)
        if layer.visible and origin is not None and origin.remake is not None:
            layer.events.visible.disconnect(self._fill)
            try:
                layer.data, content = origin.remake()
                layer.features = content["features"]
            except ScopeioError as error:
                show_warning(inert(str(error)))

    def _on_removed(self, event: Any) -> None:
        self._levels.forget(event.value)

    def _on_range(self) -> None:
        if not self._expected:
            sliders.reach_every_plane(self._viewer)
