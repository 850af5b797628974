"""Arrays stored in C order in one run of bytes, raw or compressed."""

import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from numpy.typing import DTypeLike

from ..._errors import PartError, located
from ..._limits import MIB
from ..._places import Place
from .. import pool
from ..cache import CACHE
from ..streams.codecs import bytes_of
from ..streams.files import ByteRange, FileRef, Handle
from ..streams.stream import BadBytesError, Stream
from .regions import Region, Shape, run_shape, shape_of
from .source import Array, Source, make_token

_PIECE_BYTES = 4 * MIB
_SMALLEST_CHUNK_BYTES = MIB // 4
_LARGEST_CHUNK_BYTES = 64 * MIB


class LinearSource(Source):
    def __init__(
        self, file: FileRef, stream: Stream, shape: Sequence[int], dtype: DTypeLike, label: str
    ) -> None:
        self.file, self.stream, self.label = file, stream, label
        self.shape = tuple(shape)
        self.stored_dtype = np.dtype(dtype)
        self.dtype = self.stored_dtype.newbyteorder("=")
        self.is_cached, self.is_sequential = stream.is_cached, stream.is_sequential
        self.token = make_token(file.version, stream.stored.file_offsets[0], self.shape, dtype)
        itemsize = self.dtype.itemsize
        self._strides = [itemsize * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        plane = math.prod([length for length in shape if length > 1][-2:]) * itemsize
        chunk = max(min(plane, _LARGEST_CHUNK_BYTES), stream.block_size, _SMALLEST_CHUNK_BYTES)
        self.chunks = run_shape(shape, chunk // itemsize)

    def flattened(self) -> "LinearSource":
        """The same values along one axis, in chunks that are the blocks of the stream."""
        shape = [math.prod(self.shape)]
        flat = LinearSource(self.file, self.stream, shape, self.stored_dtype, self.label)
        flat.chunks = (max(1, self.stream.block_size // self.dtype.itemsize),)
        return flat

    def read(self, region: Region) -> Array:
        out = self.allocate(region)
        keep = CACHE.wants_whole_blocks(out.nbytes)
        with self._open() as handle:

            def fill(part: tuple[slice, ...]) -> None:
                self._read_piece(handle, _cut(region, part), out[part], keep)

            handle.expect(self._needs(region))
            pool.for_each(fill, self._pieces(region))
        return out

    def _needs(self, region: Region) -> Iterator[ByteRange]:
        for piece in (_cut(region, part) for part in self._pieces(region)):
            offset = self._offset(piece)
            if (present := min(self._span(piece), self.stream.size - offset)) > 0:
                yield from self.stream.needs(offset, present)

    def _offset(self, region: Region) -> int:
        pairs = zip(region, self._strides, strict=True)
        return sum(indices[0] * stride for indices, stride in pairs)

    @contextmanager
    def _open(self) -> Iterator[Handle]:
        """Open the file, and give the errors raised meanwhile their image and position."""
        with located(self.label), self.file.watched() as handle:
            try:
                yield handle
            except BadBytesError as error:
                raise PartError(self._describe(error)) from error

    def check_whole(self) -> list[str]:
        with self._open() as handle:
            return [f"{self.label}: {doubt}" for doubt in self.stream.check_whole(handle)]

    def files(self) -> set[Place]:
        return {self.file.location}

    def _span(self, region: Region, first_axis: int = 0) -> int:
        """Bytes from the first wanted pixel to the end of the last."""
        pairs = zip(region[first_axis:], self._strides[first_axis:], strict=True)
        return sum((picks[-1] - picks[0]) * stride for picks, stride in pairs) + self.dtype.itemsize

    def _pieces(self, region: Region) -> Iterator[tuple[slice, ...]]:
        """Cut a region into pieces that each take one read, small unwanted gaps included."""
        shape = shape_of(region)
        piece = [1] * len(shape)
        wanted = self.dtype.itemsize
        for axis in reversed(range(len(shape))):
            pitch = region[axis].step * self._strides[axis]
            inner = self._span(region, axis + 1)
            if shape[axis] > 1 and pitch - inner > self.stream.block_size:
                break
            # Only a piece with gaps needs a size limit, since it is read through a buffer.
            fits = shape[axis] if pitch == wanted else max(1, _PIECE_BYTES // pitch)
            piece[axis] = min(shape[axis], fits)
            if piece[axis] < shape[axis]:
                break
            wanted *= shape[axis]
        cuts = [
            [slice(start, start + size) for start in range(0, length, size)]
            for length, size in zip(shape, piece, strict=True)
        ]
        return itertools.product(*cuts)

    def _read_piece(self, handle: Handle, region: Region, out: Array, keep: bool) -> None:
        offset, span = self._offset(region), self._span(region)
        is_direct = span == out.nbytes and out.flags.c_contiguous and self.stored_dtype.isnative
        buffer = bytes_of(out if is_direct else np.empty(span, np.uint8))
        present = max(0, min(span, self.stream.size - offset))
        if present:
            self.stream.read_into(handle, offset, buffer[:present], keep)
        if present < span:
            np.frombuffer(buffer, np.uint8)[present:] = 0
        if not is_direct:
            pairs = zip(region, self._strides, strict=True)
            strides = [indices.step * stride for indices, stride in pairs]
            out[...] = np.ndarray(out.shape, self.stored_dtype, buffer, strides=strides)

    def find_damage(self) -> Iterator[str]:
        with self.file.open() as handle:
            for error in self.stream.find_damage(handle):
                yield self._describe(error) if isinstance(error, BadBytesError) else str(error)

    def _describe(self, error: BadBytesError) -> str:
        first, last = self._position(error.start), self._position(error.stop - 1)
        return f"pixels {first} to {last} (in stored order) are damaged: {error.cause}"

    def _position(self, offset: int) -> Shape:
        pairs = zip(self._strides, self.shape, strict=True)
        return tuple(offset // stride % length for stride, length in pairs if length > 1)


def _cut(region: Region, part: tuple[slice, ...]) -> Region:
    return tuple(indices[cut] for indices, cut in zip(region, part, strict=True))
