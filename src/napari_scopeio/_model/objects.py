"""Objects found in an image. Coordinates are Z, Y, X in the image's frame and units."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._forking import cached_property
from .display import Color
from .image import Image

Features: TypeAlias = Mapping[str, NDArray[Any]]

TRACK_ID = "Imaris track ID"
SAME_PLACE = 1e-3
"""Positions that differ by less than this part of a pixel count as equal."""
_FLATTEST_3D = 1e-5  # µm; 2D data has noise of about 1e-7 in Z


@dataclass(frozen=True, eq=False, kw_only=True)
class _Object:
    name: str
    color: Color | None = None
    time_indices: NDArray[np.int64] = field(repr=False)
    """The time point of each position or vertex."""
    is_visible: bool = field(default=True, repr=False)
    _key: str | None = field(default=None, repr=False)
    """Identifies the object in its file. Edited copies and the object's tracks share the key."""
    _image: Image | None = field(default=None, repr=False)
    """The image whose time points `time_indices` refers to."""
    _archive: Image | None = field(default=None, repr=False)
    """The stack of bytes that a MINFLUX data set is stored in."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Spots(_Object):
    """Imaris spots: a centre, a radius and statistics for each."""

    positions: NDArray[np.float64] = field(repr=False)
    radii: NDArray[np.float64] = field(repr=False)
    features: Features = field(default_factory=dict, repr=False)
    """A value for each spot, by the name of the statistic; NaN where a spot has none."""
    _member_ids: NDArray[np.int64] | None = field(default=None, repr=False)
    """After an edit, the ID that each spot has in its file; -1 for a new spot."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Tracks(_Object):
    """Tracks, cut into unbranched pieces wherever they split or merge."""

    positions: NDArray[np.float64] = field(repr=False)
    branch_ids: NDArray[np.int64] = field(repr=False)
    """The branch of each position. Rows are sorted by branch, then by time."""
    parents: Mapping[int, list[int]] = field(default_factory=dict, repr=False)
    """For each branch that starts at a split or merge, the branches that lead into it."""
    features: Features = field(default_factory=dict, repr=False)
    _member_ids: NDArray[np.int64] | None = field(default=None, repr=False)
    """The ID that the spot or surface at each position has in its file; -1 for a new position."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Surface(_Object):
    """The surfaces of one Imaris object, as one mesh."""

    vertices: NDArray[np.float64] = field(repr=False)
    faces: NDArray[np.int64] = field(repr=False)
    """Three rows of `vertices` for each triangle."""
    surface_indices: NDArray[np.int64] | None = field(default=None, repr=False)
    """For each vertex, the row of its surface in `features`."""
    features: Features = field(default_factory=dict, repr=False)
    """A value for each surface, by the name of the statistic."""
    labels: Image | None = field(default=None, repr=False)
    """The surfaces as a lazy label image on the image's grid. Label = row in `features` + 1."""
    _centres: Spots | None = field(default=None, repr=False)
    """A spot for each surface, with its time and its statistics."""


class Mesh(NamedTuple):
    vertices: NDArray[np.float64]
    faces: NDArray[np.int64]
    surface_indices: NDArray[np.int64]
    time_indices: NDArray[np.int64]


class Meshing(NamedTuple):
    """How to build a mesh for a surface that the file stores in another form."""

    build: Callable[[], Mesh]
    triangle_count: int | None
    """The number of triangles that the file states, if any."""
    is_quick: bool


class DeferredSurface(Surface):
    """A surface whose mesh is made on first use."""

    meshing: Meshing | None = None

    @classmethod
    def of(cls, meshing: Meshing, **fields: Any) -> Self:
        surface = object.__new__(cls)
        vars(surface).update(fields, meshing=meshing)
        return surface

    @cached_property
    def _mesh(self) -> Mesh:
        assert self.meshing is not None
        return self.meshing.build()

    if not TYPE_CHECKING:
        vertices = cached_property(lambda self: self._mesh.vertices)
        faces = cached_property(lambda self: self._mesh.faces)
        surface_indices = cached_property(lambda self: self._mesh.surface_indices)
        time_indices = cached_property(lambda self: self._mesh.time_indices)

    def __repr__(self) -> str:
        return f"Surface(name={self.name!r}, color={self.color!r})"


@dataclass(frozen=True, eq=False, kw_only=True)
class Filaments(_Object):
    """Traced trees, such as neurons."""

    vertices: NDArray[np.float64] = field(repr=False)
    radii: NDArray[np.float64] = field(repr=False)
    edges: NDArray[np.int64] = field(repr=False)
    """Two rows of `vertices` for each edge."""
    filament_indices: NDArray[np.int64] = field(repr=False)
    """For each vertex, the row of its tree in `features` and `roots`."""
    roots: NDArray[np.int64] = field(repr=False)
    """The row of `vertices` at which each tree starts."""
    features: Features = field(default_factory=dict, repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasurementPoints(_Object):
    """Named points that somebody placed by hand in Imaris."""

    positions: NDArray[np.float64] = field(repr=False)
    radii: NDArray[np.float64] = field(repr=False)
    names: tuple[str, ...] = field(repr=False)

    @property
    def features(self) -> Features:
        return {"Name": np.array(self.names, object)}


@dataclass(frozen=True, eq=False, kw_only=True)
class Localisations(_Object):
    """A MINFLUX data set: the final iteration of each valid attempt, in the order measured."""

    positions: NDArray[np.float64] = field(repr=False)
    """In µm as stored, so Z is not corrected for refractive index."""
    features: Features = field(repr=False)
    """A value for each localisation, under the vendor's names, such as `tid` and `tim`."""
    is_tracking: bool = False
    """Whether the traces look like moving molecules. This is a guess; the file does not say."""


SceneObject: TypeAlias = Spots | Tracks | Surface | Filaments | MeasurementPoints | Localisations


def kind_of(item: SceneObject) -> str:
    if isinstance(item, MeasurementPoints):
        return "measurement points"
    return "surface" if isinstance(item, Surface) else type(item).__name__.lower()


def has_depth(positions: NDArray[np.float64]) -> bool:
    """Whether MINFLUX positions are 3D."""
    return bool((np.abs(positions[:, 0]) > _FLATTEST_3D).any())


def meshing_of(item: SceneObject) -> Meshing | None:
    return item.meshing if isinstance(item, DeferredSurface) else None


def no_value(dtype: np.dtype[Any]) -> Any:
    """The placeholder for a missing value in a feature column of this type."""
    return {"f": np.nan, "O": "", "i": -1}.get(dtype.kind, 0)


def of_rows(values: NDArray[Any], rows: NDArray[np.int64]) -> NDArray[Any]:
    """A column's values in these rows. Row -1 stands for a new object, which has no value."""
    return np.append(values, np.array([no_value(values.dtype)], values.dtype))[rows]


def are_equal(first: object, second: object) -> bool:
    """Whether two columns hold the same values. NaN marks a missing value and equals NaN."""
    a, b = np.asarray(first), np.asarray(second)
    return np.array_equal(a, b, equal_nan=a.dtype.kind == b.dtype.kind == "f")


def track_numbers(tracks: Tracks) -> NDArray[np.int64]:
    """For each position, the number of its track. Connected branches have the same number."""
    branches, rows = np.unique(tracks.branch_ids, return_inverse=True)
    joints = [(child, parent) for child, parents in tracks.parents.items() for parent in parents]
    pairs = np.array(joints, np.int64).reshape(-1, 2)
    edges = np.searchsorted(branches, pairs[np.isin(pairs, branches).all(axis=1)])
    return connected_parts(edges, len(branches))[rows]


def connected_parts(edges: NDArray[np.int64], count: int) -> NDArray[np.int64]:
    """The number of the connected component for each of `count` nodes."""
    from scipy.sparse import coo_array, csgraph

    graph = coo_array((np.ones(len(edges)), tuple(edges.T)), shape=(count, count))
    return np.asarray(csgraph.connected_components(graph, directed=False)[1], np.int64)


def counts_of(item: SceneObject) -> dict[str, int]:
    """Count an object's parts, as in ``{"vertices": 8, "triangles": 12}``."""
    if isinstance(item, Spots):
        return {"spots": len(item.positions)}
    if isinstance(item, MeasurementPoints):
        return {"points": len(item.positions)}
    if isinstance(item, Filaments):
        return {"trees": len(item.roots), "vertices": len(item.vertices), "edges": len(item.edges)}
    if meshing := meshing_of(item):
        stated = {} if meshing.triangle_count is None else {"triangles": meshing.triangle_count}
        return {"surfaces": len(item.features["ID"])} | stated
    if isinstance(item, Surface):
        return {"vertices": len(item.vertices), "triangles": len(item.faces)}
    if isinstance(item, Localisations):
        return {
            "localisations": len(item.positions),
            "traces": len(np.unique(item.features["tid"])),
        }
    return {"branches": len(np.unique(item.branch_ids)), "points": len(item.positions)}
