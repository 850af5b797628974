"""Giving a result layer the calibration of the layer that it was made from."""

import itertools
from typing import Any

import numpy as np

from ..._errors import ScopeioError
from ..._text import quoted, shape_text


def level_placement(layer: Any, level: int) -> dict[str, Any]:
    """The scale and translation of a coarser level, which shares its outer edges with level 0."""
    scale = layer.scale * layer.downsample_factors[level]
    return {"scale": scale, "translate": layer.translate + (scale - layer.scale) / 2}


def copy_calibration(source: Any, target: Any) -> str:
    """Copy steps, position, units and axis names. Return what the user should know."""
    if target.ndim > source.ndim:
        raise ScopeioError(f"{quoted(target.name)} has more axes than {quoted(source.name)}")
    level, axes, remark = _matching_axes(source, target)
    values = level_placement(source, level)
    values |= {"axis_labels": source.axis_labels, "units": source.units}
    for key, per_axis in values.items():
        setattr(target, key, tuple(per_axis[axis] for axis in axes))
    if target.ndim == source.ndim:
        for key in ("rotate", "shear"):
            if not np.array_equal(getattr(target, key), getattr(source, key)):
                setattr(target, key, getattr(source, key))
        target.affine = source.affine.affine_matrix
    labels = ", ".join(target.axis_labels)
    return f"{quoted(target.name)} now has the axes {labels} of {quoted(source.name)}{remark}."


def _matching_axes(source: Any, target: Any) -> tuple[int, tuple[int, ...], str]:
    """Find the source layer's level and axes whose sizes match the target layer's shape."""
    # Try the source layer's last axes first: a projection or a single frame lacks the early ones.
    choices = sorted(
        itertools.combinations(range(source.ndim), target.ndim),
        key=lambda axes: axes[::-1],
        reverse=True,
    )
    if not hasattr(target, "level_shapes"):  # points and shapes have no size
        return 0, choices[0], ""
    wanted = target.level_shapes[0].tolist()
    for level, shape in enumerate(source.level_shapes.tolist()):
        for axes in choices:
            if [shape[axis] for axis in axes] == wanted:
                return level, axes, f", at level {level}" if level else ""
    remark = (
        f". Its size of {shape_text(wanted)} differs, so it is taken for a crop from the first "
        "corner; if it was resized, the steps are wrong"
    )
    return 0, choices[0], remark
