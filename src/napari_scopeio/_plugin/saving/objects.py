"""Layers of points and tracks as objects of the model."""

from collections.abc import Sequence

from ..._model import Localisations, SceneObject
from ..._text import quoted
from ..provenance import LayerData, provenance_in


def objects_from(layers: Sequence[LayerData], notes: list[str]) -> list[SceneObject]:
    objects: list[SceneObject] = []
    for data, state, kind in layers:
        origin = provenance_in(state.get("metadata") or {})
        if origin is None or not isinstance(origin.item, Localisations):
            notes.append(f"{quoted(state['name'])} is left out, as a {kind} layer")
            continue
        objects.append(origin.item)
        if kind == "points" and len(data) != len(origin.item.positions):
            notes.append(f"{quoted(state['name'])} is saved as it was measured, without your edits")
    return objects
