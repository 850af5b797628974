"""Working out the model's axes from a layer's labels, scale, translation and units."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._model import Axis, Image, StoredAxis
from ..._model.axis import default_names, in_model_units, standard_name, unique_name
from ..._model.internals import stored_of, with_stored
from ..._model.views import axis_named
from ..._text import quoted
from ..._units import MICROMETRE, SECOND
from ..provenance import LayerAxis, Provenance

_NO_LABEL = re.compile(r"(axis )?-?\d*")


def shown_axes(
    state: Mapping[str, Any], shape: Sequence[int], origin: Provenance | None, notes: list[str]
) -> list[LayerAxis]:
    rank = len(shape)
    scale, translate = _scale_and_translate(state, rank, notes)
    labels = [str(label) for label in state.get("axis_labels") or [""] * rank]
    units = [None if unit is None else str(unit) for unit in state.get("units") or [None] * rank]
    converted = list(map(in_model_units, labels, shape, scale, translate, units))
    ours = {axis.label: axis.name for axis in origin.axes} if origin else {}
    names = _names(labels, [axis.unit for axis in converted], ours)
    return [
        LayerAxis(name, axis.name, axis.size, axis.scale or 1.0, axis.origin or 0.0, axis.unit)
        for name, axis in zip(names, converted, strict=True)
    ]


def _scale_and_translate(state: Mapping[str, Any], rank: int, notes: list[str]) -> tuple[Any, Any]:
    scale = np.array(state.get("scale", np.ones(rank)), float)
    translate = np.array(state.get("translate", np.zeros(rank)), float)
    affine = np.array(state.get("affine", np.eye(rank + 1)), float)
    rotation = np.array(state.get("rotate", np.eye(rank)), float)
    lost = ["shear"] if np.any(state.get("shear", 0)) else []
    # napari may express a flip as a rotation; anything diagonal is just another scale.
    if _is_diagonal(rotation):
        scale = scale * np.diag(rotation)
    else:
        lost.append("rotation")
    if _is_diagonal(affine[:-1, :-1]):
        stretch = np.diag(affine)[:-1]
        scale, translate = scale * stretch, translate * stretch + affine[:-1, -1]
    else:
        lost.append("affine transform")
    if lost:
        name = quoted(state.get("name") or "Image")
        notes.append(f"{name} is saved without its {' and '.join(lost)}")
    return scale, translate


def _is_diagonal(matrix: Any) -> bool:
    return bool(np.allclose(matrix, np.diag(np.diag(matrix)), rtol=0, atol=1e-9))


def _names(
    labels: Sequence[str], units: Sequence[str | None], ours: Mapping[str, str]
) -> list[str]:
    """Name each axis by its label or, failing that, by its unit and its place."""
    wanted = [ours.get(label) or standard_name(label) for label in labels]
    names: list[str] = []
    for index in reversed(range(len(labels))):
        name, unit, place = wanted[index], units[index], len(labels) - 1 - index
        candidates = ""
        if _NO_LABEL.fullmatch(labels[index]) and labels[index] not in ours:
            candidates = {SECOND: "T", MICROMETRE: "XYZ"}.get(unit or "", "XYZT")
            name = default_names(len(labels) + 4)[index]
        elif name not in (*"TZYXC", *ours.values()):
            candidates = {SECOND: "T", MICROMETRE: "XYZ", "": "XY"}.get(unit or "", "")
        # Only the last two axes, which are on the screen, can become Y and X.
        allowed = (c for c in candidates if c not in "XY" or place == "XY".index(c))
        free = (c for c in allowed if c not in wanted and c not in names)
        names.append(next(free, None) or unique_name(name, ["S", *names]))
    return names[::-1]


def model_axis(shown: LayerAxis, origin: Provenance | None) -> Axis | None:
    """Make the axis to save. Give None for one that we added only to line layers up."""
    has_label = shown.label.lower() != shown.name.lower() and not _NO_LABEL.fullmatch(shown.label)
    stored = StoredAxis(shown.label) if has_label else None
    labels = None
    if origin is not None and isinstance(origin.item, Image):
        original = axis_named(origin.item, shown.name)
        given = next((axis for axis in origin.axes if axis.name == shown.name), None)
        if given is not None and _is_unchanged(given, shown):
            return original if original in origin.item.axes else None
        stored = stored_of(original) or stored
        labels = original.labels if original.size == shown.size else None
    axis = Axis(shown.name, shown.size, labels=labels)
    if (shown.unit, shown.scale, shown.translate) != (None, 1, 0):
        axis = replace(axis, scale=shown.scale, origin=shown.translate, unit=shown.unit)
    return with_stored(axis, stored)


def _is_unchanged(given: LayerAxis, shown: LayerAxis) -> bool:
    return (
        (given.size, given.unit) == (shown.size, shown.unit)
        and math.isclose(given.scale, shown.scale)
        and math.isclose(given.translate, shown.translate, abs_tol=abs(given.scale) * 1e-9)
    )
