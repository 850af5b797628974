"""Imaris's graph of edges between spots, as napari's unbranched tracks."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...._decoding import decode_text
from ...._model import Spots, Tracks
from ...._model.objects import TRACK_ID, Features
from .groups import Found, Group, Indices, require_rows, skipping, spread
from .statistics import FeatureReader, rows_of

BRANCH_ID = "napari track ID"
"""A statistic of spots, in which we keep the numbers that a user has given to tracks."""


def read_tracks(group: Group, spots: Spots, reader: FeatureReader) -> Found:
    """The tracks in a group of Scene8. `spots` may be the centres of its surfaces."""
    found: Found = []
    with skipping(f"{group.name} tracks", found):
        found += filter(None, [_tracks(group, spots, reader)])
    return found


def _tracks(group: Group, spots: Spots, reader: FeatureReader) -> Tracks | None:
    names = ["Track0", "TrackObject0", "TrackEdge0"]
    if (main := group.node.get("MainTrackTable")) and len(rows := main.table()):
        names = [decode_text(rows[0][f"Track{part}Name"]) for part in ("", "Object", "Edge")]
    if names[0] not in group.node.names:
        return None
    tracks, members, edges = map(group.table, names)
    ids, count = spots.features["ID"], len(spots.radii)
    pairs = rows_of(ids, np.stack([edges["ID_ObjectA"], edges["ID_ObjectB"]], axis=1))
    begins, ends = tracks["IndexTrackObjectBegin"], tracks["IndexTrackObjectEnd"]
    track_rows = np.zeros(count, np.int64)
    track_rows[require_rows(rows_of(ids, members["ID_Object"]), count)] = spread(
        np.arange(len(tracks)), begins, ends, len(members)
    )
    columns = reader.columns("Track", tracks["ID"], TRACK_ID)
    features = {key: values[track_rows] for key, values in columns.items() if len(tracks)}
    found = build_tracks(spots, require_rows(pairs, count), features)
    own_ids = spots.features.get(BRANCH_ID)
    if found is None or found._member_ids is None or own_ids is None:
        return found
    return with_branch_ids(found, own_ids[rows_of(ids_of(spots), found._member_ids)]) or found


def build_tracks(spots: Spots, edges: Indices, features: Features) -> Tracks | None:
    """`edges` are pairs of rows of the spots; `features` have a value for each spot."""
    times, count = spots.time_indices, len(spots.time_indices)
    first, second = edges[times[edges[:, 0]] != times[edges[:, 1]]].T
    is_forward = times[first] < times[second]
    pairs = np.unique(np.where(is_forward, first * count + second, second * count + first))
    if not len(pairs):
        return None
    earlier, later = np.divmod(pairs, count)
    outgoing, incoming = np.bincount(earlier, minlength=count), np.bincount(later, minlength=count)
    continues = (outgoing[earlier] == 1) & (incoming[later] == 1)

    # Each spot points to its predecessor. Following the pointers finds its branch's first spot.
    head = np.arange(count)
    head[later[continues]] = earlier[continues]
    while not np.array_equal(further := head[head], head):
        head = further
    is_linked = outgoing + incoming > 0
    branch = (np.cumsum(is_linked & (head == np.arange(count))) - 1)[head]

    parents: dict[int, list[int]] = {}
    joints = zip(
        branch[later[~continues]].tolist(), branch[earlier[~continues]].tolist(), strict=True
    )
    for child, parent in joints:
        parents.setdefault(child, []).append(parent)
    rows = np.flatnonzero(is_linked)
    rows = rows[np.lexsort((times[rows], branch[rows]))]
    return Tracks(
        name=f"{spots.name} tracks",
        color=spots.color,
        is_visible=spots.is_visible,
        time_indices=times[rows],
        positions=spots.positions[rows],
        branch_ids=branch[rows],
        parents=parents,
        features={name: values[rows] for name, values in features.items()},
        _key=spots._key,
        _image=spots._image,
        _member_ids=ids_of(spots)[rows],
    )


def with_branch_ids(tracks: Tracks, ids: NDArray[Any]) -> Tracks | None:
    """Renumber the branches by `ids`, which has a value for each position.

    None unless each branch has one whole number, and no two branches share it.
    """
    if not (np.abs(ids) < 2**53).all() or (ids != np.round(ids)).any():
        return None
    branches, firsts, numbers = np.unique(tracks.branch_ids, return_index=True, return_inverse=True)
    new = dict(zip(branches.tolist(), ids[firsts].astype(np.int64).tolist(), strict=True))
    if (ids != ids[firsts][numbers]).any() or len(set(new.values())) < len(new):
        return None
    rows = np.argsort(ids, kind="stable")
    return replace(
        tracks,
        time_indices=tracks.time_indices[rows],
        positions=tracks.positions[rows],
        branch_ids=ids[rows].astype(np.int64),
        parents={new[child]: [new[x] for x in each] for child, each in tracks.parents.items()},
        features={name: values[rows] for name, values in tracks.features.items()},
        _member_ids=None if tracks._member_ids is None else tracks._member_ids[rows],
    )


def ids_of(spots: Spots) -> Indices:
    """The spots' ID feature if it holds unique integers, or else their row numbers."""
    ids = np.asarray(spots.features.get("ID", ()))
    is_sound = (
        ids.dtype.kind in "iu" and len(ids) == len(spots.radii) and np.diff(np.sort(ids)).all()
    )
    return ids.astype(np.int64) if is_sound else np.arange(len(spots.radii))
