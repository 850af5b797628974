"""Buffered output with few, large writes, because each write to a network drive is slow."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._limits import MIB

WRITE_BYTES = 4 * MIB
_LARGE_ENOUGH = MIB
_MOST_CORRECTIONS = 2**14
_WIDEST_GAP = 128 * 1024


@dataclass
class _Run:
    start: int
    stop: int
    corrections: list[int]


class OutputFile(io.RawIOBase):
    """The end of the file is held in memory, so going back to fill in a header costs no write.

    Python's own buffering writes at every seek, and HDF5 and TIFF seek all the time.
    """

    def __init__(self, path: Path) -> None:
        self._position = self._tail_start = self._corrected_bytes = 0
        self._tail = bytearray()
        self._corrections: list[tuple[int, bytes]] = []
        """Pending (offset, bytes) writes to the part of the file before `_tail`, oldest first."""
        self.name = str(path)
        try:
            self._file = io.FileIO(path, "x+")
        except BaseException:
            super().close()
            raise

    def readable(self) -> bool:
        return True

    def writable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        self._position = offset + (0, self._position, self._tail_start + len(self._tail))[whence]
        return self._position

    def write(self, data: Any, /) -> int:
        view = memoryview(data)
        if not view.nbytes:
            return 0
        view, start = view.cast("B"), self._position
        self._position += len(view)
        if len(view) >= _LARGE_ENOUGH or start > self._tail_start + 2 * WRITE_BYTES:
            self._write_tail()
            if start < self._tail_start:
                self._write_corrections()
            self._write_at(start, view)
            self._tail_start = max(self._tail_start, self._position)
            return len(view)
        before = view[: max(0, self._tail_start - start)]
        if before:
            self._corrections.append((start, bytes(before)))
            self._corrected_bytes += len(before)
        if rest := view[len(before) :]:
            at = start + len(before) - self._tail_start
            self._tail += bytes(max(0, at - len(self._tail)))
            self._tail[at : at + len(rest)] = rest
        if len(self._tail) >= WRITE_BYTES:
            self._write_tail()
        if self._corrected_bytes >= WRITE_BYTES or len(self._corrections) >= _MOST_CORRECTIONS:
            self._write_corrections()
        return len(view)

    def readinto(self, buffer: Any, /) -> int:
        view = memoryview(buffer).cast("B")
        if (at := self._position - self._tail_start) >= 0:
            found = self._tail[at : at + len(view)]
            view[: (count := len(found))] = found
        else:
            self._write_all()
            count = self._read_at(self._position, view)
        self._position += count
        return count

    def truncate(self, size: int | None = None, /) -> int:
        size = self._position if size is None else size
        if 0 <= size - self._tail_start <= len(self._tail):
            del self._tail[size - self._tail_start :]
        else:
            self._write_all()
            self._tail_start = self._file.truncate(size)
        return size

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is not None:  # the draft will be removed, and the disk may be full
            self._tail, self._corrections = bytearray(), []
        self.close()

    def close(self) -> None:
        if not self.closed:
            try:
                with self._file:
                    self._write_all()
            finally:
                super().close()

    def _write_all(self) -> None:
        self._write_corrections()
        self._write_tail()

    def _write_tail(self) -> None:
        tail, self._tail = self._tail, bytearray()
        self._tail_start += len(tail)
        self._write_at(self._tail_start - len(tail), memoryview(tail))

    def _write_corrections(self) -> None:
        """Flush the pending corrections. Nearby ones are merged, with the bytes between them."""
        corrections, self._corrections, self._corrected_bytes = self._corrections, [], 0
        runs: list[_Run] = []
        for number, (start, data) in sorted(enumerate(corrections), key=lambda each: each[1][0]):
            is_near = runs and start - runs[-1].stop <= _WIDEST_GAP
            if not is_near or (start >= runs[-1].stop and start - runs[-1].start >= WRITE_BYTES):
                runs.append(_Run(start, start, []))
            runs[-1].stop = max(runs[-1].stop, start + len(data))
            runs[-1].corrections.append(number)
        for run in runs:
            buffer = bytearray(run.stop - run.start)
            if len(run.corrections) > 1:
                self._read_at(run.start, memoryview(buffer))
            for start, data in (corrections[number] for number in sorted(run.corrections)):
                buffer[start - run.start : start - run.start + len(data)] = data
            self._write_at(run.start, memoryview(buffer))

    def _read_at(self, offset: int, buffer: memoryview) -> int:
        self._file.seek(offset)
        filled = 0
        while filled < len(buffer) and (count := self._file.readinto(buffer[filled:])):
            filled += count
        return filled

    def _write_at(self, offset: int, data: memoryview) -> None:
        if data:
            self._file.seek(offset)
        while data:
            data = data[self._file.write(data) :]
