"""napari's layer data as images of the model."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._errors import PartError
from ..._model import Axis, Display, Image
from ..._model.axis import (
    NOTICEABLY_UNEVEN,
    is_uneven,
    same_geometry,
)
from ..._model.display import LayerStyle
from ..._model.internals import details_of, new_image, sources_of, with_sources, with_style
from ..._model.views import axis_named
from ..._storage.arrays.foreign import as_source
from ..._storage.arrays.source import Source
from ..._storage.arrays.view import View
from ..._text import quoted
from ..colormaps import from_colormap
from ..provenance import LayerAxis, LayerData, Provenance, provenance_in
from .axes import model_axis, shown_axes
from .cropping import sliced_axis, uneven_model

_REPEAT_MARK = re.compile(r" \[\d+\]$")  # what napari adds to a name that is taken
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
    """Whether these are an unedited magnitude and phase, which can be one complex stack."""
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
    """Make the image to save. With `is_whole`, save the source's pixels, not the part on show."""
    name = layer.state.get("name") or "Image"
    is_rgb = bool(layer.state.get("rgb"))
    shape = layer.source.shape[:-1] if is_rgb else layer.source.shape
    shown = shown_axes(layer.state, shape, layer.origin, notes)
    axes = [_axis(layer, index, axis, notes) for index, axis in enumerate(shown)]
    kept = [index for index, axis in enumerate(axes) if axis is not None]
    source: Source = View.of(layer.source).arranged(kept + [len(axes)] * is_rgb)
    if layer.image is None or layer.origin is None:
        template = new_image(name=name, axes=())
    else:
        template = layer.image
        source = sources_of(template)[0] if is_whole else source
        is_same_name = layer.origin.name in (name, _REPEAT_MARK.sub("", name))
        if is_same_name and (is_whole or layer.origin.part in (None, "RGB")):
            name = template.name
        if not is_whole and layer.origin.part == "phase":
            template = replace(template, unit="rad")
        has_settings = template.metadata.keys() & {"tags", "info"}
        if has_settings and details_of(layer.origin.file).stacked_paths:
            notes.append("the settings saved with stacked files are those of the first file only")
    samples = [Axis("S", source.shape[-1])] if is_rgb else []
    return with_sources(
        template,
        source,
        name=name,
        axes=(*filter(None, axes), *samples),
        display=_display(layer),
    )


def _axis(layer: _Layer, index: int, shown: LayerAxis, notes: list[str]) -> Axis | None:
    axis = sliced_axis(layer.source, index, shown, layer.origin) or model_axis(shown, layer.origin)
    model = uneven_model(shown) if layer.image is None else axis_named(layer.image, shown.name)
    if axis is None or axis.positions or model is None or not is_uneven(model, NOTICEABLY_UNEVEN):
        return axis
    if same_geometry(axis, model):  # a result that lies on the original, frame by frame
        return model
    notes.append(
        f"axis {quoted(axis.name)} of {quoted(layer.state.get('name') or 'Image')} was unevenly "
        "spaced; since the edit its true positions are unknown, and it is saved with the "
        "layer's even step"
    )
    return axis


def _display(layer: _Layer) -> Display:
    state = layer.state
    opacity = state.get("opacity", 1.0)
    style = LayerStyle(None, state.get("blending"), state.get("visible"), layer.is_labels)
    if layer.is_labels:
        return with_style(Display(opacity=opacity), style)
    colors = {}
    if state.get("colormap") is not None and not state.get("rgb"):
        colormap = state["colormap"]
        colors = from_colormap(colormap)
        name = colormap.get("name") if isinstance(colormap, Mapping) else None
        style = replace(style, colormap=name)
    limits = state.get("contrast_limits")
    # napari gives a layer that was never shown placeholder limits, which we do not save.
    is_unseen = layer.image is not None and not state.get("visible", True)
    if is_unseen and layer.image is not None and layer.image.display.limits is None:
        limits = None if _is_placeholder(limits, layer.source.dtype) else limits
    display = Display(
        limits=None if limits is None or None in limits else limits,
        gamma=state.get("gamma", 1.0),
        opacity=opacity,
        **colors,
    )
    return with_style(display, style)


def _is_placeholder(limits: Any, dtype: np.dtype[Any]) -> bool:
    full = (np.iinfo(dtype).min, np.iinfo(dtype).max) if dtype.kind in "iu" else (0, 1)
    return limits is None or tuple(limits) in (full, (0, 1))
