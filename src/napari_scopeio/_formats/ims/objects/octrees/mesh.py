"""Octrees as triangles, by marching cubes over the cells that the surfaces cross."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..... import _limits
from ....._errors import PartError
from ....._model.objects import Mesh
from ....._progress import report_progress, stop_if_cancelled
from ..groups import Indices
from .trees import CORNERS, Octrees

# A surface is meshed in cubes of this side, so that empty space costs no memory.
_TILE = 32


def build_mesh(trees: Octrees) -> Mesh:
    vertices, faces = [np.empty((0, 3))], [np.empty((0, 3), np.int64)]
    owners = [np.empty(0, np.int64)]
    count = 0
    surfaces, corners, values = _crossed_cells(trees)
    tiles = np.column_stack([surfaces, corners // _TILE])
    order = np.lexsort(tiles.T[::-1])
    starts = np.flatnonzero(np.diff(tiles[order], axis=0, prepend=-1).any(axis=1))
    for start, stop in itertools.pairwise([*starts, len(order)]):
        report_progress(int(start), len(order))
        rows = order[start:stop]
        origin = corners[rows[0]] // _TILE * _TILE
        points, triangles = _march(corners[rows] - origin, values[rows])
        vertices.append(points + origin)
        faces.append(triangles + count)
        owners.append(np.full(len(points), surfaces[rows[0]]))
        count += len(points)
    points, triangles, rows = _sewn(np.vstack(vertices), np.vstack(faces), np.hstack(owners))
    return Mesh(trees.low[rows] + points * trees.cell[rows], triangles, rows, trees.times[rows])


def _crossed_cells(trees: Octrees) -> tuple[Indices, Indices, NDArray[np.float32]]:
    found: list[tuple[Any, Any, Any]] = []
    total = 0
    for cells in trees.cells(np.arange(len(trees.size))):
        stop_if_cancelled()
        if cells.values is not None:
            used = (cells.values > 0).any(axis=1) & (cells.values < 0).any(axis=1)
            found.append((cells.surfaces[used], cells.corners[used], cells.values[used]))
            if (total := total + used.sum()) > _limits.MESH_CELLS:
                raise PartError("they are too large to be one mesh; their labels can be read")
    surfaces, corners, values = map(np.concatenate, zip(*found, strict=True))
    return surfaces, corners, values


def _march(corners: Indices, values: NDArray[np.float32]) -> tuple[NDArray[Any], Indices]:
    from skimage.measure import marching_cubes

    field = np.zeros(corners.max(axis=0) + 2, np.float32)
    field[tuple((corners[:, np.newaxis] + CORNERS).T)] = values.T
    # scikit-image looks up each cell's mask at its last corner.
    mask = np.zeros(field.shape, bool)
    mask[tuple(corners.T + 1)] = True
    try:
        points, triangles, _, _ = marching_cubes(field, 0, mask=mask, method="lorensen")
    except (ValueError, RuntimeError):
        raise PartError("its octree is damaged: cells disagree about their corners") from None
    return points, triangles.astype(np.int64)


def _sewn(
    points: NDArray[Any], faces: Indices, owners: Indices
) -> tuple[NDArray[Any], Indices, Indices]:
    """Join the vertices that neighbouring tiles of a surface share."""
    seam = np.flatnonzero((points % _TILE == 0).any(axis=1))
    keys = np.column_stack([owners[seam], points[seam]])
    _, first, twins = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    target = np.arange(len(points))
    target[seam] = seam[first[twins.ravel()]]
    is_kept = target == np.arange(len(points))
    return points[is_kept], (np.cumsum(is_kept) - 1)[target][faces], owners[is_kept]
