"""Arrays that are read on demand, without dask."""

import math
import mmap
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..._errors import ScopeioError
from ..._forking import cached_property
from ..._limits import MIB
from ..._places import Place
from ..._text import shape_text, size_text
from .. import memory, pool
from .regions import Region, Shape, grown, shape_of, tiles, whole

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
    is_sequential = False
    """Whether a read first decodes all that is stored before it."""
    hidden_bytes = 0
    """The most extra bytes that reading one plane takes, as when it sums many planes."""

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
        """Check a checksum over all the pixels, which a partial read cannot do.

        Raise if it is wrong, and return a warning if it is missing.
        """
        return []

    def files(self) -> set[Place]:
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
    """Touch every page of a large array now, with each thread taking its own range of bytes.

    Threads that fill neighbouring chunks would each clear the same huge page.
    """
    if array.nbytes >= 4 * _TOUCH_BYTES:
        flat = array.reshape(-1).view(np.uint8)
        starts = range(0, len(flat), _TOUCH_BYTES)
        pool.for_each(lambda at: flat[at : at + _TOUCH_BYTES : mmap.PAGESIZE].fill(0), starts)
    return array


def damage_by_reading(source: Source) -> Iterator[str]:
    """`find_damage` for a source that has no better way than to read itself, block by block."""
    block = grown(source.chunks, source.shape, 8 * MIB // source.dtype.itemsize)
    for region in tiles(whole(source.shape), block):
        try:
            source.read(region)
        except ScopeioError as error:
            yield str(error).removeprefix(source.label).lstrip(",: ")


def make_token(*parts: object) -> str:
    return uuid.uuid5(uuid.NAMESPACE_OID, ascii(parts)).hex


class Derived(Source):
    """A source made from another one, whose shape, type and chunks it has by default."""

    def __init__(self, base: Source, *difference: object) -> None:
        self.base = base
        self.shape, self.dtype, self.chunks = base.shape, base.dtype, base.chunks
        self.label, self.is_cached = base.label, base.is_cached
        self.is_sequential, self.hidden_bytes = base.is_sequential, base.hidden_bytes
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

    def files(self) -> set[Place]:
        return self.base.files()


class Mapped(Derived):
    """A source whose pixels pass through a function. The function must pickle."""

    def __init__(self, base: Source, function: Callable[[Array], Array], dtype: DTypeLike) -> None:
        super().__init__(base, function.__name__, dtype)
        self.function = function
        self.dtype = np.dtype(dtype)

    def read(self, region: Region) -> Array:
        return self.function(self.base.read(region)).astype(self.dtype, copy=False)
