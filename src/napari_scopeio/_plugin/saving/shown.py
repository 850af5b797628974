"""The axes, axis names and transform of a layer, read from its state."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from napari.utils.transforms import CompositeAffine
from numpy.typing import NDArray

from ..._model.axis import default_names, standard_name, unique_name
from ..._units import MICROMETRE, SECOND
from ..layer_axes import NO_LABEL, LayerAxis, unit_name


class Shown:
    """A layer's current axes. `givens` has, for each, the axis that our reader made, or None."""

    def __init__(
        self,
        state: Mapping[str, Any],
        shape: Sequence[int],
        ours: Sequence[LayerAxis] = (),
        sliced_from: Sequence[LayerAxis | None] = (),
        straight: Mapping[str, Any] | None = None,
    ) -> None:
        """`ours` are the axes that our reader gave the layer.

        `sliced_from` has, for each axis of lazy data, the axis of `ours` that it was sliced from.
        `straight` is the layer's placement without its rotation, which is saved separately.
        """
        rank = len(shape)
        scales, translates, self.lost = _scale_and_translate({**state, **(straight or {})}, rank)
        labels = map(str, state.get("axis_labels") or [""] * rank)
        units = map(unit_name, state.get("units") or [None] * rank)
        rows = zip(labels, shape, scales.tolist(), translates.tolist(), units, strict=True)
        self.raw = [LayerAxis("", *row) for row in rows]
        """The axes in the layer's own units, and without names."""
        givens = _givens(self.raw, ours, sliced_from or [None] * rank)
        # napari's Split Stack keeps the steps, and drops their units.
        own = [
            axis._replace(unit=given.unit)
            if not axis.unit and given and axis.has_step_of(given)
            else axis
            for axis, given in zip(self.raw, givens, strict=True)
        ]
        axes = [axis.in_model_units() for axis in own]
        self.axes = [
            axis._replace(name=n) for axis, n in zip(axes, _names(axes, givens), strict=True)
        ]
        self.givens = [given and given.in_model_units() for given in givens]
        self._factors = [axis._replace(scale=1.0).in_model_units().scale for axis in own]
        self._state = state

    @property
    def matrix(self) -> NDArray[np.float64]:
        """The matrix from data to world coordinates in µm and seconds, with rotation and shear."""
        rank, state = len(self.axes), self._state
        parts = {k: state[k] for k in ("scale", "translate", "rotate", "shear") if k in state}
        matrix = CompositeAffine(ndim=rank, **parts).affine_matrix
        matrix = np.asarray(state.get("affine", np.eye(rank + 1))) @ matrix
        return np.asarray(np.diag([*self._factors, 1.0]) @ matrix)


def _givens(
    raw: Sequence[LayerAxis], ours: Sequence[LayerAxis], sliced_from: Sequence[LayerAxis | None]
) -> list[LayerAxis | None]:
    """Find the reader's axis for each axis: by label, else by the lazy slice, else by step."""
    left, found = list(ours), []
    for axis, source in zip(raw[::-1], sliced_from[::-1], strict=True):
        alike = [given for given in left if given.label == axis.label]
        if not alike and NO_LABEL.fullmatch(axis.label):
            alike = [given for given in left if axis.has_step_of(given)]
            alike = [given for given in alike if axis.lies_on(given)] or alike
            alike = [given for given in left if given is source] or alike
        found.append(alike[-1] if alike else None)
        if alike:
            left.remove(alike[-1])
    return found[::-1]


def _scale_and_translate(state: Mapping[str, Any], rank: int) -> tuple[Any, Any, list[str]]:
    """A layer's overall scale and translation, and the names of any other transforms it has."""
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
    return scale, translate, lost


def _is_diagonal(matrix: Any) -> bool:
    return bool(np.allclose(matrix, np.diag(np.diag(matrix)), rtol=0, atol=1e-9))


def _names(axes: Sequence[LayerAxis], givens: Sequence[LayerAxis | None]) -> list[str]:
    """Name each axis as the reader did, else by its label, else by its unit and position."""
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
