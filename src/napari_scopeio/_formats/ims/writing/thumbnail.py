"""The preview that Imaris and file managers show."""

import threading
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...._model import Color
from ...._storage.arrays.regions import Shape
from ...._storage.arrays.source import Array

_LONGER_SIDE = 256


class Projection:
    """The maximum along Z, gathered chunk by chunk at thumbnail size."""

    def __init__(self, shape: Shape, extent: Sequence[float]) -> None:
        sides = [max(1, round(_LONGER_SIDE * (length / max(extent)))) for length in extent]
        self._rows, self._columns = (
            (2 * np.arange(side) + 1) * length // (2 * side)
            for side, length in zip(sides, shape[1:], strict=True)
        )
        self.values = np.full(sides, -np.inf)
        self._lock = threading.Lock()

    def add(self, corner: Shape, chunk: Array) -> None:
        rows = slice(*np.searchsorted(self._rows, [corner[1], corner[1] + chunk.shape[1]]))
        columns = slice(*np.searchsorted(self._columns, [corner[2], corner[2] + chunk.shape[2]]))
        sampled = chunk[:, self._rows[rows] - corner[1]][:, :, self._columns[columns] - corner[2]]
        brightest = np.fmax.reduce(sampled, axis=0)
        with self._lock:
            self.values[rows, columns] = np.fmax(self.values[rows, columns], brightest)


def compose(
    projections: Sequence[Projection],
    colors: Sequence[Color],
    ranges: Sequence[tuple[float, float]],
) -> NDArray[np.uint8]:
    """Rows of interleaved RGBA bytes."""
    height, width = projections[0].values.shape
    picture = np.zeros((height, width, 4))
    picture[..., 3] = 1
    for projection, color, (low, high) in zip(projections, colors, ranges, strict=True):
        brightness = ((projection.values - low) / ((high - low) or 1)).clip(0, 1)
        picture[..., :3] += brightness[..., np.newaxis] * color
    return np.asarray((picture.clip(0, 1) * 255).round(), np.uint8).reshape(height, 4 * width)
