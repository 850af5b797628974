"""Axes: their names, their order and their calibration."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._units import MICROMETRE, SECOND, SIUnit, parse_unit

STANDARD_ORDER = ("T", "Z", "Y", "X", "S")
SPATIAL = ("Z", "Y", "X")
TILE, ELEMENT = "Tile", "Element"
"""The axes of a tile scan, and of the elements of an array detector."""
USUAL_UNITS = dict.fromkeys(SPATIAL, MICROMETRE) | {"T": SECOND}
NOTICEABLY_UNEVEN = 0.1
"""Spacing counts as uneven, not as clock jitter, when a position is off by this many steps."""
SHORTEST_FRAME_SECONDS = 1e-6
"""No scan repeats this quickly, so shorter time steps are the bins of a lifetime histogram."""
_LIFETIME_NAME = re.compile(r"(?<![a-z])(LT|lifetime|TCSPC|FLIM)(?![a-z])|^SPCM", re.IGNORECASE)
_SYNONYMS = {name.lower(): name for name in "TZYXC"} | {
    "time": "T",
    "channel": "C",
    "channels": "C",
}


class TilePlace(NamedTuple):
    """A tile's offset from the position and time that its image's axes give, in µm and seconds."""

    z: float
    y: float
    x: float
    seconds: float


@dataclass(frozen=True)
class StoredAxis:
    """An axis in the file's own terms."""

    label: str
    index: int | None = None
    """The axis's index in the file's order, where axis 0 varies fastest."""
    length: float | None = None
    offset: float | None = None
    """The outer edge of pixel 0."""
    unit: SIUnit | None = None


@dataclass(frozen=True)
class Axis:
    """One axis of an image. Lengths are in µm, times in seconds, and unknowns are None."""

    name: str
    """T, Z, Y, X, S (RGB samples), Tile, Element, or the file's label for any other axis."""
    size: int
    scale: float | None = None
    """The step from pixel to pixel; the mean step if there are `positions`."""
    origin: float | None = None
    """The centre of pixel 0."""
    unit: str | None = None
    positions: tuple[float, ...] | None = field(default=None, repr=False)
    """The centre of every pixel, if the file lists them."""
    labels: tuple[str, ...] | None = field(default=None, repr=False)
    _stored: StoredAxis | None = field(default=None, repr=False, compare=False)
    _is_assumed: bool = field(default=False, repr=False, compare=False)
    """Whether `scale` is only the format's default, which a step given by the user replaces."""
    _tiles: tuple[TilePlace, ...] | None = field(default=None, repr=False, compare=False)


def coordinates(axis: Axis) -> NDArray[np.float64]:
    """The centre of every pixel. An uncalibrated axis gives the pixel indices."""
    if axis.positions is not None:
        return np.array(axis.positions, np.float64)
    return np.arange(axis.size, dtype=np.float64) * (axis.scale or 1.0) + (axis.origin or 0.0)


def with_positions(axis: Axis, positions: Sequence[float]) -> Axis:
    """The axis with these pixel centres, and their mean step as its scale."""
    step = (positions[-1] - positions[0]) / (axis.size - 1) if axis.size > 1 else axis.scale
    scale = step if step and math.isfinite(step) else None
    return replace(axis, scale=scale, origin=positions[0], positions=tuple(positions))


def at_centres(axis: Axis, centres: Sequence[float]) -> Axis:
    """The axis with these pixel centres. It keeps a list of them only if they are uneven."""
    listed = with_positions(axis, centres)
    return listed if is_uneven(listed, 1e-3) else replace(listed, positions=None)


def edge_axis(name: str, size: int, edge: float, length: float, unit: str | None) -> Axis:
    """An axis from the outer edge of pixel 0 and the length of all pixels."""
    step = length / size
    scale = step if step and math.isfinite(step) else None
    origin = edge + (scale or 0.0) / 2
    return Axis(name, size, scale, origin if math.isfinite(origin) else None, unit)


def in_model_units(
    name: str, size: int, scale: float | None, origin: float | None, unit: str | None
) -> Axis:
    """An axis from values in any unit that pint knows."""
    parsed = parse_unit(unit)
    model_unit, factor = parsed.to_model() if parsed else (None, 1.0)
    return Axis(
        name,
        size,
        None if scale is None else float(scale) * factor,
        None if origin is None else float(origin) * factor,
        model_unit,
    )


def edge_of(axis: Axis) -> float:
    """The outer edge of pixel 0. Without calibration, a pixel is 1 wide."""
    return 0.0 if axis.origin is None else axis.origin - (axis.scale or 1.0) / 2


def is_uneven(axis: Axis, tolerance: float = 1e-6) -> bool:
    """Whether any position differs from even spacing by more than `tolerance` steps."""
    if axis.positions is None:
        return False
    even = coordinates(replace(axis, positions=None))
    return not np.allclose(axis.positions, even, rtol=0, atol=abs(axis.scale or 1.0) * tolerance)


def is_lifetime(axis: Axis) -> bool:
    """Whether the axis counts the bins of a histogram of photon arrival times."""
    if axis.size < 2 or axis.unit not in (None, SECOND):
        return False
    is_quick = axis.unit == SECOND and 0 < abs(axis.scale or 0) < SHORTEST_FRAME_SECONDS
    return is_quick or _LIFETIME_NAME.search(axis.name) is not None


def same_geometry(first: Axis, second: Axis) -> bool:
    step = first.scale or 1.0
    return (
        (first.name, first.size, first.unit) == (second.name, second.size, second.unit)
        and math.isclose(step, second.scale or 1.0, rel_tol=1e-6)
        and math.isclose(first.origin or 0, second.origin or 0, abs_tol=abs(step) * 1e-3)
    )


def standard_name(label: str) -> str:
    """``z`` gives Z and ``time`` gives T; other labels stay as they are."""
    return _SYNONYMS.get(label.strip().lower(), label)


def default_names(count: int) -> list[str]:
    """Name unlabelled axes YX, ZYX or TZYX. Any axes before those are numbered."""
    return [f"axis {index}" for index in range(count - 4)] + list("TZYX"[max(0, 4 - count) :])


def order_key(name: str) -> int:
    return STANDARD_ORDER.index(name) if name in STANDARD_ORDER else -1


def unique_name(name: str, taken: Iterable[str]) -> str:
    used = set(taken)
    numbered = (f"{name} ({number})" for number in range(2, len(used) + 3))
    return name if name not in used else next(new for new in numbered if new not in used)
