"""The pictures of a lifetime stack: their time gate, their colours, and regions drawn over them."""

import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image as ImageLayer
from napari.layers import Shapes
from napari.utils.colormaps import Colormap
from numpy.typing import NDArray

from ..._model import Color, Image
from ..._model.lifetime.pictures import lifetime_sum, mean_arrival_time
from ..._model.lifetime.sources import MeanArrival
from ..._model.views import arranged
from ..._storage.arrays.lazy import LazyArray
from ..._storage.arrays.view import View
from ..colormaps import distinct_limits, value_range
from ..provenance import KEY, provenance_in
from ..viewing.world import plane_on_show

REGION_COLORS = ("#ffd21f", "#ff5fa2", "#35d6ff", "#7dff5a", "#ff8c2e", "#b48cff")
# The colours of arrival times. All are equally bright, so brightness shows only the photon count.
_HUES = ["#3050ff", "cyan", "lime", "yellow", "red"]
_TINTING = "multiplicative"


@dataclass
class Settings:
    """What the user has chosen for one stack. It lasts as long as the stack does."""

    gate_ns: tuple[float, float] | None = None
    min_photons: int = 10
    binning: int = 1
    regions: Callable[[], Any] = lambda: None
    """A weak reference to a Shapes layer."""
    fitted_limits: Sequence[float] | None = None
    """The arrival times' limits follow the gate until the user sets others."""
    looks: "weakref.WeakKeyDictionary[Any, dict[str, Any]]" = field(
        default_factory=weakref.WeakKeyDictionary
    )
    """How layers looked before the sum was coloured by arrival time."""


_settings: weakref.WeakKeyDictionary[Image, Settings] = weakref.WeakKeyDictionary()


def settings_of(stack: Image) -> Settings:
    return _settings.setdefault(stack, Settings())


class StackLayers(NamedTuple):
    all: list[Any]
    sum: Any
    arrival: Any

    @classmethod
    def of(cls, viewer: ViewerModel, stack: Image | None) -> "StackLayers":
        found = [
            x
            for x in viewer.layers
            if stack is not None and getattr(provenance_in(x.metadata), "stack", None) is stack
        ]
        sums = (x for x in found if x.metadata[KEY].is_sum_on_show(x))
        return cls(found, next(sums, None), next(filter(_shows_arrival, found), None))

    @property
    def is_tinted(self) -> bool:
        return (
            self.arrival is not None and self.arrival.visible and self.arrival.blending == _TINTING
        )


def _shows_arrival(layer: Any) -> bool:
    provenance = layer.metadata[KEY]
    return isinstance(provenance.pixels.base, MeanArrival) and bool(provenance.is_shown_by(layer))


def new_region_layer(layer: Any) -> Shapes:
    """An empty Shapes layer for drawing decay regions, aligned with `layer`'s last two axes."""
    place = {
        key: getattr(layer, key)[-2:] for key in ("scale", "translate", "units", "axis_labels")
    }
    look = {"face_color": "transparent", "edge_color": REGION_COLORS[0], "opacity": 1.0}
    width = max(1, max(layer.data.shape[-2:]) / 250)
    return Shapes(name="Decay regions", ndim=2, edge_width=width, **place, **look)


def color_last_region(shapes: Any) -> None:
    """Give a new shape a colour of its own, if it has another shape's."""
    colors = shapes.edge_color.copy()
    if len(colors) > 1 and (colors[:-1] == colors[-1]).all(axis=1).any():
        choices = Colormap(list(REGION_COLORS)).colors
        uses = [np.isclose(colors[:-1], choice).all(axis=1).sum() for choice in choices]
        colors[-1] = choices[np.argmin(uses)]
        shapes.edge_color = colors


class Region(NamedTuple):
    outline: tuple[tuple[float, ...], ...]
    """The shape's vertices, in the stack's pixels."""
    kind: str

    def mask(self, shape: tuple[int, ...]) -> NDArray[np.bool_]:
        return np.asarray(Shapes([np.array(self.outline)], shape_type=self.kind).to_masks(shape)[0])


def regions_in(shapes: Any, layer: Any) -> list[tuple[Region, Color]]:
    lead, found = [0.0] * (layer.ndim - 2), []
    for points, kind, color in zip(shapes.data, shapes.shape_type, shapes.edge_color, strict=True):
        world = ([*lead, *shapes.data_to_world(point)[-2:]] for point in points)
        outline = tuple(tuple(layer.world_to_data(point)[-2:].tolist()) for point in world)
        found.append((Region(outline, kind), tuple(color[:3])))
    return found


class Picture(NamedTuple):
    """A new picture for a layer. Reading its planes first puts them in the cache, for napari."""

    layer: Any
    stack: Image
    image: Image
    pixels: View
    planes: list[View]
    """The plane on show and, in case that one is dark, the middle one."""


def new_pictures(viewer: ViewerModel, stack: Image) -> list[Picture]:
    settings, layers = settings_of(stack), StackLayers.of(viewer, stack)
    images = [(layers.sum, lifetime_sum(stack, settings.gate_ns))]
    if layers.arrival is not None:
        arrival = mean_arrival_time(
            stack, settings.min_photons, gate_ns=settings.gate_ns, binning=settings.binning
        )
        images.append((layers.arrival, arrival))
    pictures = []
    for layer, image in (pair for pair in images if pair[0] is not None):
        pixels = arranged(image, [axis.name for axis in layer.metadata[KEY].axes])
        # Read the sum layer's planes even while it is hidden, to fit its contrast limits.
        is_needed = layer.visible or layer is layers.sum
        middle = tuple((size - 1) // 2 for size in pixels.shape[:-2])
        places = {plane_on_show(viewer, layer, clip=True), middle} if is_needed else set()
        pictures.append(Picture(layer, stack, image, pixels, [pixels.select(x) for x in places]))
    return pictures


def show_picture(picture: Picture, planes: Sequence[NDArray[Any]]) -> None:
    """Put a new picture into the layer of the old one, with limits that fit these planes of it."""
    layer, stack, image, pixels, _ = picture
    old = layer.metadata[KEY]
    is_new, settings = old.pixel_token != pixels.token, settings_of(stack)
    if is_new:
        if layer.name == old.name:
            layer.name = old.name.replace(old.item.name, image.name)
            old = replace(old, name=layer.name)
        layer.metadata[KEY] = replace(old, item=image, pixels=pixels)
        layer.data = LazyArray.of(pixels)
    if not planes:
        return
    values = np.stack(planes)
    if not _shows_arrival(layer):
        if is_new:
            layer.contrast_limits = distinct_limits(*value_range(values))
    elif settings.fitted_limits == list(layer.contrast_limits) and np.isfinite(values).any():
        low, high = np.nanpercentile(values, (2, 98)).tolist()
        layer.contrast_limits = distinct_limits(low, high)
        settings.fitted_limits = list(layer.contrast_limits)


def tint(viewer: ViewerModel, stack: Image) -> None:
    """Multiply a grey sum by the hue of the arrival time. Other pictures would be tinted too."""
    for other in list(_settings):
        if other is not stack and _settings[other].looks and StackLayers.of(viewer, other).all:
            untint(viewer, other)
    settings, layers = settings_of(stack), StackLayers.of(viewer, stack)
    wanted: dict[Any, dict[str, Any]] = {
        layer: {"visible": False}
        for layer in viewer.layers
        if isinstance(layer, ImageLayer) and layer.visible
    }
    wanted[layers.sum] = {"colormap": "gray", "visible": True}
    hues = Colormap(_HUES, name="arrival time", nan_color="black")
    wanted[layers.arrival] = {"colormap": hues, "blending": _TINTING, "visible": True}
    for layer, look in wanted.items():
        settings.looks.setdefault(layer, {key: getattr(layer, key) for key in reversed(look)})
        for key, value in look.items():
            setattr(layer, key, value)
    if (low := viewer.layers.index(layers.arrival)) < (high := viewer.layers.index(layers.sum)):
        viewer.layers.move(low, high + 1)
    layers.arrival.colorbar.visible = True
    if settings.fitted_limits is None:
        settings.fitted_limits = list(layers.arrival.contrast_limits)


def untint(viewer: ViewerModel, stack: Image) -> None:
    looks = settings_of(stack).looks
    for layer in list(looks):
        for key, value in looks.pop(layer).items():
            setattr(layer, key, value)
    if (arrival := StackLayers.of(viewer, stack).arrival) is not None:
        arrival.colorbar.visible = False
        arrival.blending = "translucent" if arrival.blending == _TINTING else arrival.blending
