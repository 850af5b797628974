"""The base of local and remote files. A file is held open only while it is being read."""

import io
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from ..._errors import PartError, ScopeioError
from ..._places import Place

ByteRange: TypeAlias = tuple[int, int]
"""An offset and a count of bytes."""


class Handle(ABC):
    """An open file that several threads can read at once."""

    size: int

    @property
    def raw(self) -> io.RawIOBase:
        """For a library that wants a file object. Only one thread may use it at a time."""
        return HandleStream(self)

    @property
    def is_slow(self) -> bool:
        """Whether each request has a long delay, so that calling `expect` is worth the work."""
        return False

    def read(self, offset: int, count: int, what: str = "the data") -> bytes:
        return bytes(self.view(offset, count, what))

    def view(self, offset: int, count: int, what: str = "the data") -> memoryview:
        """Like `read`, without a copy. The bytes may be part of a larger reply, and read-only."""
        self.require(offset, count, what)
        buffer = np.empty(count, np.uint8).data
        self.read_into(offset, buffer, what)
        return buffer

    @abstractmethod
    def read_into(self, offset: int, buffer: memoryview, what: str = "the data") -> None: ...

    def expect(self, byte_ranges: Iterable[ByteRange]) -> None:  # noqa: B027
        """Announce the byte ranges about to be read. Pass a generator: only slow files use it.

        The generator must not read from the file.
        """

    def expect_headers(self, offset: int, count: int) -> None:  # noqa: B027
        """Announce that small reads will follow within these bytes."""

    def require(self, offset: int, count: int, what: str) -> None:
        if offset < 0 or offset + count > self.size:
            raise PartError(
                f"{what} would end at byte {offset + count}, but the file has only {self.size}: "
                "it is cut off or damaged"
            )


class HandleStream(io.RawIOBase):
    """A file object with its own position. `handle` may be replaced between reads."""

    def __init__(self, handle: Handle) -> None:
        self.handle, self._position = handle, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        self._position = offset + (0, self._position, self.handle.size)[whence]
        return self._position

    def read(self, size: int = -1, /) -> bytes:
        # The base class would allocate whatever size a damaged file asks for.
        rest = max(0, self.handle.size - self._position)
        return super().read(rest if size < 0 else min(size, rest)) or b""

    def readinto(self, buffer: Any, /) -> int:
        view = memoryview(buffer).cast("B")[: max(0, self.handle.size - self._position)]
        if view:
            self.handle.read_into(self._position, view)
        self._position += len(view)
        return len(view)


@dataclass(frozen=True)
class FileRef(ABC):
    """A file as it was when it was opened. It pickles, and notices a later change."""

    path: Place
    size: int
    opening: str = field(default_factory=lambda: uuid.uuid4().hex, kw_only=True)

    @property
    @abstractmethod
    def version(self) -> tuple[object, ...]:
        """Values that identify the file's content. Names of dask arrays are made from them."""

    @property
    def cache_key(self) -> tuple[str, int]:
        """A key unique to this opening, since other content can have the same size and times."""
        return self.opening, self.touches

    @property
    def touches(self) -> int:
        """0 at first. Changes when the file's ctime changes but its size and mtime do not."""
        return 0

    @property
    @abstractmethod
    def is_slow(self) -> bool:
        """Whether each request has a long delay, as far as is known yet."""

    @property
    def location(self) -> Place:
        """Where the file is now, which differs from `path` if a save has moved it aside."""
        return self.path

    @abstractmethod
    def open(self) -> AbstractContextManager[Handle]:
        """Open the file. Raise if the bytes read may be from another version of it."""

    def watched(self) -> AbstractContextManager[Handle]:
        """Like `open`, and notice a change even if caches answer every read."""
        return self.open()

    def changed(self, how: str = "changed or replaced") -> ScopeioError:
        return ScopeioError(f"{self.path}: the file was {how} after it was opened; open it again")
