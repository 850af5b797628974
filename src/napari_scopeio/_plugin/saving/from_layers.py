"""napari's layer data as images of the model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._model import Axis, Display, Image
from ..._model.axis import NOTICEABLY_UNEVEN, is_uneven, same_geometry, unique_name
from ..._model.display import LayerStyle
from ..._model.internals import (
    acquisition_of,
    details_of,
    dropped_axes,
    new_image,
    sources_of,
    with_acquisition,
    with_sources,
    with_style,
)
from ..._model.views import axis_named
from ..._storage.arrays.foreign import as_source
from ..._storage.arrays.source import Source
from ..._storage.arrays.view import View
from ..._text import quoted
from ..colormaps import from_colormap, has_placeholder_limits
from ..layer_axes import LayerAxis
from ..provenance import LayerData, Provenance, provenance_in
from ..viewing.blending import own_blending
from . import twins
from .axes import ShownAxis, model_axis, raw_axes, shown_axes
from .cropping import sliced_axis, uneven_model

_PLACEMENT = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")


@dataclass(frozen=True, eq=False)
class _Layer:
    source: Source
    state: Mapping[str, Any]
    axes: list[LayerAxis]
    is_labels: bool
    origin: Provenance | None
    image: Image | None
    """What the layer was made from, if it came from one of our files."""

    @property
    def name(self) -> str:
        return self.state.get("name") or "Image"

    @property
    def part(self) -> str | None:
        """The part of its image that the layer shows, provided that it still does."""
        if self.origin is None or self.origin.pixel_token != self.source.token:
            return None
        return self.origin.part


def images_from(
    layers: Sequence[LayerData], keeps_complex: bool, open_layers: Iterable[Any] = ()
) -> tuple[list[Image], list[str]]:
    """The images, and what had to be left behind. `open_layers` are all those of the viewer."""
    notes: list[str] = []
    parsed = [_parse(layer, notes) for layer in layers]
    models = _models(parsed, open_layers)
    saved: list[tuple[_Layer, Image]] = []
    for layer in parsed:
        is_pair = keeps_complex and _is_complex_pair([x for x in parsed if x.image is layer.image])
        if is_pair and layer.part == "phase":
            continue
        is_whole = layer.part == "RGB" or (is_pair and layer.part == "magnitude")
        if model := models.get(layer):
            image = _image_like(layer, _image(model, False, []))
        else:
            image = _image(layer, is_whole, notes)
        saved.append((layer, replace(image, display=_display(layer, open_layers))))
    return _with_distinct_names(saved), list(dict.fromkeys(notes))


def _models(layers: Sequence[_Layer], open_layers: Iterable[Any]) -> dict[_Layer, _Layer]:
    """For each layer that is not from a file, the layer under it that knows more of its axes."""
    results = [layer for layer in layers if layer.image is None]
    if not results:
        return {}
    ours = [layer for layer in layers if layer.image is not None] + [
        _parse(layer.as_layer_data_tuple(), [])
        for layer in open_layers
        if (origin := provenance_in(layer.metadata)) and origin.pixels is not None
    ]
    candidates = ours + sorted(results, key=lambda layer: -twins.knowledge(layer.axes))
    models = {}
    for layer in results:
        model = next(each for each in candidates if twins.lies_over(layer.axes, each.axes))
        if model.image is not None or twins.knowledge(model.axes) > twins.knowledge(layer.axes):
            models[layer] = model
    return models


def _with_distinct_names(saved: Sequence[tuple[_Layer, Image]]) -> list[Image]:
    """A layer gets its file's name back only if no other needs it. A file's own repeats stay."""
    owners: dict[str, list[_Layer]] = {layer.name: [layer] for layer, _ in reversed(saved)}
    images: list[Image] = []
    for layer, image in saved:
        others = [other for other in owners.setdefault(image.name, []) if other is not layer]
        if all(_are_namesakes_in_a_file(layer, other) for other in others):
            owners[image.name].append(layer)
        else:
            is_free = owners[layer.name][0] is layer
            image = replace(image, name=layer.name if is_free else unique_name(layer.name, owners))
            owners.setdefault(image.name, [layer])
        images.append(image)
    return images


def _are_namesakes_in_a_file(first: _Layer, second: _Layer) -> bool:
    if first.origin is None or second.origin is None or first.image is second.image:
        return False
    is_same_file = first.origin.file is second.origin.file
    return is_same_file and first.origin.item.name == second.origin.item.name


def _is_complex_pair(layers: Sequence[_Layer]) -> bool:
    """Whether these are an unedited magnitude and phase, which can be one complex stack."""
    magnitudes = [layer for layer in layers if layer.part == "magnitude"]
    phases = [layer for layer in layers if layer.part == "phase"]
    if len(magnitudes) != 1 or len(phases) != 1:
        return False
    (magnitude,), (phase,) = magnitudes, phases
    if phase.origin is None or phase.name != phase.origin.name:
        return False
    return all(np.array_equal(magnitude.state.get(k, 0), phase.state.get(k, 0)) for k in _PLACEMENT)


def _parse(layer: LayerData, notes: list[str]) -> _Layer:
    data, state, kind = layer
    name = quoted(state.get("name") or "Image")
    # As an array, multiscale data would give its coarsest level.
    source = as_source(data[0] if state.get("multiscale") else data, f"layer {name}")
    axes = raw_axes(state, source.shape[:-1] if state.get("rgb") else source.shape, notes)
    origin = provenance_in(state.get("metadata") or {})
    if origin is None or not isinstance(origin.item, Image):
        return _Layer(source, state, axes, kind == "labels", None, None)
    return _Layer(source, state, axes, kind == "labels", origin, origin.item)


def _with_pixels(template: Image, layer: _Layer, axes: Sequence[Axis | None]) -> Image:
    """The template with the layer's pixels on these axes. None leaves out an axis of length 1."""
    samples = [Axis("S", layer.source.shape[-1])] if layer.state.get("rgb") else []
    kept = {index: axis for index, axis in enumerate([*axes, *samples]) if axis is not None}
    source = View.of(layer.source).arranged(list(kept))
    return with_sources(template, source, name=layer.name, axes=tuple(kept.values()))


def _image_like(layer: _Layer, model: Image) -> Image:
    """Make a layer's image with the axes, hidden ones too, and the date of the image under it."""
    own = [axis for axis in model.axes if axis.name != "S"]
    spanning = iter([axis for axis in own[:-2] if axis.size > 1] + own[-2:])
    axes = [next(spanning) if axis.size > 1 else None for axis in layer.axes[:-2]] + [*spanning]
    hidden = (*dropped_axes(model), *(axis for axis in own[:-2] if axis.size == 1))
    template = new_image(name="", axes=(), dropped=hidden, start_time=model.start_time)
    return _with_pixels(with_acquisition(template, acquisition_of(model)), layer, axes)


def _image(layer: _Layer, is_whole: bool, notes: list[str]) -> Image:
    """Make the image to save. With `is_whole`, save the source's pixels, not the part on show."""
    shown = shown_axes(layer.axes, layer.origin)
    axes = [_axis(layer, index, axis, notes) for index, axis in enumerate(shown)]
    if layer.image is None or layer.origin is None:
        return _with_pixels(new_image(name="", axes=()), layer, axes)
    image = _with_pixels(layer.image, layer, axes)
    if is_whole:
        source = sources_of(layer.image)[0]
        samples = [axis for axis in layer.image.axes if axis.name == "S"]
        image = with_sources(image, source, axes=(*filter(None, axes), *samples))
    elif layer.origin.part == "phase":
        image = replace(image, unit="rad")
    if layer.name == layer.origin.name and (is_whole or layer.origin.part in (None, "RGB")):
        image = replace(image, name=layer.image.name)
    if image.metadata.keys() & {"tags", "info"} and details_of(layer.origin.file).stacked_paths:
        notes.append("the settings saved with stacked files are those of the first file only")
    lost = [a.name for a in image.axes if not a.unit and axis_named(layer.image, a.name).unit]
    if lost:
        notes.append(
            f"{quoted(layer.name)} has lost its units along {', '.join(map(quoted, lost))}, and "
            "is saved without; Layers > Metadata > Copy calibration brings them back"
        )
    return image


def _axis(layer: _Layer, index: int, both: ShownAxis, notes: list[str]) -> Axis | None:
    shown = both.now
    axis = sliced_axis(layer.source, index, shown, layer.origin) or model_axis(both, layer.image)
    model = uneven_model(shown) if layer.image is None else axis_named(layer.image, shown.name)
    if axis is None or axis.positions or model is None or not is_uneven(model, NOTICEABLY_UNEVEN):
        return axis
    if same_geometry(axis, model):  # a result that lies on the original, frame by frame
        return model
    notes.append(
        f"axis {quoted(axis.name)} of {quoted(layer.name)} was unevenly spaced; since the edit "
        "its true positions are unknown, and it is saved with the layer's even step"
    )
    return axis


def _display(layer: _Layer, open_layers: Iterable[Any]) -> Display:
    state = layer.state
    opacity = state.get("opacity", 1.0)
    style = LayerStyle(None, own_blending(state), state.get("visible"), layer.is_labels)
    if layer.is_labels:
        return with_style(Display(opacity=opacity), style)
    colors = {}
    if state.get("colormap") is not None and not state.get("rgb"):
        colormap = state["colormap"]
        colors = from_colormap(colormap)
        name = colormap.get("name") if isinstance(colormap, Mapping) else None
        style = replace(style, colormap=name)
    limits = state.get("contrast_limits")
    # Layers can share their data, but each has its own dictionary of metadata.
    live = next((each for each in open_layers if each.metadata is state.get("metadata")), None)
    if limits is None or None in limits or (live is not None and has_placeholder_limits(live)):
        limits = None
    display = Display(limits=limits, gamma=state.get("gamma", 1.0), opacity=opacity, **colors)
    return with_style(display, style)
