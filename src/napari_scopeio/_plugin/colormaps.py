"""The model's colours as napari's colormaps and back, and contrast limits."""

import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from napari.utils.colormaps import AVAILABLE_COLORMAPS, Colormap, ensure_colormap

from .._model import Color, Display
from .._storage.arrays.source import Array
from .napari_private import awaits_limits

_STEPS = np.linspace(0, 1, 256)
_TOLERANCE = 0.75 / 255
_LARGEST_LIMIT = float(np.finfo(np.float32).max) / 2
_RAMP_NAMES = {
    (1.0, 1.0, 1.0): "gray",
    (1.0, 0.0, 0.0): "red",
    (0.0, 1.0, 0.0): "green",
    (0.0, 0.0, 1.0): "blue",
    (0.0, 1.0, 1.0): "cyan",
    (1.0, 0.0, 1.0): "magenta",
    (1.0, 1.0, 0.0): "yellow",
}


def _hex(color: Color) -> str:
    return "#" + bytes(round(part * 255) for part in color).hex()


def _table(colors: Sequence[Color], name: str) -> dict[str, Any]:
    return {"colors": np.array([(*color, 1.0) for color in colors]), "name": name}


def to_colormap(display: Display, color: Color) -> str | dict[str, Any]:
    """Make napari's colormap from the display's table or, if it has none, from `color`."""
    # Use the stored name only if napari's colormap of that name has the same colours.
    name = display._style.colormap
    if name in AVAILABLE_COLORMAPS and _matches(AVAILABLE_COLORMAPS[name], display, color):
        return str(name)
    if display.color_table is not None:
        checksum = zlib.crc32(np.array(display.color_table).tobytes())
        return _table(display.color_table, f"table {checksum:08x}")
    return _RAMP_NAMES.get(color) or _table([(0.0, 0.0, 0.0), color], _hex(color))


def _matches(colormap: Colormap, display: Display, color: Color) -> bool:
    colors = np.array(display.color_table or [(0.0, 0.0, 0.0), color])
    return bool(np.allclose(_sampled(colormap, len(colors)), colors, atol=_TOLERANCE))


def _sampled(colormap: Colormap, count: int) -> Any:
    # We sample just inside the ends, where some colormaps put special colours.
    return colormap.map(np.linspace(0, 1, count).clip(1e-7, 1 - 1e-7))[:, :3].astype(float)


def solid_colormap(color: Color) -> str:
    """Register a colormap of a single colour with napari, and return its name."""
    return str(ensure_colormap(_table([color, color], f"solid {_hex(color)}")).name)


def _colormap(state: Mapping[str, Any] | Colormap | str) -> Colormap:
    return Colormap(**state) if isinstance(state, Mapping) else ensure_colormap(state)


def top_color(state: Mapping[str, Any] | Colormap | str) -> Color:
    red, green, blue = _sampled(_colormap(state), 2)[-1].round(6).tolist()
    return red, green, blue


def finite_range(values: Array) -> tuple[float, float] | None:
    """The lowest and the highest finite value, if there is any."""
    if not values.size:
        return None
    ends = float(values.min()), float(values.max())
    return ends if np.isfinite(ends).all() else finite_range(values[np.isfinite(values)])


def value_range(values: Array) -> tuple[float, float]:
    return finite_range(values) or (0.0, 1.0)


def distinct_limits(low: float, high: float) -> tuple[float, float]:
    """Adjust limits so that napari accepts them and they still differ in float32."""
    low, high = (min(max(end, -_LARGEST_LIMIT), _LARGEST_LIMIT) for end in (low, high))
    if np.float32(low) < np.float32(high):
        return low, high
    return (0.0, high) if np.float32(high) > 0 else (low, low + max(1.0, abs(low)))


def has_placeholder_limits(layer: Any) -> bool:
    """Whether napari has yet to read a slice from which to take an image layer's limits."""
    dtype = layer.dtype
    whole = (np.iinfo(dtype).min, np.iinfo(dtype).max) if dtype.kind in "iu" else (0, 1)
    # `awaits_limits` stays true even after the user has chosen limits, so check the values too.
    return awaits_limits(layer) and tuple(layer.contrast_limits) in (whole, (0, 1))


def from_colormap(state: Mapping[str, Any] | Colormap | str) -> dict[str, Any]:
    """Convert napari's colormap to the `color` or the `color_table` argument of a `Display`."""
    colormap = _colormap(state)
    table = _sampled(colormap, len(_STEPS))
    if np.allclose(table, np.outer(_STEPS, table[-1]), atol=_TOLERANCE):
        return {"color": tuple(table[-1].round(6).tolist())}
    # Evenly spaced entries are kept as they are, so that a file's table comes back unchanged.
    is_even = np.allclose(colormap.controls, np.linspace(0, 1, len(colormap.controls)))
    if is_even and len(colormap.controls) == len(colormap.colors):
        table = np.asarray(colormap.colors, float)[:, :3]
    return {"color_table": tuple(map(tuple, table.round(6).tolist()))}
