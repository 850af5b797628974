"""Cropping objects to a region of their image."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._text import quoted, summary
from .axis import SPATIAL, edge_of
from .cutting import cut_rows, frames_after_cut
from .image import Image
from .objects import Filaments, Localisations, SceneObject, Spots, Surface, Tracks, has_depth
from .objects import MeasurementPoints as Points
from .statistics import RELINKED, Edit, without_untrue
from .views import axis_named

_ROWS = {Spots: "spots", Tracks: "positions", Points: "points"}


def objects_in_cut(
    objects: Sequence[SceneObject], old: Image, new: Image, picks: Mapping[str, range]
) -> tuple[list[SceneObject], list[str]]:
    """Return the objects inside `new`, which is `old` cut by `picks`, and notices for the user.

    A cut in space or time drops all surfaces and filaments.
    """
    picks = {
        name: taken
        for name, taken in picks.items()
        if name in ("T", *SPATIAL) and taken != range(axis_named(old, name).size)
    }
    if not picks:
        return list(objects), []
    notices: list[str] = []
    whole = [item for item in objects if not isinstance(item, Surface | Filaments)]
    kept = [_inside(item, old, new, picks, notices) for item in whole]
    counts = [
        f"{len(part.positions)} of the {len(item.positions)} {_ROWS[type(item)]} "
        f"of {quoted(item.name)}"
        for item, part in zip(whole, kept, strict=True)
        if not isinstance(item, Localisations)
    ]
    return kept, [f"the cut holds {summary(counts, 8, ', ')}"] * bool(counts) + notices


def saved_whole(item: Localisations) -> str:
    return f"the MINFLUX data set {quoted(item.name)} is saved whole, since OBF cannot hold a part"


def _inside(
    item: Any, old: Image, new: Image, picks: Mapping[str, range], notices: list[str]
) -> Any:
    """Keep the spots, track positions, measurement points or localisations inside `picks`."""
    is_minflux = isinstance(item, Localisations)
    positions, frames = np.array(item.positions, np.float64), np.asarray(item.time_indices)
    if "T" in picks and not is_minflux:
        frames = frames_after_cut(frames, picks["T"])
    is_kept = frames >= 0
    for values, name in zip(positions.T, SPATIAL, strict=True):
        if name in picks and not (is_minflux and name == "Z" and not has_depth(positions)):
            axis = axis_named(old, name)
            is_kept &= _is_within((values - edge_of(axis)) / (axis.scale or 1.0), picks[name])
            if axis.scale is None:  # uncalibrated: count pixels from the start of the cut
                values[:] = (values - 0.5 - picks[name].start) / picks[name].step + 0.5
    changes: dict[str, Any] = {"positions": positions, "time_indices": frames}
    if not is_minflux:
        changes["_image"] = new
    elif item._archive and not is_kept.all():
        changes["_archive"] = replace(item._archive, _losses=partial(tuple, [saved_whole(item)]))
    if isinstance(item, Spots) and item._member_ids is None:
        # Keep the IDs from before the cut, by which tracks refer to their spots.
        changes["_member_ids"] = np.asarray(item.features.get("ID", np.arange(len(positions))))
    item = replace(item, **changes)
    if isinstance(item, Tracks):
        item = without_untrue(item, [Edit(RELINKED, ~is_kept)], notices)
    return cut_rows(item, is_kept)


def _is_within(pixels: NDArray[np.float64], picks: range) -> NDArray[np.bool_]:
    """Whether each coordinate lies in the span of `picks`, even on a pixel that the step skips.

    The span is half-open, so a point on the border of two adjacent cuts is in only one.
    """
    low, high = (picks.start, picks.stop) if picks.step > 0 else (picks.stop + 1, picks.start + 1)
    return (pixels >= low) & (pixels < high)


def on_pixels_of(item: Any, image: Image) -> Any:
    """Map points from a moved or rescaled copy of `image` to the same pixels of `image`."""
    positions = np.array(item.positions, np.float64)
    for values, name in zip(positions.T, SPATIAL, strict=True):
        shown, own = axis_named(item._image or image, name), axis_named(image, name)
        if (shown.scale, shown.origin) != (own.scale, own.origin):
            pixels = (values - edge_of(shown)) / (shown.scale or 1.0)
            values[:] = edge_of(own) + pixels * (own.scale or 1.0)
    return replace(item, positions=positions, _image=image)
