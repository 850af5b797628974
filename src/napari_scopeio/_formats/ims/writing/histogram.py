"""Histograms gathered chunk by chunk, before the range of the data is known."""

import math
import threading
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL.Image import frombuffer

from ...._storage.arrays.source import Array

_FEW_VALUES, _PIECE = 2**15, 2**16
_FINE_BITS = 14
_EXACT_BITS = 50


class Bins(NamedTuple):
    counts: NDArray[np.uint64]
    low: float
    high: float


class _Tally(NamedTuple):
    """Counts in bins of width 2**exponent, so that two tallies always merge exactly."""

    exponent: int
    first: int
    counts: NDArray[np.int64]


class Histogram:
    """The histogram of one volume. Several threads may add chunks to it at once."""

    def __init__(self, dtype: np.dtype[Any]) -> None:
        self.dtype = dtype
        self.low, self.high = math.inf, -math.inf
        self._tally: _Tally | None = None
        self._not_finite = 0
        self._lock = threading.Lock()

    def add(self, chunk: Array) -> None:
        values = chunk.reshape(-1)
        if self.dtype.kind == "f" and not np.isfinite([values.min(), values.max()]).all():
            values = values[np.isfinite(values)]
        tally = None
        if values.size:
            low, high = float(values.min()), float(values.max())
            if self.dtype.itemsize <= 2:
                tally = _Tally(0, 0, _counts(values, int(low), int(high)))
            else:
                exponent = _exponent(low, high)
                first = math.floor(math.ldexp(low, -exponent))
                bins = np.floor(np.ldexp(values, -exponent, dtype=np.float64)) - first
                tally = _Tally(exponent, first, np.bincount(bins.astype(np.intp)))
        with self._lock:
            self._not_finite += chunk.size - values.size
            if tally is not None:
                self.low, self.high = min(self.low, low), max(self.high, high)
                self._tally = tally if self._tally is None else self._merged(self._tally, tally)

    def _merged(self, *tallies: _Tally) -> _Tally:
        if self.dtype.itemsize <= 2:
            shorter, longer = sorted(tallies, key=lambda tally: len(tally.counts))
            longer.counts[: len(shorter.counts)] += shorter.counts
            return longer
        exponent = max(_exponent(self.low, self.high), *(tally.exponent for tally in tallies))
        first, last = (math.floor(math.ldexp(end, -exponent)) for end in (self.low, self.high))
        counts = np.zeros(last - first + 1, np.int64)
        for tally in tallies:
            bins = (tally.first + np.arange(len(tally.counts))) >> min(
                exponent - tally.exponent, 63
            )
            np.add.at(counts, bins - first, tally.counts)
        return _Tally(exponent, first, counts)

    def bins(self) -> dict[str, Bins]:
        """Give Imaris's histograms by name suffix: 256 bins and, except for bytes, up to 1024."""
        tally = self._tally or _Tally(0, 0, np.zeros(1, np.int64))
        if self.dtype.itemsize <= 2:
            low, high = 0.0, max(self.high, 255.0 if self.dtype.itemsize == 1 else 256.0)
            fine = _shrunk(np.pad(tally.counts, (0, int(high) + 1 - len(tally.counts))), 1024)
        else:
            low, high = (self.low, self.high) if self._tally else (0.0, 0.0)
            high = high if high > low else low + max(1.0, abs(low))
            starts = np.ldexp(tally.first + np.arange(len(tally.counts)), tally.exponent)
            fine = np.zeros(1024, np.int64)
            places = ((starts - low) / (high - low) * 1024).clip(0, 1023)
            np.add.at(fine, places.astype(np.intp), tally.counts)
            fine[0] += self._not_finite  # Imaris expects the counts to add up to the voxels
        coarse = {"": Bins(_shrunk(fine, 256).astype(np.uint64), low, high)}
        if self.dtype.itemsize == 1:
            return coarse
        return coarse | {"1024": Bins(fine.astype(np.uint64), low, high)}


def _counts(values: Array, low: int, high: int) -> NDArray[np.int64]:
    """A quicker `np.bincount`, whose copy of 8 bytes a value would take most of a save's time."""
    counts = np.zeros(high + 1, np.int64)
    whole = len(values) // 4 * 4 if high - low < 256 and len(values) >= _FEW_VALUES else 0
    if whole:
        # Within a range of 256 the low byte tells values apart, and Pillow counts bytes quickly.
        as_pixels: Any = values[:whole].astype(np.uint8, copy=False)
        picture = frombuffer("RGBA", (whole // 4, 1), as_pixels, "raw", "RGBA", 0, 1)
        by_byte = np.array(picture.histogram()).reshape(4, 256).sum(axis=0)
        counts[low:] = np.roll(by_byte, -low)[: high + 1 - low]
    for start in range(whole, len(values), _PIECE):  # so that the copy stays in the cache
        found = np.bincount(values[start : start + _PIECE])
        counts[: len(found)] += found
    return counts


def _exponent(low: float, high: float) -> int:
    """Choose the narrowest bin width, a power of two, that covers the range in few enough bins."""
    magnitude = math.frexp(max(abs(low), abs(high)) or 1e-60)[1] - _EXACT_BITS
    return max(math.frexp(high - low)[1] - _FINE_BITS, magnitude) if high > low else magnitude


def _shrunk(counts: NDArray[np.int64], most: int) -> NDArray[np.int64]:
    """Merge n bins into `most` by the vendor's rule: bin i goes to floor(i * most / n)."""
    if len(counts) <= most:
        return counts
    merged = np.zeros(most, np.int64)
    np.add.at(merged, np.arange(len(counts)) * most // len(counts), counts)
    return merged
