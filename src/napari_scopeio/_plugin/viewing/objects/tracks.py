"""A track follows its spots on screen when the user moves them."""

import weakref
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...._model import Spots, Tracks
from ...._model.objects import SAME_PLACE
from ...provenance import LayerData, provenance_in
from .rows import rows_with_ids


class _Followed(NamedTuple):
    before: NDArray[Any]
    after: NDArray[Any]


_followed: weakref.WeakKeyDictionary[Any, _Followed] = weakref.WeakKeyDictionary()


def follow_spots(spots: Any, open_layers: Iterable[Any]) -> None:
    provenance = provenance_in(spots.metadata)
    if provenance is None or not isinstance(provenance.item, Spots):
        return
    if spots.name != provenance.name and _has_twin(spots, open_layers):
        return
    for layer in open_layers:
        other = provenance_in(layer.metadata)
        item = other.item if other and other.file is provenance.file else None
        if (
            isinstance(item, Tracks)
            and item._key == provenance.item._key
            and item._member_ids is not None
        ):
            _move(layer, item._member_ids, spots)


def _has_twin(spots: Any, open_layers: Iterable[Any]) -> bool:
    """Whether these spots are a duplicate of another open layer, which the tracks stay with."""
    provenance = provenance_in(spots.metadata)
    return any(x is not spots and provenance_in(x.metadata) is provenance for x in open_layers)


def _move(layer: Any, members: NDArray[np.int64], spots: Any) -> None:
    data = layer.data.copy()
    if data.shape != (len(members), spots.ndim + 1) or "ID" not in spots.features:
        return
    if len(spots.features) != len(spots.data) or not len(spots.data):
        return
    rows = rows_with_ids(np.asarray(spots.features["ID"]), members)
    # A spot in another frame would change the order of its track, so that is left to a save.
    is_linked = (rows >= 0) & (spots.data[rows, 0].round() == data[:, 1])
    data[is_linked, 2:] = spots.data[rows[is_linked], 1:]
    if np.abs(data - layer.data).max() > SAME_PLACE:
        _followed[layer] = _Followed(_before_following(layer, layer.data), data.copy())
        # napari forgets a Tracks layer's graph, features and colouring when it gets new data.
        kept = {key: getattr(layer, key) for key in ("graph", "features", "color_by")}
        layer.color_by = "track_id"
        layer.data = data
        for key, value in kept.items():
            setattr(layer, key, value)


def _before_following(layer: Any, data: NDArray[Any]) -> NDArray[Any]:
    record = _followed.get(layer)
    return record.before if record and np.array_equal(record.after, data) else data


def unfollowed(layer: LayerData, live: Any) -> LayerData:
    """Layer data for saving, with tracks where they were before they followed moved spots.

    A save links tracks to spots by their IDs, and would take a moved track for a new one.
    """
    data, state, kind = layer
    return (
        layer if live is None or kind != "tracks" else (_before_following(live, data), state, kind)
    )
