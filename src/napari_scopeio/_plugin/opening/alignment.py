"""Axes for the layers of a file, such that they line up with each other and with open layers.

The last two axes of an image are displayed, whatever they measure. Each other axis gets the slider
of its kind, or a new slider. Layers that are already open never change their shape.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from ..._model import Axis, Image
from ..._model.axis import NOTICEABLY_UNEVEN, is_uneven, order_key, unique_name
from ..._model.views import axis_named
from ..._text import escape_markup, quoted, shorten
from ..._units import MICROMETRE, quantity_text
from ..layer_axes import LayerAxis, model_unit
from .viewer_axes import ViewerAxis, kind_of, viewer_axes_of

# Steps outside this range come from damaged files, and would break napari's arithmetic.
_SCALE_RANGE = (1e-18, 1e18)
_THINNEST_PICTURE = 16
"""An image of seconds against µm can have any shape. Beyond this aspect ratio it is just a line."""


def _is_usable(axis: Axis) -> bool:
    low, high = _SCALE_RANGE
    return low < abs(axis.scale or 0) < high and abs(axis.origin or 0) < high


def _true_axis(axis: Axis) -> LayerAxis:
    plain = LayerAxis(axis.name, escape_markup(shorten(axis.name, 60)), axis.size, 1.0, 0.0, None)
    if not _is_usable(axis):
        return plain
    placed = plain._replace(scale=axis.scale or 1.0, translate=axis.origin or 0.0, unit=axis.unit)
    return placed.in_viewer_units()


def _true_axes(image: Image) -> list[LayerAxis]:
    return [_true_axis(axis) for axis in image.axes if axis.name != "S"]


def _with_every_step(axis: LayerAxis) -> LayerAxis:
    """Nudge the scale so that the slider reaches the last plane.

    napari truncates range / step, so a rounding error can lose that plane.
    """
    # The scale changes by a ten-millionth at most, and saving uses the true step.
    for change in (0.0, *(1.5**power * 2.0**-52 for power in range(50))):
        scale = axis.scale * (1 + change)
        length = abs((axis.translate + scale * (axis.size - 1)) - axis.translate)
        if int(length / abs(scale)) == axis.size - 1:
            return axis._replace(scale=scale)
    return axis


def _is_sliver(rows: LayerAxis, columns: LayerAxis) -> bool:
    aspect = abs(rows.scale * rows.size / (columns.scale * columns.size))
    is_mixed = MICROMETRE in (rows.unit, columns.unit) and rows.unit not in (None, columns.unit)
    return is_mixed and not 1 / _THINNEST_PICTURE <= aspect <= _THINNEST_PICTURE


class Alignment:
    def __init__(self, images: Sequence[Image], open_layers: Iterable[Any] = ()) -> None:
        self._viewer_axes = viewer_axes_of(open_layers)
        sliders = []
        for image in images:
            *others, rows, columns = _true_axes(image)
            self._join_picture(rows, columns)
            sliders += [(image, axis) for axis in others]
        sliders.sort(key=lambda pair: order_key(pair[1].name))
        kinds = list(dict.fromkeys(kind_of(axis) for _, axis in sliders))[::-1]
        self._places: dict[Image, dict[str, int]] = {image: {} for image in images}
        sliders.sort(key=lambda pair: -kinds.index(kind_of(pair[1])))
        for image, axis in reversed(sliders):
            places, usual_place = self._places[image], 2 + kinds.index(kind_of(axis))
            places[axis.name] = self._join_slider(
                axis, max(places.values(), default=1), usual_place
            )

    def _join_picture(self, rows: LayerAxis, columns: LayerAxis) -> None:
        if _is_sliver(rows, columns):
            rows = rows._replace(unit=MICROMETRE, size=0)
        for place, axis in enumerate((columns, rows)):
            viewer_axis = self._viewer_axes[place]
            if axis.unit == MICROMETRE and viewer_axis.unit not in (None, MICROMETRE):
                # µm replaces another unit on a displayed axis, since the scale bar is for lengths.
                viewer_axis = ViewerAxis()
            if viewer_axis.unit is None or axis.unit in (None, viewer_axis.unit):
                self._viewer_axes[place] = viewer_axis.joined(axis)

    def _join_slider(self, axis: LayerAxis, last_place: int, usual_place: int) -> int:
        """Find a slider beyond the image's `last_place`, so that its axes keep their order."""
        for place, viewer_axis in enumerate(self._viewer_axes):
            is_alike = viewer_axis.kind == kind_of(axis) or (
                not viewer_axis.kind and place == usual_place
            )
            if place > last_place and is_alike and viewer_axis.has_room_for(axis):
                self._viewer_axes[place] = viewer_axis.joined(axis)
                return place
        self._viewer_axes.append(ViewerAxis().joined(axis))
        return len(self._viewer_axes) - 1

    def has(self, image: Image) -> bool:
        return image in self._places

    def axes(self, image: Image) -> tuple[LayerAxis, ...]:
        *sliders, rows, columns = _true_axes(image)
        placed = {0: columns, 1: rows}
        placed |= {self._places[image][axis.name]: _with_every_step(axis) for axis in sliders}
        for place in range(max(placed)):
            if place not in placed:
                names = [axis.name for axis in placed.values()]
                placed[place] = self._filler(image, self._viewer_axes[place], names)
        return self.conformed([placed[place] for place in sorted(placed, reverse=True)])

    def _filler(self, image: Image, viewer_axis: ViewerAxis, taken: Sequence[str]) -> LayerAxis:
        filler = viewer_axis.filler(unique_name(viewer_axis.label or "axis", ["S", *taken]))
        depth = axis_named(image, "Z")
        if (
            viewer_axis.kind != "Z"
            or "Z" in taken
            or depth.origin is None
            or depth.unit != viewer_axis.unit
        ):
            return filler
        # A single plane keeps its Z position. It takes the slider's step, since its own step could
        # make the slider's steps tiny.
        step = depth.scale if _is_usable(depth) and not viewer_axis.longest else viewer_axis.step
        placed = _true_axis(replace(depth, scale=step))
        return (
            placed
            if placed.unit == viewer_axis.unit and viewer_axis.has_room_for(placed)
            else filler
        )

    def disagrees_with(self, units: Sequence[str | None]) -> bool:
        """Whether a layer with these units would make napari drop the units of all layers."""
        pairs = zip(reversed(units), self._viewer_axes, strict=False)
        return any(model_unit(unit) != model_unit(viewer_axis.unit) for unit, viewer_axis in pairs)

    def conformed(self, axes: Sequence[LayerAxis]) -> tuple[LayerAxis, ...]:
        """Give each axis the unit of its viewer dimension, or napari would drop all units."""
        result = []
        for place, axis in enumerate(reversed(axes)):
            viewer_axis = self._viewer_axes[place]
            if place < 2 and axis.unit not in (None, viewer_axis.unit):
                # A displayed axis in another unit, such as time, is drawn with square pixels.
                step = abs(axes[place - 2].scale)
                start = viewer_axis.low if viewer_axis.longest else 0.0
                axis = axis._replace(scale=step, translate=start)
            result.append(axis._replace(unit=viewer_axis.unit))
        return tuple(reversed(result))


def placement_notices(image: Image, axes: Sequence[LayerAxis]) -> list[str]:
    """Notices for the axes on which the sliders or the scale bar differ from the file."""
    notices = [
        f"axis {quoted(axis.name)} is unevenly spaced, but napari shows its mean step of "
        f"{quantity_text(axis.scale or 0, axis.unit)}; the panel has the true positions"
        for axis in image.axes
        if is_uneven(axis, NOTICEABLY_UNEVEN)
    ]
    borrowed = []
    for axis in axes:
        own = axis_named(image, axis.name)
        unit = _true_axis(own).unit
        if axis.size == 1 or unit == axis.unit:
            continue
        if unit is None:
            borrowed.append(quoted(axis.name))
        else:
            notices.append(
                f"{quoted(image.name)} is drawn with square pixels, so the scale bar does not "
                f"apply along {quoted(axis.name)}, where a pixel is "
                f"{quantity_text(own.scale or 0, own.unit)}"
            )
    if borrowed:
        notices.append(
            f"{quoted(image.name)} has no calibration along {', '.join(borrowed)}, "
            "so the scale bar does not apply to it"
        )
    return notices
