"""Objects found in an image. Coordinates are Z, Y, X in the image's frame and units."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .display import Color


@dataclass(frozen=True, eq=False, kw_only=True)
class _Object:
    name: str
    color: Color | None = None
    time_indices: NDArray[np.int64] = field(repr=False)
    """The time point of each position or vertex."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Spots(_Object):
    positions: NDArray[np.float64] = field(repr=False)
    radii: NDArray[np.float64] = field(repr=False)
    features: Mapping[str, NDArray[Any]] = field(repr=False)
    """A value for each spot, by the name of the statistic; NaN where a spot has none."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Tracks(_Object):
    """Tracks, cut into unbranched pieces wherever they split or merge."""

    positions: NDArray[np.float64] = field(repr=False)
    branch_ids: NDArray[np.int64] = field(repr=False)
    """The branch of each position. Rows are sorted by branch, then by time."""
    parents: Mapping[int, list[int]] = field(repr=False)
    """For each branch that starts at a split or merge, the branches that lead into it."""
    features: Mapping[str, NDArray[Any]] = field(repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class Surface(_Object):
    vertices: NDArray[np.float64] = field(repr=False)
    faces: NDArray[np.int64] = field(repr=False)
    """Three rows of `vertices` for each triangle."""


SceneObject: TypeAlias = Spots | Tracks | Surface
