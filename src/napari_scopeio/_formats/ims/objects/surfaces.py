"""Surfaces: the meshes of older files, and the octrees of Imaris 9 and later."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...._errors import located
from ...._model import Image, Skipped, Spots, Surface
from ...._model.building import from_stored
from ...._model.objects import DeferredSurface, Features, Mesh, Meshing
from ...._model.views import at_level, axis_named
from ...._text import quoted
from .groups import Found, Group, Indices, require_rows, spread
from .octrees.labels import SurfaceLabels
from .octrees.mesh import build_mesh
from .octrees.trees import Octrees
from .octrees.words import StoredWords
from .statistics import FeatureReader
from .tracks import read_tracks

# Up to these sizes, an object is meshed in about half a second.
_QUICK_WORDS, _QUICK_SURFACES = 2**20, 500


def _centres(group: Group, positions: NDArray[Any], times: Indices, features: Features) -> Spots:
    radii = np.zeros(len(times))
    return Spots(
        positions=positions, radii=radii, time_indices=times, features=features, **group.common
    )


def read_mesh(group: Group) -> Found:
    vertices = group.scaled(group.table("Vertices").reshape(-1, 6)[:, 2::-1])
    faces = require_rows(group.table("Triangles").reshape(-1, 3), len(vertices))
    parts = group.table("TimeNVerticesNTriangles").reshape(-1, 3).astype(np.int64)
    times, vertex_counts, face_counts = parts.T
    vertex_ends, face_ends = np.cumsum(vertex_counts), np.cumsum(face_counts)
    first_vertices, numbers = vertex_ends - vertex_counts, np.arange(len(parts))
    part_of_face = spread(numbers, face_ends - face_counts, face_ends, len(faces))
    part_of_vertex = spread(numbers, first_vertices, vertex_ends, len(vertices))
    # Faces count vertices per surface, unless an index is too large for its surface.
    if (faces < vertex_counts[part_of_face, np.newaxis]).all():
        faces = faces + first_vertices[part_of_face, np.newaxis]
    sums = np.stack([np.bincount(part_of_vertex, x, len(parts)) for x in vertices.T], axis=1)
    features = {"ID": numbers, "Number of Triangles": face_counts}
    centres = _centres(group, sums / vertex_counts.clip(1)[:, np.newaxis], times, features)
    surface = Surface(
        time_indices=times[part_of_vertex],
        vertices=vertices,
        faces=faces,
        surface_indices=part_of_vertex,
        features=features,
        **group.common,
        _centres=centres,
    )
    return [surface]


def read_octrees(group: Group) -> Found:
    models = group.table("SurfaceModel")
    if not len(models):
        return [Skipped(group.name, "it holds no surfaces")]
    details = group.table("SurfaceModelInfo")
    tables = {name: group.table(name) for name in ("LevelInfo", "BlockInfo", "SplitOffset")}
    words = StoredWords(group.store, f"{group.path}/BlockData", group.node.require("BlockData"))
    times = group.times("SurfaceTimeOffset", len(models))
    trees = Octrees(models, details, tables, words, times, group.factor)
    is_quick = trees.word_counts.sum() <= _QUICK_WORDS and len(models) <= _QUICK_SURFACES
    if is_quick:
        trees.check()
    found: Found = []
    reader = FeatureReader(group, found)
    features = reader.columns("Surface", models["ID"])
    positions = trees.low + trees.cell * trees.size / 2
    if "CenterOfMassX" in details.dtype.names:
        stated = np.stack([details[f"CenterOfMass{x}"] for x in "ZYX"], axis=1) * group.factor
        positions = np.where(np.isfinite(stated), stated, positions)
    centres = _centres(group, positions, times, features)
    label = f"{group.store.file.path}: surfaces {quoted(group.name)}"
    has_count = "NumberOfTriangles" in details.dtype.names
    triangles = int(details["NumberOfTriangles"].sum()) if has_count else None
    surface = DeferredSurface.of(
        Meshing(partial(_mesh, trees, label), triangles, bool(is_quick)),
        features=features,
        labels=group.image and _labels(trees, group.image, f"{group.name} labels", label),
        **group.common,
        _centres=centres,
    )
    return [surface, *read_tracks(group, centres, reader), *found]


def _mesh(trees: Octrees, label: str) -> Mesh:
    with located(label):
        return build_mesh(trees)


def _labels(trees: Octrees, image: Image, name: str, label: str) -> Image:
    levels = (at_level(image, level) for level in range(len(image._sources)))
    grids = [[axis_named(level, letter) for letter in "TZYX"] for level in levels]
    sources = [SurfaceLabels(trees, grids[0], [a.size for a in grid], label) for grid in grids]
    return from_stored(name, grids[0], sources, start_time=image.start_time, _is_labels=True)
