"""Sums over the first axis of a source, which holds the time bins, in bounded memory."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._limits import MIB
from ..._storage.arrays.regions import Region, grown, overlaps, shape_of, whole
from ..._storage.arrays.source import Array, Derived, Source
from ..._storage.arrays.view import View
from ..._storage.cache import CACHE
from .rise import delays_from_rise

_PIECE_BYTES = 16 * MIB
_LARGEST_CACHED_PLANE = 2**24


def pieces(source: Source, region: Region) -> Iterator[tuple[tuple[slice, ...], Array]]:
    """Read a region in pieces of whole chunks. Each comes with its place in the region."""
    block = grown(source.chunks, source.shape, _PIECE_BYTES // source.dtype.itemsize)
    for overlap in overlaps(region, block):
        part = tuple(picks[cut] for picks, cut in zip(region, overlap.in_region, strict=True))
        with CACHE.streaming():  # the bins are needed once, and would fill the cache
            data = source.read(part)
        yield overlap.in_region, data


def total_per_bin(
    source: Source, mask: Array | None = None, is_cancelled: Callable[[], bool] = bool
) -> NDArray[np.float64]:
    """Sum each time bin over all pixels, or over those in a mask of the last axes.

    After a cancel, the sums are incomplete.
    """
    region, totals = whole(source.shape), np.zeros(source.shape[0])
    if mask is not None:
        if not mask.any():
            return totals
        used = [mask.any(axis=tuple({*range(mask.ndim)} - {axis})) for axis in range(mask.ndim)]
        box = [range(hits[0], hits[-1] + 1) for hits in map(np.flatnonzero, used)]
        region, mask = (*region[: -mask.ndim], *box), mask[np.ix_(*box)]
    for place, data in pieces(source, region):
        if is_cancelled():
            break
        chosen = data if mask is None else data[..., mask[place[-mask.ndim :]]]
        totals[place[0]] += _finite(chosen).sum(axis=tuple(range(1, chosen.ndim)), dtype=float)
    return totals


def whole_decay(source: Source, is_cancelled: Callable[[], bool] = bool) -> NDArray[np.float64]:
    """The decay of all pixels, which takes a whole read the first time."""
    key = ("decay", View.of(source).token)
    if key not in CACHE:
        totals = total_per_bin(source, None, is_cancelled)
        return totals if is_cancelled() else CACHE.get(key, lambda: totals).copy()
    return CACHE.get(key, lambda: total_per_bin(source)).copy()


def _finite(data: Array) -> Array:
    return np.where(np.isfinite(data), data, 0) if data.dtype.kind == "f" else data


def sum_type(dtype: np.dtype[Any], count: int) -> np.dtype[Any]:
    """A type that can hold the sum of any `count` values of type `dtype`."""
    if dtype.kind == "f":
        return np.dtype(np.float64)
    kind = "i" if dtype.kind == "i" else "u"
    bits = 8 * dtype.itemsize + (count - 1).bit_length()
    return np.dtype(f"{kind}{4 if bits <= 32 else 8}")


class _OverBins(Derived):
    """One value for each pixel, from all its bins. Planes are costly, so they are cached."""

    def __init__(self, base: Source, dtype: np.dtype[Any], *difference: object) -> None:
        super().__init__(base, type(self).__name__, *difference)
        self.shape, self.dtype, self.is_cached = base.shape[1:], dtype, False
        self.chunks = (*[1] * (len(self.shape) - 2), *self.shape[-2:])
        self.hidden_bytes = base.nbytes // math.prod(self.shape[:-2])

    def _compute(self, region: Region) -> Array:
        raise NotImplementedError

    def read(self, region: Region) -> Array:
        is_plane = math.prod(shape_of(region[:-2])) == 1
        if not is_plane or math.prod(self.shape[-2:]) > _LARGEST_CACHED_PLANE:
            return self._compute(region)
        plane = (*region[:-2], *whole(self.shape[-2:]))
        key = (self.token, *(picks[0] for picks in region[:-2]))
        # Even for a cached plane, read one value, so that a change to the file is noticed.
        if key in CACHE:
            self.base.read((range(1), *(picks[:1] for picks in plane)))
        data = CACHE.get(key, lambda: self._compute(plane))
        rows, columns = (slice(picks.start, picks.stop, picks.step) for picks in region[-2:])
        return data[..., rows, columns].copy()


class Summed(_OverBins):
    def __init__(self, base: Source) -> None:
        super().__init__(base, sum_type(base.dtype, base.shape[0]))

    def _compute(self, region: Region) -> Array:
        out = self.allocate(region)
        out[...] = 0
        for place, data in pieces(self.base, (range(self.base.shape[0]), *region)):
            out[place[1:]] += _finite(data).sum(axis=0, dtype=self.dtype)
        return out


class MeanArrival(_OverBins):
    def __init__(
        self, base: Source, step: float, fewest_photons: float, bins: range, binning: int
    ) -> None:
        super().__init__(base, np.dtype(np.float32), step, fewest_photons, bins, binning)
        self.step, self.fewest_photons = step, fewest_photons
        self.bins, self.binning = bins, binning
        # Any read may cost the whole stack, since the rise is found in the decay of all pixels.
        self.hidden_bytes = base.nbytes

    def _compute(self, region: Region) -> Array:
        if self.binning == 1:
            return self._means(region)
        reach, around, inner = self.binning // 2, [], []
        for picks, size in zip(region[-2:], self.shape[-2:], strict=True):
            low, high = sorted((picks[0], picks[-1]))
            around.append(range(max(0, low - reach), min(size, high + reach + 1)))
            inner.append(np.array(picks) - around[-1].start)
        return self._means((*region[:-2], *around))[..., inner[0][:, None], inner[1]]

    def _means(self, region: Region) -> Array:
        out = self.allocate(region)
        delays = (delays_from_rise(whole_decay(self.base)) * self.step)[self.bins]
        photons, out[...] = np.zeros(out.shape, np.float32), 0
        for place, data in pieces(self.base, (self.bins, *region)):
            values = _finite(data)
            photons[place[1:]] += values.sum(axis=0, dtype=float)
            out[place[1:]] += np.einsum("i,i...->...", delays[place[0]], values)
        if self.binning > 1:
            photons, out = (_box_sums(sums, self.binning) for sums in (photons, out))
        is_lit = (photons >= self.fewest_photons) & (photons > 0)
        np.divide(out, photons, out=out, where=is_lit)
        out[~is_lit] = np.nan
        return out


def _box_sums(values: Array, side: int) -> Array:
    from scipy.ndimage import correlate1d

    for axis in (-2, -1):
        values = correlate1d(values, np.ones(side), axis, mode="constant")
    return values
