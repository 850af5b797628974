"""Arrays that are read on demand, without dask."""

import math
import mmap
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..._errors import ScopeioError
from ..._forking import cached_property
from ..._limits import MIB
from ..._text import shape_text, size_text
from .. import memory, pool
from .regions import Region, Shape, overlaps, shape_of, whole

Array: TypeAlias = NDArray[Any]

_TOUCH_BYTES = 8 * MIB


class Source(ABC):
    """Pixels that can be read a region at a time. It is thread-safe and pickles."""

    shape: Shape
    dtype: np.dtype[Any]
    chunks: Shape
    """The block that is best read in one go."""
    token: str
    """Equal tokens mean equal pixels."""
    label: str
    """The file and image, for messages."""
    is_cached = False
    """Whether a read makes later reads of the same block quicker."""

    @abstractmethod
    def read(self, region: Region) -> Array:
        """Read a region that is not empty. The result may share a caller's memory."""

    def find_damage(self) -> Iterator[str]:
        """Decode all that is stored, and describe each fault."""
        return iter(())

    def find_gaps(self) -> Iterator[str]:
        """Describe each part that was never written, and so reads as a blank."""
        return iter(())

    def check_whole(self) -> list[str]:
        """Judge a checksum that covers all the pixels, which no read of a part can do.

        Raise if it is wrong, and return a warning if it is missing.
        """
        return []

    def files(self) -> set[Path]:
        """The files and folders that the pixels are read from, as far as can be told."""
        return set()

    def read_all(self) -> Array:
        return self.read(whole(self.shape))

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def allocate(self, region: Region) -> Array:
        """Allocate the array for a region, or raise a clear error if it would not fit in memory."""
        shape = shape_of(region)
        needed = math.prod(shape) * self.dtype.itemsize
        if needed < 256 * MIB or needed <= memory.available():
            with suppress(MemoryError):
                return _touched(np.empty(shape, self.dtype))
        raise ScopeioError(
            f"{self.label}: {shape_text(shape)} pixels need {size_text(needed)}, more than the "
            "free memory; read a slice or a coarser level"
        )


def _touched(array: Array) -> Array:
    """Touch every page of a large array now, with each thread taking its own stretch.

    Threads that fill neighbouring chunks would each clear the same huge page.
    """
    if array.nbytes >= 4 * _TOUCH_BYTES:
        flat = array.reshape(-1).view(np.uint8)
        starts = range(0, len(flat), _TOUCH_BYTES)
        pool.for_each(lambda at: flat[at : at + _TOUCH_BYTES : mmap.PAGESIZE].fill(0), starts)
    return array


def make_token(*parts: object) -> str:
    return uuid.uuid5(uuid.NAMESPACE_OID, ascii(parts)).hex


class Derived(Source):
    """A source made from another one, whose shape, type and chunks it has by default."""

    def __init__(self, base: Source, *difference: object) -> None:
        self.base = base
        self.shape, self.dtype, self.chunks = base.shape, base.dtype, base.chunks
        self.label, self.is_cached = base.label, base.is_cached
        self._difference = difference

    @cached_property
    def token(self) -> str:
        return make_token(self.base.token, *self._difference)

    def find_damage(self) -> Iterator[str]:
        return self.base.find_damage()

    def find_gaps(self) -> Iterator[str]:
        return self.base.find_gaps()

    def check_whole(self) -> list[str]:
        return self.base.check_whole()

    def files(self) -> set[Path]:
        return self.base.files()


class Mapped(Derived):
    """A source whose pixels pass through a function. The function must pickle."""

    def __init__(self, base: Source, function: Callable[[Array], Array], dtype: DTypeLike) -> None:
        super().__init__(base, function.__name__, dtype)
        self.function = function
        self.dtype = np.dtype(dtype)

    def read(self, region: Region) -> Array:
        return self.function(self.base.read(region)).astype(self.dtype, copy=False)


class Stacked(Source):
    """Sources of one shape and type, along a new first axis."""

    def __init__(self, parts: Sequence[Source]) -> None:
        self.parts = tuple(parts)
        first = parts[0]
        self.shape, self.chunks = (len(parts), *first.shape), (1, *first.chunks)
        self.dtype, self.label, self.is_cached = first.dtype, first.label, first.is_cached
        self.token = make_token([part.token for part in parts])

    def files(self) -> set[Path]:
        return {path for part in self.parts for path in part.files()}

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
