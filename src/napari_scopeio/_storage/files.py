"""Files known by path and identity, opened only for the length of one read."""

import errno
import io
import os
import stat
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from .._errors import PartError, ScopeioError

_POSITIONED_READS = hasattr(os, "preadv")
_LONGEST_READ = 2**30  # macOS refuses 2 GiB and more in one call


class Handle:
    """An open file that several threads can read at once."""

    def __init__(self, raw: io.FileIO, size: int) -> None:
        self.raw = raw
        self.size = size
        self._lock = threading.Lock()

    def read(self, offset: int, count: int, what: str = "the data") -> bytes:
        self.require(offset, count, what)
        buffer = bytearray(count)
        self.read_into(offset, memoryview(buffer), what)
        return bytes(buffer)

    def read_into(self, offset: int, buffer: memoryview, what: str = "the data") -> None:
        self.require(offset, len(buffer), what)
        while buffer:
            try:
                count = self._read_some(offset, buffer[:_LONGEST_READ])
            except OSError as error:
                raise PartError(f"{what} cannot be read: {error.strerror}") from error
            if not count:
                raise PartError(f"the file was shortened while {what} was read")
            offset += count
            buffer = buffer[count:]

    def _read_some(self, offset: int, buffer: memoryview) -> int:
        if _POSITIONED_READS:
            return os.preadv(self.raw.fileno(), [buffer], offset)
        with self._lock:
            self.raw.seek(offset)
            return self.raw.readinto(buffer) or 0

    def require(self, offset: int, count: int, what: str) -> None:
        if offset < 0 or offset + count > self.size:
            raise PartError(
                f"{what} would end at byte {offset + count}, but the file has only {self.size}: "
                "it is cut off or damaged"
            )


@dataclass(frozen=True)
class FileRef:
    """A file as it was when first seen. Pickles, and notices any later change."""

    path: Path
    size: int
    modified_ns: int

    @classmethod
    def of(cls, path: str | os.PathLike[str]) -> Self:
        if not os.path.exists(path):
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), os.fspath(path))
        resolved = Path(path).resolve()
        status = resolved.stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a device or pipe"
            raise ScopeioError(f"{os.fspath(path)}: this is {kind}, not a file")
        return cls(resolved, status.st_size, status.st_mtime_ns)

    @contextmanager
    def open(self) -> Iterator[Handle]:
        try:
            raw = io.FileIO(self.path)
        except FileNotFoundError as error:
            raise self._changed("moved or removed") from error
        except OSError as error:
            raise ScopeioError(f"{self.path}: cannot be opened: {error.strerror}") from error
        with raw:
            self._require_unchanged(raw)
            try:
                yield Handle(raw, self.size)
            finally:
                # A change during the read outranks whatever error it caused.
                self._require_unchanged(raw)

    def _require_unchanged(self, raw: io.FileIO) -> None:
        status = os.fstat(raw.fileno())
        if (status.st_size, status.st_mtime_ns) != (self.size, self.modified_ns):
            raise self._changed("changed or replaced")

    def _changed(self, how: str) -> ScopeioError:
        return ScopeioError(f"{self.path}: the file was {how} after it was opened; open it again")
