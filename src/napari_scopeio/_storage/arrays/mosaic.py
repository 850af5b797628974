"""Tiles as one array. Where they overlap, a pixel is from the tile whose centre is nearest."""

import bisect
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from ..._places import Place
from .. import pool
from .regions import Region, Shape, shape_of
from .source import Array, Derived, Source


class Mosaic(Derived):
    """Pixels outside every tile are 0. If two tiles are equally near, the earlier wins."""

    def __init__(
        self, tiles: Sequence[Source], corners: Sequence[Shape], weights: Sequence[float]
    ) -> None:
        """`corners` start at 0. `weights` has each axis's step for distances; 0 ignores it."""
        super().__init__(tiles[0], "mosaic", [tile.token for tile in tiles], corners, weights)
        self._tiles, self._weights = tuple(tiles), tuple(weights)
        self._starts = np.array(corners, np.int64)
        self._stops = self._starts + [tile.shape for tile in tiles]
        self.shape = tuple(self._stops.max(axis=0).tolist())
        # No read-ahead: it goes by chunks, and the tiles' chunks do not line up with the mosaic's.
        self.is_cached = False
        self.hidden_bytes = max(tile.hidden_bytes for tile in tiles)

    def files(self) -> set[Place]:
        return {path for tile in self._tiles for path in tile.files()}

    def find_damage(self) -> Iterator[str]:
        return iter(dict.fromkeys(fault for tile in self._tiles for fault in tile.find_damage()))

    def check_whole(self) -> list[str]:
        distinct = {getattr(tile, "base", tile).token: tile for tile in self._tiles}
        return [doubt for tile in distinct.values() for doubt in tile.check_whole()]

    def read(self, region: Region) -> Array:
        out = self.allocate(region)
        out[...] = 0

        def fill(number: int) -> None:
            place = self._within(region, number)
            part = _cut(region, place)
            if 0 in shape_of(part) or not (is_own := self._nearest_to(number, part)).any():
                return
            origin = self._starts[number].tolist()
            own = (
                range(x.start - at, x.stop - at, x.step) for x, at in zip(part, origin, strict=True)
            )
            np.copyto(out[place], self._tiles[number].read(tuple(own)), where=is_own)

        pool.for_each(fill, self._touching(region))
        return out

    def _touching(self, region: Region) -> list[int]:
        firsts, lasts = ([indices[end] for indices in region] for end in (0, -1))
        is_touching = ((self._starts <= lasts) & (self._stops > firsts)).all(axis=1)
        return list(np.flatnonzero(is_touching).tolist())

    def _within(self, region: Region, number: int) -> tuple[slice, ...]:
        """The part of a region that a tile covers."""
        ends = zip(region, self._starts[number], self._stops[number], strict=True)
        return tuple(
            slice(bisect.bisect_left(indices, start), bisect.bisect_left(indices, stop))
            for indices, start, stop in ends
        )

    def _nearest_to(self, number: int, part: Region) -> NDArray[np.bool_]:
        """A mask of the pixels of `part` that this tile supplies. Constant axes have size 1."""
        others = {x: self._within(part, x) for x in self._touching(part) if x != number}
        varies = [
            weight > 0 or any(cut[axis] != slice(0, len(indices)) for cut in others.values())
            for axis, (indices, weight) in enumerate(zip(part, self._weights, strict=True))
        ]
        is_own = np.ones(
            [len(x) if flag else 1 for x, flag in zip(part, varies, strict=True)], bool
        )
        for other, place in others.items():
            own, theirs = (self._distances(each, _cut(part, place)) for each in (number, other))
            shared = tuple(
                cut if flag else slice(None) for cut, flag in zip(place, varies, strict=True)
            )
            is_own[shared] &= own < theirs if other < number else own <= theirs
        return is_own

    def _distances(self, number: int, part: Region) -> NDArray[np.float64]:
        """The squared distance of each pixel of `part` from a tile's centre."""
        centre = (self._starts[number] + self._stops[number] - 1) / 2
        total = np.zeros([1] * len(part))
        for axis, (indices, weight) in enumerate(zip(part, self._weights, strict=True)):
            if weight > 0:
                offsets = np.arange(indices.start, indices.stop, indices.step) - centre[axis]
                shape = [-1 if each == axis else 1 for each in range(len(part))]
                total = total + ((offsets * weight) ** 2).reshape(shape)
        return total


def _cut(region: Region, place: Sequence[slice]) -> Region:
    return tuple(indices[cut] for indices, cut in zip(region, place, strict=True))
