"""The bytes of one array in a file, and the stream of raw pixels that they decode to."""

import bisect
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._errors import PartError
from ..._limits import MIB
from .. import pool
from .files import ByteRange, Handle

_PIECE_BYTES = 4 * MIB


@dataclass(frozen=True)
class StoredBytes:
    """A byte string that lies in a file in one or several byte ranges."""

    starts: tuple[int, ...]
    """Where each byte range starts in the string, ascending from 0."""
    file_offsets: tuple[int, ...]
    size: int

    def byte_ranges(self, start: int, stop: int) -> Iterator[ByteRange]:
        """Where a part of the string lies in the file."""
        while start < stop:
            index = bisect.bisect_right(self.starts, start) - 1
            is_last = index + 1 == len(self.starts)
            end = stop if is_last else min(stop, self.starts[index + 1])
            yield self.file_offsets[index] + start - self.starts[index], end - start
            start = end

    def read_into(self, handle: Handle, offset: int, buffer: memoryview) -> None:
        for position, count in self.byte_ranges(offset, offset + len(buffer)):
            handle.read_into(position, buffer[:count])
            buffer = buffer[count:]

    def read(self, handle: Handle, start: int, stop: int) -> memoryview:
        stop = min(stop, self.size)
        if len(self.starts) == 1 and start < stop:
            return handle.view(self.file_offsets[0] + start, stop - start)
        buffer = np.empty(max(0, stop - start), np.uint8).data
        self.read_into(handle, start, buffer)
        return buffer


class BadBytesError(PartError):
    """A stream is damaged between two offsets of its decoded bytes."""

    def __init__(self, cause: str, start: int, stop: int) -> None:
        super().__init__(cause, start, stop)
        self.cause, self.start, self.stop = cause, start, stop


class Stream(ABC):
    """The decoded bytes of an array."""

    size: int
    """How many bytes exist; the rest of the array is zero."""
    stored: StoredBytes
    block_size: int
    """Reading through a gap smaller than this is as quick as skipping it."""
    is_cached = is_sequential = False

    @abstractmethod
    def read_into(self, handle: Handle, offset: int, buffer: memoryview, keep: bool) -> None:
        """Fill the buffer. Blocks that are needed in part are cached; with `keep`, all are."""

    def needs(self, offset: int, count: int) -> Iterator[ByteRange]:
        """The parts of the file that a read will take, as far as they are known beforehand."""
        return self.stored.byte_ranges(0, self.stored.size if count == self.size else 0)

    def find_damage(self, handle: Handle) -> Iterator[PartError]:
        handle.expect(self.stored.byte_ranges(0, self.stored.size))
        scratch = memoryview(bytearray(min(self.size, _PIECE_BYTES)))
        for offset in range(0, self.size, _PIECE_BYTES):
            try:
                self.read_into(handle, offset, scratch[: self.size - offset], keep=False)
            except PartError as error:
                yield error
                return

    def check_whole(self, handle: Handle) -> list[str]:
        """See `Source.check_whole`. Raw bytes have no checksum."""
        return []


class RawStream(Stream):
    block_size = 4096

    def __init__(self, stored: StoredBytes) -> None:
        self.stored, self.size = stored, stored.size

    @classmethod
    def at(cls, file_offset: int, size: int) -> "RawStream":
        return cls(StoredBytes((0,), (file_offset,), size))

    def needs(self, offset: int, count: int) -> Iterator[ByteRange]:
        return self.stored.byte_ranges(offset, offset + count)

    def read_into(self, handle: Handle, offset: int, buffer: memoryview, keep: bool) -> None:
        def read_piece(start: int) -> None:
            self.stored.read_into(handle, offset + start, buffer[start : start + _PIECE_BYTES])

        if len(buffer) <= _PIECE_BYTES:
            read_piece(0)
        else:
            pool.for_each(read_piece, range(0, len(buffer), _PIECE_BYTES))
