"""A line drawn in the viewer, and what each visible picture has under it."""

import math
import weakref
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Shapes
from numpy.typing import NDArray

from ..._model import Color
from ..._model.profiles import Line, values_along
from ..._storage.arrays.view import View
from ..colormaps import top_color
from ..provenance import lazy_view
from ..viewing.world import plane_on_show, unit_factors

_SAMPLES_PER_PIXEL, _MOST_SAMPLES = 4, 2**14
_WIDEST_PIXELS = 1024
_SPARE_COLORS = ((1.0, 0.6, 0.0), (0.0, 1.0, 1.0), (1.0, 1.0, 1.0), (1.0, 0.0, 0.0))
_line_layers: weakref.WeakSet[Shapes] = weakref.WeakSet()


def new_line_layer(layer: Any) -> Shapes:
    """An empty Shapes layer whose square pixels are those of an image, so that widths are true."""
    place = {key: getattr(layer, key)[-2:] for key in ("translate", "units", "axis_labels")}
    scale = (float(np.abs(layer.scale[-2:]).min()),) * 2
    look = {"edge_color": "white", "edge_width": 3, "opacity": 0.5}
    _line_layers.add(shapes := Shapes(name="Profile line", ndim=2, scale=scale, **place, **look))
    return shapes


def line_layer_in(viewer: ViewerModel) -> Any:
    return next((layer for layer in reversed(viewer.layers) if layer in _line_layers), None)


def pixel_length(shapes: Any) -> tuple[float, str]:
    """How long a step of the line's layer is, in nm if it is calibrated."""
    first, last = shapes.units
    if first.is_compatible_with("nm") and last.is_compatible_with("nm"):
        return float((shapes.scale[-1] * last).m_as("nm")), "nm"
    return 1.0, "pixels"


def current_line(shapes: Any) -> int | None:
    """The selected line, or else the newest."""
    lines = [index for index, kind in enumerate(shapes.shape_type) if kind == "line"]
    return max(shapes.selected_data & set(lines) or lines, default=None)


class Channel(NamedTuple):
    name: str
    color: Color
    pixel_length: float
    """Along the line, in the unit of the distances."""
    read: Callable[[], NDArray[np.float64]]


class Profile(NamedTuple):
    distances: NDArray[np.float64]
    unit: str
    channels: list[Channel]


def profile_of(viewer: ViewerModel, shapes: Any) -> Profile | None:
    """Prepare a profile of each visible image along the current line. None without a line.

    All channels get the same distances, in steps that suit the finest pixels.
    """
    if (index := current_line(shapes)) is None:
        return None
    start, end = np.asarray(shapes.data[index], float)
    if not (length := float(np.hypot(*(end - start)))):
        return None
    across = (end - start)[::-1] * (1, -1) / length * shapes.edge_width[index]
    world = np.array([shapes.data_to_world(x) for x in (start, end, start + across)])
    world *= unit_factors(viewer, shapes)
    found = []
    for layer in reversed(viewer.layers):
        is_picture = isinstance(layer, Image) and layer.visible and not layer.rgb
        if is_picture and (plane := plane_on_show(viewer, layer)) is not None:
            places = np.tile(viewer.dims.point[-layer.ndim :], (3, 1)).astype(float)
            places[:, -2:] = world
            first, last, side = (
                layer.world_to_data(x)[-2:] for x in places / unit_factors(viewer, layer)
            )
            if np.hypot(*(side - first)) <= _WIDEST_PIXELS:
                found.append((layer, plane, Line(first, last, side - first)))
    longest = max((np.hypot(*(line.end - line.start)) for *_, line in found), default=1)
    count = min(math.ceil(longest * _SAMPLES_PER_PIXEL) + 1, _MOST_SAMPLES)
    step, unit = pixel_length(shapes)
    channels: list[Channel] = []
    for layer, plane, line in found:
        data = lazy_view(layer) or (layer.data[0] if layer.multiscale else layer.data)
        read = partial(values_along, partial(_box, data, plane), data.shape[-2:], line, count)
        # Take a spare colour if the layer's own is in use: STED and confocal of one dye share one.
        own, taken = top_color(layer.colormap), [channel.color for channel in channels]
        color = next((x for x in (own, *_SPARE_COLORS) if x not in taken), own)
        pixel = length * step / float(np.hypot(*(line.end - line.start)))
        channels.append(Channel(layer.name, color, pixel, read))
    return Profile(np.linspace(0, length * step, count), unit, channels)


def _box(data: Any, plane: tuple[int, ...], rows: slice, columns: slice) -> NDArray[Any]:
    place = (*plane, rows, columns)
    return data.select(place).read_all() if isinstance(data, View) else np.asarray(data[place])
