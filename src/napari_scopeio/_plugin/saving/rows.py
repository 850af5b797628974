"""Matching the rows of an edited Points or Tracks layer to the rows in its file."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._model.objects import SAME_PLACE, Features, of_rows
from ..viewing.new_points import NewPoints

Rows = NDArray[np.int64]


class Table(NamedTuple):
    """A layer's rows, now or as they were read."""

    ids: NDArray[Any] | None
    frames: NDArray[np.float64]
    pixels: NDArray[np.float64]

    def keys(self, parts: str) -> NDArray[np.float64]:
        ids = np.zeros(len(self.frames)) if self.ids is None else self.ids
        columns = {"id": ids, "frame": self.frames, "pixels": self.pixels}
        keys = np.column_stack([columns[part] for part in parts.split()])
        return np.asarray(np.nan_to_num(keys.astype(float)))


def _match(rows: Rows, now: Table, read: Table, parts: str) -> Rows:
    """Match the rows that have no match yet, comparing the columns named in `parts`."""
    from scipy.spatial import KDTree

    if (rows >= 0).all():
        return rows
    rows, own, stored = rows.copy(), now.keys(parts), read.keys(parts)
    is_free = np.ones(len(stored), bool)
    is_free[rows[rows >= 0]] = False
    count = min(len(own), len(stored))
    stays = (np.abs(own[:count] - stored[:count]) <= SAME_PLACE).all(axis=1)
    kept = np.flatnonzero(stays & (rows[:count] < 0) & is_free[:count])
    rows[kept], is_free[kept] = kept, False
    sought, free = np.flatnonzero(rows < 0), np.flatnonzero(is_free)
    if len(sought) and len(free):
        distances, nearest = KDTree(stored[free]).query(
            own[sought], distance_upper_bound=SAME_PLACE
        )
        found = np.flatnonzero(np.isfinite(distances))
        found = found[np.unique(nearest[found], return_index=True)[1]]
        rows[sought[found]] = free[nearest[found]]
    return rows


def spot_rows(now: Table, read: Table, listener: NewPoints | None) -> Rows:
    """For each spot, its row in the file, or -1 for a new spot.

    A moved spot is matched by its ID only if a `listener` has given the added points new IDs.
    """
    rows = _match(np.full(len(now.frames), -1), now, read, "id frame pixels")
    by_place = _match(rows, now, read, "frame pixels")
    if now.ids is None or read.ids is None:
        is_only_moved = listener and not listener.has_added and len(rows) == len(read.frames)
        return _match(by_place, now, read, "id") if is_only_moved else by_place
    is_added = np.isin(now.ids, list(listener.new_ids) if listener else [])
    # Assigning to `data` can shift points against their feature rows, so that the last point gets a
    # new ID. Then match by position.
    is_shifted = ((by_place != rows) & ~is_added).any()
    rows = by_place if is_shifted else rows
    return _match(_match(rows, now, read, "id frame"), now, read, "id") if listener else rows


def track_rows(now: Table, read: Table) -> Rows:
    rows = np.full(len(now.frames), -1)
    for parts in ("id frame pixels", "frame pixels", "id pixels", "id frame"):
        rows = _match(rows, now, read, parts)
    return rows


def with_own_features(features: Features, stored: Features, rows: Rows) -> dict[str, NDArray[Any]]:
    """Mend the points to which napari gave another point's whole row of features.

    A point from the file gets its stored features back. A new point gets a new ID.
    """
    features, ids = dict(features), features.get("ID")
    if ids is None or "ID" not in stored or ids.dtype.kind not in "iu" or not len(stored["ID"]):
        return features
    order = np.argsort(stored["ID"], kind="stable")
    named = order[np.searchsorted(stored["ID"], ids, sorter=order).clip(max=len(order) - 1)]
    is_copy = (stored["ID"][named] == ids) & (of_rows(stored["ID"], rows) != ids)
    shared = [name for name in stored if name in features]
    for name in shared:
        own, copied = features[name], stored[name][named]
        is_copy &= (rows < 0) | (own == copied) | ((own != own) & (copied != copied))
    # After a shift, the last stored spot has a new ID and no statistics. Mend that spot too.
    is_copy |= is_copy[rows >= 0].any() & (rows >= 0) & (stored["ID"][named] != ids)
    for name in shared if is_copy.any() else ():
        features[name] = np.where(is_copy, of_rows(stored[name], rows), features[name])
    is_new = is_copy & (rows < 0)
    fresh = max(ids.max(initial=-1), stored["ID"].max()) + np.cumsum(is_new)
    return features | {"ID": np.where(is_new, fresh, features["ID"])}
