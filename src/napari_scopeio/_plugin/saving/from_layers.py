"""Image and labels layers as images of the model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._formats import Format
from ..._model import Axis, Display, Image, Surface
from ..._model.axis import unique_name
from ..._model.display import LayerStyle
from ..._storage.arrays.view import View
from ..._text import escape_markup, quoted, summary
from ..colormaps import from_colormap, has_placeholder_limits
from ..viewing.blending import own_blending
from .placement import Picture, Surroundings

_PLACEMENT = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")


def images_from(
    surroundings: Surroundings, chosen: Format, notes: list[str]
) -> dict[Picture, Image]:
    parts: dict[Image | None, list[Picture]] = {}
    for picture in (each for each in surroundings.pictures if chosen.name == "OBF" and each.part):
        parts.setdefault(picture.image, []).append(picture)
    saved: list[tuple[Picture, Image]] = []
    for picture in surroundings.pictures:
        is_pair = _is_complex_pair(parts.get(picture.image, []))
        if is_pair and picture.part == "phase":
            continue
        image = _image(picture, picture.part == "RGB" or (is_pair and picture.part == "magnitude"))
        image = _as_tiles(image, picture) if chosen.name == "OBF" else image
        display = _display(picture, surroundings.live_layer(picture.state))
        saved.append((picture, replace(image, display=display)))
        notes += [*picture.notices(), *_lost_features(picture, chosen)]
    return dict(zip((picture for picture, _ in saved), _with_distinct_names(saved), strict=True))


def _with_distinct_names(saved: Sequence[tuple[Picture, Image]]) -> list[Image]:
    """Make the images' names distinct, except for names that their file already repeated.

    An image keeps the name from its file if that is free, and otherwise takes its layer's name.
    """
    owners: dict[str, list[Picture]] = {layer.name: [layer] for layer, _ in reversed(saved)}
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


def _are_namesakes_in_a_file(first: Picture, second: Picture) -> bool:
    if first.provenance is None or second.provenance is None or first.image is second.image:
        return False
    is_same_file = first.provenance.file is second.provenance.file
    return is_same_file and first.provenance.item.name == second.provenance.item.name


def _is_complex_pair(layers: Sequence[Picture]) -> bool:
    """Whether these are an unedited magnitude and phase, which can be one complex stack."""
    magnitudes = [layer for layer in layers if layer.part == "magnitude"]
    phases = [layer for layer in layers if layer.part == "phase"]
    if len(magnitudes) != 1 or len(phases) != 1:
        return False
    (magnitude,), (phase,) = magnitudes, phases
    if phase.provenance is None or phase.name != phase.provenance.name:
        return False
    return all(np.array_equal(magnitude.state.get(k, 0), phase.state.get(k, 0)) for k in _PLACEMENT)


def _image(picture: Picture, is_whole: bool) -> Image:
    """Convert a layer to an image.

    With `is_whole`, save the file's full pixels (complex or RGBA), not the part that is shown.
    """
    samples = [Axis("S", picture.source.shape[-1])] if picture.state.get("rgb") else []
    kept = {index: axis for index, axis in enumerate([*picture.axes, *samples]) if axis}
    fields: dict[str, Any] = {
        "name": picture.name,
        "axes": tuple(kept.values()),
        "_sources": (View.of(picture.source).arranged(list(kept)),),
        "_dropped_axes": picture.dropped_axes,
        "_is_labels": picture.kind == "labels",
        "rotation": picture.rotation,
        "_fused_from": None,
    }
    original, provenance = picture.image, picture.provenance
    if original is None or provenance is None:
        if under := picture.model.image:
            fields |= {"start_time": under.start_time, "_acquisition": under._acquisition}
        return Image(**fields)
    if is_whole:
        samples = [axis for axis in original.axes if axis.name == "S"]
        fields |= {
            "axes": (*filter(None, picture.axes), *samples),
            "_sources": original._sources[:1],
        }
    elif provenance.part == "phase":
        fields["unit"] = "rad"
    if picture.name == provenance.name and (is_whole or provenance.part in (None, "RGB")):
        fields["name"] = original.name
    # Labels stored as floats open as an image layer, but are still saved as labels.
    fields["_is_labels"] |= original._is_labels and original.dtype.kind == "f"
    return replace(original, **fields)


def _as_tiles(image: Image, picture: Picture) -> Image:
    """Replace a fused tile scan by its original tiles, with their overlaps, if it is unedited."""
    fused, provenance = picture.image, picture.provenance
    if fused is None or provenance is None or fused._fused_from is None:
        return image
    is_in_place = (image.axes, image.rotation) == (fused.axes, fused.rotation)
    if not is_in_place or provenance.pixel_token != picture.source.token:
        return image
    return replace(fused._fused_from, name=image.name)


def _lost_features(picture: Picture, chosen: Format) -> list[str]:
    """A notice that names the features of a labels layer that are not saved.

    The features of a surface's lazy labels are not lost in IMS, which stores them with the surface.
    """
    subject = (
        picture.provenance
        and chosen.holds_spots
        and picture.picks("X")
        and picture.provenance.subject
    )
    stored = {
        "index",
        *map(escape_markup, subject.features if isinstance(subject, Surface) else ()),
    }
    names = [quoted(str(name)) for name in picture.state.get("features", ()) if name not in stored]
    listed = summary(names, 3, ", ")
    return [f"{quoted(picture.name)} is saved without its features {listed}"] if names else []


def _display(layer: Picture, live: Any) -> Display:
    state = layer.state
    opacity = state.get("opacity", 1.0)
    style = LayerStyle(None, own_blending(state), state.get("visible"))
    if layer.kind == "labels":
        return replace(Display(opacity=opacity), _style=style)
    colors = {}
    if state.get("colormap") is not None and not state.get("rgb"):
        colormap = state["colormap"]
        colors = from_colormap(colormap)
        name = colormap.get("name") if isinstance(colormap, Mapping) else None
        style = replace(style, colormap=name)
    limits = state.get("contrast_limits")
    if limits is None or None in limits or (live is not None and has_placeholder_limits(live)):
        limits = None
    display = Display(limits=limits, gamma=state.get("gamma", 1.0), opacity=opacity, **colors)
    return replace(display, _style=style)
