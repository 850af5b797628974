"""Saving objects whose geometry cannot be edited. Only name and colour come from the layer."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._model import Color, Image, Localisations, SceneObject
from ..._model.display import WHITE
from ..._model.objects import are_equal
from ..._text import quoted
from ..colormaps import top_color
from ..layer_axes import placement
from ..provenance import LayerData, Provenance


def copied(layer: LayerData, provenance: Provenance, name: str, notes: list[str]) -> SceneObject:
    """The layer's object with a new name and colour. Any other edit gets a notice."""
    data, state, kind = layer
    assert not isinstance(provenance.item, Image)
    if _is_moved(state, provenance) or _has_other_content(layer, provenance):
        notes.append(f"{quoted(state['name'])} is saved as it was read, without your edits")
    # `replace` would make the mesh of a surface that has none yet.
    item = copy.copy(provenance.item)
    vars(item)["name"] = name
    if isinstance(item, Localisations):
        if name != provenance.item.name:
            notes.append(
                f"{quoted(name)} is saved under its old name, {quoted(provenance.item.name)}"
            )
        return item
    color = None
    if kind == "vectors":
        color = commonest_color(state.get("edge_color", ()), state["name"], "segments", notes)
    elif kind == "surface" and (state.get("vertex_colors") is not None or _has_values(data)):
        notes.append(f"{quoted(state['name'])} is saved in the one colour that it was read with")
    elif kind == "surface" and "colormap" in state:
        color = top_color(state["colormap"])
    if color is not None and not np.allclose(color, item.color or WHITE, atol=1e-5):
        vars(item)["color"] = color
    return item


def commonest_color(colors: Any, name: str, parts: str, notes: list[str]) -> Color | None:
    colors = np.reshape(colors, (-1, 4))[:, :3]
    colors = colors[:1] if (colors == colors[:1]).all() else colors  # sorting rows is slow
    found, counts = np.unique(colors, axis=0, return_counts=True)
    if len(found) > 1:
        notes.append(f"{quoted(name)} is saved in one colour, that of most of its {parts}")
    return tuple(found[counts.argmax()].tolist()) if len(found) else None


def _has_values(surface: Any) -> bool:
    return len(surface) > 2 and bool((np.asarray(surface[2]) != 1).any())


def _is_moved(state: Mapping[str, Any], provenance: Provenance) -> bool:
    rank, given = len(provenance.axes), placement(provenance.axes)
    wanted = {key: given[key] for key in ("scale", "translate")}
    wanted |= {"rotate": np.eye(rank), "shear": 0, "affine": np.eye(rank + 1)}
    return len(state.get("scale", provenance.axes)) != rank or any(
        not np.allclose(state.get(key, value), value) for key, value in wanted.items()
    )


def _has_other_content(layer: LayerData, provenance: Provenance) -> bool:
    data, state, kind = layer
    is_stand_in = provenance.starts_empty and kind == "surface" and len(data[1]) == 1
    if provenance.remake is None or is_stand_in:
        return False
    given, arguments = provenance.remake()
    pairs = zip(data, given, strict=False) if kind == "surface" else [(data, given)]
    features = dict(state.get("features", arguments["features"]))
    if kind == "tracks":
        features.pop("track_id", None)  # napari adds this column
    return not (
        all(are_equal(*pair) for pair in pairs)
        and features.keys() == arguments["features"].keys()
        and all(are_equal(features[key], x) for key, x in arguments["features"].items())
    )
