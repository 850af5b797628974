"""Objects found in an image. Coordinates are Z, Y, X in the image's frame and units."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .display import Color
from .image import Image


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


@dataclass(frozen=True, eq=False, kw_only=True)
class Localisations(_Object):
    """A MINFLUX data set: the final iteration of each valid attempt, in the order measured."""

    positions: NDArray[np.float64] = field(repr=False)
    """In µm as stored, so Z is not corrected for refractive index."""
    features: Mapping[str, NDArray[Any]] = field(repr=False)
    """A value for each localisation, under the vendor's names, such as `tid` and `tim`."""
    is_tracking: bool = False
    """Whether its traces look like moving molecules. The file does not say."""
    _archive: Image | None = field(default=None, repr=False)


SceneObject: TypeAlias = Spots | Tracks | Surface | Localisations


def counts_of(item: SceneObject) -> dict[str, int]:
    """What an object is made of, by the plural of each kind of part."""
    if isinstance(item, Spots):
        return {"spots": len(item.positions)}
    if isinstance(item, Surface):
        return {"vertices": len(item.vertices), "triangles": len(item.faces)}
    if isinstance(item, Localisations):
        return {
            "localisations": len(item.positions),
            "traces": len(np.unique(item.features["tid"])),
        }
    return {"branches": int(item.branch_ids[-1]) + 1, "points": len(item.positions)}
