"""Reacting to a viewer's events, to do what a reader cannot set through layer arguments."""

import weakref
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer, Points
from napari.utils.notifications import show_warning

from ..._errors import ScopeioError
from ..._model import Localisations, MeasurementPoints, Spots
from ..callers import layer_being_inserted
from ..event_loop import when_idle
from ..napari_private import (
    activate_on_insert,
    aim_pointer,
    make_canvas_current,
    rebuilding_scene_once,
    slice_points_with,
)
from ..progress import CancelledError, LongTask
from ..provenance import Provenance, lazy_view, provenance_in
from . import points, sliders
from .blending import Blending
from .camera import bring_into_view, centre_new_sliders
from .contrast import ContrastSlider
from .new_points import NewPoints
from .object_looks import ObjectLooks
from .objects.stale import blank_moved_spots
from .objects.tracks import follow_spots
from .slabs import show_own_slab
from .split_layers import restore_units
from .volume_levels import VolumeLevels

_FEW_LAYERS = 4
# napari holds callbacks weakly, so these dictionaries keep our listeners alive. Viewers compare by
# their contents, so a viewer's key is its id.
_viewer_listeners: dict[int, "ViewerListener"] = {}
_layer_listeners: weakref.WeakKeyDictionary[Layer, object] = weakref.WeakKeyDictionary()
_closed_sources: weakref.WeakKeyDictionary[Layer, Provenance] = weakref.WeakKeyDictionary()


def listener_of(viewer: ViewerModel) -> "ViewerListener":
    if id(viewer) not in _viewer_listeners:
        _viewer_listeners[id(viewer)] = ViewerListener(viewer)
        weakref.finalize(viewer, _viewer_listeners.pop, id(viewer))
    return _viewer_listeners[id(viewer)]


def layers_beside(metadata: object) -> list[Layer]:
    """All layers in the viewer of the layer that owns this `metadata` dictionary.

    A writer is given the dictionary but not the layer. The result is empty unless the viewer has
    opened one of our files.
    """
    lists = (listener.viewer.layers for listener in list(_viewer_listeners.values()))
    return next((list(each) for each in lists if any(x.metadata is metadata for x in each)), [])


def new_points_of(layer: Any) -> NewPoints | None:
    """The listener that tracks the points added to a layer, if the layer has one."""
    listener = _layer_listeners.get(layer)
    return listener if isinstance(listener, NewPoints) else None


def closed_source_of(layer: Any) -> Provenance | None:
    """For a layer made by slicing one of our layers, the provenance of that closed layer."""
    return _closed_sources.get(layer)


class ViewerListener:
    def __init__(self, viewer: ViewerModel) -> None:
        self.viewer: ViewerModel = weakref.proxy(viewer)
        self.object_looks = ObjectLooks(self.viewer)
        self._expected: weakref.WeakSet[Provenance] = weakref.WeakSet()
        self._arrived: list[weakref.ref[Layer]] = []
        self._paused = ExitStack()
        self._levels = VolumeLevels(self.viewer)
        self._blending = Blending(self.viewer)
        for layer in viewer.layers:
            self._blending.watch(layer)
        viewer.layers.events.inserting.connect(self._on_inserting)
        viewer.layers.events.inserted.connect(self._on_inserted)
        viewer.layers.events.removing.connect(self._on_removing)
        viewer.layers.events.removed.connect(self._on_removed)
        viewer.dims.events.range.connect(self._on_range)
        viewer.dims.events.ndisplay.connect(self._on_ndisplay, position="first")

    def expect(self, provenances: Sequence[Provenance | None]) -> None:
        """Announce new layers. Once all have been added, the camera and sliders move to them."""
        self._expected, self._arrived = weakref.WeakSet(filter(None, provenances)), []
        if hasattr(self.viewer, "window"):
            self._pause_canvas(len(provenances))

    @contextmanager
    def renewing(self, layers: Sequence[Layer]) -> Iterator[None]:
        """Wrap code that puts newly read data into open layers, which then count as just added."""
        for layer in layers:
            _layer_listeners.pop(layer, None)
            self._blending.forget(layer)
        yield
        for layer in layers:
            self._welcome(layer)
        # No layer will be added, so napari sends no event that would update the panel.
        if layers and not self._expected:
            selection = self.viewer.layers.selection
            selection.events.active(value=selection.active)

    def _pause_canvas(self, count: int) -> None:
        if count > _FEW_LAYERS:
            self._paused.enter_context(rebuilding_scene_once(self.viewer.layers))
        # In 3D, napari needs a view direction for the pointer with one entry for each dimension.
        # New layers may add dimensions, so ignore the pointer until all are in.
        if self.viewer.dims.ndisplay == 3 and self.viewer.mouse_over_canvas:
            self.viewer.mouse_over_canvas = False
            self._paused.callback(setattr, self.viewer, "mouse_over_canvas", True)
        when_idle(self._paused.close)  # in case the last layer never arrives

    def _on_inserting(self) -> None:
        activate_on_insert(self.viewer.layers, True)
        # napari sets its sliders before the `inserted` event, so units must be mended now.
        layer = None if self._expected else layer_being_inserted()
        if layer is not None:
            aim_pointer(self.viewer)
            restore_units(self.viewer, layer)
            sliders.make_room(self.viewer, layer)

    def _on_inserted(self, event: Any) -> None:
        self._welcome(event.value)

    def _welcome(self, layer: Layer) -> None:
        provenance = provenance_in(layer.metadata)
        self._blending.watch(layer)
        if provenance is None:
            self._expected.clear()
            self._paused.close()
            self._blending.update()
            return
        is_from_reader = provenance in self._expected
        self._levels.watch(layer)
        if layer not in _layer_listeners:
            show_own_slab(layer)
            _layer_listeners[layer] = _listen_to(layer, provenance, is_from_reader)
        if isinstance(layer, Points) and isinstance(provenance.item, Spots):
            layer.events.data.connect(self._on_spots)
        if not is_from_reader:
            self._blending.update()
            return
        if provenance.starts_empty:
            layer.events.visible.connect(self._fill)
        self._expected.remove(provenance)
        self._arrived.append(weakref.ref(layer))
        if not self._expected:
            self._paused.close()
            self._show_arrived()

    def _show_arrived(self) -> None:
        layers = [layer for ref in self._arrived if (layer := ref()) is not None]
        self._blending.update()
        sliders.fit_to_images(self.viewer)
        sliders.put_depth_last(self.viewer)
        centre_new_sliders(self.viewer, layers)
        bring_into_view(self.viewer, layers)
        # We choose the active layer. Stop napari from activating the last one after this event.
        activate_on_insert(self.viewer.layers, False)
        shown = [layer for layer in layers if layer.visible] or layers
        images = (layer for kind in (Image, Labels) for layer in shown if isinstance(layer, kind))
        self.viewer.layers.selection.active = next(images, shown[0])

    def _fill(self, event: Any) -> None:
        layer = event.source
        provenance = provenance_in(layer.metadata)
        if not layer.visible or provenance is None or (remake := provenance.remake) is None:
            return
        layer.events.visible.disconnect(self._fill)
        layers = self.viewer.layers
        try:
            with LongTask("Mesh", "the layer is hidden again", lambda: layer in layers) as task:
                layer.data, content = task.run(lambda _: remake())
            layer.features = content["features"]
        except ScopeioError as error:
            layer.visible = False
            layer.events.visible.connect(self._fill)
            if not isinstance(error, CancelledError):
                show_warning(error.message)

    def _on_spots(self, event: Any) -> None:
        if str(getattr(event, "action", "changed")) == "changed":
            blank_moved_spots(event.source)
            follow_spots(event.source, self.viewer.layers)

    def _on_ndisplay(self) -> None:
        aim_pointer(self.viewer)

    def _on_removing(self) -> None:
        make_canvas_current(self.viewer)

    def _on_removed(self, event: Any) -> None:
        provenance = provenance_in(event.value.metadata)
        if provenance is not None and provenance.pixels is not None:
            for layer in (x for x in self.viewer.layers if not provenance_in(x.metadata)):
                if (view := lazy_view(layer)) and view.base.token == provenance.pixels.base.token:
                    _closed_sources[layer] = provenance
        self._levels.forget(event.value)
        self._blending.forget(event.value)
        self._blending.update()

    def _on_range(self) -> None:
        if not self._expected:
            sliders.fit_to_images(self.viewer)


def _listen_to(layer: Layer, provenance: Provenance, is_from_reader: bool) -> object:
    """Attach the listener that suits a layer. Duplicates and projections of ours get one too."""
    if isinstance(layer, Image):
        return ContrastSlider(layer, provenance if is_from_reader else None)
    item = provenance.item
    if isinstance(layer, Points) and isinstance(item, Spots | MeasurementPoints | Localisations):
        is_minflux = isinstance(item, Localisations)
        slice_points_with(layer, points.at_any_depth if is_minflux else points.cross_sections)
        return NewPoints(layer, item)
    return None
