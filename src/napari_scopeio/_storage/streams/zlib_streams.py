"""Random access into one long zlib stream, with flush points or without."""

import threading
import warnings
import zlib
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import lru_cache
from weakref import WeakValueDictionary

import numpy as np

from ..._errors import PartError, ScopeioWarning
from ..._forking import after_fork
from ..._limits import MIB
from .. import pool
from ..cache import CACHE
from . import codecs
from .files import ByteRange, FileRef, Handle
from .inflate import Cursor
from .stream import BadBytesError, StoredBytes, Stream

_HEADER_BYTES = 2
_QUICK_COPY_BYTES = 4 * MIB
_CHECKPOINTS = 256
_BAD_CHECKSUM = "the checksum of the whole stack is wrong, so some of its pixels are damaged"
_NO_CHECKSUM = "its compressed data has no proper end, so no checksum vouches for its pixels"


@dataclass(eq=False)
class _Memory:
    """The checkpoints and checksums that this process has found for one stream."""

    lock: threading.Lock = field(default_factory=threading.Lock)
    checkpoints: dict[int, Cursor] = field(default_factory=dict)
    latest: Cursor | None = None
    block_sums: dict[int, tuple[int, int]] = field(default_factory=dict)
    stored_sum: int | None = None
    has_end: bool = False
    is_intact: bool | None = None


# Cache keys refer to the `_Memory`, so a wrong checksum stays known while blocks are cached.
_memories: WeakValueDictionary[object, _Memory] = WeakValueDictionary()


@lru_cache(maxsize=64)
def _memory(key: object) -> _Memory:
    return _memories.setdefault(key, _Memory())


def forget_streams() -> None:
    _memories.clear()
    _memory.cache_clear()


after_fork(forget_streams)


class _ZlibStream(Stream):
    is_cached = True

    def __init__(
        self, file: FileRef, label: str, stored: StoredBytes, size: int, is_complete: bool
    ) -> None:
        self.label, self.stored, self.size, self.is_complete = label, stored, size, is_complete
        self.file = file

    @property
    def key(self) -> object:
        return self.file.cache_key, self.stored.file_offsets[0]

    @abstractmethod
    def _decode(self, handle: Handle, index: int) -> codecs.Bytes:
        """Inflate one block."""

    def _bounds(self, index: int) -> tuple[int, int]:
        return index * self.block_size, min((index + 1) * self.block_size, self.size)

    def _blocks(self, offset: int, count: int) -> range:
        return range(offset // self.block_size, (offset + count - 1) // self.block_size + 1)

    def _load(self, handle: Handle, index: int) -> memoryview:
        try:
            return memoryview(self._decode(handle, index))
        except PartError as error:
            raise BadBytesError(str(error), *self._bounds(index)) from error

    def _copy_block(
        self, handle: Handle, index: int, offset: int, buffer: memoryview, keep: bool
    ) -> None:
        start, stop = self._bounds(index)
        first, last = max(start, offset), min(stop, offset + len(buffer))
        keep = keep or (first, last) != (start, stop)
        block = CACHE.get((_memory(self.key), index), lambda: self._load(handle, index), keep=keep)
        # NumPy copies without the GIL; a memoryview does not.
        target = np.frombuffer(buffer[first - offset : last - offset], np.uint8)
        target[:] = np.frombuffer(block[first - start : last - start], np.uint8)

    def _report_checksum(self, count: int) -> None:
        """Refuse a stack with a wrong checksum, but let single planes be looked at."""
        if _memory(self.key).is_intact is False and (count == self.size or CACHE.is_streaming):
            raise PartError(_BAD_CHECKSUM)
        for fault in self._verdict():
            warnings.warn(f"{self.label}: {fault}", ScopeioWarning, stacklevel=2)

    def check_whole(self, handle: Handle) -> list[str]:
        faults = list(self.find_damage(handle))
        for fault in faults:
            if fault.args != (_NO_CHECKSUM,):
                raise fault
        return [str(fault) for fault in faults]

    def _verdict(self) -> Iterator[PartError]:
        memory = _memory(self.key)
        if memory.is_intact is False:
            yield PartError(_BAD_CHECKSUM)
        elif memory.has_end and memory.stored_sum is None and self.is_complete:
            yield PartError(_NO_CHECKSUM)


class FlushedStream(_ZlibStream):
    """Full flushes cut the stream into blocks that inflate independently."""

    def __init__(
        self,
        file: FileRef,
        label: str,
        stored: StoredBytes,
        size: int,
        is_complete: bool,
        block_size: int,
        later_block_starts: Sequence[int],
    ) -> None:
        super().__init__(file, label, stored, size, is_complete)
        self.block_size = block_size
        self.block_starts = np.array([_HEADER_BYTES, *later_block_starts], np.int64)

    def needs(self, offset: int, count: int) -> Iterator[ByteRange]:
        memory = _memory(self.key)
        for index in self._blocks(offset, count):
            if (memory, index) not in CACHE:
                start, stop = [*self.block_starts[index : index + 2].tolist(), self.stored.size][:2]
                yield from self.stored.byte_ranges(start, stop)

    def read_into(self, handle: Handle, offset: int, buffer: memoryview, keep: bool) -> None:
        blocks, memory = self._blocks(offset, len(buffer)), _memory(self.key)
        # Waking a thread takes longer than copying a few cached blocks.
        is_quick = len(buffer) <= _QUICK_COPY_BYTES and all((memory, n) in CACHE for n in blocks)
        with pool.single_threaded() if is_quick else nullcontext():
            pool.for_each(
                lambda index: self._copy_block(handle, index, offset, buffer, keep), blocks
            )
        self._report_checksum(len(buffer))

    def _decode(self, handle: Handle, index: int) -> codecs.Bytes:
        start, stop = self._bounds(index)
        memory, position = _memory(self.key), int(self.block_starts[index])
        if stop < self.size:
            stored = self.stored.read(handle, position, int(self.block_starts[index + 1]))
            data = codecs.flushed_block_decode(stored, stop - start)
            checksum = codecs.adler32(data), len(data)
        else:
            cursor = Cursor(zlib.decompressobj(-15), position)
            data = cursor.take_last(handle, self.stored, stop - start)
            memory.stored_sum = cursor.finish(handle, self.stored, self.is_complete)
            memory.has_end = True
            checksum = cursor.adler, cursor.produced
        self._add_checksum(memory, index, checksum)
        return data

    def _add_checksum(self, memory: _Memory, index: int, checksum: tuple[int, int]) -> None:
        """The stream has one checksum, which can be judged once every block has been seen."""
        with memory.lock:
            memory.block_sums[index] = checksum
            is_whole = len(memory.block_sums) == len(self.block_starts)
            if is_whole and memory.is_intact is None and memory.stored_sum is not None:
                total = codecs.EMPTY_ADLER
                for block in range(len(self.block_starts)):
                    total = codecs.join_adler32(total, *memory.block_sums[block])
                memory.is_intact = total == memory.stored_sum

    def find_damage(self, handle: Handle) -> Iterator[PartError]:
        faults: list[BadBytesError] = []

        def check(index: int) -> None:
            try:
                self._load(handle, index)
            except BadBytesError as error:
                faults.append(BadBytesError(error.cause, error.start, error.stop))

        handle.expect(self.stored.byte_ranges(0, self.stored.size))
        pool.for_each(check, range(len(self.block_starts)))
        yield from sorted(faults, key=lambda fault: fault.start)
        yield from self._verdict()


class SequentialStream(_ZlibStream):
    """No flush points: a read resumes from the nearest saved inflater."""

    block_size, is_sequential = MIB, True

    def read_into(self, handle: Handle, offset: int, buffer: memoryview, keep: bool) -> None:
        if len(buffer) == self.size and not keep:
            for start, data in self._inflate_all(handle):
                buffer[start : start + len(data)] = data
        else:
            for index in self._blocks(offset, len(buffer)):
                self._copy_block(handle, index, offset, buffer, keep)
        self._report_checksum(len(buffer))

    def _inflate_all(self, handle: Handle) -> Iterator[tuple[int, bytes]]:
        # ISA-L is quicker than zlib, but cannot save its state, and reads past the end of the
        # data. So if the stream does not check out with ISA-L, we decode it again with zlib.
        cursor = Cursor(codecs.quick_zlib.decompressobj(-15), _HEADER_BYTES)
        try:
            for start in range(0, self.size, self.block_size):
                yield (
                    start,
                    cursor.take(handle, self.stored, min(self.block_size, self.size - start)),
                )
            if cursor.finish(handle, self.stored, self.is_complete) == cursor.adler:
                return
        except PartError:
            pass
        for index in self._blocks(0, self.size):
            yield index * self.block_size, bytes(self._load(handle, index))

    def _decode(self, handle: Handle, index: int) -> codecs.Bytes:
        start, stop = self._bounds(index)
        spacing = self.block_size * -(-self.size // (self.block_size * _CHECKPOINTS))
        memory = _memory(self.key)
        with memory.lock:
            cursor = self._resume(memory, start)
            while cursor.produced < stop:
                if cursor.produced % spacing == 0:
                    memory.checkpoints[cursor.produced] = cursor.copy()
                count = min(self.block_size, stop - cursor.produced)
                take = cursor.take_last if cursor.produced + count == self.size else cursor.take
                data = take(handle, self.stored, count)
            if stop < self.size:
                memory.latest = cursor
            else:
                memory.stored_sum = cursor.finish(handle, self.stored, self.is_complete)
                memory.has_end = True
                if memory.stored_sum is not None:
                    memory.is_intact = memory.stored_sum == cursor.adler
        return data

    @staticmethod
    def _resume(memory: _Memory, start: int) -> Cursor:
        saved = [*memory.checkpoints.values(), *filter(None, [memory.latest])]
        usable = [cursor for cursor in saved if cursor.produced <= start]
        if not usable:
            return Cursor(zlib.decompressobj(-15), _HEADER_BYTES)
        nearest = max(usable, key=lambda cursor: cursor.produced)
        if nearest is not memory.latest:
            return nearest.copy()
        memory.latest = None  # take the cursor itself: a copy would reread its pending input
        return nearest

    def find_damage(self, handle: Handle) -> Iterator[PartError]:
        try:
            for _ in self._inflate_all(handle):
                pass
        except BadBytesError as error:
            yield BadBytesError(error.cause, error.start, self.size)
        yield from self._verdict()
