"""Axes for the layers of one file, such that they line up and agree on units.

napari matches axes from the last one backwards, and drops all units if any two disagree.
"""

from collections.abc import Sequence

from ..._model import Axis, Image
from ..._model.axis import NOTICEABLY_UNEVEN, SPATIAL, is_uneven, order_key
from ..._model.views import axis_named
from ..._text import inert, quoted, shorten
from ..._units import quantity_text
from ..provenance import LayerAxis

# Steps outside this range come from damaged files, and would break napari's arithmetic.
_SCALE_RANGE = (1e-18, 1e18)


def _is_usable(axis: Axis) -> bool:
    low, high = _SCALE_RANGE
    return low < abs(axis.scale or 0) < high and abs(axis.origin or 0) < high


class Alignment:
    def __init__(self, images: Sequence[Image]) -> None:
        # For each axis name, the first calibrated axis sets the unit for all layers.
        self._references: dict[str, Axis] = {}
        for axis in (axis for image in images for axis in image.axes if axis.name != "S"):
            known = self._references.setdefault(axis.name, axis)
            if not (known.unit and _is_usable(known)) and axis.unit and _is_usable(axis):
                self._references[axis.name] = axis
        self._names = sorted(self._references, key=order_key)

    def axes(self, image: Image) -> tuple[LayerAxis, ...]:
        own = [axis.name for axis in image.axes if axis.name != "S"]
        names = self._names[min(map(self._names.index, own)) :]
        # A 2-D scan takes the last two axes. Given a Y of length 1, an XZ scan would be a line.
        if len(own) == 2 and set(own + self._names[-2:]) <= set(SPATIAL):
            slots = self._names[-2:]
            return tuple(self._axis(image, *pair) for pair in zip(own, slots, strict=True))
        return tuple(self._axis(image, name, name) for name in names)

    def _axis(self, image: Image, name: str, slot: str) -> LayerAxis:
        axis, reference = axis_named(image, name), self._references[slot]
        unit = reference.unit if _is_usable(reference) else None
        scale, translate = 1.0, 0.0
        if axis.size == 1 and _is_usable(reference):
            # A single plane takes the others' step, as its own could make the slider's steps tiny.
            is_placed = axis.origin is not None and abs(axis.origin) < _SCALE_RANGE[1]
            scale = (
                axis.scale if axis in image.axes and _is_usable(axis) else reference.scale
            ) or 1
            translate = (axis.origin if is_placed and axis.unit == unit else reference.origin) or 0
        elif _is_usable(axis):
            scale, translate = axis.scale or 1.0, axis.origin or 0.0
        return LayerAxis(name, inert(shorten(name, 60)), axis.size, scale, translate, unit)

    def notices(self, image: Image) -> list[str]:
        """List where the sliders or the scale bar will not show what the file says."""
        notices = [
            f"axis {quoted(axis.name)} is unevenly spaced, but napari shows its mean step of "
            f"{quantity_text(axis.scale or 0, axis.unit)}; the panel has the true positions"
            for axis in image.axes
            if is_uneven(axis, NOTICEABLY_UNEVEN)
        ]
        borrowed = [
            quoted(axis.name)
            for axis in self.axes(image)
            if axis.size > 1
            and axis.unit
            and not ((own := axis_named(image, axis.name)).unit == axis.unit and _is_usable(own))
        ]
        if borrowed:
            notices.append(
                f"{quoted(image.name)} has no calibration along {', '.join(borrowed)}, "
                "so the scale bar does not apply to it"
            )
        return notices


def placement(axes: Sequence[LayerAxis]) -> dict[str, object]:
    """The layer arguments that put data on these axes."""
    return {
        "scale": tuple(axis.scale for axis in axes),
        "translate": tuple(axis.translate for axis in axes),
        "units": tuple(axis.unit for axis in axes),
        "axis_labels": tuple(axis.label for axis in axes),
    }
