"""Octrees as labels on the image's grid. Only cells that hold a wanted voxel are visited."""

from collections.abc import Iterator, Sequence

import numpy as np

from ....._errors import PartError, located
from ....._model import Axis
from ....._model.axis import edge_of
from ....._places import Place
from ....._storage.arrays.regions import Region
from ....._storage.arrays.source import Array, Source, make_token
from ...hdf.nodes import hdf5_errors
from ..groups import Indices
from .trees import CORNERS, Cells, Octrees

# Extents are stored as float32, so a voxel this near to a grid point, in cells, lies on it.
_NEAR = 0.02
_CHUNKS = (1, 16, 512, 512)
_SMALL_CELL_VOXELS = 64
_BATCH_VOXELS = 2**18


class SurfaceLabels(Source):
    """Axes T, Z, Y, X. Label = surface index + 1; where surfaces overlap, the larger wins."""

    def __init__(
        self, trees: Octrees, axes: Sequence[Axis], shape: Sequence[int], label: str
    ) -> None:
        """`axes` are the image's at full resolution; `shape` may be that of any level."""
        self.trees, self.shape, self.label = trees, tuple(shape), label
        self.dtype = np.dtype(np.uint16 if len(trees.size) < 2**16 else np.uint32)
        self.chunks = tuple(map(min, _CHUNKS, shape))
        self._step = np.array([a.size * (a.scale or 1.0) for a in axes[1:]]) / shape[1:]
        self._origin = np.array([edge_of(axis) for axis in axes[1:]]) + self._step / 2
        self.token = make_token(trees.words.identity, self.shape)

    def files(self) -> set[Place]:
        return self.trees.words.files

    def find_damage(self) -> Iterator[str]:
        try:
            with hdf5_errors():
                self.trees.check()
        except PartError as error:
            yield str(error)

    def read(self, region: Region) -> Array:
        out = self.allocate(region)
        out.fill(0)
        first = self._origin + self._step * [indices.start for indices in region[1:]]
        step = self._step * [indices.step for indices in region[1:]]
        first = np.where(step < 0, first + step * (np.array(out.shape[1:]) - 1), first)
        ascending = tuple(slice(None, None, -1 if each < 0 else 1) for each in step)
        with located(self.label), hdf5_errors():
            for time, volume in zip(region[0], out, strict=True):
                _Canvas(self.trees, volume[ascending], first, np.abs(step)).paint(time)
        return out


class _Canvas:
    def __init__(self, trees: Octrees, voxels: Array, first: Array, step: Array) -> None:
        self._trees, self._voxels = trees, voxels
        # The first voxel's centre and the voxels' step, counted in each surface's cells.
        self._first, self._step = (first - trees.low) / trees.cell, step / trees.cell

    def _span(self, surfaces: Indices, corners: Indices, sizes: Indices) -> tuple[Indices, Indices]:
        """The first index and the count of the voxels whose centres lie in each cell.

        A centre on a cell's far side belongs to the next cell, except at the end of the grid.
        """
        grid = self._trees.size[surfaces]
        far = np.where(corners + sizes >= grid, grid + _NEAR, corners + sizes - _NEAR)
        near = np.where(corners >= grid, far, corners - _NEAR)
        begins, ends = (
            np.ceil((side - self._first[surfaces]) / self._step[surfaces])
            .clip(0, self._voxels.shape)
            .astype(np.int64)
            for side in (near, far)
        )
        return begins, ends - begins

    def _holds_voxels(self, surfaces: Indices, corners: Indices, sizes: Indices) -> Array:
        return np.asarray((self._span(surfaces, corners, sizes)[1] > 0).all(axis=1))

    def paint(self, time: int) -> None:
        surfaces = np.flatnonzero(self._trees.times == time)
        sizes = self._trees.size[surfaces]
        surfaces = surfaces[self._holds_voxels(surfaces, np.zeros_like(sizes), sizes)]
        for cells in self._trees.cells(surfaces, self._holds_voxels):
            begins, lengths = self._span(cells.surfaces, cells.corners, cells.sizes)
            counts = lengths.prod(axis=1)
            if cells.values is None:
                for row in np.flatnonzero(counts > _SMALL_CELL_VOXELS):
                    box = self._voxels[tuple(map(slice, begins[row], begins[row] + lengths[row]))]
                    np.maximum(box, int(cells.surfaces[row]) + 1, out=box)
                    counts[row] = 0
            for rows, places in _in_batches(counts):
                z, rest = np.divmod(places, lengths[rows, 1] * lengths[rows, 2])
                voxels = begins[rows] + np.column_stack([z, *np.divmod(rest, lengths[rows, 2])])
                self._mark(cells, rows, voxels)

    def _mark(self, cells: Cells, rows: Indices, voxels: Indices) -> None:
        surfaces = cells.surfaces[rows]
        if cells.values is not None:
            at = self._first[surfaces] + voxels * self._step[surfaces] - cells.corners[rows]
            at = np.where(np.abs(at - at.round()) <= _NEAR, at.round(), at)[:, np.newaxis]
            weights = np.where(CORNERS, at, 1 - at).prod(axis=2)
            is_inside = (weights * cells.values[rows]).sum(axis=1) > 0
            surfaces, voxels = surfaces[is_inside], voxels[is_inside]
        np.maximum.at(self._voxels, tuple(voxels.T), (surfaces + 1).astype(self._voxels.dtype))


def _in_batches(counts: Indices) -> Iterator[tuple[Indices, Indices]]:
    """Yield, in bounded batches, each voxel's cell and the voxel's index within that cell."""
    ends = np.cumsum(counts)
    for start in range(0, counts.sum(), _BATCH_VOXELS):
        numbers = np.arange(start, min(start + _BATCH_VOXELS, ends[-1]))
        rows = np.searchsorted(ends, numbers, "right")
        yield rows, numbers - (ends - counts)[rows]
