"""Atomic output: write to a temporary draft beside the target, then rename the draft."""

import errno
import itertools
import os
import re
import shutil
import socket
import sys
import time
import uuid
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from .._storage import pool
from .._storage.streams.local import following_move
from .access import copy_access

_DRAFT = re.compile(r"\.scopeio-(?P<host>[0-9a-f]{8})-(?P<pid>\d{1,9})-[0-9a-f]{8}\.part")
_KEPT_MARK = ".keep"
"""An empty file with this suffix protects the finished draft of the same stem from cleanup."""
_CLOCK_STEPS_NS = (10**6, 10**9, 2 * 10**9)
_RETRY_PAUSES = (0.01, 0.03, 0.06, 0.1, 0.3, 0.5, 1.0, 1.0)


@contextmanager
def replacing(
    target: Path,
    name_for_old: Callable[[], Path | None] = lambda: None,
    note: Callable[[str], object] = lambda _: None,
    may_replace: bool = True,
) -> Iterator[Path]:
    """Yield a draft path for a file or folder, and rename the draft to `target` at the end.

    If `name_for_old` then returns a path, the old target is moved there, and arrays that were
    reading the old target read from that path.
    """
    target = target.resolve()  # write through a symbolic link, not over it
    _remove_orphans(target.parent)
    draft = _draft_path(target.parent)
    try:
        yield draft
        lost = _prepare_to_replace(draft, target) if may_replace and target.exists() else []
    except BaseException:
        _remove(draft)
        raise
    try:
        if may_replace:
            _put_in_place(draft, target, name_for_old(), note)
        else:
            _rename_if_free(draft, target)
    except OSError as error:
        cause = f"{error.strerror or error}; the finished file is kept as {_keep(draft, target)}"
        raise OSError(error.errno, cause) from error
    except BaseException:
        _remove(draft)
        raise
    if lost:
        note(f"the old file's {' and '.join(lost)} could not be given to the new one")


def _put_in_place(
    draft: Path, target: Path, keep_as: Path | None, note: Callable[[str], object]
) -> None:
    if keep_as is not None and target.exists():
        with following_move(target, keep_as):
            _swap(draft, target, keep_as)
    elif target.is_dir():
        # A rename cannot replace a non-empty folder, so move the old folder aside first. Its new
        # name is unlike a draft's, so cleanup spares it if we are killed between the two renames.
        old = target.with_name(f"{target.name}.old-{uuid.uuid4().hex[:8]}")
        _swap(draft, target, old)
        _flush(target.parent)
        _remove(old)
        if old.exists():
            note(f"the old folder could not be deleted, and is left as '{old.name}'")
    else:
        _rename(draft, target)


def _rename_if_free(draft: Path, target: Path) -> None:
    # A hard link fails atomically if the name is taken. Folders and some drives cannot be linked.
    with suppress(OSError):
        os.link(draft, target)
        _remove(draft)
        return
    if os.path.lexists(target):
        raise FileExistsError(errno.EEXIST, "it appeared meanwhile, and is left as it is")
    _rename(draft, target)


def _keep(draft: Path, target: Path) -> str:
    """Keep a finished draft under a free name if `target` is blocked. Return text naming it."""
    stem, extension = re.fullmatch(r"(.*?)((?:\.ome)?\.[^.]*|)", target.name, re.I | re.S).groups()  # type: ignore[union-attr]
    names = (f"{stem} (new{f' {n}' * (n > 1)}){extension}" for n in itertools.count(1))
    free = next(path for path in map(target.with_name, names) if not os.path.lexists(path))
    with suppress(OSError):
        _rename_if_free(draft, free)
        return f"'{free.name}'"
    with suppress(OSError):
        draft.with_suffix(_KEPT_MARK).touch()
    return f"'{draft.name}', which you need to rename"


def _is_busy(error: OSError) -> bool:
    return isinstance(error, PermissionError) or error.errno in (errno.EBUSY, errno.ETXTBSY)


def patiently(action: Callable[[], object]) -> None:
    """Retry for three seconds. A virus scanner briefly blocks each new file, also over SMB."""
    for pause in (*_RETRY_PAUSES, None):
        try:
            action()
        except OSError as error:
            if not _is_busy(error):
                raise
            if pause is None:
                cause = f"{error.strerror or error}; close it in any other program that has it open"
                raise type(error)(error.errno, cause) from error
            time.sleep(pause)
        else:
            return


def _rename(source: Path, target: Path) -> None:
    patiently(lambda: os.replace(source, target))


def _swap(draft: Path, target: Path, old: Path) -> None:
    if os.path.lexists(old):
        raise FileExistsError(f"{old.name} appeared meanwhile, and is left as it is")
    _rename(target, old)
    try:
        _rename(draft, target)
    except BaseException:
        try:
            _rename(old, target)
        except OSError as error:
            cause = f"{error.strerror or error}; the old one is now '{old.name}'"
            raise OSError(error.errno, cause) from error
        raise


def _prepare_to_replace(draft: Path, target: Path) -> list[str]:
    """Flush the draft and give it the target's permissions. List what could not be copied."""
    # Without a flush, a power cut just after the rename could lose the old and the new file.
    pool.for_each(_flush, (*(draft.rglob("*") if draft.is_dir() else ()), draft))
    old = target.stat()
    # Readers detect a replaced file by size and modification time, so make the times differ. Some
    # drives store only whole seconds.
    for step in _CLOCK_STEPS_NS:
        if draft.stat().st_mtime_ns == old.st_mtime_ns:
            with suppress(OSError):
                os.utime(draft, ns=(old.st_mtime_ns + step,) * 2)
    return copy_access(target, draft)


def _flush(path: Path) -> None:
    def flush(flags: int) -> None:
        descriptor = os.open(path, flags)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)

    if path.is_dir():
        with suppress(OSError):  # Windows and some drives do not flush folders
            flush(os.O_RDONLY)
    else:
        patiently(lambda: flush(os.O_RDWR))


def _host() -> str:
    """Identify this computer. Processes that get the same ID can see each other's PIDs.

    The host name is not enough, since containers and cloned computers share one.
    """
    try:
        if sys.platform == "linux":
            boot = Path("/proc/sys/kernel/random/boot_id").read_text()
            marks = [boot, os.readlink("/proc/self/ns/pid")]
        else:
            addresses = (item for card in psutil.net_if_addrs().values() for item in card)
            marks = sorted(item.address for item in addresses if item.family == psutil.AF_LINK)
    except OSError:
        marks = [uuid.uuid4().hex]  # we cannot tell, so no draft counts as this host's
    return f"{zlib.crc32(ascii([socket.gethostname(), *marks]).encode()):08x}"


def _draft_path(folder: Path) -> Path:
    return folder / f".scopeio-{_host()}-{os.getpid()}-{uuid.uuid4().hex[:8]}.part"


def _remove_orphans(folder: Path) -> None:
    """Remove the drafts whose process is known to be dead."""
    for path in folder.glob(".scopeio-*.part"):
        match = _DRAFT.fullmatch(path.name)
        is_dead = match and match["host"] == _host() and not psutil.pid_exists(int(match["pid"]))
        if is_dead and not path.with_suffix(_KEPT_MARK).exists():
            _remove(path)


def _remove(path: Path) -> None:
    with suppress(OSError):
        if path.is_dir() and not path.is_symlink():
            patiently(lambda: shutil.rmtree(path))
        else:
            patiently(path.unlink)
