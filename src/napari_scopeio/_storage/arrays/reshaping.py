"""Sources that stack or join other sources, or merge or split their axes."""

import bisect
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..._places import Place
from .. import pool
from .regions import Region, overlaps
from .source import Array, Derived, Source, make_token


class Stacked(Source):
    """Sources of one shape and type, along a new first axis."""

    def __init__(self, parts: Sequence[Source]) -> None:
        self.parts = tuple(parts)
        first = parts[0]
        self.shape, self.chunks = (len(parts), *first.shape), (1, *first.chunks)
        self.dtype, self.label, self.is_cached = first.dtype, first.label, first.is_cached
        self.token = make_token([part.token for part in parts])

    def files(self) -> set[Place]:
        return {path for part in self.parts for path in part.files()}

    def check_whole(self) -> list[str]:
        return [doubt for part in self.parts for doubt in part.check_whole()]

    def read(self, region: Region) -> Array:
        chosen, inner = region[0], region[1:]
        if len(chosen) == 1:
            return self.parts[chosen[0]].read(inner)[np.newaxis]
        out = self.allocate(region)

        def fill(position: int) -> None:
            out[position] = self.parts[chosen[position]].read(inner)

        pool.for_each(fill, range(len(chosen)))
        return out


class Folded(Derived):
    """A source in which an axis and the next one have become one. The second varies fastest."""

    def __init__(self, base: Source, axis: int) -> None:
        super().__init__(base, "folded", axis)
        self.axis, self._inner = axis, base.shape[axis + 1]
        self.shape = (*base.shape[:axis], base.shape[axis] * self._inner, *base.shape[axis + 2 :])
        self.chunks = (*base.chunks[:axis], *base.chunks[axis + 1 :])

    def read(self, region: Region) -> Array:
        out = self.allocate(region)
        before: Any = (slice(None),) * self.axis
        for (outer,), (picks,), (place,) in overlaps(
            region[self.axis : self.axis + 1], [self._inner]
        ):
            both = range(outer, outer + 1), range(self._inner)[picks]
            part = self.base.read((*region[: self.axis], *both, *region[self.axis + 1 :]))
            out[(*before, place)] = part[(*before, 0)]
        return out


class Unfolded(Derived):
    """A source with one axis split in two. The second has `inner` steps and varies fastest."""

    def __init__(self, base: Source, axis: int, inner: int) -> None:
        super().__init__(base, "unfolded", axis, inner)
        self.axis = axis
        self.shape = (*base.shape[:axis], base.shape[axis] // inner, inner, *base.shape[axis + 1 :])
        self.chunks = (*base.chunks[:axis], 1, *base.chunks[axis:])

    def read(self, region: Region) -> Array:
        out, axis = self.allocate(region), self.axis
        before: Any = (slice(None),) * axis
        picks = region[axis + 1]
        for position, outer in enumerate(region[axis]):
            start = outer * self.shape[axis + 1]
            run = range(start + picks[0], start + picks[-1] + 1, picks.step)
            out[(*before, position)] = self.base.read((*region[:axis], run, *region[axis + 2 :]))
        return out


class Joined(Derived):
    """Sources of one type, end to end along an axis. They agree in all the other axes."""

    def __init__(self, parts: Sequence[Source], axis: int) -> None:
        super().__init__(parts[0], "joined", axis, [part.token for part in parts])
        self.parts, self.axis = tuple(parts), axis
        self._starts = [0, *itertools.accumulate(part.shape[axis] for part in parts)]
        self.shape = (*self.shape[:axis], self._starts[-1], *self.shape[axis + 1 :])

    def files(self) -> set[Place]:
        return {path for part in self.parts for path in part.files()}

    def find_damage(self) -> Iterator[str]:
        return (fault for part in self.parts for fault in part.find_damage())

    def check_whole(self) -> list[str]:
        return [doubt for part in self.parts for doubt in part.check_whole()]

    def read(self, region: Region) -> Array:
        out, axis = self.allocate(region), self.axis
        before: Any = (slice(None),) * axis
        picks = region[axis]

        def fill(number: int) -> None:
            start, stop = self._starts[number : number + 2]
            cut = slice(bisect.bisect_left(picks, start), bisect.bisect_left(picks, stop))
            if own := picks[cut]:
                run = range(own[0] - start, own[-1] - start + 1, own.step)
                part = self.parts[number].read((*region[:axis], run, *region[axis + 1 :]))
                out[(*before, cut)] = part

        first, last = (bisect.bisect_right(self._starts, picks[end]) for end in (0, -1))
        pool.for_each(fill, range(first - 1, last))
        return out
