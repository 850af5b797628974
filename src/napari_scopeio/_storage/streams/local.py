"""Files on a disk or a network drive."""

import errno
import io
import os
import stat
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from ..._errors import PartError, ScopeioError, ScopeioWarning
from ..._places import Place, Url
from .files import FileRef, Handle

_POSITIONED_READS = hasattr(os, "preadv")
_LONGEST_READ = 2**30  # macOS refuses 2 GiB and more in one call

# For each opening whose file has been touched since, the time of the latest touch.
_touches: dict[str, int] = {}
# What saves have moved aside: the old path, size and time, and the new path.
_moves: list[tuple[Path, tuple[int, int], Path]] = []


class _LocalHandle(Handle):
    def __init__(self, raw: io.FileIO, size: int) -> None:
        self.raw = raw
        self.size = size
        self._lock = threading.Lock()

    def read(self, offset: int, count: int, what: str = "the data") -> bytes:
        if _POSITIONED_READS and count <= _LONGEST_READ:
            self.require(offset, count, what)
            try:
                if len(data := os.pread(self.raw.fileno(), count, offset)) == count:
                    return data
            except OSError:
                pass  # the second try says what is wrong
        return super().read(offset, count, what)

    def read_into(self, offset: int, buffer: memoryview, what: str = "the data") -> None:
        self.require(offset, len(buffer), what)
        while buffer:
            try:
                count = self._read_some(offset, buffer[:_LONGEST_READ])
            except OSError as error:
                raise PartError(f"{what} cannot be read: {error.strerror or error}") from error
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


@dataclass(frozen=True)
class LocalFile(FileRef):
    path: Path
    modified_ns: int
    status_changed_ns: int
    """The system sets this at every write, and also when the owner or the permissions change."""
    access: tuple[int, ...]
    earlier_moves: int = field(default_factory=lambda: len(_moves))

    @classmethod
    def of(cls, path: str | os.PathLike[str]) -> Self:
        if not os.path.exists(path):
            with suppress(FileNotFoundError, NotADirectoryError, ValueError):
                os.lstat(path)  # this raises if a folder on the way is closed to us
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), os.fspath(path))
        resolved = Path(path).resolve()
        status = resolved.stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a device or pipe"
            raise ScopeioError(f"{os.fspath(path)}: this is {kind}, not a file")
        # Windows gives another st_ctime for an open file than for a path.
        with suppress(OSError), io.FileIO(resolved) as raw:
            status = os.fstat(raw.fileno())
        return cls(
            resolved, status.st_size, status.st_mtime_ns, status.st_ctime_ns, _access(status)
        )

    @property
    def version(self) -> tuple[object, ...]:
        return str(self.path), self.size, self.modified_ns, self.status_changed_ns

    @property
    def touches(self) -> int:
        return self.touched_ns - self.status_changed_ns

    @property
    def touched_ns(self) -> int:
        """The file's `st_ctime_ns` when this process last looked."""
        return _touches.get(self.opening, self.status_changed_ns)

    @property
    def location(self) -> Path:
        path = self.path
        for old, version, new in _moves[self.earlier_moves :]:
            is_same_name = str(old).casefold() == str(path).casefold()
            if is_same_name and version == (self.size, self.modified_ns):
                path = new
            elif old in path.parents:  # a file in a Zarr store
                path = new / path.relative_to(old)
        return path

    def __getstate__(self) -> dict[str, object]:
        # Other processes do not know of our moves.
        return vars(self) | {"path": self.location}

    @contextmanager
    def open(self) -> Iterator[Handle]:
        try:
            raw = io.FileIO(self.location)
        except FileNotFoundError as error:
            raise self.changed("moved or removed") from error
        except OSError as error:
            raise ScopeioError(f"{self.path}: cannot be opened: {error.strerror}") from error
        with raw:
            self._require_unchanged(raw)
            try:
                yield _LocalHandle(raw, self.size)
            finally:
                # If the file changed during the read, that is the error to report.
                self._require_unchanged(raw)

    def _require_unchanged(self, raw: io.FileIO) -> None:
        status = os.fstat(raw.fileno())
        if (status.st_size, status.st_mtime_ns) != (self.size, self.modified_ns):
            raise self.changed()
        if status.st_ctime_ns == self.touched_ns:
            return
        # This may be `cp -p` over the file, or only a backup program, so it is no error.
        _touches[self.opening] = status.st_ctime_ns
        if _access(status) == self.access and self.location == self.path:
            message = (
                f"{self.path}: the file was touched after it was opened, so its pixels are read "
                "anew; if it was replaced, open it again"
            )
            warnings.warn(message, ScopeioWarning, stacklevel=2)


def _access(status: os.stat_result) -> tuple[int, ...]:
    return status.st_mode, status.st_uid, status.st_gid, status.st_nlink


@contextmanager
def following_move(path: Path, new_path: Path) -> Iterator[None]:
    """Wrap the renaming of a file or folder, so that the arrays that read it go on working."""
    status = path.stat()
    yield
    _moves.append((path, (status.st_size, status.st_mtime_ns), new_path))


def lies_in(path: Place, place: Path) -> bool:
    """Whether a path is this very file or folder, or lies below it."""
    if isinstance(path, Url):
        return False
    real = Path(os.path.realpath(path))  # Path.resolve raises for a loop of links
    return any(_is_same_file(each, place) for each in (path, *real.parents))


def _is_same_file(first: Path, second: Path) -> bool:
    try:
        one, other = first.stat(), second.stat()
    except OSError:
        return False
    if one.st_ino and other.st_ino:
        return os.path.samestat(one, other)
    # Some network drives give every file the number 0. They also ignore the case of names.
    is_alike = (one.st_size, one.st_mtime_ns) == (other.st_size, other.st_mtime_ns)
    return is_alike and os.path.realpath(first).casefold() == os.path.realpath(second).casefold()
