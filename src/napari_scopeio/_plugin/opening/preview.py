"""The layers that show the browser's current row. They are reused, since adding one is slow."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary, WeakSet

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image as ImageLayer
from napari.layers import Layer
from pint import get_application_registry

from ..._formats import bare_name
from ..._model.image import ACQUISITION_MARK
from ..napari_private import awaits_limits, refreshing_once
from ..provenance import KEY, LayerData, provenance_in
from ..viewing import comparing
from ..viewing.camera import bring_into_view
from ..viewing.viewer_listener import listener_of
from ..viewing.world import box_of
from .arrival import Opening

_HELD = ("contrast_limits", "colormap", "gamma", "visible")
_RENEWED = ("name", "scale", "translate", "rotate", "colormap", "gamma", "opacity", "blending")
_RESET = ("auto_contrast", "interpolation2d", "interpolation3d", "projection_mode", "rendering")
_EDITS = ("data", "paint", "features", "properties", "size")


class _View(NamedTuple):
    """A camera and sliders relative to an image, since each file lies elsewhere on the stage."""

    zoom: float
    centre: np.ndarray
    sliders: Mapping[str, float]


class Preview:
    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self._layers: list[Any] = []
        self._edited: WeakSet[Any] = WeakSet()
        self._looks: dict[object, dict[str, Any]] = {}
        self._first_looks: WeakKeyDictionary[Any, dict[str, Any]] = WeakKeyDictionary()
        self._view: _View | None = None

    def replaceable(self) -> list[Any]:
        """The layers on show, unless the user has edited one. Then they all stay for good."""
        self._layers = [layer for layer in self._layers if layer in self._viewer.layers]
        if any(layer in self._edited or _is_changed(layer) for layer in self._layers):
            self.keep()
        return self._layers

    def keep(self) -> None:
        self._remember()
        self._layers = []

    def clear(self) -> None:
        old = self.replaceable()
        self.keep()
        for layer in old:
            self._viewer.layers.remove(layer)

    def show(self, opening: Opening, layers: Sequence[LayerData], holds_look: bool) -> None:
        """With `holds_look`, limits, colours and the view stay as in the previous row."""
        old = self.replaceable()
        self._remember()
        if not holds_look:
            self._looks, self._view = {}, None
        layers = [(data, self._with_held_look(state, kind), kind) for data, state, kind in layers]
        fits = (self._can_show(*pair) for pair in zip(old, layers, strict=False))
        count = next((n for n, is_fit in enumerate(fits) if not is_fit), min(len(old), len(layers)))
        count = 0 if self._is_covered(old) else count
        reused, rest = old[:count], layers[count:]
        for layer in old[count:]:
            self._viewer.layers.remove(layer)
        opening.announce(layers)
        with listener_of(self._viewer).renewing(reused):
            for layer, (data, state, _) in zip(reused, layers, strict=False):
                _renew(layer, data, ({} if holds_look else self._first_looks[layer]) | state)
        self._layers = reused + [self._viewer.add_layer(Layer.create(*each)) for each in rest]
        for layer in self._layers[count:]:
            self._watch(layer)
            if isinstance(layer, ImageLayer):
                self._first_looks[layer] = {key: getattr(layer, key) for key in _RESET}
        self._place_camera()

    def go_back_to(self, kept: Sequence[Any], holds_look: bool) -> None:
        """Remove the current row's layers, and show those of a row that was kept."""
        self.clear()
        shown = (
            [layer for layer in kept if layer.visible]
            or [x for x in kept if _starts_visible(x)]
            or kept[:1]
        )
        comparing.show(self._viewer, shown)
        self._viewer.layers.selection.active = shown[0]
        bring_into_view(self._viewer, shown, must_fit=not holds_look)

    def _is_covered(self, own: Sequence[Any]) -> bool:
        """Whether another image lies above these layers. New layers would go on top of it."""
        layers = self._viewer.layers
        above = list(layers)[min(map(layers.index, own), default=len(layers)) :]
        return any(isinstance(x, ImageLayer) and x.visible and x not in own for x in above)

    def _watch(self, layer: Any) -> None:
        """Listen for edits. `_is_changed` checks images, and showing a deferred mesh is no edit."""
        if not isinstance(layer, ImageLayer) and not layer.metadata[KEY].starts_empty:
            for name in (name for name in _EDITS if name in layer.events.emitters):
                layer.events[name].connect(self._on_edit)

    def _on_edit(self, event: Any) -> None:
        self._edited.add(event.source)

    def _can_show(self, layer: Any, new: LayerData) -> bool:
        _, state, kind = new
        if kind != "image" or not isinstance(layer, ImageLayer) or awaits_limits(layer):
            return False
        own = layer.rgb, layer.multiscale, layer.units, layer.axis_labels
        units = _as_pint(state["units"])
        wanted = state["rgb"], state["multiscale"], units, state["axis_labels"]
        # A hidden layer is not read, so it would keep the old thumbnail. In 3D a level is locked.
        is_drawn = state["visible"] and not (layer.multiscale and self._viewer.dims.ndisplay == 3)
        return bool(own == wanted and is_drawn and "contrast_limits" in state)

    def _with_held_look(self, state: dict[str, Any], kind: str) -> dict[str, Any]:
        look = self._looks.get(_channel(state["metadata"]), {}) if kind == "image" else {}
        if (
            state["metadata"][KEY].sampled_range is None
        ):  # the layer is damaged, or starts hidden anyway
            look = {key: value for key, value in look.items() if key != "visible"}
        return state | look

    def _picture(self) -> Any:
        pictures = [x for x in self._layers if hasattr(x, "level_shapes")] or self._layers
        return next((x for x in pictures if x.visible), next(iter(pictures), None))

    def _remember(self) -> None:
        self._layers = [layer for layer in self._layers if layer in self._viewer.layers]
        for layer in self._layers:
            if isinstance(layer, ImageLayer) and KEY in layer.metadata and not awaits_limits(layer):
                self._looks[_channel(layer.metadata)] = {key: getattr(layer, key) for key in _HELD}
        if (layer := self._picture()) is not None:
            dims, camera, box = (
                self._viewer.dims,
                self._viewer.scene.camera,
                box_of(self._viewer, layer),
            )
            middle = np.nan_to_num((box.first + box.last) / 2)[list(dims.displayed)]
            spanned = (axis for axis in dims.not_displayed if box.spans(axis))
            steps = {
                dims.axis_labels[n]: (dims.point[n] - box.first[n]) / box.step[n] for n in spanned
            }
            self._view = _View(camera.zoom, np.subtract(camera.center, (0, *middle)[-3:]), steps)

    def _place_camera(self) -> None:
        if (layer := self._picture()) is None:
            return
        if self._view is None:
            bring_into_view(self._viewer, self._layers, must_fit=True)
            return
        dims, camera, box = (
            self._viewer.dims,
            self._viewer.scene.camera,
            box_of(self._viewer, layer),
        )
        for axis in (axis for axis in dims.not_displayed if box.spans(axis)):
            if (step := self._view.sliders.get(dims.axis_labels[axis])) is not None:
                place = box.first[axis] + step * box.step[axis]
                dims.set_point(axis, float(np.clip(place, box.first[axis], box.last[axis])))
        middle = np.nan_to_num((box.first + box.last) / 2)[list(dims.displayed)]
        camera.center, camera.zoom = tuple(self._view.centre + (0, *middle)[-3:]), self._view.zoom


def _channel(metadata: Mapping[str, Any]) -> object:
    """A channel's name without the folder and the ``{n}`` that differ from scan to scan."""
    provenance = metadata[KEY]
    name = ACQUISITION_MARK.sub("", provenance.item.name)
    name = (
        name.rpartition("/")[2] if "folders" in getattr(provenance.item, "metadata", ()) else name
    )
    # An image without a name of its own is named after its file.
    name = "" if name == bare_name(provenance.file.path) else name
    return " ".join(name.split()), provenance.part


def _starts_visible(layer: Any) -> bool:
    """Only the pictures that were visible on opening have had their values sampled."""
    return getattr(provenance_in(layer.metadata), "sampled_range", None) is not None


def _as_pint(units: Sequence[str | None]) -> tuple[Any, ...]:
    return tuple(get_application_registry().Unit(unit or "pixel") for unit in units)


def _is_changed(layer: Any) -> bool:
    provenance = provenance_in(layer.metadata)
    if provenance is None or layer.name != provenance.name or len(layer.metadata) > 1:
        return True
    rotation = provenance.placement.get("rotate", np.eye(layer.ndim))
    is_straight = np.allclose(layer.rotate, rotation) and not layer.shear.any()
    has_no_affine = np.array_equal(layer.affine.affine_matrix, np.eye(layer.ndim + 1))
    return not (
        is_straight
        and has_no_affine
        and layer.units == _as_pint(provenance.placement["units"])
        and provenance.is_in_place(layer)
        and provenance.is_shown_by(layer)
    )


def _renew(layer: Any, data: Any, state: Mapping[str, Any]) -> None:
    """Give an image layer the data and arguments of a new one. Unchanged values are skipped."""
    state = {"rotate": np.eye(layer.ndim), **state}
    with refreshing_once(layer):
        layer.metadata = state["metadata"]
        layer.data = data
        for key in (key for key in (*_RENEWED, *_RESET) if key in state):
            if not _is_equal(getattr(layer, key), state[key]):
                setattr(layer, key, state[key])
        layer.contrast_limits = layer.contrast_limits_range = state["contrast_limits"]
        layer.visible = True


def _is_equal(own: Any, wanted: Any) -> bool:
    if hasattr(own, "colors"):  # a colormap, which is given as itself, by name, or as a table
        return bool(
            own.name
            == (wanted["name"] if isinstance(wanted, dict) else getattr(wanted, "name", wanted))
        )
    return bool(np.array_equal(own, wanted))
