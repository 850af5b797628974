"""Files on a disk or a network drive."""

import errno
import io
import os
import stat
import uuid
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from time import perf_counter
from typing import Self

from ..._errors import ScopeioError, ScopeioWarning
from ..._places import Place, Url
from .drive import Descriptors, DriveHandle
from .files import FileRef, Handle
from .pace import pace_of
from .planned import PAGE_BYTES, keep_first_page

_POSITIONED_READS = hasattr(os, "pread") and hasattr(os, "preadv")

# The latest `st_ctime_ns` of each file whose ctime changed after it was opened, by opening ID.
_touches: dict[str, int] = {}
# What saves have moved aside: the old path, size and time, and the new path.
_moves: list[tuple[Path, tuple[int, int], Path]] = []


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
        opening, head, started = uuid.uuid4().hex, b"", perf_counter()
        with suppress(OSError), io.FileIO(resolved) as raw:
            (pace := pace_of(opening)).note_opening(perf_counter() - started)
            status = os.fstat(raw.fileno())  # Windows gives another st_ctime than for a path
            if pace.is_slow:  # read the first page now, which saves opening the file again
                started, head = perf_counter(), raw.read(PAGE_BYTES)
                pace.note_read(perf_counter() - started, len(head))
        times = status.st_mtime_ns, status.st_ctime_ns
        file = cls(resolved, status.st_size, *times, _access(status), opening=opening)
        if head and len(head) == min(file.size, PAGE_BYTES):
            keep_first_page(file.cache_key, head)
        return file

    @property
    def version(self) -> tuple[object, ...]:
        return str(self.path), self.size, self.modified_ns, self.status_changed_ns

    @property
    def is_slow(self) -> bool:
        return pace_of(self.opening).is_slow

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
        # Pickle the current path, since other processes do not have `_moves`.
        return vars(self) | {"path": self.location}

    def open(self) -> AbstractContextManager[Handle]:
        return self._opened(is_watched=False)

    def watched(self) -> AbstractContextManager[Handle]:
        return self._opened(is_watched=True)

    @contextmanager
    def _opened(self, is_watched: bool) -> Iterator[Handle]:
        pace = pace_of(self.opening)
        with closing(Descriptors(self._open_raw, pace, _POSITIONED_READS)) as descriptors:
            # On a slow drive, delay opening the file: cached pages may answer every read.
            if is_watched or not pace.is_slow or not self._looks_unchanged():
                descriptors.first()
            handle = DriveHandle(descriptors, pace, self.size, self.cache_key)
            try:
                yield handle
            finally:
                handle.close()
                # If the file changed during the read, that is the error to report.
                for raw in descriptors.opened:
                    self._require_unchanged(raw)

    def _open_raw(self) -> io.FileIO:
        try:
            raw = io.FileIO(self.location)
        except FileNotFoundError as error:
            raise self.changed("moved or removed") from error
        except OSError as error:
            raise ScopeioError(f"{self.path}: cannot be opened: {error.strerror}") from error
        try:
            self._require_unchanged(raw)
        except BaseException:
            raw.close()
            raise
        return raw

    def _looks_unchanged(self) -> bool:
        try:
            status = os.stat(self.location)
        except OSError:
            return False
        found = status.st_size, status.st_mtime_ns, status.st_ctime_ns
        return found == (self.size, self.modified_ns, self.touched_ns)

    def _require_unchanged(self, raw: io.FileIO) -> None:
        status = os.fstat(raw.fileno())
        if (status.st_size, status.st_mtime_ns) != (self.size, self.modified_ns):
            raise self.changed()
        if status.st_ctime_ns == self.touched_ns:
            return
        # A new ctime alone is no error: it may be `cp -p` over the file, or only a backup program.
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
