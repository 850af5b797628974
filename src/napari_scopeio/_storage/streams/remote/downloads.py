"""Whole downloads from servers that ignore range requests. They last as long as the process."""

import atexit
import hashlib
import os
import re
import shutil
import tempfile
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import BinaryIO, TypeAlias

import psutil

from ...._errors import ScopeioError
from ...._forking import after_fork
from ...._limits import MIB
from ...._places import Url
from ...._terminal import terminal_bar
from ...._text import size_text
from ... import settings
from .replies import Answer, RefusedError, Reply, Wanted

_SETTING, _USUAL_LIMIT_MIB = "SCOPEIO_DOWNLOAD_MB", 8192
_STEP_BYTES = 128 * 1024
"""Small enough that the GUI stays responsive on a slow connection."""
_FOLDER = re.compile(r"scopeio-downloads-(\d{1,9})-\w+")

ProgressBar: TypeAlias = Callable[[str], AbstractContextManager[Callable[[int, int], object]]]
"""Takes a title, and yields a function of the bytes done and the total (0 if unknown)."""


_IN_TERMINAL = partial(terminal_bar, unit="B", delay=1)
_progress_bar: ContextVar[ProgressBar] = ContextVar("progress bar", default=_IN_TERMINAL)


@contextmanager
def showing_progress(bar: ProgressBar) -> Iterator[None]:
    """Use this bar for the downloads of this thread."""
    token = _progress_bar.set(bar)
    try:
        yield
    finally:
        _progress_bar.reset(token)


@dataclass(frozen=True)
class Copy:
    path: Path
    size: int
    tag: str | None
    is_told_by_tag: bool
    digest: bytes
    openings: set[str]
    """The openings for which this copy is known to be the right version."""
    outdated: set[str]
    """The openings that have read another version."""

    def matches(self, answer: Answer, opening: str) -> bool:
        is_alike = answer.tag == self.tag and answer.length in (None, self.size)
        return is_alike and (self.is_told_by_tag or opening in self.openings | self.outdated)

    def admit(self, url: Url, opening: str) -> None:
        if opening in self.outdated:
            raise ScopeioError(f"{url}: the file was changed after it was opened; open it again")
        self.openings.add(opening)

    def read(self, wanted: Wanted) -> Reply | None:
        """Read from the copy; None if it was deleted to make room for other downloads."""
        part = range(self.size)[wanted]
        with suppress(OSError), self.path.open("rb") as file:
            file.seek(part.start)
            return Reply(file.read(len(part)), self.size, self.tag, part.start)
        return None


class _Downloads:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._copies: dict[str, Copy] = {}
        self._turns = [threading.RLock() for _ in range(64)]
        self._folder: Path | None = None
        self._hosts: set[str] = set()

    def find(self, url: Url) -> Copy | None:
        return self._copies.get(_key(url)) if self._copies else None

    def note_host(self, url: Url) -> None:
        self._hosts.add(_host(url))

    @contextmanager
    def turn(self, url: Url) -> Iterator[None]:
        """Let one thread at a time request a file, if its host has ignored a range before."""
        if _host(url) not in self._hosts:
            yield
            return
        with self._turns[hash(_key(url)) % len(self._turns)]:
            yield

    def store(self, url: Url, answer: Answer) -> Copy:
        limit = settings.whole_number(_SETTING, _USUAL_LIMIT_MIB) * MIB
        _require_within(answer.length or 0, limit)
        path, size, digest = self._own_folder() / uuid.uuid4().hex, 0, hashlib.sha256()
        try:
            with path.open("wb") as file, _progress_bar.get()(f"Downloading {url.name}") as report:
                for piece in answer.pieces(answer.length, _STEP_BYTES):
                    _require_within(size := size + len(piece), limit)
                    _append(file, piece)
                    digest.update(piece)
                    report(size, answer.length or 0)
        except BaseException:
            _remove(path)
            raise
        copy = Copy(path, size, answer.tag, answer.is_told_by_tag, digest.digest(), set(), set())
        with self._lock:
            if old := self._copies.pop(_key(url), None):
                _remove(old.path)
                copy.outdated.update(old.outdated)
                (copy.openings if old.digest == copy.digest else copy.outdated).update(old.openings)
            # Delete the oldest copies until all together fit within the limit.
            room = limit - size - sum(each.size for each in self._copies.values())
            while room < 0:
                old = self._copies.pop(next(iter(self._copies)))
                room += old.size
                _remove(old.path)
            self._copies[_key(url)] = copy
        return copy

    def _own_folder(self) -> Path:
        with self._lock:
            if self._folder is None or not self._folder.is_dir():
                _remove_orphans()
                self._folder = Path(tempfile.mkdtemp(prefix=f"scopeio-downloads-{os.getpid()}-"))
                atexit.register(_remove_own, self._folder, os.getpid())
            return self._folder


def _key(url: Url) -> str:
    return ascii((url.whole, url.options))


def _host(url: Url) -> str:
    return url.partition("://")[2].partition("/")[0]


def _require_within(size: int, limit: int) -> None:
    if size > limit:
        raise RefusedError(
            f"the server does not send parts of this file, and it is over the {size_text(limit)} "
            f"that we download whole; download it yourself, or raise {_SETTING}"
        )


def _append(file: BinaryIO, piece: bytes) -> None:
    try:
        file.write(piece)
        file.flush()
    except OSError as error:
        raise RefusedError(
            f"its download does not fit into {tempfile.gettempdir()} ({error.strerror})"
        ) from None


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _remove_own(folder: Path, pid: int) -> None:
    if os.getpid() == pid:  # a forked child inherits the atexit handlers
        shutil.rmtree(folder, ignore_errors=True)


def _remove_orphans() -> None:
    """Delete the downloads that killed processes have left behind."""
    for folder in Path(tempfile.gettempdir()).glob("scopeio-downloads-*"):
        if (match := _FOLDER.fullmatch(folder.name)) and not psutil.pid_exists(int(match[1])):
            shutil.rmtree(folder, ignore_errors=True)


DOWNLOADS = _Downloads()
after_fork(lambda: _Downloads.__init__(DOWNLOADS))
