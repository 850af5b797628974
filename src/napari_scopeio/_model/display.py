"""How an image looks."""

import colorsys
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

Color: TypeAlias = tuple[float, float, float]

WHITE: Color = (1.0, 1.0, 1.0)
RED: Color = (1.0, 0.0, 0.0)
GREEN: Color = (0.0, 1.0, 0.0)
BLUE: Color = (0.0, 0.0, 1.0)
_CYAN: Color = (0.0, 1.0, 1.0)
_MAGENTA: Color = (1.0, 0.0, 1.0)
_YELLOW: Color = (1.0, 1.0, 0.0)
_GOLDEN_TURN = 0.381966


@dataclass(frozen=True)
class LayerStyle:
    """The settings that only napari has a use for."""

    colormap: str | None = None
    blending: str | None = None
    visible: bool | None = None
    is_labels: bool = False


@dataclass(frozen=True)
class Display:
    """Brightness is ``((value - low) / (high - low)) ** gamma``. None: the file does not say."""

    color: Color | None = None
    """Red, green and blue from 0 to 1, at the end of a ramp from black."""
    color_table: tuple[Color, ...] | None = field(default=None, repr=False)
    limits: tuple[float, float] | None = None
    gamma: float = 1.0
    opacity: float = 1.0
    _style: LayerStyle = field(default=LayerStyle(), repr=False, compare=False)


def distinct_colors(count: int) -> list[Color]:
    """Colours for an overlay. Green with magenta also suits red-green colour blindness."""
    if count <= 2:
        return [WHITE] * count if count < 2 else [GREEN, _MAGENTA]
    colors = [_CYAN, _MAGENTA, _YELLOW, RED, GREEN, BLUE][:count]
    hues = ((0.08 + index * _GOLDEN_TURN) % 1 for index in range(count - len(colors)))
    return colors + [colorsys.hsv_to_rgb(hue, 0.8, 1.0) for hue in hues]


def channel_colors(displays: Sequence[Display]) -> list[Color]:
    """One colour for each channel: its own, its table's last, or a distinct one."""
    return [
        display.color or (display.color_table[-1] if display.color_table else fallback)
        for display, fallback in zip(displays, distinct_colors(len(displays)), strict=True)
    ]
