"""How an image looks."""

import colorsys
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from .._errors import ScopeioError

Color: TypeAlias = tuple[float, float, float]

WHITE: Color = (1.0, 1.0, 1.0)
RED: Color = (1.0, 0.0, 0.0)
GREEN: Color = (0.0, 1.0, 0.0)
BLUE: Color = (0.0, 0.0, 1.0)
_CYAN: Color = (0.0, 1.0, 1.0)
_MAGENTA: Color = (1.0, 0.0, 1.0)
_YELLOW: Color = (1.0, 1.0, 0.0)
_DIMMEST = 0.3
_GOLDEN_TURN = 0.381966


@dataclass(frozen=True)
class LayerStyle:
    """Display settings that only napari uses."""

    colormap: str | None = None
    blending: str | None = None
    visible: bool | None = None


@dataclass(frozen=True)
class Display:
    """How an image looks. None means that the file does not say.

    Brightness is ``((value - low) / (high - low)) ** gamma``.
    """

    color: Color | None = None
    """Red, green and blue from 0 to 1, at the end of a ramp from black."""
    color_table: tuple[Color, ...] | None = field(default=None, repr=False)
    limits: tuple[float, float] | None = None
    gamma: float = 1.0
    opacity: float = 1.0
    _style: LayerStyle = field(default=LayerStyle(), repr=False, compare=False)

    def __post_init__(self) -> None:
        # Writers put these into text and JSON, so NumPy's numbers must become Python's.
        table = self.color_table
        plain = {
            "color": None if self.color is None else _color(self.color),
            "color_table": None if table is None else tuple(map(_color, table)),
            "limits": None if self.limits is None else _limits(*self.limits),
            "gamma": float(self.gamma),
            "opacity": float(self.opacity),
        }
        for name, value in plain.items():
            object.__setattr__(self, name, value)
        if not (0 < self.gamma < math.inf and 0 <= self.opacity <= 1):
            raise ScopeioError("a Display needs a gamma above 0, and an opacity from 0 to 1")
        if table is not None and len(table) < 2:
            raise ScopeioError("a Display's colour table needs at least two colours")


def _color(parts: Sequence[float]) -> Color:
    if isinstance(parts, str) or len(parts) not in (3, 4) or not all(0 <= p <= 1 for p in parts):
        raise ScopeioError(f"a Display's colour is red, green and blue from 0 to 1, not {parts!r}")
    return float(parts[0]), float(parts[1]), float(parts[2])


def _limits(low: float, high: float) -> tuple[float, float] | None:
    """Check contrast limits. Equal or NaN ones, as a blank image gives, become None."""
    if low > high:
        raise ScopeioError(f"a Display's limits must ascend, which {low} and {high} do not")
    return (float(low), float(high)) if -math.inf < low < high < math.inf else None


def distinct_colors(count: int) -> list[Color]:
    """Colours for an overlay. Green with magenta also suits red-green colour blindness."""
    if count <= 2:
        return [WHITE] * count if count < 2 else [GREEN, _MAGENTA]
    colors = [_CYAN, _MAGENTA, _YELLOW, RED, GREEN, BLUE][:count]
    hues = ((0.08 + index * _GOLDEN_TURN) % 1 for index in range(count - len(colors)))
    return colors + [colorsys.hsv_to_rgb(hue, 0.8, 1.0) for hue in hues]


def _telling_color(table: Sequence[Color]) -> Color:
    """One colour to represent a table: its brighter end, or its brightest entry if both are dim."""
    end = max(table[-1], table[0], key=sum)
    return end if max(end) >= _DIMMEST else max(table, key=sum)


def channel_colors(displays: Sequence[Display]) -> list[Color]:
    """For each channel: its stated colour, else a colour from its table, else a distinct one."""
    return [
        display.color or (_telling_color(display.color_table) if display.color_table else fallback)
        for display, fallback in zip(displays, distinct_colors(len(displays)), strict=True)
    ]
