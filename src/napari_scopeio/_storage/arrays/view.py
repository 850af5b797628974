"""Slices and transposes of a source that read nothing until asked."""

import operator
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from .regions import Region, whole
from .source import Array, Derived, Source


def is_basic_index(key: Any) -> bool:
    """Whether an index holds only integers, slices of integers, None and one Ellipsis."""
    parts = key if isinstance(key, tuple) else (key,)
    for part in parts:
        numbers = (part.start, part.stop, part.step) if isinstance(part, slice) else (part,)
        if part is not Ellipsis and not all(map(_is_integer_or_none, numbers)):
            return False
    return sum(part is Ellipsis for part in parts) <= 1


def _is_integer_or_none(value: object) -> bool:
    return value is None or (isinstance(value, int | np.integer) and not isinstance(value, bool))


class View(Derived):
    """Chosen indices of a source, with its axes in any order.

    `picks` has an entry for each axis of the base, then one for each added axis of length 1.
    `order` lists the picks that are axes of the view; the others hold a single index.
    """

    def __init__(self, base: Source, picks: Sequence[range], order: Sequence[int]) -> None:
        self.picks, self.order = tuple(picks), tuple(order)
        super().__init__(base, self.picks, self.order)
        self.shape = tuple(len(picks[axis]) for axis in order)
        chunks = base.chunks + (1,) * (len(picks) - len(base.shape))
        self.chunks = tuple(max(1, min(chunks[axis], len(picks[axis]))) for axis in order)

    @classmethod
    def of(cls, source: Source) -> "View":
        if isinstance(source, View):
            return source
        return cls(source, whole(source.shape), range(len(source.shape)))

    def arranged(self, axes: Sequence[int | None]) -> Self:
        """Take these axes in this order. None adds one; those left out must have length 1."""
        picks, order = list(self.picks), []
        for axis in axes:
            if axis is None:
                picks.append(range(1))
            order.append(len(picks) - 1 if axis is None else self.order[axis])
        return type(self)(self.base, picks, order)

    def select(self, key: Any) -> Self:
        """Apply a basic index as NumPy would."""
        picks, order = list(self.picks), []
        axes = iter(self.order)
        for part in self._spelled_out(key):
            if part is None:
                picks.append(range(1))
                order.append(len(picks) - 1)
                continue
            axis = next(axes)
            if isinstance(part, slice):
                picks[axis] = picks[axis][part]
                order.append(axis)
                continue
            length = len(picks[axis])
            if not -length <= part < length:
                raise IndexError(f"index {part} is out of bounds for an axis of size {length}")
            index = picks[axis][operator.index(part)]
            picks[axis] = range(index, index + 1)
        return type(self)(self.base, picks, order)

    def _spelled_out(self, key: Any) -> list[Any]:
        parts = list(key) if isinstance(key, tuple) else [key]
        missing = len(self.shape) - sum(part is not None and part is not Ellipsis for part in parts)
        if missing < 0:
            raise IndexError(f"too many indices for an array of {len(self.shape)} dimensions")
        gap = parts.index(Ellipsis) if Ellipsis in parts else len(parts)
        parts[gap : gap + 1] = [slice(None)] * missing
        return parts

    def base_region(self, region: Region) -> Region:
        """The region of the base that holds a region of this view."""
        picks = list(self.picks)
        for axis, indices in zip(self.order, region, strict=True):
            picks[axis] = picks[axis][indices.start : indices.stop : indices.step]
        return tuple(_ascending(pick) for pick in picks[: len(self.base.shape)])

    def read(self, region: Region) -> Array:
        shape = tuple(len(indices) for indices in region)
        if 0 in shape:
            return np.empty(shape, self.dtype)
        data = self.base.read(self.base_region(region))
        data = data.reshape(data.shape + (1,) * (len(self.picks) - data.ndim))
        flips: Any = tuple(slice(None, None, -1 if pick.step < 0 else 1) for pick in self.picks)
        hidden = [axis for axis in range(len(self.picks)) if axis not in self.order]
        return data[(*flips, ...)].transpose(*self.order, *hidden).reshape(shape)


def _ascending(indices: range) -> range:
    if len(indices) == 1:
        return range(indices[0], indices[0] + 1)
    return indices if indices.step > 0 else indices[::-1]
