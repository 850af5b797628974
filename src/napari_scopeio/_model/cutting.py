"""Slicing axes and point objects, together with their calibration, labels and features."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .axis import Axis, with_positions
from .objects import MeasurementPoints, Spots, Tracks

Rows = TypeVar("Rows", Spots, Tracks, MeasurementPoints)


def cut_axis(axis: Axis, picks: range) -> Axis:
    """Keep the pixels in `picks` at their coordinates. An uncalibrated axis stays uncalibrated."""
    if picks == range(axis.size):
        return axis
    cut = replace(
        axis,
        size=len(picks),
        labels=axis.labels and tuple(axis.labels[pick] for pick in picks),
        _tiles=axis._tiles and tuple(axis._tiles[pick] for pick in picks),
        _stored=axis._stored and replace(axis._stored, length=None, offset=None),
    )
    if axis.positions:
        return with_positions(cut, [axis.positions[pick] for pick in picks])
    if axis.scale is None:
        return cut
    origin = (axis.origin or 0.0) + picks[0] * axis.scale
    return replace(cut, scale=axis.scale * picks.step, origin=origin)


def ascending(axis: Axis) -> Axis:
    if axis.scale is None or axis.scale > 0:
        return axis
    if axis.size == 1:
        return replace(axis, scale=-axis.scale)
    return cut_axis(axis, range(axis.size)[::-1])


def frames_after_cut(frames: NDArray[np.int64], picks: range) -> NDArray[np.int64]:
    """The new index of each of these frames; -1 for one that was cut away."""
    indices, rest = np.divmod(frames - picks.start, picks.step)
    return np.where((rest == 0) & (indices >= 0) & (indices < len(picks)), indices, -1)


def cut_rows(item: Rows, is_kept: NDArray[np.bool_]) -> Rows:
    """Keep the rows in `is_kept`, with their features. Tracks connect across removed rows."""
    if is_kept.all():
        return item
    names = ("time_indices", "positions", "radii", "branch_ids", "_member_ids")
    columns = {name: getattr(item, name, None) for name in names}
    fields: dict[str, Any] = {
        k: np.asarray(v)[is_kept] for k, v in columns.items() if v is not None
    }
    if isinstance(item, MeasurementPoints):
        fields["names"] = tuple(item.features["Name"][is_kept])
    else:
        fields["features"] = {name: np.asarray(x)[is_kept] for name, x in item.features.items()}
    if isinstance(item, Tracks):
        fields["parents"] = _bridged(item, set(fields["branch_ids"].tolist()))
    return replace(item, **fields)


def _bridged(tracks: Tracks, branches: set[int]) -> dict[int, list[int]]:
    """The parents of each kept branch. A removed parent is replaced by its own parents."""
    graph = {}
    for child in sorted(branches & tracks.parents.keys()):
        found, waiting = set[int](), list(tracks.parents[child])
        while waiting:
            if (parent := waiting.pop()) not in found:
                found.add(parent)
                waiting += [] if parent in branches else tracks.parents.get(parent, [])
        if found & branches:
            graph[child] = sorted(found & branches)
    return graph
