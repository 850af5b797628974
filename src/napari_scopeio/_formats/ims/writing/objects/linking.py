"""Tracks as Imaris has them: edges between the spots of one object."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....._model import Spots, Tracks
from ....._model.axis import unique_name
from ....._model.cutting import cut_rows
from ....._model.objects import SAME_PLACE, are_equal, connected_parts
from ....._model.statistics import MOVED, RELINKED, RETIMED, Edit, without_untrue
from ....._text import encode_text, quoted, summary
from ...objects.groups import Indices
from ...objects.statistics import rows_of
from ...objects.tracks import BRANCH_ID, build_tracks, ids_of, with_branch_ids
from .tables import TEXT_BYTES

_RADIUS = 2
"""The radius in pixels of spots that are created for tracks that match no spots."""


@dataclass
class TrackedSpots:
    spots: Spots
    edges: Indices = field(default_factory=lambda: np.empty((0, 2), np.int64))
    """Pairs of rows of the spots."""
    track_features: dict[str, NDArray[Any]] = field(default_factory=dict)
    """The features of each spot's track, with one value per spot."""
    tracks: Tracks | None = None


def link(
    spots: Sequence[Spots], tracks: Sequence[Tracks], pixel: float, notices: list[str]
) -> list[TrackedSpots]:
    """Attach each Tracks object to the spots that it runs through, or else to new spots."""
    groups = [TrackedSpots(each) for each in spots]
    tolerance = pixel * SAME_PLACE
    for item in tracks:
        free = [group for group in groups if group.tracks is None]
        free.sort(key=lambda group: group.spots._key != item._key)
        matches = ((group, _rows_in(group.spots, item, tolerance)) for group in free)
        group, rows = next(((g, r) for g, r in matches if r is not None), (None, None))
        if group is None or rows is None:
            if item._key is not None:
                notices.append(
                    f"{quoted(item.name)} is saved with new spots of its own, as it does not run "
                    "through saved ones"
                )
            rows = np.arange(len(item.positions))
            own = Spots(
                positions=item.positions,
                time_indices=item.time_indices,
                radii=np.full(len(rows), _RADIUS * pixel),
                name=item.name,
                color=item.color,
                is_visible=item.is_visible,
            )
            groups.append(group := TrackedSpots(own))
        edges = rows[_edges(item)]
        group.edges, group.tracks = edges[(edges >= 0).all(axis=1)], item
        if (rows >= 0).any():
            _take_features(group, item, rows, tolerance, notices)
    return groups


def _take_features(
    group: TrackedSpots, tracks: Tracks, rows: Indices, tolerance: float, notices: list[str]
) -> None:
    """Features that are constant along each track stay track features; the rest go to spots."""
    spots, is_there = group.spots, rows >= 0
    distances = np.abs(np.asarray(spots.positions)[rows] - tracks.positions).max(axis=1)
    is_moved = is_there & (distances > tolerance)
    is_retimed = is_there & (np.asarray(spots.time_indices)[rows] != tracks.time_indices)
    edits = Edit(RELINKED, ~is_there), Edit(MOVED, is_moved), Edit(RETIMED, is_retimed)
    tracks = cut_rows(without_untrue(tracks, edits, notices), is_there)
    rows, is_moved = rows[is_there], is_moved[is_there]

    of_spot = np.full(len(spots.positions), -1)
    of_spot[rows] = np.arange(len(rows))
    track_of = connected_parts(group.edges, len(of_spot))[rows]
    _, firsts, numbers = np.unique(track_of, return_index=True, return_inverse=True)
    features, lost = dict(spots.features), []
    group.track_features[BRANCH_ID] = np.where(
        of_spot < 0, np.nan, np.asarray(tracks.branch_ids)[of_spot]
    )
    for name, column in tracks.features.items():
        values = np.asarray(column)
        if are_equal(values, values[firsts[numbers]]):
            group.track_features[name] = values[of_spot]
        elif name not in features:
            blank = np.nan if values.dtype.kind in "biuf" else np.array("", object)
            features[name] = np.where((of_spot < 0) | is_moved[of_spot], blank, values[of_spot])
            lost += [name] if is_moved.any() else []
        elif not are_equal(values, np.asarray(features[name])[rows]):
            lost.append(name)
    group.spots = replace(spots, features=features)
    if lost:
        names = summary([*map(quoted, lost)], separator=", ")
        notices.append(f"{quoted(tracks.name)} loses {names}, which its spots no longer agree with")


def _rows_in(spots: Spots, tracks: Tracks, tolerance: float) -> Indices | None:
    """The spot row for each track position; -1 if deleted. None if these are other spots."""
    from scipy.spatial import KDTree

    members = np.full(len(tracks.positions), -1)
    is_own = tracks._member_ids is not None and tracks._key == spots._key
    if tracks._member_ids is not None and is_own:
        members = tracks._member_ids
    is_known = (members >= 0) & (spots._member_ids is not None or "ID" in spots.features)
    ids = ids_of(spots) if spots._member_ids is None else spots._member_ids
    rows = np.where(is_known, rows_of(ids, members), -1)
    sought = ~is_known & np.isfinite(tracks.positions).all(axis=1)
    if sought.any() and len(spots.positions):
        # Time is scaled so that spots of different frames are never within the tolerance.
        own, wanted = (
            np.nan_to_num(
                np.column_stack([np.multiply(x.time_indices, 4 * tolerance), x.positions])
            )
            for x in (spots, tracks)
        )
        distances, nearest = KDTree(own).query(wanted[sought])
        rows[sought] = np.where(distances <= tolerance, nearest, -1)
    return rows if ((rows >= 0) | (members >= 0)).all() else None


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
    """Sort the spots by time, and drop any with no valid position, radius or frame."""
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
        _member_ids=None,
    )
    track_features = {name: values[rows] for name, values in group.track_features.items()}
    return TrackedSpots(kept, edges[(edges >= 0).all(axis=1)], track_features, group.tracks)


def keep_own_ids(group: TrackedSpots, notices: list[str]) -> None:
    """Keep the user's spot and track IDs as features, where saving would renumber them."""
    spots, features = group.spots, dict(group.spots.features)
    if "ID" in features and not are_equal(features["ID"], ids_of(spots)):
        name = unique_name("ID", features)
        features[name] = features.pop("ID")
        notices.append(
            f"the IDs of {quoted(spots.name)} are saved as {quoted(name)}, since Imaris needs a "
            "different whole number for each spot"
        )
    ids = group.track_features.pop(BRANCH_ID, None)
    if ids is not None and group.tracks is not None:
        name, read = quoted(group.tracks.name), build_tracks(spots, group.edges, {BRANCH_ID: ids})
        if alone := np.isfinite(ids).sum() - (len(read.positions) if read else 0):
            notices.append(
                f"{name} has positions without a link ({alone}), which become plain spots"
            )
        if read and not are_equal(read.features[BRANCH_ID], read.branch_ids):
            if with_branch_ids(read, read.features[BRANCH_ID]):
                features[BRANCH_ID] = ids
            else:
                notices.append(f"{name} gets new track ids, as its tracks are split or joined")
    group.spots = replace(spots, features=features)


def losses(given: TrackedSpots, saved: TrackedSpots, pixel: float) -> Iterator[str]:
    """Notices about the spots, digits and text that a scene's tables cannot hold."""
    spots, name = saved.spots, quoted(saved.spots.name)
    if strays := len(given.spots.radii) - len(spots.radii):
        yield (
            f"{strays} spots of {name} are left out, since they have no position or lie outside "
            "the image's time points"
        )
    error = np.abs(spots.positions - spots.positions.astype(np.float32)).max(initial=0)
    if error > pixel / 4:
        yield f"IMS rounds the positions of {name} by up to {error / pixel:.1f} pixels"
    for key, values in (*spots.features.items(), *saved.track_features.items()):
        if values.dtype.kind in "iu" and key != "ID" and (np.abs(values) > 2**53).any():
            yield f"IMS rounds the feature {quoted(key)} of {name} to 15 digits"
        texts = {key, *map(str, () if values.dtype.kind in "biuf" else values)}
        if max(len(encode_text(text)) for text in texts) >= TEXT_BYTES:
            yield f"IMS cuts the texts of {quoted(key)} of {name} to {TEXT_BYTES - 1} bytes"
