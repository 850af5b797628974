"""Calibration and colours from plain TIFF tags, and from what ImageJ adds to them."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...._model import Axis, Color, Display
from ...._model.display import WHITE
from ...._units import MICROMETRE
from .series import ChannelFacts, measured, number, unit_factor

_MICROMETRES_PER_UNIT = {2: 25_400.0, 3: 10_000.0, 4: 1000.0, 5: 1.0}
_INCH = 2
_FINEST_PRINT_DPI = 1200
_PRINT_DPI = (72, 96, 100, 150, 200, 300, 600)
_ESCAPE = re.compile(r"\\u([0-9A-Fa-f]{4})")
_INVERTED, _PALETTE = 0, 3


def _pixels_per_unit(page: Any, name: str) -> float | None:
    value = page.tags.valueof(f"{name}Resolution")
    is_ratio = isinstance(value, tuple) and len(value) == 2 and value[1]
    return number(value[0] / value[1]) or None if is_ratio else None


def plain_axis(axis: Axis, page: Any) -> Axis:
    """The resolution tags count, unless they only say how large to print the picture."""
    density = _pixels_per_unit(page, axis.name) if axis.name in ("Y", "X") else None
    unit = page.tags.valueof("ResolutionUnit", _INCH)
    if density is None or not isinstance(unit, int) or unit not in _MICROMETRES_PER_UNIT:
        return axis
    step = _MICROMETRES_PER_UNIT[unit] / density
    dpi = _MICROMETRES_PER_UNIT[_INCH] / step
    is_for_print = dpi <= _FINEST_PRINT_DPI if unit == _INCH else round(dpi) in _PRINT_DPI
    if is_for_print or (density == 1 and unit <= 3):
        return axis
    return replace(axis, scale=step, unit=MICROMETRE)


def imagej_axis(axis: Axis, page: Any, facts: Mapping[str, Any], notices: list[str]) -> Axis:
    letter = axis.name.lower()
    if axis.name == "T":
        step, unit = number(facts.get("finterval")), facts.get("tunit", "sec")
    elif axis.name in ("Z", "Y", "X") and (unit := facts.get(f"{letter}unit", facts.get("unit"))):
        density = None if axis.name == "Z" else _pixels_per_unit(page, axis.name)
        step = 1 / density if density else number(facts.get("spacing")) if letter == "z" else None
    elif axis.name == "Z":
        step, unit = number(facts.get("spacing")), None
    else:
        return plain_axis(axis, page)
    if not step:
        return axis
    # ImageJ states which pixel lies at zero.
    zero = number(facts.get(f"{letter}origin"))
    text = unit and _ESCAPE.sub(lambda match: chr(int(match[1], 16)), str(unit))
    origin = -zero * step if zero else None
    return measured(axis.name, axis.size, step, origin, unit_factor(axis.name, text, notices))


def _from_table(table: Any) -> Display:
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
    display = _from_table(page.colormap)
    top = np.shape(page.colormap)[-1] - 1
    return replace(display, limits=(0, top)) if display.color_table else display


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [] if value is None else [value]


def imagej_channels(count: int, page: Any, facts: Mapping[str, Any]) -> list[ChannelFacts]:
    tables, ranges, labels = (_listed(facts.get(key)) for key in ("LUTs", "Ranges", "Labels"))
    ranges = ranges or [facts.get("min"), facts.get("max")]
    # Labels belong to planes. They name channels only if each channel has one throughout.
    names = [str(label).partition("\n")[0].strip() for label in labels]
    is_named = count > 1 and len(set(names[:count])) == count
    is_named = is_named and all(name == names[n % count] for n, name in enumerate(names))
    channels = []
    for index in range(count):
        display = _from_table(tables[index]) if index < len(tables) else plain_display(page)
        low, high = (*map(number, ranges[2 * index : 2 * index + 2]), None, None)[:2]
        if low is not None and high is not None and low < high:
            display = replace(display, limits=(low, high))
        channels.append(ChannelFacts(names[index] if is_named else None, display))
    return channels
