"""napari's layer data as images of the model."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._errors import PartError
from .._model import Axis, Display, Image, StoredAxis
from .._model.axis import (
    NOTICEABLY_UNEVEN,
    default_names,
    in_model_units,
    is_uneven,
    standard_name,
    unique_name,
)
from .._model.display import LayerStyle
from .._model.image import axis_named
from .._storage.foreign import as_source
from .._storage.source import Source
from .._storage.view import View
from .._text import quoted
from .._units import MICROMETRE, SECOND
from .colormaps import from_colormap
from .cropping import sliced_axis
from .image_layers import LayerData
from .provenance import LayerAxis, Provenance, provenance_in

_REPEAT_MARK = re.compile(r" \[\d+\]$")  # what napari adds to a name that is taken
_NO_LABEL = re.compile(r"(axis )?-?\d*")
_PLACEMENT = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")


@dataclass(frozen=True)
class _Layer:
    source: Source
    state: Mapping[str, Any]
    is_labels: bool
    origin: Provenance | None
    image: Image | None
    """What the layer was made from, if it came from one of our files."""

    @property
    def part(self) -> str | None:
        """The part of its image that the layer shows, provided that it still does."""
        if self.origin is None or self.origin.pixel_token != self.source.token:
            return None
        return self.origin.part


def images_from(layers: Sequence[LayerData], keeps_complex: bool) -> tuple[list[Image], list[str]]:
    """The images, and what had to be left behind."""
    parsed = [_parse(*layer) for layer in layers]
    notes: list[str] = []
    images = []
    for layer in parsed:
        is_pair = keeps_complex and _is_complex_pair([x for x in parsed if x.image is layer.image])
        if is_pair and layer.part == "phase":
            continue
        is_whole = layer.part == "RGB" or (is_pair and layer.part == "magnitude")
        images.append(_image(layer, is_whole, notes))
    return images, list(dict.fromkeys(notes))


def _is_complex_pair(layers: Sequence[_Layer]) -> bool:
    """Whether these layers of one image can be one stack again, with no edit lost."""
    magnitudes = [layer for layer in layers if layer.part == "magnitude"]
    phases = [layer for layer in layers if layer.part == "phase"]
    if len(magnitudes) != 1 or len(phases) != 1:
        return False
    (magnitude,), (phase,) = magnitudes, phases
    name = _REPEAT_MARK.sub("", phase.state.get("name") or "")
    if phase.origin is None or name != phase.origin.name:
        return False
    return all(np.array_equal(magnitude.state.get(k, 0), phase.state.get(k, 0)) for k in _PLACEMENT)


def _parse(data: Any, state: Mapping[str, Any], kind: str) -> _Layer:
    name = quoted(state.get("name") or "Image")
    if kind not in ("image", "labels"):
        raise PartError(f"{name} is a {kind} layer; only image and labels layers can be saved")
    # As an array, multiscale data would give its coarsest level.
    source = as_source(data[0] if state.get("multiscale") else data, f"layer {name}")
    origin = provenance_in(state.get("metadata") or {})
    if origin is None or not isinstance(origin.item, Image):
        return _Layer(source, state, kind == "labels", None, None)
    return _Layer(source, state, kind == "labels", origin, origin.item)


def _image(layer: _Layer, is_whole: bool, notes: list[str]) -> Image:
    """`is_whole` saves the pixels of the layer's image, of which the layer shows a part."""
    name = layer.state.get("name") or "Image"
    is_rgb = bool(layer.state.get("rgb"))
    shown = _shown_axes(layer, layer.source.shape[:-1] if is_rgb else layer.source.shape, notes)
    axes = [
        sliced_axis(layer.source, index, axis, layer.origin) or _model_axis(layer, axis)
        for index, axis in enumerate(shown)
    ]
    notes += _losses(layer, list(filter(None, axes)))
    kept = [index for index, axis in enumerate(axes) if axis is not None]
    source: Source = View.of(layer.source).arranged(kept + [len(axes)] * is_rgb)
    if layer.image is None or layer.origin is None:
        template = Image(name=name, axes=(), _sources=())
    else:
        template = layer.image
        source = template._sources[0] if is_whole else source
        is_same_name = layer.origin.name in (name, _REPEAT_MARK.sub("", name))
        if is_same_name and (is_whole or layer.origin.part in (None, "RGB")):
            name = template.name
        if not is_whole and layer.origin.part == "phase":
            template = replace(template, unit="rad")
    samples = [Axis("S", source.shape[-1])] if is_rgb else []
    return replace(
        template,
        name=name,
        axes=(*filter(None, axes), *samples),
        display=_display(layer),
        _sources=(source,),
    )


def _losses(layer: _Layer, axes: Sequence[Axis]) -> Iterator[str]:
    if layer.origin is None or layer.image is None:
        return
    name = quoted(layer.state.get("name") or "Image")
    for axis in axes:
        was_uneven = is_uneven(axis_named(layer.image, axis.name), NOTICEABLY_UNEVEN)
        if was_uneven and axis.positions is None:
            yield (
                f"axis {quoted(axis.name)} of {name} was unevenly spaced; since the edit its true "
                "positions are unknown, and it is saved with the layer's even step"
            )
    if layer.origin.file._stacked_paths and layer.image.metadata.keys() & {"tags", "info"}:
        yield "the settings saved with stacked files are those of the first file only"


def _shown_axes(layer: _Layer, shape: Sequence[int], notes: list[str]) -> list[LayerAxis]:
    state, rank = layer.state, len(shape)
    scale, translate = _scale_and_translate(state, rank, notes)
    labels = [str(label) for label in state.get("axis_labels") or [""] * rank]
    units = [None if unit is None else str(unit) for unit in state.get("units") or [None] * rank]
    converted = list(map(in_model_units, labels, shape, scale, translate, units))
    ours = {axis.label: axis.name for axis in layer.origin.axes} if layer.origin else {}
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
    """Labels decide first; then the place and the unit, as far as they leave no doubt."""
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
        # X and Y are the plane on the screen.
        allowed = (c for c in candidates if c not in "XY" or place == "XY".index(c))
        free = (c for c in allowed if c not in wanted and c not in names)
        names.append(next(free, None) or unique_name(name, ["S", *names]))
    return names[::-1]


def _model_axis(layer: _Layer, shown: LayerAxis) -> Axis | None:
    """None for an axis that was put back only to line layers up."""
    has_label = shown.label.lower() != shown.name.lower() and not _NO_LABEL.fullmatch(shown.label)
    stored = StoredAxis(shown.label) if has_label else None
    labels = None
    if layer.origin is not None and layer.image is not None:
        original = axis_named(layer.image, shown.name)
        given = next((axis for axis in layer.origin.axes if axis.name == shown.name), None)
        if given is not None and _is_unchanged(given, shown):
            return original if original in layer.image.axes else None
        stored = original._stored or stored
        labels = original.labels if original.size == shown.size else None
    if (shown.unit, shown.scale, shown.translate) == (None, 1, 0):
        return Axis(shown.name, shown.size, labels=labels, _stored=stored)
    return Axis(
        shown.name, shown.size, shown.scale, shown.translate, shown.unit, None, labels, stored
    )


def _is_unchanged(given: LayerAxis, shown: LayerAxis) -> bool:
    return (
        (given.size, given.unit) == (shown.size, shown.unit)
        and math.isclose(given.scale, shown.scale)
        and math.isclose(given.translate, shown.translate, abs_tol=abs(given.scale) * 1e-9)
    )


def _display(layer: _Layer) -> Display:
    state = layer.state
    opacity = state.get("opacity", 1.0)
    style = LayerStyle(None, state.get("blending"), state.get("visible"), layer.is_labels)
    if layer.is_labels:
        return Display(opacity=opacity, _style=style)
    colors = {}
    if state.get("colormap") is not None and not state.get("rgb"):
        colormap = state["colormap"]
        colors = from_colormap(colormap)
        name = colormap.get("name") if isinstance(colormap, Mapping) else None
        style = replace(style, colormap=name)
    limits = state.get("contrast_limits")
    # A layer that was never shown has placeholders for limits.
    is_unseen = layer.image is not None and not state.get("visible", True)
    if is_unseen and layer.image is not None and layer.image.display.limits is None:
        limits = None if _is_placeholder(limits, layer.source.dtype) else limits
    return Display(
        limits=None if limits is None or None in limits else limits,
        gamma=state.get("gamma", 1.0),
        opacity=opacity,
        _style=style,
        **colors,
    )


def _is_placeholder(limits: Any, dtype: np.dtype[Any]) -> bool:
    full = (np.iinfo(dtype).min, np.iinfo(dtype).max) if dtype.kind in "iu" else (0, 1)
    return limits is None or tuple(limits) in (full, (0, 1))
