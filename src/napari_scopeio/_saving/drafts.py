"""Output that appears whole or not at all."""

import os
import re
import shutil
import socket
import stat
import sys
import time
import uuid
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from .._storage.streams.local import following_move

_DRAFT = re.compile(r"\.scopeio-(?P<host>[0-9a-f]{8})-(?P<pid>\d{1,9})-[0-9a-f]{8}\.part")
_CLOCK_STEPS_NS = (10**6, 10**9, 2 * 10**9)
_RETRY_PAUSES = (0.01, 0.03, 0.06, 0.1, 0.3, 0.5, 1.0, 1.0)


@contextmanager
def replacing(
    target: Path, name_for_old: Callable[[], Path | None] = lambda: None
) -> Iterator[Path]:
    """Give a path beside the target to write a file or folder to; rename it at the end.

    If `name_for_old` then gives a name, the old target gets it, and the arrays that read it follow.
    """
    target = target.resolve()  # write through a symbolic link, not over it
    _remove_orphans(target.parent)
    draft = _draft_path(target.parent)
    try:
        yield draft
        if target.exists():
            _prepare_to_replace(draft, target)
        if (keep_as := name_for_old()) is not None and target.exists():
            with following_move(target, keep_as):
                _swap(draft, target, keep_as)
        elif target.is_dir():
            # No system renames onto a full folder. The old one's name is not a draft's, so that
            # nothing clears it away if we are killed between the two steps.
            old = target.with_name(f"{target.name}.old-{uuid.uuid4().hex[:8]}")
            _swap(draft, target, old)
            _remove(old)
        else:
            _rename(draft, target)
    finally:
        _remove(draft)


def patiently(action: Callable[[], object]) -> None:
    """Retry for three seconds. On Windows a virus scanner briefly blocks each new file."""
    for pause in _RETRY_PAUSES:
        with suppress(PermissionError):
            action()
            return
        time.sleep(pause)
    try:
        action()
    except PermissionError as error:
        cause = f"{error.strerror or error}; close it in any other program that has it open"
        raise PermissionError(error.errno, cause) from error


def _rename(source: Path, target: Path) -> None:
    patiently(lambda: os.replace(source, target))


def _swap(draft: Path, target: Path, old: Path) -> None:
    if os.path.lexists(old):
        raise FileExistsError(f"{old.name} appeared meanwhile, and is left as it is")
    _rename(target, old)
    try:
        _rename(draft, target)
    except BaseException:
        _rename(old, target)
        raise


def _prepare_to_replace(draft: Path, target: Path) -> None:
    old = target.stat()
    if draft.is_dir():
        # A colleague who could change the old folder must be able to change all of the new one.
        for path in (*draft.rglob("*"), draft):
            _copy_access(old, path, 0o7777 if path.is_dir() else 0o666)
        return
    # Without this, a power cut just after the rename could lose the old and the new file.
    patiently(lambda: _flush(draft))
    _copy_access(old, draft, 0o7777)
    # Readers tell a replaced file by its size and time, and some drives count in whole seconds.
    for step in _CLOCK_STEPS_NS:
        if draft.stat().st_mtime_ns == old.st_mtime_ns:
            with suppress(OSError):
                os.utime(draft, ns=(old.st_mtime_ns + step,) * 2)


def _flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def _copy_access(old: os.stat_result, path: Path, mode_bits: int) -> None:
    """Each step may be refused: only root gives files away, and some drives have no modes."""
    if hasattr(os, "chown"):
        for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
            with suppress(OSError):
                os.chown(path, owner, group)
    with suppress(OSError):
        os.chmod(path, stat.S_IMODE(old.st_mode) & mode_bits)


def _host() -> str:
    """Identify this computer, such that two processes with one result can see each other.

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
        if match and match["host"] == _host() and not psutil.pid_exists(int(match["pid"])):
            _remove(path)


def _remove(path: Path) -> None:
    with suppress(OSError):
        if path.is_dir() and not path.is_symlink():
            patiently(lambda: shutil.rmtree(path))
        else:
            patiently(path.unlink)
