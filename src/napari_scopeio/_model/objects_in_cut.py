"""The objects that go along when a region is cut out of their image."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._text import quoted, summary
from .axis import SPATIAL, Axis, edge_of
from .cutting import cut_rows, frames_after_cut
from .image import Image
from .objects import Filaments, Localisations, SceneObject, Spots, Surface, Tracks, has_depth
from .objects import MeasurementPoints as Points
from .statistics import RELINKED, Edit, without_untrue
from .views import axis_named

_ROWS = {Spots: "spots", Tracks: "positions", Points: "points", Localisations: "localisations"}


def objects_in_cut(
    objects: Sequence[SceneObject], old: Image, new: Image, picks: Mapping[str, range]
) -> tuple[list[SceneObject], list[str]]:
    """`new` is `old` cut by `picks`. Give the objects in it, and notices that count them."""
    picks = {
        name: taken
        for name, taken in picks.items()
        if name in ("T", *SPATIAL) and taken != range(axis_named(old, name).size)
    }
    if not picks:
        return list(objects), []
    kept: list[SceneObject] = []
    notices, counts = list[str](), []
    for item in objects:
        if not isinstance(item, Surface | Filaments):
            kept.append(inside := _inside(item, new, picks, notices))
            rows = f"{len(inside.positions)} of the {len(item.positions)} {_ROWS[type(item)]}"
            counts.append(f"{rows} of {quoted(item.name)}")
    if counts:
        notices.insert(0, f"the cut holds {summary(counts, 8, ', ')}")
    if left := [quoted(x.name) for x in objects if isinstance(x, Surface | Filaments)]:
        notices.append(f"surfaces and filaments cannot be cut, so not {summary(left, 5, ', ')}")
    return kept, notices


def _inside(item: Any, new: Image, picks: Mapping[str, range], notices: list[str]) -> Any:
    """Spots, tracks, measurement points or localisations."""
    is_minflux = isinstance(item, Localisations)
    positions, frames = np.array(item.positions, np.float64), np.asarray(item.time_indices)
    if "T" in picks and not is_minflux:
        frames = frames_after_cut(frames, picks["T"])
    is_kept = frames >= 0
    for values, name in zip(positions.T, SPATIAL, strict=True):
        if name in picks and not (is_minflux and name == "Z" and not has_depth(positions)):
            axis = axis_named(new, name)
            if axis.scale is None:  # it counts from its new first pixel
                values[:] = (values - 0.5 - picks[name].start) / picks[name].step + 0.5
            is_kept &= _is_within(values, axis)
    changes: dict[str, Any] = {"positions": positions, "time_indices": frames}
    changes |= {"_archive": None} if is_minflux else {"_image": new}
    if isinstance(item, Spots) and item._member_ids is None:
        # Tracks find their spots by these.
        changes["_member_ids"] = np.asarray(item.features.get("ID", np.arange(len(positions))))
    item = replace(item, **changes)
    if isinstance(item, Tracks):
        item = without_untrue(item, [Edit(RELINKED, ~is_kept)], notices)
    return cut_rows(item, is_kept)


def _is_within(values: NDArray[np.float64], axis: Axis) -> NDArray[np.bool_]:
    """A point on the border of two cuts belongs to one of them."""
    pixels = (values - edge_of(axis)) / (axis.scale or 1.0)
    return (pixels >= 0) & (pixels < axis.size)
