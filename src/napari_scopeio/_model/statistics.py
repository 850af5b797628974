"""Which of Imaris's statistics an edit makes untrue. Features of other names are the user's."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._text import quoted, summary
from .objects import Spots, Tracks, kind_of, track_numbers

Measured = TypeVar("Measured", Spots, Tracks)

_PLACE = "Position|Distance from Origin|Center of"
_SIZE = "Area|Volume|Diameter|Number of Voxels|Overlapped|Shortest Distance"
_NEIGHBOURS = "Distance|Average Distance|Shortest Distance|Overlapped|Number of Neighbou?rs"
_MOTION = "Speed|Velocity|Acceleration|Displacement|(?<=Track )(Length|Straightness|Ar1)"
_LINKS = "(?<=Track )(Duration|Number of)"


def _names(*kinds: str) -> re.Pattern[str]:
    return re.compile(rf"(Track )?({'|'.join(kinds)})(?![a-z])")


MOVED = _names(_PLACE, _NEIGHBOURS, _MOTION, "Intensity")
"""To another place in its image."""
RETIMED = _names(_NEIGHBOURS, _MOTION, _LINKS, "Intensity", "Time")
RESIZED = _names(_SIZE, "Intensity(?! Center)")
RELINKED = _names(_PLACE, _SIZE, _NEIGHBOURS, _MOTION, _LINKS, "Intensity")
"""A track has gained or lost a position, or a link."""
RESCALED = re.compile(r".*\[[nuµmc]?m[\]^/]")
"""The image has a new pixel size, so that all lengths have changed."""
NEW_INTERVAL = re.compile(r".*[\[/]s[\]^]")
"""The movie has a new step in time."""


def mirrored(axis_name: str) -> re.Pattern[str]:
    return _names(f"(Velocity|Displacement|Acceleration) {axis_name}")


def shifted(axis_name: str) -> re.Pattern[str]:
    """Together with its image, along Z, Y or X."""
    return _names(f"(Position|Center of .*) {axis_name}", "Distance from Origin")


class Edit(NamedTuple):
    untrue: re.Pattern[str]
    rows: NDArray[np.bool_]


def without_untrue(item: Measured, edits: Iterable[Edit], notices: list[str]) -> Measured:
    """Put NaN for these statistics in these rows, or in the whole tracks that the rows are on."""
    edits = [edit for edit in edits if edit.rows.any()]
    features = dict(item.features)
    numbers = (
        track_numbers(item)
        if isinstance(item, Tracks) and edits
        else np.arange(len(item.positions))
    )
    lost: dict[str, None] = {}
    is_touched = np.zeros(len(numbers), bool)
    for untrue, edited in edits:
        rows = np.isin(numbers, numbers[edited])
        for name in filter(untrue.match, features):
            values = np.asarray(features[name])
            if values.dtype.kind == "f" and (is_lost := rows & ~np.isnan(values)).any():
                features[name], lost[name] = np.where(rows, np.nan, values), None
                is_touched |= is_lost
    if not lost:
        return item
    count = len(np.unique(numbers[is_touched]))
    names = summary([*map(quoted, lost)], 4, ", ")
    notices.append(
        f"in {count} of its {kind_of(item)}, {quoted(item.name)} loses the statistics that the "
        f"edit made untrue: {names}"
    )
    return replace(item, features=features)
