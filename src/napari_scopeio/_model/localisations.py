"""What can be worked out from MINFLUX localisations: their traces' sizes, and their density."""

import hashlib
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import ScopeioError
from .._storage.arrays.regions import Region
from .._storage.arrays.source import Array, Source, make_token
from .._text import quoted
from .._units import MICROMETRE
from .axis import Axis
from .display import Color, Display
from .image import Image
from .objects import has_depth

_NANOMETRES = 1000
_LONGEST_SIDE, _COARSEST_SIDE, _CHUNK_SIDE = 2**20, 2048, 512


def trace_columns(positions: NDArray[np.float64], traces: NDArray[Any]) -> dict[str, NDArray[Any]]:
    """For each localisation: its depth, and its trace's count and RMS distance from its centre."""
    _, trace, lengths = np.unique(traces, return_inverse=True, return_counts=True)
    squares = np.zeros(len(lengths))
    for values in positions.T:
        centres = np.bincount(trace, values) / lengths
        squares += np.bincount(trace, (values - centres[trace]) ** 2)
    depth = {"Depth [nm]": positions[:, 0] * _NANOMETRES} if has_depth(positions) else {}
    return depth | {
        "Trace length": lengths[trace],
        "Trace spread [nm]": np.sqrt(squares / lengths)[trace] * _NANOMETRES,
    }


class _Counts(Source):
    """A plane that is mostly empty, kept as its occupied pixels in the order of their rows."""

    def __init__(self, pixels: Array, counts: Array, shape: tuple[int, int], name: str, token: str):
        self._pixels, self._counts, self.label, self.token = pixels, counts, name, token
        self.shape, self.dtype = shape, counts.dtype
        self.chunks = tuple(min(size, _CHUNK_SIDE) for size in shape)

    def halved(self) -> "_Counts":
        """The next coarser level, with half the height and width.

        A coarse pixel has the largest count in it, so that one contrast suits all levels.
        """
        height, width = (-(-size // 2) for size in self.shape)
        return _Counts(
            self._pixels // 2, self._counts, (height, width), self.label, self.token + "h"
        )

    def read(self, region: Region) -> Array:
        rows, _ = region
        low, high = sorted((rows[0], rows[-1]))
        near = slice(*np.searchsorted(self._pixels[0], (low, high + 1)))
        starts, steps = ([[getattr(x, key)] for x in region] for key in ("start", "step"))
        places, rests = np.divmod(self._pixels[:, near] - starts, steps)
        out = self.allocate(region)
        out[...] = 0
        is_inside = ((rests == 0) & (places >= 0) & (out.shape > places.T).T).all(axis=0)
        np.maximum.at(out, tuple(places[:, is_inside]), self._counts[near][is_inside])
        return out


def density(
    name: str, positions: NDArray[np.float64], pixel_nm: float, color: Color | None = None
) -> Image:
    """The number of localisations in each pixel, seen from above. It is lazy."""
    step, places = pixel_nm / _NANOMETRES, positions[:, 1:]
    if not len(places):
        raise ScopeioError(f"{quoted(name)} has no localisation on show")
    if (span := float(np.ptp(places, axis=0).max())) > _LONGEST_SIDE * step:
        finest = math.ceil(span / _LONGEST_SIDE * _NANOMETRES * 10) / 10
        raise ScopeioError(f"{quoted(name)} spans {span:.4g} µm, so pixels need {finest:g} nm")
    # The grid is tied to 0, so that the pictures of two data sets share their pixels.
    cells = np.floor(places / step).astype(np.int64)
    first = cells.min(axis=0)
    height, width = (cells.max(axis=0) - first + 1).clip(2).tolist()
    flat, counts = np.unique((cells - first) @ (width, 1), return_counts=True)
    counts = counts.astype(np.uint16 if counts.max() < 2**16 else np.uint32)
    token = make_token(hashlib.sha256(flat.tobytes() + counts.tobytes()).hexdigest(), width)
    levels = [_Counts(np.array(np.divmod(flat, width)), counts, (height, width), name, token)]
    while max(levels[-1].shape) > _COARSEST_SIDE:
        levels.append(levels[-1].halved())
    origins = ((first + 0.5) * step).tolist()
    axes = zip("YX", (height, width), origins, strict=True)
    return Image(
        _sources=tuple(levels),
        name=f"{name} density {pixel_nm:g} nm",
        axes=tuple(Axis(axis, size, step, origin, MICROMETRE) for axis, size, origin in axes),
        display=Display(color, limits=(0, max(1.0, float(np.percentile(counts, 98))))),
    )
