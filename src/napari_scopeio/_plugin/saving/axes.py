"""Working out the model's axes from a layer's labels, scale, translation and units."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._model import Axis, Image, StoredAxis
from ..._model.axis import default_names, standard_name, unique_name
from ..._model.internals import stored_of, with_stored
from ..._model.views import axis_named
from ..._text import quoted
from ..._units import MICROMETRE, SECOND
from ..layer_axes import NO_LABEL, LayerAxis, unit_name
from ..provenance import Provenance


class ShownAxis(NamedTuple):
    """An axis of a layer that is being saved. Both are in the model's units."""

    now: LayerAxis
    given: LayerAxis | None
    """What we gave napari for it, if it is an axis of one of our files."""


def raw_axes(state: Mapping[str, Any], shape: Sequence[int], notes: list[str]) -> list[LayerAxis]:
    """The axes in the layer's own units, still without names."""
    rank = len(shape)
    scales, translates = _scale_and_translate(state, rank, notes)
    labels = map(str, state.get("axis_labels") or [""] * rank)
    units = map(unit_name, state.get("units") or [None] * rank)
    rows = zip(labels, shape, scales.tolist(), translates.tolist(), units, strict=True)
    return [LayerAxis("", *row) for row in rows]


def shown_axes(raw: Sequence[LayerAxis], origin: Provenance | None) -> list[ShownAxis]:
    givens = _givens(raw, origin.axes if origin else ())
    axes = []
    for axis, given in zip(raw, givens, strict=True):
        # napari's Split Stack keeps the steps, and drops their units.
        if axis.unit is None and given is not None and axis.has_step_of(given):
            axis = axis._replace(unit=given.unit)
        axes.append(axis.in_model_units())
    names = _names(axes, givens)
    return [
        ShownAxis(axis._replace(name=name), given and given.in_model_units())
        for name, axis, given in zip(names, axes, givens, strict=True)
    ]


def _givens(raw: Sequence[LayerAxis], ours: Sequence[LayerAxis]) -> list[LayerAxis | None]:
    """Pair each axis with one of ours: by its label or, if it has lost that, by its step."""
    left, found = list(ours), []
    for axis in reversed(raw):
        alike = [given for given in left if given.label == axis.label]
        if not alike and NO_LABEL.fullmatch(axis.label):
            alike = [given for given in left if axis.has_step_of(given)]
            alike = [given for given in alike if axis.lies_on(given)] or alike
        found.append(alike[-1] if alike else None)
        if alike:
            left.remove(alike[-1])
    return found[::-1]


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


def _names(axes: Sequence[LayerAxis], givens: Sequence[LayerAxis | None]) -> list[str]:
    """Name each axis as we did, or by its label or, failing that, by its unit and its place."""
    pairs = zip(axes, givens, strict=True)
    wanted = [given.name if given else standard_name(axis.label) for axis, given in pairs]
    names: list[str] = []
    for index in reversed(range(len(axes))):
        name, unit, place = wanted[index], axes[index].unit, len(axes) - 1 - index
        candidates = ""
        if givens[index] is None and NO_LABEL.fullmatch(axes[index].label):
            candidates = {SECOND: "T", MICROMETRE: "XYZ"}.get(unit or "", "XYZT")
            name = default_names(len(axes) + 4)[index]
        elif givens[index] is None and name not in (*"TZYXC",):
            candidates = {SECOND: "T", MICROMETRE: "XYZ", "": "XY"}.get(unit or "", "")
        # Only the last two axes, which are on the screen, can become Y and X.
        allowed = (c for c in candidates if c not in "XY" or place == "XY".index(c))
        free = (c for c in allowed if c not in wanted and c not in names)
        names.append(next(free, None) or unique_name(name, ["S", *names]))
    return names[::-1]


def model_axis(axis: ShownAxis, image: Image | None) -> Axis | None:
    """Make the axis to save. Give None for one that we added only to line layers up."""
    shown, given = axis
    has_label = shown.label.lower() != shown.name.lower() and not NO_LABEL.fullmatch(shown.label)
    stored = StoredAxis(shown.label) if has_label else None
    labels = None
    if image is not None:
        original = axis_named(image, shown.name)
        if given is not None and given.unit == shown.unit:
            if shown.lies_on(given):
                return original if original in image.axes else None
            if original in image.axes and original.unit != given.unit:
                shown = _in_own_unit(shown, given, original)
        stored = stored_of(original) or stored
        labels = original.labels if original.size == shown.size else None
    made = Axis(shown.name, shown.size, labels=labels)
    if (shown.unit, shown.scale, shown.translate) != (None, 1, 0):
        made = replace(made, scale=shown.scale, origin=shown.translate, unit=shown.unit)
    return with_stored(made, stored)


def _in_own_unit(shown: LayerAxis, given: LayerAxis, original: Axis) -> LayerAxis:
    """Undo, for an edited axis, the unit that it borrowed from its neighbours in the viewer."""
    if original.unit is None and not shown.has_step_of(given):
        return shown  # the user has calibrated it
    factor = (original.scale or 1.0) / given.scale
    start = (original.origin or 0.0) + (shown.translate - given.translate) * factor
    return shown._replace(scale=shown.scale * factor, translate=start, unit=original.unit)
