"""Applying a user's pixel size or time step to axes with missing or wrong calibration."""

import math
from collections.abc import Container, Mapping
from dataclasses import replace

from .._units import quantity_text
from .axis import USUAL_UNITS, Axis, is_uneven
from .image import Image


def with_steps(
    image: Image, steps: Mapping[str, float], replaced: Container[str], notices: list[str]
) -> Image:
    """Set the `steps`, in µm or seconds. An axis keeps its stored step unless in `replaced`."""

    def calibrated(axis: Axis) -> Axis:
        if axis.name not in steps:
            return axis
        step, unit = steps[axis.name], USUAL_UNITS[axis.name]
        origin = axis.origin if axis.unit == unit else None
        if axis.scale is not None and axis.unit is not None and not axis._is_assumed:
            is_even = axis.name not in replaced or not is_uneven(axis)
            if math.isclose(abs(axis.scale), step, rel_tol=1e-3) and is_even:
                return axis
            own = f"its own step along {axis.name}, {quantity_text(axis.scale, axis.unit)}"
            if axis.name not in replaced:
                notices.append(f"{own}, is kept; --recalibrate replaces it")
                return axis
            notices.append(f"{own}, is replaced")
            step = math.copysign(step, axis.scale)
        stored = axis._stored and replace(axis._stored, length=None, offset=None)
        axis = replace(axis, scale=step, origin=origin, unit=unit, positions=None)
        return replace(axis, _is_assumed=False, _stored=stored)

    present = {axis.name for axis in (*image.axes, *image._dropped_axes)}
    dropped = (*image._dropped_axes, *(Axis(name, 1) for name in steps if name not in present))
    image = replace(image, axes=tuple(map(calibrated, image.axes)))
    return replace(image, _dropped_axes=tuple(map(calibrated, dropped)))
