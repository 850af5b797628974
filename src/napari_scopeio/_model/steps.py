"""Steps that a user gives to axes which their file leaves uncalibrated."""

import math
from collections.abc import Mapping
from dataclasses import replace

from .._units import quantity_text
from .axis import USUAL_UNITS, Axis
from .image import Image


def with_steps(
    image: Image, steps: Mapping[str, float], joined: str | None, notices: list[str]
) -> Image:
    """Give a step, in µm or seconds, to each of these axes that has no physical one.

    The axis along which files were `joined` takes its step anyway: a single plane's is a guess.
    """

    def calibrated(axis: Axis) -> Axis:
        if axis.name not in steps:
            return axis
        step, unit = steps[axis.name], USUAL_UNITS[axis.name]
        if axis.scale is not None and axis.unit is not None and not axis._is_assumed:
            if math.isclose(abs(axis.scale), step, rel_tol=1e-3):
                return axis
            own = f"its own step along {axis.name}, {quantity_text(axis.scale, unit)}"
            notices.append(f"{own}, is {'replaced' if axis.name == joined else 'kept'}")
            if axis.name != joined:
                return axis
        origin = axis.origin if axis.unit == unit else None
        return replace(
            axis, scale=step, origin=origin, unit=unit, positions=None, _is_assumed=False
        )

    present = {axis.name for axis in (*image.axes, *image._dropped_axes)}
    dropped = (*image._dropped_axes, *(Axis(name, 1) for name in steps if name not in present))
    image = replace(image, axes=tuple(map(calibrated, image.axes)))
    return replace(image, _dropped_axes=tuple(map(calibrated, dropped)))
