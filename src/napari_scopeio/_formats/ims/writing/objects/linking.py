"""Tracks as Imaris has them: edges between the spots of one object."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....._model import Spots, Tracks
from ....._model.internals import key_of, member_ids
from ....._model.objects import are_equal, connected_parts
from ....._text import quoted, summary
from ...objects.groups import Indices
from ...objects.statistics import rows_of
from ...objects.tracks import ids_of

# float32, in which Imaris stores positions, has about seven digits.
_PRECISION = 1e-6


@dataclass
class TrackedSpots:
    spots: Spots
    edges: Indices = field(default_factory=lambda: np.empty((0, 2), np.int64))
    """Pairs of rows of the spots."""
    track_features: dict[str, NDArray[Any]] = field(default_factory=dict)
    """Those of each spot's track."""


def link(
    spots: Sequence[Spots], tracks: Sequence[Tracks], radius: float, note: Callable[[str], None]
) -> list[TrackedSpots]:
    """Give each set of tracks to the spots that it runs through, or else to new ones."""
    groups = [TrackedSpots(each) for each in spots]
    for item in tracks:
        free = [group for group in groups if not len(group.edges)]
        free.sort(key=lambda group: key_of(group.spots) != key_of(item))
        matches = ((group, _rows_in(group.spots, item)) for group in free)
        group, rows = next(((g, r) for g, r in matches if r is not None), (None, None))
        if group is None or rows is None:
            rows = np.arange(len(item.positions))
            own = Spots(
                positions=item.positions,
                time_indices=item.time_indices,
                radii=np.full(len(rows), radius),
                name=item.name,
                color=item.color,
                is_visible=item.is_visible,
            )
            groups.append(group := TrackedSpots(own))
        edges = rows[_edges(item)]
        group.edges = edges[(edges >= 0).all(axis=1)]
        if lost := _take_features(group, item, rows):
            names = summary([*map(quoted, lost)], separator=", ")
            note(f"{quoted(item.name)} loses {names}, which its spots no longer agree with")
    return groups


def are_close(first: object, second: object) -> bool:
    a, b = np.asarray(first, float), np.asarray(second, float)
    return a.shape == b.shape and np.allclose(a, b, _PRECISION, _PRECISION, equal_nan=True)


def _take_features(group: TrackedSpots, tracks: Tracks, rows: Indices) -> list[str]:
    """Give the tracks what holds for each whole track, and the spots the rest.

    Returns the names of the features that find no place.
    """
    spots = group.spots
    if (rows < 0).any() or not are_close(spots.positions[rows], tracks.positions):
        return list(tracks.features)
    of_spot = np.full(len(spots.positions), -1)
    of_spot[rows] = np.arange(len(rows))
    track_of = connected_parts(group.edges, len(of_spot))[rows]
    _, firsts, numbers = np.unique(track_of, return_index=True, return_inverse=True)
    features, lost = dict(spots.features), []
    for name, column in tracks.features.items():
        values = np.asarray(column)
        if are_equal(values, values[firsts[numbers]]):
            group.track_features[name] = values[of_spot]
        elif name not in features:
            blank = np.nan if values.dtype.kind in "biuf" else np.array("", object)
            features[name] = np.where(of_spot < 0, blank, values[of_spot])
        elif not are_equal(values, np.asarray(features[name])[rows]):
            lost.append(name)
    group.spots = replace(spots, features=features)
    return lost


def _rows_in(spots: Spots, tracks: Tracks) -> Indices | None:
    """The spot at each position of the tracks; -1 where that has been deleted."""
    from scipy.spatial import KDTree

    members = member_ids(tracks)
    is_own = members is not None and key_of(tracks) == key_of(spots)
    if members is not None and is_own and "ID" in spots.features:
        return rows_of(ids_of(spots), members)
    if not len(spots.positions):
        return None
    tree = KDTree(np.column_stack([spots.time_indices, spots.positions]))
    distances, rows = tree.query(np.column_stack([tracks.time_indices, tracks.positions]))
    is_found = distances <= _PRECISION * max(1.0, np.abs(spots.positions).max())
    return np.where(is_found, rows, -1) if is_own or is_found.all() else None


def _edges(tracks: Tracks) -> Indices:
    """Pairs of rows of the tracks, the earlier first."""
    order = np.lexsort((tracks.time_indices, tracks.branch_ids))
    branches = np.asarray(tracks.branch_ids)[order]
    steps = np.column_stack([order[:-1], order[1:]])[branches[:-1] == branches[1:]]
    last = dict(zip(branches.tolist(), order.tolist(), strict=True))
    first = dict(zip(branches[::-1].tolist(), order[::-1].tolist(), strict=True))
    joints = [
        (last[parent], first[child])
        for child, parents in tracks.parents.items()
        for parent in parents
        if parent in last and child in first
    ]
    return np.concatenate([steps, np.array(joints, np.int64).reshape(-1, 2)])


def without_strays(group: TrackedSpots, frame_count: int) -> TrackedSpots:
    """In order of time, and without spots that have no place or no frame."""
    spots = group.spots
    times = np.asarray(spots.time_indices)
    is_placed = (np.abs(np.column_stack([spots.positions, spots.radii])) < 1e30).all(axis=1)
    rows = np.flatnonzero(is_placed & (times >= 0) & (times < frame_count))
    rows = rows[np.argsort(times[rows], kind="stable")]
    edges = rows_of(rows, group.edges)
    kept = replace(
        spots,
        time_indices=times[rows].astype(np.int64),
        positions=np.asarray(spots.positions)[rows],
        radii=np.asarray(spots.radii)[rows],
        features={name: np.asarray(values)[rows] for name, values in spots.features.items()},
    )
    track_features = {name: values[rows] for name, values in group.track_features.items()}
    return TrackedSpots(kept, edges[(edges >= 0).all(axis=1)], track_features)
