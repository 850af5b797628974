"""Calibration and colours from the tags of TIFF itself."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...._model import Axis, Color, Display
from ...._model.display import WHITE
from ...._units import MICROMETRE
from .series import number

_MICROMETRES_PER_UNIT = {2: 25_400.0, 3: 10_000.0, 4: 1000.0, 5: 1.0}
INCH, CENTIMETRE = 2, 3
_FINEST_PRINT_DPI = 1200
_PRINT_DPI = (72, 96, 100, 150, 200, 300, 600)
_TURNED = range(2, 9)
_COLOR_SPACES = {5: "CMYK", 8: "Lab", 9: "Lab", 10: "Lab"}
_INVERTED, _PALETTE = 0, 3


def pixels_per_unit(page: Any, name: str) -> float | None:
    value = page.tags.valueof(f"{name}Resolution")
    is_ratio = isinstance(value, tuple) and len(value) == 2 and value[1]
    return number(value[0] / value[1]) or None if is_ratio else None


def plain_axis(axis: Axis, page: Any) -> Axis:
    """Calibrate Y or X from the resolution tags, unless they only give a print size."""
    density = pixels_per_unit(page, axis.name) if axis.name in ("Y", "X") else None
    unit = page.tags.valueof("ResolutionUnit", INCH)
    if density is None or not isinstance(unit, int) or unit not in _MICROMETRES_PER_UNIT:
        return axis
    step = _MICROMETRES_PER_UNIT[unit] / density
    dpi = _MICROMETRES_PER_UNIT[INCH] / step
    is_for_print = dpi <= _FINEST_PRINT_DPI if unit == INCH else round(dpi) in _PRINT_DPI
    if is_for_print or (density == 1 and unit <= CENTIMETRE):
        return axis
    return replace(axis, scale=step, unit=MICROMETRE)


def not_applied(page: Any) -> Iterator[str]:
    """Notices for the tags that change what the picture means."""
    if page.tags.valueof("Orientation", 1) in _TURNED:
        yield "it is given as stored, though its tag Orientation asks to turn or mirror it"
    if name := _COLOR_SPACES.get(page.photometric):
        yield f"its colours are {name}, whose parts are given as channels"


def from_table(table: Any) -> Display:
    """A lookup table of 3 × N integers. A straight ramp from black is just its colour."""
    values = np.asarray(table)
    if values.ndim != 2 or len(values) != 3 or values.shape[1] < 2 or values.dtype.kind != "u":
        return Display()
    # Some writers put 8-bit values into TIFF's 16-bit table.
    eight_bit = values >> 8 if values.max() > 255 else values
    colors = (eight_bit.T[:: math.ceil(values.shape[1] / 256)] / 255).clip(0, 1)
    ramp = np.linspace(0, 1, len(colors))[:, np.newaxis] * colors[-1]
    entries: list[Color] = [(red, green, blue) for red, green, blue in colors.tolist()]
    if np.abs(colors - ramp).max() <= 1.01 / 255:
        return Display(color=entries[-1] if any(entries[-1]) else None)
    return Display(color_table=tuple(entries))


def plain_display(page: Any) -> Display:
    if page.photometric == _INVERTED and page.dtype != bool:
        return Display(color_table=(WHITE, (0.0, 0.0, 0.0)))
    if page.photometric != _PALETTE or page.colormap is None:
        return Display()
    display = from_table(page.colormap)
    top = np.shape(page.colormap)[-1] - 1
    return replace(display, limits=(0, top)) if display.color_table else display
