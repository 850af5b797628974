"""Which Imaris statistics each kind of edit invalidates. Other features are left unchanged."""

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
"""The statistics that are invalid after a point has moved within its image."""
RETIMED = _names(_NEIGHBOURS, _MOTION, _LINKS, "Intensity", "Time")
RESIZED = _names(_SIZE, "Intensity(?! Center)")
RELINKED = _names(_PLACE, _SIZE, _NEIGHBOURS, _MOTION, _LINKS, "Intensity")
"""The statistics that are invalid after a track has gained or lost a position or a link."""
RESCALED = re.compile(r".*\[[nuµmc]?m[\]^/]")
"""The statistics with a length in their unit, which a new pixel size invalidates."""
NEW_INTERVAL = re.compile(r".*[\[/]s[\]^]")
"""The statistics with seconds in their unit, which a new time step invalidates."""


def mirrored(axis_name: str) -> re.Pattern[str]:
    return _names(f"(Velocity|Displacement|Acceleration) {axis_name}")


def shifted(axis_name: str) -> re.Pattern[str]:
    """The statistics that are invalid after an object moves with its image along Z, Y or X."""
    return _names(f"(Position|Center of .*) {axis_name}", "Distance from Origin")


class Edit(NamedTuple):
    untrue: re.Pattern[str]
    rows: NDArray[np.bool_]


def without_untrue(item: Measured, edits: Iterable[Edit], notices: list[str]) -> Measured:
    """Set invalidated statistics to NaN in the edited rows; for tracks, in the whole track."""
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
