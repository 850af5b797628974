"""A moved spot's layer shows no statistics of its old place, such as in napari's status bar."""

import weakref
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...._model import Spots
from ...._model.objects import SAME_PLACE
from ...._model.statistics import MOVED
from ...._text import escape_markup
from ...provenance import KEY, LayerData
from .rows import has_table, rows_with_ids, stored_coordinates

_blanked_ids: weakref.WeakKeyDictionary[Any, NDArray[Any]] = weakref.WeakKeyDictionary()


def blank_moved_spots(layer: Any) -> None:
    """Blank the statistics that depend on a moved spot's place. Moving it back restores them."""
    if not has_table(layer) or "ID" not in layer.features or len(layer.features) != len(layer.data):
        return
    provenance = layer.metadata[KEY]
    item, ids = provenance.item, np.asarray(layer.features["ID"])
    if "ID" not in item.features:
        return
    rows = rows_with_ids(item.features["ID"], ids)
    offsets = np.abs(layer.data - stored_coordinates(provenance, item, rows))
    is_moved = (offsets > SAME_PLACE).any(axis=1) & (rows >= 0)
    if is_moved.any() or layer in _blanked_ids:
        for name, values in _restored(
            layer.features, item, _blanked_ids.get(layer, ids[:0])
        ).items():
            layer.features[name] = np.where(is_moved, np.nan, values).astype(values.dtype)
        _blanked_ids[layer] = ids[is_moved]


def _restored(
    features: Mapping[str, Any], item: Spots, ids: NDArray[Any]
) -> dict[str, NDArray[Any]]:
    """The columns that depend on a spot's place, with the file's values for these spots."""
    own_ids, columns = np.asarray(features["ID"]), {}
    rows = rows_with_ids(item.features["ID"], own_ids)
    for name in filter(MOVED.match, item.features):
        values = np.asarray(features.get(escape_markup(name), ()))
        if values.dtype.kind == item.features[name].dtype.kind == "f" and len(values):
            is_blank = np.isin(own_ids, ids) & np.isnan(values)
            columns[escape_markup(name)] = np.where(is_blank, item.features[name][rows], values)
    return columns


def unblanked(layer: LayerData, live: Any) -> LayerData:
    """Layer data for saving, with the blanked statistics of moved spots restored.

    A save blanks these statistics itself, and then tells the user which are lost.
    """
    data, state, kind = layer
    if live is None or live not in _blanked_ids or "ID" not in state["features"]:
        return layer
    features = state["features"]
    columns = _restored(features, live.metadata[KEY].item, _blanked_ids[live])
    return data, state | {"features": features.assign(**columns)}, kind
