"""The groups of one spots object, in Scene8 and in Scene."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ....._model.objects import TRACK_ID, connected_parts
from ...objects import owners
from ...objects.tracks import ids_of
from .features import Category, write_classes, write_statistics
from .linking import TrackedSpots
from .tables import material, set_strings, write_offsets, write_stamps, write_table

_FIRST_TRACK_ID = 10**9
_NANOSECONDS = 10**9


class Frame(NamedTuple):
    """The time stamps, unit and identity of the image that the spots lie on."""

    stamps: Sequence[str]
    factor: float
    """µm per length unit of the file."""
    unit: str
    owner: str | None
    """The image's `owners.text_for`; None for the file's first image."""


def _describe(group: Any, item: TrackedSpots, identity: int, frame: Frame) -> None:
    texts = {"Name": item.spots.name, "Unit": frame.unit, "Material": material(item.spots.color)}
    set_strings(group, texts | {"Description": "", "HistoryLog": ""})
    set_strings(group, {owners.KEY: frame.owner} if frame.owner else {})
    group.attrs["Id"] = np.uint64(identity)


def _coordinates(item: TrackedSpots, frame: Frame) -> Any:
    spots = item.spots
    return (np.column_stack([spots.positions[:, ::-1], spots.radii]) / frame.factor).astype("<f4")


def write_old_group(group: Any, item: TrackedSpots, identity: int, frame: Frame) -> None:
    _describe(group, item, identity, frame)
    group["CoordsXYZR"] = _coordinates(item, frame)
    group["Time"] = item.spots.time_indices.reshape(-1, 1).astype("<i8")
    write_stamps(group, "TimeInfos", list(frame.stamps))
    if len(item.edges):
        group["Edges"] = item.edges.astype("<i8")


def write_group(group: Any, item: TrackedSpots, identity: int, frame: Frame) -> None:
    _describe(group, item, identity, frame)
    set_strings(group, {"ObjectGUID": "", "CreatorName": "Surpass"})
    group.attrs["SpotZStretchFactor"] = np.float32(1)
    ids, times = ids_of(item.spots), item.spots.time_indices
    x, y, z, radii = _coordinates(item, frame).T
    write_table(group, "Spot", ID=ids, PositionX=x, PositionY=y, PositionZ=z, Radius=radii)
    write_offsets(group, "SpotTimeOffset", times)
    _write_times(group, frame.stamps)
    features = {name: values for name, values in item.spots.features.items() if name != "ID"}
    overall = {"Total Number of Spots": np.array([len(ids)])}
    categories = [
        Category("Spot", ids, times, features),
        Category("Overall", np.array([-1]), np.array([-1]), overall),
    ]
    if len(item.edges):
        categories.append(_write_tracks(group, item))
    write_statistics(group, categories)
    write_classes(group, categories)


def _write_times(group: Any, stamps: Sequence[str]) -> None:
    # Nanoseconds since 1970 would overflow for the dates that some files have.
    seconds = np.array([stamp[:19] for stamp in stamps], "datetime64[s]").astype(np.int64)
    fractions = np.array([int(stamp[20:].ljust(9, "0")) for stamp in stamps])
    births = (seconds - seconds[0]) * _NANOSECONDS + fractions - fractions[0]
    deaths = np.append(births[1:], 2 * births[-1] - births[-2] if births[1:].size else _NANOSECONDS)
    frames = np.arange(len(stamps))
    write_table(group, "Time", ID=frames, Birth=births, Death=deaths, IDTimeBegin=0 * frames)
    write_table(group, "TimeBegin", ID=frames[:1], ObjectTimeBegin=[stamps[0].ljust(29, "0")])


def _write_tracks(group: Any, item: TrackedSpots) -> Category:
    ids, edges = ids_of(item.spots), item.edges
    track_of = connected_parts(edges, len(ids))
    members = np.unique(edges)
    members = members[np.argsort(track_of[members], kind="stable")]
    edges = edges[np.lexsort((edges[:, 1], edges[:, 0], track_of[edges[:, 0]]))]
    _, begins, counts = np.unique(track_of[members], return_index=True, return_counts=True)
    _, edge_begins, edge_counts = np.unique(
        track_of[edges[:, 0]], return_index=True, return_counts=True
    )
    features = {name: values[members[begins]] for name, values in item.track_features.items()}
    track_ids = np.asarray(features.pop(TRACK_ID, ()))
    if track_ids.dtype.kind not in "iu" or len(track_ids) != len(begins):
        track_ids = np.full(len(begins), -1)
    # Of the pieces of a track that was split, the first keeps the ID.
    is_new = np.ones(len(begins), bool)
    is_new[np.unique(track_ids, return_index=True)[1]] = False
    is_new |= track_ids < 0
    first_free = max(_FIRST_TRACK_ID, int(ids.max()) + 1, int(track_ids.max()) + 1)
    track_ids = np.where(is_new, first_free + np.cumsum(is_new) - 1, track_ids.astype(np.int64))
    write_table(
        group,
        "Track0",
        ID=track_ids,
        IndexTrackObjectBegin=begins,
        IndexTrackObjectEnd=begins + counts,
        IndexTrackEdgeBegin=edge_begins,
        IndexTrackEdgeEnd=edge_begins + edge_counts,
    )
    write_table(group, "TrackObject0", ID_Object=ids[members])
    write_table(group, "TrackEdge0", ID_ObjectA=ids[edges[:, 0]], ID_ObjectB=ids[edges[:, 1]])
    names = {f"Track{part}Name": [f"Track{part}0"] for part in ("", "Object", "Edge")}
    write_table(group, "MainTrackTable", ObjectsName=["0"], **names)
    return Category("Track", track_ids, np.full(len(begins), -1), features)
